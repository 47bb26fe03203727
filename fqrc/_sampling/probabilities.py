"""Each method's scores: one number a row, proportional to its probability."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fqrc._checks import check_choice
from fqrc._design.basis import check_size
from fqrc._kernels.operators import Operator
from fqrc._rows.block import Block
from fqrc._rows.data import Data
from fqrc._rows.reading import Reading
from fqrc._solvers.frame import compact
from fqrc._solvers.penalty import check_symmetric
from fqrc._types import Array

Scores = Callable[[Block], Array | None]
# Norms are sums of squares, which keep their digits only well inside a float's range.
_SMALLEST = 1e-100
_RESCALE = 1e200


def metric_of(matrix: Array) -> Operator:
    """An operator with the norms of ``z @ matrix``; triangular, so half the work."""
    return Operator(compact(matrix))


def _weighted(scores: Array, block: Block) -> Array:
    # A row of weight w stands for w rows, so it is drawn w times as often.
    return scores if block.weights is None else scores * block.weights


def weight_scores(block: Block) -> Array | None:
    """The rows' weights, or None if they are all 1."""
    complete = block.scan().complete if block.drops else None
    if complete is None:
        return block.weights
    return _weighted(complete.astype(float), block)


def uniform_scores(block: Block) -> Array | None:
    """1 for each row that counts, or None if all do."""
    weights = weight_scores(block)
    return None if weights is None else np.sign(weights)


@dataclass(frozen=True)
class NormScores:
    """‖z‖ for FLopt or, with a metric, ‖H⁻¹z‖ for FAopt."""

    project: Operator
    metric: Operator | None = None

    def __call__(self, block: Block) -> Array:
        scan = block.scan(project=self.project, metric=self.metric, norms=self.metric is None)
        return _weighted(scan.norms if self.metric is None else scan.metric_norms, block)


@dataclass(frozen=True)
class Floored:
    """Scores with a constant added, for each row that has one."""

    scores: Scores
    floor: float

    def __call__(self, block: Block) -> Array:
        scores = self.scores(block)
        assert scores is not None
        return scores + _weighted(self.floor * (scores > 0), block)


@dataclass(frozen=True)
class Boosted:
    """Scores raised by the ``rarity`` of each row, in units of its block's mean score."""

    scores: Scores
    rarity: Operator

    def __call__(self, block: Block) -> Array:
        scores = self.scores(block)
        if scores is None:
            scores = np.ones(block.n_rows)
        mean = scores.sum() / max(np.count_nonzero(scores), 1)
        rarities = block.scan(linear=self.rarity).values[:, 0].clip(0)
        return scores + mean * (scores > 0) * rarities


class Sides(NamedTuple):
    """The pilot's quantiles, and for each the distance within which a row's side is in doubt."""

    quantiles: Array
    doubts: Array

    def factor(self, residuals: Array, norms: Array) -> Array:
        """The root of the expected ψ², standardised and pooled over the quantiles (columns).

        A row on the tail's side counts as in the tail. One on the other side may be, with a
        chance that falls with its residual over its norm. Were it taken not to be, the few
        that are would get huge weights.
        """
        total = np.zeros(len(norms))
        for k, (quantile, doubt) in enumerate(zip(self.quantiles, self.doubts, strict=True)):
            odds = max(quantile, 1 - quantile) / min(quantile, 1 - quantile)
            with np.errstate(over="ignore"):
                depth = residuals[:, k] / (doubt * norms + 1e-300)
            depth = np.clip(depth if quantile < 0.5 else -depth, 0, 1e50, out=depth)
            total += 1 / odds + (odds - 1 / odds) / np.square(1 + np.square(depth))
        return np.sqrt(total)


@dataclass(frozen=True)
class ResidualScores:
    """The second step of two-step:  side factor × metric norm + ``mix`` × plain norm."""

    project: Operator
    metric: Operator
    fits: Operator
    sides: Sides
    mix: float

    def __call__(self, block: Block) -> Array:
        scan = block.scan(project=self.project, metric=self.metric, linear=self.fits, norms=True)
        residuals = np.subtract(block.response[:, None], scan.values, out=scan.values)
        factor = self.sides.factor(residuals, scan.norms)
        return _weighted(factor * scan.metric_norms + self.mix * scan.norms, block)


def sampling_probabilities(
    design: Any, method: str = "flopt", hessian: ArrayLike | None = None
) -> Any:
    """Subsampling probabilities for the rows of a projected design.

    Parameters
    ----------
    design : array of shape (n, d)
        One row Bᵢ an observation, as from :meth:`SplineBasis.project`.
    method : {"flopt", "faopt", "uniform"}, default="flopt"
        Proportional to ‖Bᵢ‖, to ‖H⁻¹Bᵢ‖, or equal.
    hessian : array of shape (d, d), optional
        H, symmetric and positive definite. Needed by ``"faopt"``, and by it alone.

    Returns
    -------
    array of shape (n,)
        Sums to 1. Equal if every row is zero.

    Examples
    --------
    >>> sampling_probabilities([[3.0, 4.0], [0.0, 15.0]])
    array([0.25, 0.75])
    """
    check_choice("method", method, ("flopt", "faopt", "uniform"))
    if (hessian is None) == (method == "faopt"):
        raise ValueError(
            f'hessian goes with method="faopt", and only with it; got method={method!r} '
            f"{'without' if hessian is None else 'with'} a hessian."
        )
    data = Data(design, "design")
    data.require_cells()
    size = data.table.n_columns
    check_size(0, size)
    rows = data.rows(Reading(np.arange(size), names=("design", "", "")))
    metric = None
    if hessian is not None:
        metric = metric_of(_inverse(check_symmetric("hessian", hessian, size)))

    def in_units(factor: float) -> tuple[Any, float]:
        scores = rows.transform(NormScores(Operator(factor * np.eye(size)), metric), ())
        return scores, float(scores.sum())

    scores, total = in_units(1.0)
    if not _SMALLEST < total < np.inf:
        scores, total = in_units(_RESCALE if total <= _SMALLEST else 1 / _RESCALE)
    if not np.isfinite(total):
        raise ValueError("design has rows whose norms overflow. Rescale it, or mend those rows.")
    if method == "uniform" or total == 0:
        # By arithmetic, so that lazy scores give lazy probabilities.
        return scores * 0 + 1 / rows.n_rows
    return scores / total


def _inverse(hessian: Array) -> Array:
    try:
        np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        raise ValueError(
            "hessian must be positive definite, but it is singular or indefinite. "
            "Add a multiple of the penalty to it."
        ) from None
    inverse = np.linalg.inv(hessian)
    return inverse / np.abs(inverse).max()
