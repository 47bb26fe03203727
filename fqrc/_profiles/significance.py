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
    kept = modes.kept(modes.candidates())
    kept = kept[np.abs(kept.sum(axis=1) - TEST_DF).argmin()]
    view = np.zeros((np.count_nonzero(kept > FAINT), count))
    view[:, modes.points] = (kept[:, None] * modes.forth)[kept > FAINT]
    return view


def no_effect(tested: Array, gram: Array, view: Array, error_df: float) -> float:
    """``tested`` holds each point's coefficients, and then their noise, on its last axis."""
    sizes = np.sqrt(np.diag(gram))
    sizes[sizes == 0] = 1
    values, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    fitted = ((axes * np.sqrt(values.clip(0))).T * sizes) @ tested
    spreads = np.sqrt(np.square(fitted[..., 1:]).sum(axis=(1, 2)))
    if not spreads.any():
        return np.nan
    weights = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    seen = np.tensordot(view * weights, fitted, 1).reshape(-1, fitted.shape[2])
    statistic, noise = seen[:, 0] @ seen[:, 0], seen[:, 1:]
    products = noise @ noise.T if len(noise) < noise.shape[1] else noise.T @ noise
    mean, df = products.trace(), 1 / (1 / noise.shape[1] + 1 / error_df)
    # An estimated covariance seems to lie in fewer directions than it does. This undoes that.
    second = (np.square(products).sum() - mean**2 / df) / (1 + 1 / df - 2 / df**2) if df > 1 else 0
    directions = float(np.clip(mean**2 / second if second > 0 else np.inf, 1, len(noise)))
    return float(tail(statistic / mean * directions, directions, directions * df))
