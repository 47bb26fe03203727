"""The pass that sums every row's score by group and by time, in bounded memory.

Each block gives a table of cells, and tables are merged by their cells' keys. When there are
too many, cells are pooled in a way that does not depend on the blocks: groups by the first bits
of their keys, and times into bins. Pooling independent groups biases nothing.
"""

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
            np.concatenate([getattr(own, name) for own in parts])
            for name in ("keys", "strata", "least")
        )
        names = {key: name for own in parts for key, name in own.names.items()}
        return Groups(keys, strata, min(own.bits for own in parts), _least(least), names)


def _least(keys: Array) -> Array:
    # Keys are spread evenly, so if many are distinct the least lie well under this bound.
    low = np.unique(keys[keys < 2**64 * min(0.99, 16 * LEAST_KEYS / max(len(keys), 1))])
    return (low if len(low) >= LEAST_KEYS else np.sort(number_keys(keys)[1]))[:LEAST_KEYS]


@dataclass(frozen=True)
class Times:
    """Each cell's time; or, with a ``width``, its bin's start, and the ``step`` of the times."""

    values: Array
    width: float = 0.0
    step: float = np.inf

    def pooled(self, limit: int) -> tuple["Times", Array]:
        codes, keys = number_keys((self.values + 0.0).view(np.uint64))
        distinct, width = keys.view(np.float64), self.width
        step = (
            self.step if width or len(distinct) < 2 else min(self.step, step_of(np.sort(distinct)))
        )
        if len(distinct) > limit:
            width = max(width, 2.0 ** np.ceil(np.log2(np.ptp(distinct) / (limit - 2))))
        if width:
            bins, keys = number_keys((np.floor(distinct / width) * width + 0.0).view(np.uint64))
            codes = bins[codes]
        return Times(keys.view(np.float64), width, step), codes

    @staticmethod
    def join(parts: Sequence["Times"]) -> "Times":
        values = np.concatenate([own.values for own in parts])
        return Times(values, max(own.width for own in parts), min(own.step for own in parts))


def step_of(times: Array) -> float:
    """The least gap between sorted times if they keep to a calendar, and else the median gap."""
    gaps = np.diff(times)
    counts = np.round(gaps / gaps.min())
    # Months differ by up to 11%.
    regular = (np.abs(gaps / gaps.min() - counts) <= 0.12 * counts).all() and np.median(counts) < 50
    return float(gaps.min() if regular else np.median(gaps))


class Table(NamedTuple):
    """``sums`` has a row for each cell: its scores under each fit, and then its weight.

    ``of_rows`` is the key, or the time, of each row that was brought back.
    """

    cells: Any
    sums: Array
    of_rows: Array


class Summed(NamedTuple):
    """The tables, by "groups" and "time", and some rows of the design that have weight."""

    tables: dict[str, Table]
    rows: Array
    weights: Array


def _refuse_missing(name: str, block: Block, absent: Array) -> None:
    if absent.any() and len(rows := np.flatnonzero(absent & (block.counted > 0))):
        raise ValueError(
            f"{name} has no label for row {block.offset + rows[0]}, and every row that is fitted "
            "needs one. Mend it, or leave the row out."
        )


def _keys(name: str, block: Block) -> Array:
    keys, absent = map(np.concatenate, zip(*map(keys_of, block.tags[name]), strict=True))
    _refuse_missing(name, block, absent)
    return scramble(keys)


def _groups(block: Block, numbers: Array) -> Groups:
    """With strata alone, each row is a group."""
    keys = _keys("groups", block) if "groups" in block.tags else numbers
    strata, names = np.zeros(block.n_rows, dtype=np.uint64), {}
    if "strata" in block.tags:
        strata = _keys("strata", block)
        keys = scramble(keys ^ scramble(strata + np.uint64(1)))
        codes, distinct = number_keys(strata)
        ends = np.cumsum([len(own.codes) for own in block.tags["strata"]])
        for key, row in zip(distinct.tolist(), _one_of_each(codes, len(distinct)), strict=True):
            part = int(np.searchsorted(ends, row, side="right"))
            labels = block.tags["strata"][part]
            code = int(labels.codes[row - ends[part]])
            names[key] = labels._replace(values=labels.values[code : code + 1]).plain()
    return Groups(keys, strata, 64, _least(keys), names)


def _times(block: Block) -> Times:
    values = np.concatenate([times_of("time", labels).values for labels in block.tags["time"]])
    absent = ~np.isfinite(values)
    _refuse_missing("time", block, absent)
    return Times(np.where(absent, values[np.argmin(absent)] if not absent.all() else 0, values))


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
    for way, (own, _) in enumerate(found.values()):
        cells, codes = own.pooled(limit)
        places[:, way] = codes + ends[-1]
        ends.append(ends[-1] + int(codes.max()) + 1)
        pooled.append(cells)
    sums = np.split(block.sum_scores(*job, places, ends[-1]), ends[1:-1])
    tables = {name: Table(pooled[k], sums[k], found[name][1]) for k, name in enumerate(found)}
    return Summed(tables, rows[weights > 0], weights[weights > 0])


def _merge(limit: int, parts: list[Summed]) -> Summed:
    tables = {}
    for name, first in parts[0].tables.items():
        own = [part.tables[name] for part in parts]
        cells, codes = type(first.cells).join([table.cells for table in own]).pooled(limit)
        sums, of_rows = (np.concatenate([table[k] for table in own]) for k in (1, 2))
        tables[name] = Table(cells, add_by(codes, sums, int(codes.max()) + 1), of_rows)
    return Summed(tables, *(np.concatenate([part[k] for part in parts]) for k in (1, 2)))


def sum_scores(
    rows: Rows, operator: Operator, coefs: Array, quantiles: Array, resolutions: Array
) -> Summed:
    """One pass for the fits of all quantiles, which are the columns of ``coefs``."""
    limit = int(np.clip(TABLE_SIZE // coefs.size, MIN_CELLS, MAX_CELLS))
    job = (operator, operator.then(coefs), quantiles, resolutions)
    task = partial(_sum_block, job, limit, LEVERAGE_ROWS / rows.n_weighted)
    return rows.fold("summing the scores", task, partial(_merge, limit))
