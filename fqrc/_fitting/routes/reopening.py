"""Bring back a part of the design whose rows have all left the bounds, such as one level.

No round does that, as Powell's loss is flat there. So that part is put back just inside the bound,
unless its responses show that it belongs outside, and the rows settle again.
"""

import numpy as np

from fqrc._fitting.routes.powell import SAME, Powell, Settled
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum
from fqrc._types import Array

# A direction of the coefficients is abandoned if the rows inside hold under this share of its
# squared length. A stray row or two inside do not lead the rest of a level back.
ABANDONED = 0.02
# Abandoned rows stay out if they are censored too often for the quantile, by so many standard
# errors. The others are put back so many spreads of y inside the bound.
CLEARLY_CENSORED = 3
JUST_INSIDE = 0.1
# A squared length under this share of the greatest is rounding.
NEGLIGIBLE = 1e-12


def _orthonormal(directions: Array, root: Array) -> Array:
    """A basis of these directions whose fits have a mean square of 1, and are uncorrelated.

    ``root`` is that of the rows' mean Gram matrix. Directions that move no row are left out.
    """
    sizes = np.linalg.norm(np.abs(root) @ np.abs(directions), axis=0)
    directions = directions[:, sizes > 0] / sizes[sizes > 0]
    moves = root @ directions
    squares, rotation = np.linalg.eigh(moves.T @ moves)
    kept = squares > NEGLIGIBLE
    return directions @ (rotation[:, kept] / np.sqrt(squares[kept]))


def _abandoned(powell: Powell, inside: Array) -> Array:
    """The directions (columns) that move hardly any row inside."""
    sample = powell.sample
    basis = _orthonormal(np.eye(powell.design.size), sample.gram.mean_root)
    moves = sample.design[~inside] @ basis
    outside = moves.T @ (moves * sample.gram.shares[~inside, None])
    shares, rotation = np.linalg.eigh(outside)
    return basis @ rotation[:, shares > 1 - ABANDONED]


def reopened(powell: Powell, optimum: Optimum, quantile: float, directions: Array) -> Array | None:
    """Coefficients, moved in these directions, that put doubtful rows back inside the bounds.

    A fit just inside a bound is drawn further in by the mean score of its rows, which is
    estimated by least squares. None if it is clearly negative at every uncensored row outside.
    """
    sample = powell.sample
    basis = _orthonormal(directions, sample.gram.mean_root)
    if not basis.size:
        return None
    outside = ~powell.inside(optimum.coef, optimum.resolution)
    fitted = sample.design[outside] @ optimum.coef
    moves = sample.design[outside] @ basis
    shares = sample.gram.shares[outside]

    is_under = fitted - powell.limits[0] < powell.limits[1] - fitted
    bound = np.where(is_under, *powell.limits)
    censored = sample.response[outside] == bound
    scores = np.where(is_under, quantile, 1 - quantile) - censored
    mean_scores = moves @ (moves.T @ (shares * scores))
    variances = sample.variances[outside] / sample.weights.sum() ** 2
    if sample.copies is not None:
        variances = variances / sample.copies[outside]
    covariance = quantile * (1 - quantile) * moves.T @ (moves * variances[:, None])
    squared_errors = np.vecdot(moves @ covariance, moves)

    moved = squared_errors > NEGLIGIBLE * squared_errors.max(initial=0)
    errors = np.sqrt(np.abs(squared_errors))
    doubtful = moved & (mean_scores + CLEARLY_CENSORED * errors > 0)
    if not (doubtful & ~censored).any():
        return None
    targets = bound + np.where(is_under, 1, -1) * JUST_INSIDE * powell.push
    return optimum.coef + basis @ (moves.T @ (shares * doubtful * (targets - fitted)))


def revived(
    powell: Powell, found: Settled | None, quantile: float, penalty: Penalty
) -> Settled | None:
    """A fit that has settled, or a better one in which abandoned rows have come back."""
    if found is None:
        return None
    optimum = found.optimum
    abandoned = _abandoned(powell, powell.inside(optimum.coef, optimum.resolution))
    start = reopened(powell, optimum, quantile, abandoned)
    if start is None:
        return found
    again = powell.settle(quantile, penalty, start, optimum.resolution)
    if again and again.objective < found.objective * (1 - SAME):
        return again
    return found
