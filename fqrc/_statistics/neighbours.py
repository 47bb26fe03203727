"""Notice dependence that the user has not declared."""

from collections.abc import Callable

import numpy as np

from fqrc._design.assembly import Design
from fqrc._rows.glimpse import Glimpse
from fqrc._types import Array

# A correlation is plain if it is large enough to shrink the intervals noticeably,
PLAIN = 0.15
# and so many standard errors from zero, which independent rows all but never are.
STANDARD_ERRORS = 4
# Residuals that differ by under this share of y's size are all the same.
ROUNDING = 1e-9


def neighbours_correlation(
    glimpse: Glimpse, design: Design, coef: Array, clip: Callable[[Array], Array]
) -> float | None:
    """The rank correlation of each residual with the next row's, if it is plain.

    ``clip`` holds fitted values within the response's bounds.
    """
    slopes = design.operator.matrix @ coef
    intercept = design.operator.bias @ coef
    by_block = []
    for block in glimpse.pairs:
        residuals = block.response - clip(block.features @ slopes + intercept)
        by_block.append(residuals[block.places])
    pairs = np.concatenate(by_block)
    ordered = np.sort(pairs.ravel())
    size = max(np.abs(block.response).max() for block in glimpse.pairs)
    if len(pairs) < STANDARD_ERRORS**2 or ordered[-1] - ordered[0] <= ROUNDING * size:
        return None
    # Twice the mid-ranks, centred.
    ranks = ordered.searchsorted(pairs) + ordered.searchsorted(pairs, "right") - float(len(ordered))
    correlation = float(ranks[:, 0] @ ranks[:, 1] / (np.vdot(ranks, ranks) / 2))
    if correlation > max(PLAIN, STANDARD_ERRORS / len(pairs) ** 0.5):
        return correlation
    return None
