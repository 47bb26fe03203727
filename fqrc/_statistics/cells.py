"""The pass that sums every row's score by group and by time, in bounded memory.

Each block gives a table of cells, and tables are merged by their cells' keys. When there are
too many, cells are pooled in a way that does not depend on the blocks: groups by the first bits
of their keys, and times into bins. Pooling independent groups biases nothing.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fqrc._inputs.tags import keys_of, scramble, times_of
from fqrc._kernels.operators import Operator
from fqrc._kernels.tally import number_keys
from fqrc._rows.block import Block
from fqrc._rows.passes import Pass, Passes
from fqrc._rows.source import Rows
from fqrc._types import Array

# So many cells give J to about 1%. Fewer are kept if a table would hold more numbers than this.
MAX_CELLS, MIN_CELLS, TABLE_SIZE = 20_000, 2048, 2**22
# Pooled groups keep at least this many bits of their keys, and so 16 cells a stratum.
MIN_BITS = 4
# Once groups are pooled, their number is judged from their least keys, to about 2%.
LEAST_KEYS = 2048
# The cells' leverages are judged from about so many rows.
LEVERAGE_ROWS = 12_000
# Once times are pooled, their step is judged from so many of the earliest.
EARLIEST_TIMES = 20_000
# The key and stratum of rows that have neither weight nor label, and so are in no group.
UNLABELLED = np.uint64(2**64 - 1)


def add_by(codes: Array, rows: Array, count: int) -> Array:
    places = np.arange(len(codes) + 1)
    return csr_array((np.ones(len(codes)), codes, places), (len(codes), count)).T @ rows


def _one_of_each(codes: Array, count: int) -> Array:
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
        if bits == 64 and self.count > 2 * limit:
            bits = limit.bit_length() - 1
        while True:
            keys = self.keys & np.uint64(2**64 - 2 ** (64 - bits))
            codes, distinct = number_keys(keys ^ self.strata)
            if len(distinct) <= limit or bits == MIN_BITS:
                break
            bits = min(bits, limit.bit_length()) - 1
        some = _one_of_each(codes, len(distinct))
        return replace(self, keys=keys[some], strata=self.strata[some], bits=bits), codes

    @property
    def count(self) -> float:
        if len(self.least) < LEAST_KEYS:
            return len(self.least)
        return (LEAST_KEYS - 1) * 2.0**64 / float(self.least[-1])

    @staticmethod
    def join(parts: Sequence["Groups"]) -> "Groups":
        keys, strata, least = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("keys", "strata", "least")
        )
        names = {key: name for part in parts for key, name in part.names.items()}
        return Groups(keys, strata, min(part.bits for part in parts), _least(least), names)


def _least(keys: Array) -> Array:
    # Keys are spread evenly, so if many are distinct the least lie well under this bound.
    low = np.unique(keys[keys < 2**64 * min(0.99, 16 * LEAST_KEYS / max(len(keys), 1))])
    return (low if len(low) >= LEAST_KEYS else np.sort(number_keys(keys)[1]))[:LEAST_KEYS]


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
        codes, distinct = _number_times(self.values, self.width)
        earliest, width = self.earliest, self.width
        if not len(earliest) or len(distinct) >= limit:
            ordered = np.sort(distinct[np.isfinite(distinct)])
            earliest = earliest if len(earliest) else ordered[:EARLIEST_TIMES].copy()
            if len(ordered) > limit - bool(width):
                width = _bin_width(ordered, limit - 1)
                bins, distinct = _number_times(distinct, width)
                codes = bins[codes]
        return Times(distinct, self.dated, earliest, width), codes

    @staticmethod
    def join(parts: Sequence["Times"]) -> "Times":
        return Times(
            np.concatenate([part.values for part in parts]),
            any(part.dated for part in parts),
            np.unique(np.concatenate([part.earliest for part in parts]))[:EARLIEST_TIMES],
            max(part.width for part in parts),
        )


def _number_times(times: Array, width: float) -> tuple[Array, Array]:
    """Each time's number among the distinct times, or among their bins; and those."""
    starts = np.floor(times / width) * width if width else times
    codes, keys = number_keys((starts + 0.0).view(np.uint64))
    return codes, keys.view(np.float64)


def _bin_width(ordered: Array, limit: int) -> float:
    """The least power of 2 at which the times fill no more bins than this. Empty bins are free."""

    def fits(power: int) -> bool:
        return int(np.count_nonzero(np.diff(np.floor(ordered / 2.0**power)))) < limit

    enough = int(np.ceil(np.log2((ordered[-1] - ordered[0]) / (limit - 2))))
    if not fits(enough - 1):
        return 2.0**enough
    # Bins no wider than this would part the times at their ``limit`` longest gaps.
    too_fine = int(np.floor(np.log2(np.partition(np.diff(ordered), -limit)[-limit])))
    powers = range(too_fine + 1, enough)
    return 2.0 ** (powers.start + bisect_left(powers, True, key=fits))


