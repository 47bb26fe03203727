"""Knots at a covariate's quantiles, the same for any order or partition of the rows."""

from typing import NamedTuple

import numpy as np

from fqrc._inputs.labels import labels_of
from fqrc._kernels.hashing import hash_rows
from fqrc._kernels.tally import number_keys
from fqrc._rows.block import Block
from fqrc._types import Array

# So many values place a quantile to about a hundredth of the rows.
SKETCH = 2048
# Arithmetic leaves a residue such as 1e-16, or 1e-8 in float32, where 0 is meant. A value is taken
# for one if it is under this size, both in itself and as a share of the other values' median size.
# The first condition keeps ordinary values from being taken for the residue beside wild ones.
RESIDUE = 1e-6
# Neighbours are one value, rounded in two ways, if they differ by under this share both of their
# size and of the values' range.
ROUNDING = 1e-12
# Capping the masses lowers their total, and with it the cap, so it is repeated so many times.
CAPPING_ROUNDS = 20


class Sketch(NamedTuple):
    """The range, and the distinct values with the least hashes, each with its total weight."""

    low: float
    high: float
    values: Array
    masses: Array


def counted_values(block: Block, place: int, level: int | None) -> tuple[Array, Array]:
    """A column's values in the rows that count; only those where the next column has a ``level``.

    One that is not finite is left to the fit.
    """
    values = block.column(place)
    weights = block.counted
    if level is None and np.isfinite(values.sum()) and block.weights is None and not block.drops:
        return values, weights
    keep = np.isfinite(values) & (weights > 0)
    if level is not None:
        keep &= block.column(place + 1) == level
    return values[keep], weights[keep]


def least_hashes(hashes: Array, count: int) -> Array:
    """The places of those under a bound, which is raised until they hold so many distinct ones."""
    for shift in range((len(hashes) // (2 * count)).bit_length() - 1, 0, -4):
        under = np.flatnonzero(hashes <= np.uint64(2**64 - 1 >> shift))
        if len(number_keys(hashes[under])[1]) >= count:
            return under
    return np.arange(len(hashes))


def _least(values: Array, weights: Array) -> tuple[Array, Array]:
    under = least_hashes(hash_rows([values[:, None]], len(values)), SKETCH)
    found = labels_of(values[under] + 0.0)
    masses = np.bincount(found.codes, weights[under], len(found.values))
    hashes = hash_rows([found.values[:, None]], len(masses))
    keep = hashes <= np.sort(hashes)[:SKETCH].max(initial=0)
    return found.values[keep], masses[keep]


def largest_residue(values: Array) -> float:
    """The size up to which these values stand for 0; itself 0 if none of them is a residue."""
    sizes = np.abs(values[np.isfinite(values)])
    others = sizes[sizes > RESIDUE]
    if not len(others):
        return 0.0
    bound = RESIDUE * min(1.0, float(np.median(others)))
    if not sizes[sizes <= bound].any():
        return 0.0
    return bound


def without_residue(values: Array, residue: float) -> Array:
    """A mass of residues would take most of the knots, as each is a distinct value."""
    if not residue:
        return values
    return np.where(np.abs(values) <= residue, 0.0, values)


def distinct(values: Array, masses: Array) -> tuple[Array, Array]:
    """The values in order, with those that differ only by rounding as one; and their masses."""
    if not len(values):
        return values, masses
    order = np.argsort(values, kind="stable")
    values = values[order]
    rounding = ROUNDING * np.minimum(np.abs(values[1:]), np.ptp(values))
    starts = np.flatnonzero(np.append(True, np.diff(values) > rounding))
    return values[starts], np.add.reduceat(masses[order], starts)


def sketch(block: Block, place: int, level: int | None, residue: float) -> Sketch:
    values, weights = counted_values(block, place, level)
    values = without_residue(values, residue)
    return Sketch(values.min(initial=np.inf), values.max(initial=-np.inf), *_least(values, weights))


def capped(masses: Array, n_shares: int) -> Array:
    """With none over one of so many equal shares of their total."""
    for _ in range(CAPPING_ROUNDS):
        masses = np.minimum(masses, masses.sum() / min(n_shares, len(masses)))
    return masses


def merge(sketches: list[Sketch]) -> Sketch:
    lows, highs, values, masses = zip(*sketches, strict=True)
    kept = _least(np.concatenate(values), np.concatenate(masses))
    return Sketch(min(lows), max(highs), *distinct(*kept))


def quantile_breaks(found: Sketch, n_interior: int) -> Array:
    """The ends, and knots between them. However common, one value takes no more than one."""
    masses = capped(found.masses, n_interior + 1)
    ranks = np.cumsum(masses) - masses / 2
    inner = np.interp(np.linspace(ranks[0], ranks[-1], n_interior + 2)[1:-1], ranks, found.values)
    return np.unique([found.low, *inner, found.high])
