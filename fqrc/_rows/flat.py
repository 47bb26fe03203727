"""Find the rows that the step "snv" cannot standardise, and read past those that have no weight."""

import numpy as np

from fqrc._kernels.passes import BadCell, Matrix
from fqrc._rows.reading import Reading
from fqrc._types import Array


def flat_among(matrix: Matrix, rows: Array) -> Array:
    """A pass stops at its first flat row, so the rows are halved until each is alone."""
    try:
        matrix.scan(index=rows)
    except BadCell as cell:
        if len(rows) > 1:
            return np.concatenate([flat_among(matrix, half) for half in np.array_split(rows, 2)])
        _, column = cell.args
        if column < 0:
            return rows
    return rows[:0]


def with_stand_ins(values: Array, rows: Array, reading: Reading) -> Matrix:
    """The ``values``, which are changed, with noise for the spectra of these rows."""
    rng = np.random.default_rng(0)
    for maker in reading.makers:
        if maker.kind == "standardise":
            values[rows, maker.target : maker.target + maker.size] = rng.random(maker.size)
    missing = reading.missing or "raise"
    return Matrix([values], len(values), missing, *reading.layout, reading.makers)
