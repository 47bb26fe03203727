"""Order statistics of values that a pass makes, found exactly in bounded memory.

A pass tallies the values' weight by as many of their leading bits as fit a small table, and the
next pass looks inside the one cell that matters.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._kernels.tally import number_keys
from fqrc._rows.block import Block
from fqrc._rows.passes import Pass, Passes
from fqrc._rows.source import Rows
from fqrc._types import Array

# Up to so many rows take one pass, and each further pass serves about a thousand times as many.
CELLS = 4096
# In mean weights. A rank such as 60 × 0.95 must not be rounded up by its last bit.
SLACK = 1e-6
_SIGN = np.uint64(2**63)
# For runs of a block's rows that count: a column of values for each level, and the weights.
Values = Callable[[Block], Iterable[tuple[Array, Array]]]


def _keys(values: Array) -> Array:
    """Integers in the order of the floats."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


def _value(key: int) -> float:
    bits = np.uint64(key)
    return float((bits ^ _SIGN if bits & _SIGN else ~bits).view(np.float64))


class KeyWeights(NamedTuple):
    """The weight of each key, of which the last ``shift`` bits are cleared."""

    keys: Array
    weights: Array
    shift: int = 0


def _join(parts: list[KeyWeights]) -> KeyWeights:
    keys = np.concatenate([part.keys for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    shift = max(part.shift for part in parts)
    while True:
        codes, keys = number_keys(keys & np.uint64(2**64 - 2**shift))
        weights = np.bincount(codes, weights, len(keys))
        if len(keys) <= CELLS:
            return KeyWeights(keys, weights, shift)
        # Keys that differ in some bit part only if it is kept.
        ordered = np.sort(keys)
        shift = int(np.sort(ordered[1:] ^ ordered[:-1])[-CELLS]).bit_length()


class Seen(NamedTuple):
    tallies: list[KeyWeights]
    n_rows: int


def _merge(parts: list[Seen]) -> Seen:
    each = zip(*(part.tallies for part in parts), strict=True)
    return Seen([_join(list(group)) for group in each], sum(part.n_rows for part in parts))


def _look(values_of: Values, ranges: list[tuple[int, int]], block: Block) -> Seen:
    seen = Seen([KeyWeights(np.zeros(0, np.uint64), np.zeros(0))] * len(ranges), 0)
    for values, weights in values_of(block):
        tallies = []
        for column, (first, last) in zip(values.T, ranges, strict=True):
            keys = _keys(column)
            inside = (keys >= np.uint64(first)) & (keys <= np.uint64(last))
            tallies.append(KeyWeights(keys[inside], weights[inside]))
        seen = _merge([seen, Seen(tallies, len(weights))])
    return seen


def conformal_values(values: Array, weights: Array, levels: Array) -> Array:
    """``conformal_ranks`` of values at hand, which have a column for each level."""
    wanted = weights.mean() * (levels * (len(weights) + 1) - SLACK)
    found = np.empty(len(levels))
    for k, column in enumerate(values.T):
        order = np.argsort(column)
        place = np.searchsorted(np.cumsum(weights[order]), wanted[k])
        found[k] = column[order[min(place, len(order) - 1)]]
    return found


def conformal_ranks(
    rows: Rows, values_of: Values, levels: Array, check_count: Callable[[int], None]
) -> Passes[Array]:
    """For each level, the value of rank ⌈(n + 1) level⌉, or the greatest.

    With weights, the new row counts as one of mean weight.
    """
    ranges = [(0, 2**64 - 1)] * len(levels)
    wanted = None
    while any(first < last for first, last in ranges):
        task = partial(_look, values_of, ranges)
        seen = yield Pass.over(rows, "ranking the residuals", task, _merge)
        if wanted is None:
            check_count(seen.n_rows)
            mean = seen.tallies[0].weights.sum() / seen.n_rows
            wanted = mean * (levels * (seen.n_rows + 1) - SLACK)
        ranges = []
        for k, (keys, weights, shift) in enumerate(seen.tallies):
            order = np.argsort(keys)
            before = np.append(0, np.cumsum(weights[order])[:-1])
            cell = max(int(np.searchsorted(before, wanted[k])) - 1, 0)
            wanted[k] -= before[cell]
            first = int(keys[order[cell]])
            ranges.append((first, first + 2**shift - 1))
    return np.array([_value(first) for first, _ in ranges])
