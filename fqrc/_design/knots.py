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
    values, weights = block.column(place), block.counted
    if level is None and np.isfinite(values.sum()) and block.weights is None and not block.drops:
        return values, weights
    keep = np.isfinite(values) & (weights > 0)
    keep &= True if level is None else block.column(place + 1) == level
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


def sketch(block: Block, place: int, level: int | None) -> Sketch:
    values, weights = counted_values(block, place, level)
    return Sketch(values.min(initial=np.inf), values.max(initial=-np.inf), *_least(values, weights))


def capped(masses: Array, n_shares: int) -> Array:
    """With none over one of so many equal shares of their total."""
    for _ in range(20):
        masses = np.minimum(masses, masses.sum() / min(n_shares, len(masses)))
    return masses


def merge(sketches: list[Sketch]) -> Sketch:
    lows, highs, values, masses = zip(*sketches, strict=True)
    return Sketch(min(lows), max(highs), *_least(np.concatenate(values), np.concatenate(masses)))


def quantile_breaks(found: Sketch, n_interior: int) -> Array:
    """The ends, and knots between them. However common, one value takes no more than one."""
    order = np.argsort(found.values)
    values, masses = found.values[order], capped(found.masses[order], n_interior + 1)
    ranks = np.cumsum(masses) - masses / 2
    inner = np.interp(np.linspace(ranks[0], ranks[-1], n_interior + 2)[1:-1], ranks, values)
    return np.unique([found.low, *inner, found.high])
