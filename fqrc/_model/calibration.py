"""Split conformal offsets: for each quantile, one order statistic of its held-out residuals.

They are found exactly, in bounded memory. A pass tallies the residuals' weight by as many of
their leading bits as fit a small table, and the next pass looks inside the one cell that matters.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._kernels.tally import number_keys
from fqrc._model.model import Model
from fqrc._model.prediction import Predictor
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._types import Array

# Up to so many rows take one pass, and each further pass serves about a thousand times as many.
CELLS = 4096
# In mean weights. A rank such as 60 × 0.95 must not be rounded up by its last bit.
SLACK = 1e-6
_SIGN = np.uint64(2**63)


def _keys(values: Array) -> Array:
    """Integers in the order of the floats."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


def _value(key: int) -> float:
    bits = np.uint64(key)
    return float((bits ^ _SIGN if bits & _SIGN else ~bits).view(np.float64))


class Tally(NamedTuple):
    """The weight of each key, of which the last ``shift`` bits are cleared."""

    keys: Array
    weights: Array
    shift: int = 0


def _join(parts: list[Tally]) -> Tally:
    keys, weights = (np.concatenate([own[k] for own in parts]) for k in (0, 1))
    shift = max(own.shift for own in parts)
    while True:
        codes, keys = number_keys(keys & np.uint64(2**64 - 2**shift))
        weights = np.bincount(codes, weights, len(keys))
        if len(keys) <= CELLS:
            return Tally(keys, weights, shift)
        # Keys that differ in some bit part only if it is kept.
        ordered = np.sort(keys)
        shift = int(np.sort(ordered[1:] ^ ordered[:-1])[-CELLS]).bit_length()


class Seen(NamedTuple):
    tallies: list[Tally]
    n_rows: int


def _merge(parts: list[Seen]) -> Seen:
    each = zip(*(part.tallies for part in parts), strict=True)
    return Seen([_join(list(own)) for own in each], sum(part.n_rows for part in parts))


def _look(predictor: Predictor, signs: Array, ranges: list[tuple[int, int]], block: Block) -> Seen:
    seen = Seen([Tally(np.zeros(0, np.uint64), np.zeros(0))] * len(ranges), 0)
    block.retarget(predictor.model.response.targets(block))
    for y, latent, weights in predictor.counted(block):
        tallies, residuals = [], y - latent
        if limits := predictor.model.response.limits:
            # A quantile beyond a bound is the bound, and so no farther from a response on it.
            np.minimum(residuals, 0, out=residuals, where=y <= limits[0])
            np.maximum(residuals, 0, out=residuals, where=y >= limits[1])
        for own, sign, (first, last) in zip(residuals.T, signs, ranges, strict=True):
            keys = _keys(sign * own)
            inside = (keys >= np.uint64(first)) & (keys <= np.uint64(last))
            tallies.append(Tally(keys[inside], weights[inside]))
        seen = _merge([seen, Seen(tallies, len(weights))])
    return seen


def _check_count(quantiles: Array, n_rows: int) -> None:
    tails = np.minimum(quantiles, 1 - quantiles)
    needed = int(np.ceil(1 / tails.min() - 1 - SLACK))
    if n_rows < needed:
        raise ValueError(
            f"Calibrating quantile {quantiles[np.argmin(tails)]:g} needs at least {needed:,} rows, "
            f"but X has {n_rows:,} that count. Pass more rows, or fit less extreme quantiles."
        )


def offsets(model: Model, rows: Rows) -> Array:
    """Upper quantiles take rank ⌈(n + 1)τ⌉, and lower ones the same from the top.

    With weights, the new row counts as one of mean weight.
    """
    predictor, quantiles = Predictor(replace(model, offsets=None)), model.quantiles
    _check_count(quantiles, rows.n_rows)
    signs, ranges = np.where(quantiles < 0.5, -1.0, 1.0), [(0, 2**64 - 1)] * len(quantiles)
    wanted = None
    while any(first < last for first, last in ranges):
        seen = rows.fold("ranking the residuals", partial(_look, predictor, signs, ranges), _merge)
        if wanted is None:
            _check_count(quantiles, seen.n_rows)
            mean = seen.tallies[0].weights.sum() / seen.n_rows
            wanted = mean * (np.maximum(quantiles, 1 - quantiles) * (seen.n_rows + 1) - SLACK)
        ranges = []
        for k, (keys, weights, shift) in enumerate(seen.tallies):
            order = np.argsort(keys)
            before = np.append(0, np.cumsum(weights[order])[:-1])
            cell = max(int(np.searchsorted(before, wanted[k])) - 1, 0)
            wanted[k] -= before[cell]
            ranges.append((first := int(keys[order[cell]]), first + 2**shift - 1))
    rows.conclude()
    return signs * np.array([_value(first) for first, _ in ranges])
