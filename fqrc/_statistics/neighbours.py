"""Notice dependence that the user has not declared."""

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._rows.source import Glimpse
from fqrc._types import Array

# A correlation is plain if it is at least this large, and this many standard errors from zero.
PLAIN, STANDARD_ERRORS = 0.15, 4


def neighbours_correlation(glimpse: Glimpse, operator: Operator, coef: Array) -> float | None:
    """The rank correlation of each residual with the next row's, if it is plain."""
    pairs = glimpse.pairs
    residuals = pairs[..., -1] - pairs[..., :-1] @ (operator.matrix @ coef)
    if len(pairs) < STANDARD_ERRORS**2 or np.ptp(residuals) <= 1e-9 * np.abs(pairs[..., -1]).max():
        return None
    ordered = np.sort(residuals.ravel())
    ranks = np.searchsorted(ordered, residuals) + np.searchsorted(ordered, residuals, "right")
    ranks = ranks - ranks.mean()
    correlation = float(ranks[:, 0] @ ranks[:, 1] / (np.sum(ranks**2) / 2))
    return correlation if correlation > max(PLAIN, STANDARD_ERRORS / np.sqrt(len(pairs))) else None
