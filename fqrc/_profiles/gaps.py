"""Points of a response curve that gaps leave with too few rows, groups or times."""

import numpy as np

from fqrc._types import Array
from fqrc._warnings import warn

# With under so many rows for each coefficient that no penalty holds, a fit all but passes through
# them, and may be anywhere at other rows.
ROWS_PER_COEFFICIENT = 3
# Gaps are the cause if they take more than this share of the rows.
GAP_SHARE = 0.5

REMEDY = (
    "Put y on a coarser grid, so that each point has more rows (for curves_from_long, round the "
    "positions), or leave those columns out."
)


def sparse_points(counts: Array, n_rows: int, n_unpenalised: int) -> Array:
    """Which points are so. ``counts`` are the rows that each has, of ``n_rows``."""
    return (counts < ROWS_PER_COEFFICIENT * n_unpenalised) & (counts < (1 - GAP_SHARE) * n_rows)


def _columns(points: Array) -> str:
    if len(points) == 1:
        return f"In y's column {points[0]}"
    return f"In y's column {points[0]}, and {len(points) - 1} more"


def warn_of_sparse_points(sparse: Array, counts: Array, n_rows: int) -> None:
    if sparse.any():
        warn(
            f"{_columns(np.flatnonzero(sparse))}: Gaps leave at most {counts[sparse].max()} of "
            f"the {n_rows:,} rows. That is too few to fit, so predictions there may be far off, "
            f"and their intervals are infinite. {REMEDY}"
        )


def warn_of_few_labels(tag_names: tuple[str, ...]) -> None:
    warn(
        f"Gaps leave too few distinct labels in {' or '.join(tag_names)} to estimate the errors, "
        f"so the intervals there are infinite. {REMEDY}"
    )
