"""What ``evaluate`` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fqrc._display import Piece, TextTable, as_html, as_text
from fqrc._fitting.score import Assessment
from fqrc._model.fitted import Fitted
from fqrc._model.profile import Profile
from fqrc._types import Array

# A printed table has at most so many rows; those of a day's hours are all shown.
PRINTED = {"quantiles": 21, "points": 24}
FORMS = {"check_loss": ".5g", "d2": ".3f", "share_below": ".3f"}
HEADINGS = ["check loss", "D²", "share below"]


def _printed(first: str, labels: Array, columns: list[Array], noun: str) -> list[Piece]:
    shown = np.linspace(0, len(labels) - 1, min(len(labels), PRINTED[noun])).round().astype(int)
    forms = list(zip([labels, *columns], ["g", *FORMS.values()], strict=True))
    cells = [[format(column[k], form) for column, form in forms] for k in shown]
    lines: list[Piece] = [TextTable([[first, *HEADINGS], *cells], n_left=0)]
    if len(shown) < len(labels):
        lines.append(f"  ({len(shown)} of {len(labels)} {noun}; .table has them all)")
    return lines


def _records(columns: dict[str, Any]) -> list[dict[str, float]]:
    """A dict for each cell of these arrays, which have one shape."""
    lists = [np.ravel(column).tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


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
        s, quantile = np.broadcast_arrays(self.s[:, None], np.atleast_1d(self.quantile))
        figures = {key: getattr(self, key) for key in FORMS}
        return _records({"s": s, "quantile": quantile, **figures})

    def __repr__(self) -> str:
        return as_text(self._pieces())

    def _repr_html_(self) -> str:
        return as_html(self._pieces())

    def _pieces(self) -> list[Piece]:
        means = [getattr(self, key).reshape(len(self.s), -1).mean(axis=1) for key in FORMS]
        return _printed("s", self.s, means, "points")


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
        return _records({key: getattr(self, key) for key in ("quantile", *FORMS)})

    def __repr__(self) -> str:
        return as_text(self._pieces())

    def _repr_html_(self) -> str:
        return as_html(self._pieces())

    def _pieces(self) -> list[Piece]:
        quantiles = np.atleast_1d(self.quantile)
        order = np.argsort(quantiles)
        columns = [np.atleast_1d(getattr(self, key))[order] for key in FORMS]
        lines = _printed("quantile", quantiles[order], columns, "quantiles")
        if len(order) > 1:
            lines.append(f"  CRPS {self.crps:.5g}")
        return lines


class _Means(NamedTuple):
    check_loss: Array
    d2: Array
    share_below: Array
    crps: Array


def _means(found: Assessment, n_rows: int) -> _Means:
    """NaN where there is no weight. D² is not defined for one row."""
    weight = np.where(np.asarray(found.weight) > 0, found.weight, np.nan)
    undefined = np.isnan(weight) | (n_rows == 1)
    return _Means(
        check_loss=found.loss / weight[..., None],
        d2=np.where(undefined[..., None], np.nan, found.explained),
        share_below=found.below / weight[..., None],
        crps=found.crps / weight,
    )


def evaluation_of(fitted: Fitted[Any], found: Assessment, n_rows: int) -> Evaluation:
    quantile = fitted.by_quantile(fitted.model.quantiles)
    by_point = None
    if isinstance(fitted.model, Profile):
        means = _means(found, n_rows)
        by_point = ByPoint(
            s=fitted.model.grid.values.copy(),
            quantile=quantile,
            check_loss=fitted.by_row(means.check_loss),
            d2=fitted.by_row(means.d2),
            share_below=fitted.by_row(means.share_below),
            crps=means.crps,
        )
    pooled = _means(found.pooled, n_rows)
    return Evaluation(
        quantile=quantile,
        check_loss=fitted.by_quantile(pooled.check_loss),
        d2=fitted.by_quantile(pooled.d2),
        share_below=fitted.by_quantile(pooled.share_below),
        crps=float(pooled.crps),
        by_point=by_point,
    )
