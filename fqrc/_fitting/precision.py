"""Find what is constant, or collinear, to the precision of the input.

Spectra scaled to unit area all have the same integral. Stored as float32, or to four
decimals, their integrals differ by rounding, and an unpenalised coefficient would fit that
noise with a slope of millions. Such directions are held still, as if the input were exact.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fqrc._design.assembly import Design
from fqrc._kernels.operators import Operator
from fqrc._rows.block import Block
from fqrc._rows.glimpse import Glimpse
from fqrc._rows.source import Rows
from fqrc._solvers.frame import NEGLIGIBLE, column_lengths
from fqrc._solvers.penalty import Constraints
from fqrc._types import Array

# A direction is noise if it varies less than this many times what rounding alone would cause.
NOISE = 3.0
# So many values show how all were rounded: each is on a wrong lattice with chance 1 in 50.
N_VALUES = 256
# Fewer than so many, not counting zeros, show nothing.
FEW_VALUES = N_VALUES // 4
# So many are tried first, which rules out nearly every number of digits.
FIRST_VALUES = 8
# A value is on a lattice if it lies within this share of a step from it.
ON_LATTICE = 0.01
# Values that take fewer steps than this are counts or codes, which are exact.
MIN_STEPS = 10
# Finer rounding than this many digits is no coarser than the arithmetic's own.
DIGITS = 10.0 ** np.arange(13)[:, None]
# The bits of a double that a single float lacks.
_BEYOND_SINGLE = 2**29 - 1


def _some(values: Array) -> Array:
    values = values.flat[:: max(1, values.size // N_VALUES) | 1]
    return values[values != 0]


def _binary_error(some: Array, n_columns: int) -> float:
    """The error of values that fit a shorter float. A row scaled in that type errs as one."""
    # Nearly always the first value shows that there is none.
    if (
        len(some)
        and not some[:1].view(np.uint64)[0] & _BEYOND_SINGLE
        and (some != some.round()).any()
    ):
        for kind in (np.float16, np.float32):
            with np.errstate(over="ignore"):
                fits = (some.astype(kind) == some).all()
            if fits and (kind is np.float32 or len(np.unique(some)) > FEW_VALUES):
                return float(np.finfo(kind).eps * np.abs(some).mean() * np.sqrt(n_columns))
    return 0.0


def _on_lattice(counts: Array) -> Array:
    """For each row, whether all are whole numbers."""
    whole = np.abs(counts - counts.round()) < ON_LATTICE
    return np.asarray((whole & (np.abs(counts) < 10 * DIGITS[-1])).all(axis=1))


def _decimal_error(some: Array, values: Array) -> float:
    """The error of values that were cut to some decimals, or to some significant digits."""
    error = 0.0
    if len(some) < FEW_VALUES or not 1e-100 < np.abs(some).min() <= np.abs(some).max() < 1e100:
        return error
    magnitudes = 10 ** np.floor(np.log10(np.abs(some)))
    for units in (np.ones_like(some), magnitudes):
        steps = units / DIGITS[_on_lattice(some[:FIRST_VALUES] / units[:FIRST_VALUES] * DIGITS)]
        fitting = _on_lattice(some / steps)
        if fitting.any():
            step = np.sqrt(np.mean(steps[np.argmax(fitting)] ** 2))
            if values.std(axis=0).mean() > MIN_STEPS * step:
                error = max(error, step * np.sqrt(np.mean(values != 0) / 12))
    return error


def _errors(values: Array, design: Design) -> tuple[Array, Array]:
    """Each column's error from its type, and from decimals, which are judged for curves only."""
    binary = np.zeros(values.shape[1])
    decimal = np.zeros(values.shape[1])
    start = 0
    for term in design.terms:
        columns = slice(start, start + len(term.columns))
        start = columns.stop
        some = _some(values[:, columns])
        binary[columns] = _binary_error(some, len(term.columns))
        if term.own_grid:
            decimal[columns] = _decimal_error(some, values[:, columns])
    return binary, decimal


def _noise_directions(glimpse: Glimpse, operator: Operator, errors: Array, free: Array) -> Array:
    """Those among ``free`` in which the rows vary by rounding only, scaled to a noise of 1."""
    if not (errors.any() and 0 < 2 * free.shape[1] < len(glimpse.weights)):
        return free[:, :0]
    rows = glimpse.through(operator.then(free)) / np.sqrt(len(glimpse.weights))
    both = np.vstack([rows, errors[:, None] * operator.matrix @ free])
    lengths = np.maximum(column_lengths(both), 1e-300)
    _, singular, right = np.linalg.svd(both / lengths, full_matrices=False)
    seen = singular > NEGLIGIBLE
    axes = right[seen].T / singular[seen] / lengths[:, None]
    # Along each of these axes, the squares of the variation and of the noise add up to 1.
    _, varies, right = np.linalg.svd(rows @ axes, full_matrices=False)
    noise = np.sqrt(np.maximum(1 - varies**2, 0))
    quiet = varies < NOISE * noise
    return free @ axes @ right[quiet].T / noise[quiet]


def _squares(operator: Operator, block: Block) -> Array:
    values = block.predict(operator)
    counted = ~np.isnan(values[:, 0]) & (True if block.weights is None else block.weights > 0)
    return np.append(np.sum(values[counted] ** 2, axis=0), counted.sum())


def hold_noise_still(rows: Rows, design: Design) -> Design:
    """The design, with constraints if some unpenalised directions hold only rounding."""
    operator = design.operator
    glimpse = rows.glimpse
    binary, decimal = _errors(glimpse.values, design)
    if not (binary.any() or decimal.any()):
        return design
    # Decimals may be all that roughens a smooth curve, and λ = 0 asks to fit roughness too.
    # So they count only against what no λ reaches.
    unreached = design.penalty(np.ones(len(design.parts))).free
    found = _noise_directions(glimpse, operator, np.hypot(binary, decimal), unreached)
    free = design.penalty(np.array([np.all(part.smoothing) for part in design.parts]) * 1.0).free
    if free.shape != unreached.shape:
        more = _noise_directions(glimpse, operator, binary, free)
        if more.shape[1] >= found.shape[1]:
            found = more
    if not found.size:
        return design

    # A few rows can only raise the suspicion. All of them must bear it out.
    task = partial(_squares, operator.then(found))
    *squares, count = np.sum(rows.map("checking for constant directions", task), axis=0)
    found = found[:, np.array(squares) < 2 * NOISE**2 * count]
    if not found.size:
        return design
    lengths = np.sqrt(np.mean(glimpse.through(operator) ** 2, axis=0))[:, None]
    for columns in [*design.slices, slice(design.slices[-1].stop, None)]:
        shares = column_lengths(lengths[columns] * found[columns])
        found[columns] *= shares > np.minimum(NOISE, column_lengths(lengths * found) / 10)
    # Within the unpenalised directions, so that the penalty's own are left as they are.
    normals = free @ (free.T @ (lengths**2 * found))
    tolerance = 3 * NOISE / column_lengths(lengths * found).min()
    return replace(design, constraints=Constraints(normals, found, float(tolerance)))
