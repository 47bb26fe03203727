"""The coefficients that rest on only a few groups or times.

Such a coefficient's standard error has about as many degrees of freedom as it has groups, however
many the whole fit has.
"""

import numpy as np

from fqrc._statistics.cells import add_by
from fqrc._types import Array

# A level in fewer groups than this gets 95% intervals that cover under 92%.
FEW_CELLS = 6
# A difference of scores below this share of their size is rounding.
ROUNDING = 1e-9


def _sets_of_dummies(rows: Array) -> list[list[int]]:
    """Runs of columns of 0 and 1, of which no row has two. A factor's levels are such a run."""
    ones = rows == 1
    is_dummy = (ones | (rows == 0)).all(axis=0) & ~ones.all(axis=0)
    sets: list[list[int]] = []
    taken = np.zeros(len(rows), dtype=bool)
    for column in np.flatnonzero(is_dummy).tolist():
        adjacent = bool(sets) and sets[-1][-1] == column - 1
        if not adjacent or (taken & ones[:, column]).any():
            sets.append([])
            taken[:] = False
        sets[-1].append(column)
        taken |= ones[:, column]
    return sets


def thinly_supported(scores: Array, rows: Array, of_rows: Array | None) -> Array:
    """Whether each coefficient, or the reference level that it is measured from, has few cells.

    ``scores`` has a row for each cell. A score may cancel to 0, so ``rows``, a sample of the design
    that lies in the cells ``of_rows``, is asked as well.
    """

    def count_cells(in_cells: Array, in_rows: Array) -> Array:
        if of_rows is not None:
            in_cells = in_cells | (add_by(of_rows, in_rows * 1.0, len(scores)) > 0)
        return np.count_nonzero(in_cells, axis=0)

    thin = np.count_nonzero(scores, axis=0) < FEW_CELLS
    if thin.any():
        thin[thin] = count_cells(scores[:, thin] != 0, rows[:, thin] != 0) < FEW_CELLS
    if len(rows) and (rows[:, -1] == 1).all():
        # The reference level's score is what the other levels leave of the intercept's.
        for levels in _sets_of_dummies(rows):
            left = scores[:, -1:] - scores[:, levels].sum(axis=1, keepdims=True)
            size = np.abs(scores[:, [*levels, -1]]).sum(axis=1, keepdims=True)
            in_reference = rows[:, levels].sum(axis=1, keepdims=True) == 0
            count = count_cells(np.abs(left) > ROUNDING * size, in_reference)[0]
            thin[levels] |= 0 < count < FEW_CELLS
    return thin
