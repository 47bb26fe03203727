"""The test that a term has no effect at any point.

It looks at the term's fitted values at a set smoothness, in t and along s, so that no choice of λ
can distort it. Their sum of squares is about a multiple of χ², whose moments the draws give.
"""

import numpy as np

from fqrc._model.profile import Grid
from fqrc._profiles.along import Modes
from fqrc._statistics.significance import tail
from fqrc._types import Array

# The degrees of freedom along s. More would find narrower effects, and lose power for wide ones.
TEST_DF = 8
# A mode that the smoother shrinks below this share adds nothing to the statistic.
FAINT = 0.02


def view_along(grid: Grid) -> Array:
    """Rows that take values at the points to their smoothed modes."""
    count = len(grid.values)
    if count <= TEST_DF:
        return np.eye(count)
    modes = Modes.of(grid, np.ones(count))
    kept_by_candidate = modes.kept(modes.candidates())
    dfs = kept_by_candidate.sum(axis=1)
    kept = kept_by_candidate[np.abs(dfs - TEST_DF).argmin()]
    view = np.zeros((np.count_nonzero(kept > FAINT), count))
    view[:, modes.points] = (kept[:, None] * modes.forth)[kept > FAINT]
    return view


def _root_of(gram: Array) -> Array:
    """R with R'R = gram. Its columns are scaled first, as their units may differ vastly."""
    sizes = np.sqrt(np.diag(gram))
    sizes[sizes == 0] = 1
    eigenvalues, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    return np.asarray((axes * np.sqrt(eigenvalues.clip(0))).T * sizes)


def _satterthwaite_df(products: Array, df: float, most: int) -> float:
    """(tr Σ)² / tr Σ², for a covariance Σ that was estimated on ``df`` degrees of freedom."""
    if not df > 1:
        return float(most)
    mean = products.trace()
    # An estimated covariance seems to lie in fewer directions than it does. This undoes that.
    second = (np.square(products).sum() - mean**2 / df) / (1 + 1 / df - 2 / df**2)
    if not second > 0:
        return float(most)
    return float(np.clip(mean**2 / second, 1, most))


def no_effect(coefs: Array, draws: Array, gram: Array, view: Array, error_df: float) -> Array:
    """A p-value for each of some quantiles that have the same noise.

    For each point, ``coefs`` has a column for each quantile, and ``draws`` one for each draw.
    """
    count = coefs.shape[2]
    fitted = _root_of(gram) @ np.concatenate([coefs, draws], axis=2)

    # Each point is divided by the size of its noise, and the points are then smoothed.
    spreads = np.sqrt(np.square(fitted[..., count:]).sum(axis=(1, 2)))
    if not spreads.any():
        return np.full(count, np.nan)
    weights = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    seen = np.tensordot(view * weights, fitted, 1).reshape(-1, fitted.shape[2])
    statistic = np.square(seen[:, :count]).sum(axis=0)
    noise = seen[:, count:]

    # Both products have the covariance's eigenvalues, so the smaller serves.
    n_values, n_draws = noise.shape
    products = noise @ noise.T if n_values < n_draws else noise.T @ noise
    df = 1 / (1 / n_draws + 1 / error_df)
    directions = _satterthwaite_df(products, df, n_values)
    return np.asarray(tail(statistic / products.trace() * directions, directions, directions * df))
