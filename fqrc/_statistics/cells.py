"""The cells in which the rows' scores are summed: groups and times, in bounded memory.

When there are too many, cells are pooled in a way that does not depend on the blocks: groups by
the first bits of their keys, and times into bins. Pooling independent groups biases nothing.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fqrc._kernels.tally import number_keys
from fqrc._types import Array

# So many cells give J to about 1%.
MAX_CELLS = 20_000
# Fewer are kept if a table would hold more numbers than this, which bounds the memory.
TABLE_SIZE = 2**22
# But never fewer than this, which give J to about 3%.
MIN_CELLS = 2048
# A group's key is a hash of its label, with so many bits.
KEY_BITS = 64
# Pooled groups keep at least this many bits of their keys, and so 16 cells a stratum.
MIN_BITS = 4
# Once groups are pooled, their number is judged from their least keys, to about 2%.
LEAST_KEYS = 2048
# Once times are pooled, their step is judged from so many of the earliest.
EARLIEST_TIMES = 20_000
# The key and stratum of rows that have neither weight nor label, and so are in no group.
UNLABELLED = np.uint64(2**64 - 1)
# An effective number of cells is rounded up, but not for an excess under this, which is rounding.
ROUNDING = 1e-6


def most_cells(n_scores: int) -> int:
    """For a table that has so many scores in each cell."""
    return min(max(TABLE_SIZE // n_scores, MIN_CELLS), MAX_CELLS)


def effective_number(shares: Array, window: float = 1) -> float:
    """As many equal cells tell as much of J as these. Those in one ``window`` count as one."""
    return float(np.ceil(1 / np.sum(shares**2) / window - ROUNDING))


def add_by(codes: Array, rows: Array, count: int) -> Array:
    """For each code under ``count``, the sum of the rows that have it."""
    starts = np.arange(len(codes) + 1)
    indicators = csr_array((np.ones(len(codes)), codes, starts), (len(codes), count))
    return indicators.T @ rows


def one_of_each(codes: Array, count: int) -> Array:
    """For each code under ``count``, a place that has it."""
    some = np.empty(count, dtype=np.intp)
    some[codes] = np.arange(len(codes))
    return some


@dataclass(frozen=True)
class Groups:
    """A cell is a stratum and the first ``bits`` of a key. ``names`` gives each stratum's label."""

    keys: Array
    strata: Array
    bits: int
    least: Array
    names: dict[int, Any]

    def pooled(self, limit: int) -> tuple["Groups", Array]:
        """The distinct cells, and the one that each of these falls into."""
        bits = self.bits
        if bits == KEY_BITS and self.count > 2 * limit:
            bits = limit.bit_length() - 1
        while True:
            first_bits = np.uint64(2**KEY_BITS - 2 ** (KEY_BITS - bits))
            keys = self.keys & first_bits
            codes, distinct = number_keys(keys ^ self.strata)
            if len(distinct) <= limit or bits == MIN_BITS:
                break
            bits = min(bits, limit.bit_length()) - 1
        some = one_of_each(codes, len(distinct))
        return replace(self, keys=keys[some], strata=self.strata[some], bits=bits), codes

    @property
    def count(self) -> float:
        if len(self.least) < LEAST_KEYS:
            return len(self.least)
        return (LEAST_KEYS - 1) * 2.0**KEY_BITS / float(self.least[-1])

    @staticmethod
    def join(parts: Sequence["Groups"]) -> "Groups":
        names = {}
        for part in parts:
            names.update(part.names)
        return Groups(
            keys=np.concatenate([part.keys for part in parts]),
            strata=np.concatenate([part.strata for part in parts]),
            bits=min(part.bits for part in parts),
            least=least_keys(np.concatenate([part.least for part in parts])),
            names=names,
        )


def least_keys(keys: Array) -> Array:
    """The least distinct keys, in order."""
    # Keys are spread evenly, so if many are distinct the least lie well under this bound.
    share = min(0.99, 16 * LEAST_KEYS / max(len(keys), 1))
    least = np.unique(keys[keys < 2**KEY_BITS * share])
    if len(least) < LEAST_KEYS:
        _, distinct = number_keys(keys)
        least = np.sort(distinct)
    return least[:LEAST_KEYS]


@dataclass(frozen=True)
class Times:
    """Each cell's time; or, with a ``width``, its bin's start. Rows with no time are at infinity.

    Bins hide the step, so the ``earliest`` times are kept whole. ``dated`` times are in seconds.
    """

    values: Array
    dated: bool
    earliest: Array
    width: float = 0.0

    def pooled(self, limit: int) -> tuple["Times", Array]:
        """The distinct cells, and the one that each of these falls into."""
        codes, distinct = _number_times(self.values, self.width)
        earliest = self.earliest
        width = self.width
        if not len(earliest) or len(distinct) >= limit:
            ordered = np.sort(distinct[np.isfinite(distinct)])
            if not len(earliest):
                earliest = ordered[:EARLIEST_TIMES].copy()
            # Bins leave one cell for the rows that have no time.
            room = limit - 1 if width else limit
            if len(ordered) > room:
                width = _bin_width(ordered, limit - 1)
                bins, distinct = _number_times(distinct, width)
                codes = bins[codes]
        return Times(distinct, self.dated, earliest, width), codes

    @staticmethod
    def join(parts: Sequence["Times"]) -> "Times":
        earliest = np.unique(np.concatenate([part.earliest for part in parts]))
        return Times(
            values=np.concatenate([part.values for part in parts]),
            dated=any(part.dated for part in parts),
            earliest=earliest[:EARLIEST_TIMES],
            width=max(part.width for part in parts),
        )


def _number_times(times: Array, width: float) -> tuple[Array, Array]:
    """Each time's number among the distinct times, or among their bins; and those."""
    if width:
        times = np.floor(times / width) * width
    # Adding 0 turns −0 into 0, so that equal times have equal bits.
    codes, keys = number_keys((times + 0.0).view(np.uint64))
    return codes, keys.view(np.float64)


def _bin_width(ordered: Array, limit: int) -> float:
    """The least power of 2 at which the times fill no more bins than this. Empty bins are free."""

    def fits(power: int) -> bool:
        return int(np.count_nonzero(np.diff(np.floor(ordered / 2.0**power)))) < limit

    enough = int(np.ceil(np.log2((ordered[-1] - ordered[0]) / (limit - 2))))
    if not fits(enough - 1):
        return 2.0**enough
    # Bins no wider than this would part the times at their ``limit`` longest gaps.
    gap = np.partition(np.diff(ordered), -limit)[-limit]
    too_fine = int(np.floor(np.log2(gap)))
    powers = range(too_fine + 1, enough)
    return 2.0 ** (powers.start + bisect_left(powers, True, key=fits))


class CellSums(NamedTuple):
    """``sums`` has a row for each cell: its scores under each fit, and then its weight.

    ``of_rows`` is the key, or the time, of each row that was brought back.
    """

    cells: Any
    sums: Array
    of_rows: Array
