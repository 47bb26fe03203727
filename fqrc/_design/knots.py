"""Knots at a covariate's quantiles, the same for any order or partition of the rows."""

from typing import NamedTuple

import numpy as np

from fqrc._inputs.labels import labels_of
from fqrc._kernels.hashing import hash_rows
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


def counted_values(block: Block, place: int) -> tuple[Array, Array]:
    """A column's values in the rows that count. One that is not finite is left to the fit."""
    values, weights = block.column(place), block.counted
    if not (np.isfinite(values.sum()) and (block.weights is None and not block.drops)):
        keep = np.isfinite(values) & (weights > 0)
        return values[keep], weights[keep]
    return values, weights


def _least(values: Array, weights: Array) -> tuple[Array, Array]:
    hashes = hash_rows([values[:, None]], len(values))
    # Rows under a bound on the hash, raised until they hold enough distinct values.
    for shift in [*range((len(values) // (2 * SKETCH)).bit_length() - 1, 0, -4), 0]:
        under = hashes <= np.uint64(2**64 - 1 >> shift) if shift else slice(None)
        found = labels_of(values[under] + 0.0)
        if len(found.values) >= SKETCH:
            break
    masses = np.bincount(found.codes, weights[under], len(found.values))
    own = hash_rows([found.values[:, None]], len(masses))
    keep = own <= np.sort(own)[:SKETCH].max(initial=0)
    return found.values[keep], masses[keep]


def sketch(block: Block, place: int) -> Sketch:
    values, weights = counted_values(block, place)
    return Sketch(values.min(initial=np.inf), values.max(initial=-np.inf), *_least(values, weights))


def merge(sketches: list[Sketch]) -> Sketch:
    lows, highs, values, masses = zip(*sketches, strict=True)
    return Sketch(min(lows), max(highs), *_least(np.concatenate(values), np.concatenate(masses)))


def quantile_breaks(found: Sketch, n_interior: int) -> Array:
    """The ends, and knots between them. However common, one value takes no more than one."""
    order = np.argsort(found.values)
    values, masses = found.values[order], found.masses[order]
    for _ in range(20):
        masses = np.minimum(masses, masses.sum() / min(n_interior + 1, len(masses)))
    ranks = np.cumsum(masses) - masses / 2
    inner = np.interp(np.linspace(ranks[0], ranks[-1], n_interior + 2)[1:-1], ranks, values)
    return np.unique([found.low, *inner, found.high])