class CellSums(NamedTuple):
    """``sums`` has a row for each cell: its scores under each fit, and then its weight.

    ``of_rows`` is the key, or the time, of each row that was brought back.
    """

    cells: Any
    sums: Array
    of_rows: Array


class Summed(NamedTuple):
    """The tables, by "groups" and "time", and some rows of the design that have weight."""

    tables: dict[str, CellSums]
    rows: Array
    weights: Array


def _refuse_missing(name: str, block: Block, absent: Array) -> None:
    if absent.any() and len(rows := np.flatnonzero(absent & (block.counted > 0))):
        raise ValueError(
            f"{name} has no label for row {block.offset + rows[0]}, and every row that is fitted "
            "needs one. Mend it, or leave the row out."
        )


def _keys(name: str, block: Block) -> tuple[Array, Array]:
    """Each row's key, and the rows that have no label."""
    keys, absent = map(np.concatenate, zip(*map(keys_of, block.tags[name]), strict=True))
    _refuse_missing(name, block, absent)
    return scramble(keys), absent


def _groups(block: Block, numbers: Array) -> Groups:
    """With strata alone, each row is a group."""
    keys, absent = numbers, np.zeros(block.n_rows, dtype=bool)
    if "groups" in block.tags:
        keys, absent = _keys("groups", block)
    strata, names = np.zeros(block.n_rows, dtype=np.uint64), {}
    if "strata" in block.tags:
        strata, no_stratum = _keys("strata", block)
        keys = scramble(keys ^ scramble(strata + np.uint64(1)))
        absent = absent | no_stratum
        strata[absent] = UNLABELLED
        codes, distinct = number_keys(strata)
        ends = np.cumsum([len(labels.codes) for labels in block.tags["strata"]])
        for key, row in zip(distinct.tolist(), _one_of_each(codes, len(distinct)), strict=True):
            part = int(np.searchsorted(ends, row, side="right"))
            labels = block.tags["strata"][part]
            code = int(labels.codes[row - ends[part]])
            names[key] = labels._replace(values=labels.values[code : code + 1]).meanings()
    if not absent.any():
        return Groups(keys, strata, 64, _least(keys), names)
    strata[absent] = UNLABELLED
    return Groups(np.where(absent, np.uint64(0), keys), strata, 64, _least(keys[~absent]), names)


def _times(block: Block) -> Times:
    parts = [times_of("time", labels) for labels in block.tags["time"]]
    values = np.concatenate([part.values for part in parts])
    absent = ~np.isfinite(values)
    _refuse_missing("time", block, absent)
    values[absent] = np.inf
    return Times(values, any(part.unit for part in parts), np.empty(0))


def _sum_block(job: tuple[Any, ...], limit: int, share: float, block: Block) -> Summed:
    numbers = scramble(block.identify(np.arange(block.n_rows)).view(np.uint64))
    index = np.flatnonzero(numbers <= np.uint64(min(int(share * 2**64), 2**64 - 1)))
    rows, _, weights = block.gather(job[0], index)
    index, found = index[weights > 0], dict[str, Any]()
    if block.tags.keys() & {"groups", "strata"}:
        found["groups"] = (groups := _groups(block, numbers)), groups.keys[index]
    if "time" in block.tags:
        found["time"] = (times := _times(block)), times.values[index]
    places, ends, pooled = np.empty((block.n_rows, len(found)), dtype=np.int32), [0], []
    for way, (by_row, _) in enumerate(found.values()):
        cells, codes = by_row.pooled(limit)
        places[:, way] = codes + ends[-1]
        ends.append(ends[-1] + int(codes.max()) + 1)
        pooled.append(cells)
    sums = np.split(block.sum_scores(*job, places, ends[-1]), ends[1:-1])
    tables = {name: CellSums(pooled[k], sums[k], found[name][1]) for k, name in enumerate(found)}
    return Summed(tables, rows[weights > 0], weights[weights > 0])


def _merge(limit: int, parts: list[Summed]) -> Summed:
    tables = {}
    for name, first in parts[0].tables.items():
        alike = [part.tables[name] for part in parts]
        cells, codes = type(first.cells).join([table.cells for table in alike]).pooled(limit)
        sums, of_rows = (np.concatenate([table[k] for table in alike]) for k in (1, 2))
        tables[name] = CellSums(cells, add_by(codes, sums, int(codes.max()) + 1), of_rows)
    return Summed(tables, *(np.concatenate([part[k] for part in parts]) for k in (1, 2)))


def sum_scores(
    rows: Rows, operator: Operator, coefs: Array, quantiles: Array, resolutions: Array
) -> Passes[Summed]:
    """One pass for the fits of all quantiles, which are the columns of ``coefs``."""
    limit = int(np.clip(TABLE_SIZE // coefs.size, MIN_CELLS, MAX_CELLS))
    job = (operator, operator.then(coefs), quantiles, resolutions)
    task = partial(_sum_block, job, limit, LEVERAGE_ROWS / rows.n_weighted)
    return (yield Pass.over(rows, "summing the scores", task, partial(_merge, limit)))
