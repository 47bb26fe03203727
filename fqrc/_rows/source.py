"""Sources of blocks: the interface, and the source for data on this machine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial, reduce
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from fqrc._checks import check_weight_scale
from fqrc._inputs.table import Table
from fqrc._inputs.tags import Tags
from fqrc._progress import Progress
from fqrc._rows.block import Block, Targets, check_targets
from fqrc._rows.glimpse import Glimpse
from fqrc._rows.reading import Reading
from fqrc._rows.remarks import Remarks, warn_of
from fqrc._types import Array

T = TypeVar("T")

# A pass makes several vectors as long as its block, which then stay small even if rows are narrow.
MAX_BLOCK_ROWS = 2**19
# With curves as responses, every point reads a block's projection, which then stays in the cache.
SHARED_BLOCK_ROWS = 2**17
# A glimpse of this many rows gives a mean size to a few percent, at a fraction of a pass's cost.
GLIMPSE_ROWS = 1024
GLIMPSE_CELLS = 2**21
# Where one row costs as much as its whole block, a glimpse reads no more blocks than this.
GLIMPSE_BLOCKS = 16
GLIMPSING = "reading a few rows for their scale"


class Rows(ABC):
    """Rows in blocks of the given ``sizes``. If ``stored``, a block is read whole or not at all."""

    def __init__(self, reading: Reading, stored: bool, tags: Mapping[str, Any]) -> None:
        self.reading = reading
        self.stored = stored
        self.tag_names = tuple(tags)
        self.progress = Progress()
        self.known_glimpse: Glimpse | None = None
        self._remarks: dict[int, Remarks] = {}

    @abstractmethod
    def _measure(self) -> Array:
        """The rows in each block. It is asked only when needed, as it may take a pass."""

    @cached_property
    def sizes(self) -> Array:
        return self._measure()

    @cached_property
    def offsets(self) -> Array:
        return np.array([0, *accumulate(self.sizes.tolist())])

    @property
    def n_rows(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def n_usable(self) -> int:
        """The rows that are not dropped. Counting them takes a pass if any may be."""
        return self._count_usable() if self.reading.drops else self.n_rows

    def _count_usable(self) -> int:
        return sum(self.map("counting complete rows", _count_complete))

    @abstractmethod
    def _count_weighted(self) -> int:
        """The rows whose weight is not 0."""

    @cached_property
    def n_weighted(self) -> int:
        """A bound on the rows that count in a fit, found without a pass over the curves."""
        return min(self.n_usable, self._count_weighted())

    def response_range(self) -> tuple[float, float]:
        """The least and the greatest y that has weight, as given, found without a pass of its own.

        If y is lazy, they are those of the blocks read so far, which include a glimpse's.
        """
        raise NotImplementedError

    @abstractmethod
    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        """Each task's result on the block of its number, in order."""

    @abstractmethod
    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Any:
        """An array of one result of this shape for every row; lazy if the data is."""

    @abstractmethod
    def _fold(self, task: Callable[[Block], T], combine: Callable[[list[T]], T]) -> T: ...

    def fold(self, purpose: str, task: Callable[[Block], T], combine: Callable[[list[T]], T]) -> T:
        """A pass over blocks with their tags. Its large results are combined as they come."""
        self.progress.say(f"{purpose}: {len(self.sizes)} blocks to read")
        return self._fold(task, combine)

    def reread(self, reading: Reading) -> None:
        """Read in another way from now on, but no column that was not read before."""
        self.reading = reading

    def map_some(self, purpose: str, tasks: Mapping[int, Callable[[Block], T]]) -> list[T]:
        self.progress.say(f"{purpose}: {len(tasks)} of {len(self.sizes)} blocks to read")
        return list(self.progress.each_block(self._run(tasks), len(tasks)))

    def map(self, purpose: str, task: Callable[[Block], T]) -> list[T]:
        return self.map_some(purpose, dict.fromkeys(self.sizes.nonzero()[0].tolist(), task))

    def some_blocks(self, count: int, rng: np.random.Generator) -> Array:
        """All that have rows; but if they are stored, ``count`` of them from all over the data."""
        blocks = self.sizes.nonzero()[0]
        dear = self.stored and len(blocks) > count
        return blocks[spread(len(blocks), count, rng)] if dear else blocks

    def glimpse_tasks(self) -> dict[int, Callable[[Block], Glimpse]]:
        """One row at random from each of many equal stretches, so that no order can hide a class.

        They are the same rows for any source, unless it is stored in many blocks.
        """
        count = max(16, min(GLIMPSE_ROWS, GLIMPSE_CELLS // self.reading.n_features))
        if self.sizes[0] == self.n_rows <= count:
            shares = {0: np.arange(self.n_rows)}
        else:
            shares = self._scattered(count)
        return {k: partial(Glimpse.of, index) for k, index in shares.items() if len(index)}

    @property
    def glimpse(self) -> Glimpse:
        if self.known_glimpse is None:
            self.known_glimpse = Glimpse.join(self.map_some(GLIMPSING, self.glimpse_tasks()))
        return self.known_glimpse

    def wider_glimpse(self, count: int) -> Glimpse:
        """Of so many rows. It is not kept."""
        shares = self._scattered(count)
        tasks = {k: partial(Glimpse.of, index) for k, index in shares.items() if len(index)}
        return Glimpse.join(self.map_some("reading a few more rows", tasks))

    def _scattered(self, count: int) -> dict[int, Array]:
        """So many rows, by block."""
        rng = np.random.default_rng(0)
        blocks = self.some_blocks(GLIMPSE_BLOCKS, rng)
        ends = np.cumsum(self.sizes[blocks])
        index = spread(int(ends[-1]), count, rng)
        shares = zip(blocks, ends, np.split(index, np.searchsorted(index, ends[:-1])), strict=True)
        return {int(k): drawn - end + self.sizes[k] for k, end, drawn in shares}

    def _note(self, number: int, remarks: Remarks) -> None:
        self._remarks[number] = self._remarks.get(number, remarks).join(remarks)

    def conclude(self) -> None:
        """After the last pass, raise or warn of what the passes have shown."""
        warn_of(list(self._remarks.values()))


def check_length(name: str, length: int, n_rows: int, reading: Reading) -> None:
    if length != n_rows:
        raise ValueError(
            f"{name} must have one value for each of the {n_rows} rows of {reading.names[0]}; "
            f"got {length}. Filter them alike."
        )


def range_of(targets: Targets) -> tuple[float, float]:
    """Of the responses that have weight, without gaps; (∞, −∞) if there are none."""
    counted: Any = True
    if targets.weights is not None:
        counted = targets.weights > 0
    # Rows come last, to line up with their weights.
    values = targets.response.T
    low = np.fmin.reduce(values, axis=None, initial=np.inf, where=counted)
    high = np.fmax.reduce(values, axis=None, initial=-np.inf, where=counted)
    return float(low), float(high)


def spread(total: int, count: int, rng: np.random.Generator) -> Array:
    """One number from each of ``count`` equal parts of range(total); all, if there are fewer."""
    edges = np.linspace(0, total, min(count, total) + 1).round().astype(np.int64)
    return rng.integers(edges[:-1], edges[1:])


def _count_complete(block: Block) -> int:
    complete = block.scan().complete
    assert complete is not None
    return int(np.count_nonzero(complete if block.present is None else complete & block.present))


class LocalRows(Rows):
    """An array, memory map or data frame, read from first row to last."""

    def __init__(
        self, table: Table, reading: Reading, y: Any, weights: Any, tags: Mapping[str, Any]
    ) -> None:
        super().__init__(reading, table.stored, tags)
        self._tags = {name: Tags(name, values) for name, values in tags.items()}
        for name, tag in self._tags.items():
            check_length(name, tag.size, table.n_rows, reading)
        self._table = table
        # Looking labels up can cost as much as the rest of a pass, so a fit does it once.
        self._codes: dict[int, dict[int, Array]] = {}
        self._range: tuple[float, float] | None = None
        self._targets = Targets.none()
        if y is not None:
            self._targets = check_targets(y, weights, table.n_rows, reading)
        if weights is not None:
            check_weight_scale(reading.names[2], np.asarray(self._targets.weights))

    def reread(self, reading: Reading) -> None:
        self.reading = reading
        self._codes = {}

    def _measure(self) -> Array:
        most = SHARED_BLOCK_ROWS if self.reading.n_responses else MAX_BLOCK_ROWS
        size = min(most, self._table.block_rows(len(self.reading.columns)))
        return np.minimum(size, np.arange(self._table.n_rows, 0, -size))

    def _count_weighted(self) -> int:
        weights = self._targets.weights
        return self.n_rows if weights is None else int(np.count_nonzero(weights))

    def response_range(self) -> tuple[float, float]:
        if self._range is None:
            self._range = range_of(self._targets)
        return self._range

    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        for number, task in tasks.items():
            start, stop = self.offsets[number : number + 2].tolist()
            targets = self._targets.cut(start, stop)
            known = self._codes.get(number)
            block = Block(self._table, start, stop, start, self.reading, targets, known)
            if not self.stored and len(targets.response):
                self._codes[number] = block.codes
            result = task(block)
            self._note(number, block.remarks)
            del block
            yield result

    def _fold(self, task: Callable[[Block], T], combine: Callable[[list[T]], T]) -> T:
        def tagged(block: Block) -> T:
            rows = block.offset, block.offset + block.n_rows
            block.tags = {name: [tag.cut(*rows)] for name, tag in self._tags.items()}
            return task(block)

        results = self._run(dict.fromkeys(range(len(self.sizes)), tagged))
        counted = self.progress.each_block(results, len(self.sizes))
        return reduce(lambda *both: combine(list(both)), counted)

    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Array:
        parts = self._run(dict.fromkeys(range(len(self.sizes)), task))
        if len(self.sizes) == 1:
            out = next(parts)
        else:
            out = np.empty((self.n_rows, *shape))
            for number, part in enumerate(parts):
                out[self.offsets[number] : self.offsets[number + 1]] = part
        self.conclude()
        return out
