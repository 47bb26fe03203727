"""A model's check loss on some rows, beside that of the best constant."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fqrc._fitting.solve import solve_rows
from fqrc._kernels.operators import Operator
from fqrc._model.losses import Totals, totals
from fqrc._model.point import PointModel
from fqrc._rows.passes import Passes
from fqrc._rows.source import Rows
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum
from fqrc._types import Array


class Assessment(NamedTuple):
    """Weighted sums over rows. The first three have a last axis for the quantiles.

    ``constant`` is the best constant's loss, and a loss under ``rounding`` is none.
    """

    loss: Array
    below: Array
    constant: Array
    crps: Any
    weight: Any
    rounding: Any

    @classmethod
    def of(cls, found: Totals, constants: Sequence[Optimum]) -> "Assessment":
        constant = np.array([fit.objective for fit in constants])
        rounding = max(fit.resolution for fit in constants) * found.weight
        constant[constant <= rounding] = 0
        return cls(found.loss, found.below, constant, found.crps, found.weight, rounding)

    @classmethod
    def stack(cls, points: Sequence["Assessment | None"]) -> "Assessment":
        """A point that has none has no weight."""
        nothing = [np.zeros_like(part) for part in next(filter(None, points))]
        filled = [point or nothing for point in points]
        return cls(*map(np.array, zip(*filled, strict=True)))

    @property
    def pooled(self) -> "Assessment":
        """Over the points, if it has an axis for them."""
        if self.loss.ndim > 1:
            return Assessment(*(part.sum(axis=0) for part in self))
        return self

    @property
    def explained(self) -> Array:
        """D². A constant response leaves nothing to explain: 1 if it is matched, otherwise 0."""
        missed = 1.0 * (self.loss > np.asarray(self.rounding)[..., None])
        return 1 - np.divide(self.loss, self.constant, out=missed, where=self.constant > 0)


def best_constants(
    rows: Rows, quantiles: Array, points: Sequence[int] = (0,)
) -> Passes[list[Optimum]]:
    """A best constant is itself a quantile fit, so it needs only passes."""
    ones = Operator(np.zeros((rows.reading.n_features, 1)), [1.0])
    return solve_rows(rows, ones, quantiles, Penalty.none(1), "highs", points)


def assess(model: PointModel, rows: Rows, with_crps: bool) -> Passes[Assessment]:
    found = yield from totals(model, rows, with_crps)
    constants = yield from best_constants(rows, model.quantiles)
    return Assessment.of(found, constants)
