"""Notice dependence that the user has not declared."""

import numpy as np

from fqrc._design.assembly import Design
from fqrc._rows.glimpse import Glimpse
from fqrc._types import Array

# A correlation is plain if it is at least this large, and this many standard errors from zero.
PLAIN, STANDARD_ERRORS = 0.15, 4


def neighbours_correlation(glimpse: Glimpse, design: Design, coef: Array) -> float | None:
    """The rank correlation of each residual with the next row's, if it is plain."""
    slopes, intercept = design.operator.matrix @ coef, design.operator.bias @ coef
    blocks, limits = glimpse.pairs, design.limits or (-np.inf, np.inf)
    fits = (np.clip(block.features @ slopes + intercept, *limits) for block in blocks)
    pairs = np.concatenate(
        [(b.response - fit)[b.places] for b, fit in zip(blocks, fits, strict=True)]
    )
    ordered, size = np.sort(pairs.ravel()), max(np.abs(block.response).max() for block in blocks)
    if len(pairs) < STANDARD_ERRORS**2 or ordered[-1] - ordered[0] <= 1e-9 * size:
        return None
    ranks = ordered.searchsorted(pairs) + ordered.searchsorted(pairs, "right") - float(len(ordered))
    correlation = float(ranks[:, 0] @ ranks[:, 1] / (np.vdot(ranks, ranks) / 2))
    return correlation if correlation > max(PLAIN, STANDARD_ERRORS / len(pairs) ** 0.5) else None
