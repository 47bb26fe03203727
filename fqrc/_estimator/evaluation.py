"""What ``evaluate`` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fqrc._estimator.summary import aligned
from fqrc._fitting.score import Assessment
from fqrc._model.fitted import Fitted
from fqrc._model.profile import Profile
from fqrc._types import Array

# A printed table has at most so many rows; those of a day's hours are all shown.
PRINTED = {"quantiles": 21, "points": 24}
FORMS = {"check_loss": ".5g", "d2": ".3f", "share_below": ".3f"}
HEADINGS = ["check loss", "D²", "share below"]


def _printed(first: str, labels: Array, columns: list[Array], noun: str) -> list[str]:
    shown = np.linspace(0, len(labels) - 1, min(len(labels), PRINTED[noun])).round().astype(int)
    forms = list(zip([labels, *columns], ["g", *FORMS.values()], strict=True))
    cells = [[format(column[k], form) for column, form in forms] for k in shown]
    more = f"  ({len(shown)} of {len(labels)} {noun}; .table has them all)"
    return aligned([[first, *HEADINGS], *cells], 0) + [more] * (len(shown) < len(labels))


@dataclass(frozen=True, eq=False, repr=False)
class ByPoint:
    """The same figures with a first axis for the points, at ``s``. It prints their means."""

    s: Array
    quantile: Any
    check_loss: Array
    d2: Array
    share_below: Array
    crps: Array

    @property
    def table(self) -> list[dict[str, float]]:
        places = np.broadcast_arrays(self.s[:, None], np.atleast_1d(self.quantile))
        columns = (np.ravel(x).tolist() for x in (*places, *(getattr(self, key) for key in FORMS)))
        keys = ("s", "quantile", *FORMS)
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def __repr__(self) -> str:
        means = [getattr(self, key).reshape(len(self.s), -1).mean(axis=1) for key in FORMS]
        return "\n".join(_printed("s", self.s, means, "points"))


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """Numbers for one quantile, and arrays for a sequence. ``crps`` needs several, or is NaN."""

    quantile: Any
    check_loss: Any
    d2: Any
    share_below: Any
    crps: float
    by_point: ByPoint | None = None

    @property
    def table(self) -> list[dict[str, float]]:
        keys = ("quantile", *FORMS)
        columns = (np.atleast_1d(getattr(self, key)).tolist() for key in keys)
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def __repr__(self) -> str:
        order = np.argsort(quantiles := np.atleast_1d(self.quantile))
        columns = [np.atleast_1d(getattr(self, key))[order] for key in FORMS]
        lines = _printed("quantile", quantiles[order], columns, "quantiles")
        return "\n".join(lines + [f"  CRPS {self.crps:.5g}"] * (len(order) > 1))


def _means(found: Assessment, n_rows: int) -> list[Array]:
    """NaN where there is no weight. D² is not defined for one row."""
    weight = np.where(np.asarray(found.weight) > 0, found.weight, np.nan)
    d2 = found.explained + weight[..., None] * (np.nan if n_rows == 1 else 0)
    return [
        found.loss / weight[..., None],
        d2,
        found.below / weight[..., None],
        found.crps / weight,
    ]


def evaluation_of(fitted: Fitted[Any], found: Assessment, n_rows: int) -> Evaluation:
    quantile, by_point = fitted.by_quantile(fitted.model.quantiles), None
    if isinstance(fitted.model, Profile):
        loss, d2, below, crps = _means(found, n_rows)
        loss, d2, below = map(fitted.by_row, (loss, d2, below))
        by_point = ByPoint(fitted.model.grid.values.copy(), quantile, loss, d2, below, crps)
    *each, crps = _means(found.pooled, n_rows)
    loss, d2, below = map(fitted.by_quantile, each)
    return Evaluation(quantile, loss, d2, below, float(crps), by_point)
