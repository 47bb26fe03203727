"""Sources of blocks: the interface, and the source for data on this machine."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from fqrc._checks import check_weight_scale
from fqrc._kernels.operators import Operator
from fqrc._rows.block import Block, Reading, Targets, check_targets
from fqrc._rows.table import Table
from fqrc._types import Array

T = TypeVar("T")

# Small enough that Ctrl-C is heard soon and a converted block fits in memory. It
# does not depend on the type or layout of the data, so neither do the draws.
BLOCK_CELLS = 2**25
MAX_BLOCK_ROWS = 2**19


class Progress:
    """Lines on standard error, when asked for."""

    def __init__(self, verbose: bool = False) -> None:
        self.verbose = verbose
        self._began = self._shown = time.monotonic()

    def say(self, message: str) -> None:
        if self.verbose:
            self._shown = time.monotonic()
            print(f"[fqrc {self._shown - self._began:6.2f} s] {message}", file=sys.stderr)

    def count(self, done: int, total: int) -> None:
        if self.verbose and time.monotonic() - self._shown > 1:
            self.say(f"  {done} of {total} blocks")


class Rows(ABC):
    """Rows in blocks of the given ``sizes``."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.progress = Progress()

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
        if self.reading.missing != "drop":
            return self.n_rows
        return sum(self.map("counting complete rows", _count_complete))

    @abstractmethod
    def _count_weighted(self) -> int:
        """The rows whose weight is not 0."""

    @cached_property
    def n_weighted(self) -> int:
        """A bound on the rows that count in a fit, found without a pass over the curves."""
        return min(self.n_usable, self._count_weighted())

    @abstractmethod
    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        """Each task's result on the block of its number, in order."""

    @abstractmethod
    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Any:
        """An array of one result of this shape for every row; lazy if the data is."""

    def map_some(self, purpose: str, tasks: Mapping[int, Callable[[Block], T]]) -> list[T]:
        self.progress.say(f"{purpose}: {len(tasks)} of {len(self.sizes)} blocks to read")
        results = []
        for result in self._run(tasks):
            results.append(result)
            self.progress.count(len(results), len(tasks))
        return results

    def map(self, purpose: str, task: Callable[[Block], T]) -> list[T]:
        return self.map_some(purpose, dict.fromkeys(self.sizes.nonzero()[0].tolist(), task))

    def gather(self, operator: Operator) -> tuple[Array, Array, Array]:
        """The design, responses and weights of all the rows that count."""
        parts = self.map("reading all rows", partial(_gather_usable, operator))
        design, response, weights = (
            np.concatenate(part) if len(part) > 1 else np.require(part[0], requirements="A")
            for part in zip(*parts, strict=True)
        )
        check_weight_scale(self.reading.names[2], weights)
        return design, response, weights

    def probe(self, operator: Operator) -> Array:
        """The design of a few rows: the same ones for any source, in few blocks."""
        starts = self.n_rows * np.arange(4) // 4
        index = np.unique((starts[:, None] + np.arange(64)).clip(max=self.n_rows - 1))
        tasks = {
            k: partial(_project, operator, own - self.offsets[k])
            for k, own in enumerate(np.split(index, np.searchsorted(index, self.offsets[1:-1])))
            if len(own)
        }
        return np.concatenate(self.map_some("reading a few rows for their scale", tasks))


def _project(operator: Operator, index: Array, block: Block) -> Array:
    return block.scan(project=operator, design=True, index=index).design


def _count_complete(block: Block) -> int:
    complete = block.scan().complete
    assert complete is not None
    return int(np.count_nonzero(complete if block.present is None else complete & block.present))


def _gather_usable(operator: Operator, block: Block) -> tuple[Array, Array, Array]:
    design, response, weights = block.gather(operator)
    keep = slice(None) if weights.all() else weights > 0
    return design[keep], response[keep], weights[keep]


class LocalRows(Rows):
    """An array, memory map or data frame, read from first row to last."""

    def __init__(self, table: Table, reading: Reading, y: Any = None, weights: Any = None) -> None:
        super().__init__(reading)
        self._table = table
        self._targets = Targets(np.empty(0))
        if y is not None:
            self._targets = check_targets(y, weights, table.n_rows, reading)
        if weights is not None:
            check_weight_scale(reading.names[2], np.asarray(self._targets.weights))

    def _measure(self) -> Array:
        size = min(MAX_BLOCK_ROWS, max(1, BLOCK_CELLS // len(self.reading.columns)))
        return np.minimum(size, np.arange(self._table.n_rows, 0, -size))

    def _count_weighted(self) -> int:
        weights = self._targets.weights
        return self.n_rows if weights is None else int(np.count_nonzero(weights))

    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        for number, task in tasks.items():
            start, stop = self.offsets[number : number + 2].tolist()
            targets = self._targets.cut(start, stop)
            yield task(Block(self._table, start, stop, start, self.reading, targets))

    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Array:
        if len(self.sizes) == 1:
            return next(self._run({0: task}))
        out = np.empty((self.n_rows, *shape))
        for number, part in enumerate(self._run(dict.fromkeys(range(len(self.sizes)), task))):
            out[self.offsets[number] : self.offsets[number + 1]] = part
        return out
