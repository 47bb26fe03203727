"""P-values: for a few coefficients at once, and for a term's fitted values."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from fqrc._design.assembly import Design
from fqrc._statistics.working import Path, WorkingModel
from fqrc._types import Array

# A test looks at a term smoothed to this many penalised degrees of freedom.
TEST_DF = 6


def tail(statistic: float, df: float, error_df: float) -> float:
    """The chance that a χ² is larger, if its scale was estimated on ``error_df``."""
    if error_df == np.inf:
        return float(chdtrc(df, statistic))
    return float(fdtrc(df, error_df, statistic / df)) if error_df > 0 else np.nan


def wald(values: Array, root: Array, error_df: float) -> float:
    """That values with covariance ``root @ root.T`` all have mean zero, by Hotelling's T²."""
    errors = np.linalg.norm(root, axis=1)
    if not errors.all():
        return np.nan
    standardised = np.linalg.lstsq(root / errors[:, None], values / errors, rcond=None)[0]
    statistic = standardised @ standardised * (1 - (len(values) - 1) / error_df)
    return tail(statistic, len(values), error_df - len(values) + 1)


def by_squares(values: Array, covariance: Array, error_df: float) -> float:
    """The same by their sum of squares, a weighted sum of χ² that is matched in three moments."""
    mean = np.trace(covariance)
    if not mean > 0:
        return np.nan
    matrix = covariance / mean
    second, third = np.sum(matrix**2), np.sum(matrix @ matrix * matrix)
    df = second**3 / third**2
    matched = max(0.0, (values @ values / mean - 1) * np.sqrt(df / second) + df)
    # Each of the directions that make up the mean has its own estimate of variance.
    return tail(matched, df, error_df * df)


def to_fitted(hessian_root: Array, path: Path, design: Design, term: int) -> Array:
    """The map from the score, in the path's frame, to the term's centred fitted values.

    The term is taken at a set smoothness, so the choice of λ cannot distort a test.
    """
    precision = path.precision(path.at_df(min(TEST_DF, 0.7 * len(path.halfway))))
    columns = hessian_root[:, design.slices[term]]
    if design.fit_intercept:
        ones = hessian_root[:, -1]
        columns = columns - np.outer(ones, ones @ columns / (ones @ ones))
    return columns @ path.frame.transform[design.slices[term]] / precision


def no_effect(model: WorkingModel, path: Path, design: Design, term: int) -> float:
    """The p-value that a penalised term is zero."""
    fitted = to_fitted(model.hessian_root, path, design, term)
    noise = fitted @ (model.variance_root @ path.frame.transform).T
    return by_squares(fitted @ model.score(path.frame), noise @ noise.T, model.error_df)
