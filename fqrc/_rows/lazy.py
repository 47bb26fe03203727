"""Dask arrays and data frames as a source: one block a partition, run on the workers.

Tasks hold no state and carry their own seeds, so one that is lost with its worker
gives the same result when it is run again.

Every pass computes the partitions anew, and a join or a shuffle may order their rows
differently each time. That does no harm if y and the weights come from the same frame:
a row is then known by its hash. Any other change is noticed, by a fingerprint of each block.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fqrc._checks import as_floats, import_extra
from fqrc._rows.block import Block, Targets, check_targets
from fqrc._rows.formats import as_table
from fqrc._rows.frames import FrameTable
from fqrc._rows.partitions import Partitions, is_frame, is_lazy, partition
from fqrc._rows.reading import Reading
from fqrc._rows.source import Rows, warn_of_sparse_curves
from fqrc._rows.table import Table, check_two_dimensions
from fqrc._types import Array

T = TypeVar("T")

# If no pass has shown a partition twice, so many are read again to see that they stay as they are.
SECOND_LOOKS = 4


def describe(X: Any, name: str) -> Table:
    """A table with X's columns and no rows."""
    if is_frame(X):
        return as_table(X._meta, name)
    check_two_dimensions(X.shape, name)
    if np.isnan(X.shape[1]):
        raise ValueError(
            f"{name} must have a known number of columns. Call {name}.compute_chunk_sizes()."
        )
    return as_table(np.empty((0, X.shape[1]), X.dtype), name)


def _prune(X: Any, table: Table, reading: Reading) -> tuple[Any, Array]:
    """Only the columns that are read, so that Dask can leave the others in their files.

    Also returns the positions that they had.
    """
    if not isinstance(table, FrameTable) or not X.columns.is_unique or X.columns.nlevels > 1:
        return X, np.arange(table.n_columns)
    used = np.unique(table.owners(reading.columns))
    return X[X.columns[used].tolist()], table.expand(used)


def _changed(name: str, offset: int) -> ValueError:
    return ValueError(
        f"The rows of {name} from {offset} on changed, in order or in value, when Dask computed "
        "them again. A join, a shuffle or an unseeded sample does that, and the rows may then be "
        f"paired wrongly. Call .persist() on the frame first, and take {name} and y from the "
        "result."
    )


class _Report(NamedTuple):
    result: Any
    n_sparse: int
    fingerprint: int


@dataclass(frozen=True, eq=False)
class _Job:
    """Makes a partition into a block and runs a task on it."""

    task: Callable[[Block], Any]
    reading: Reading
    offset: int
    n_rows: int
    any_order: bool

    def __call__(self, X: Any, y: Any = None, weights: Any = None) -> _Report:
        table = as_table(X, self.reading.names[0])
        if table.n_rows != self.n_rows:
            raise _changed(self.reading.names[0], self.offset)
        targets = Targets(np.zeros(table.n_rows))
        if y is not None:
            y, weights = (
                cuts and np.concatenate([as_floats(name, part)[a:b] for part, a, b in cuts])
                for name, cuts in zip(self.reading.names[1:], (y, weights), strict=True)
            )
            targets = check_targets(y, weights, table.n_rows, self.reading, self.offset)
        block = Block(table, 0, table.n_rows, self.offset, self.reading, targets)
        hashes = block.hashes()
        if self.any_order:
            ranks = np.empty(len(hashes), dtype=np.int64)
            ranks[np.argsort(hashes)] = np.arange(len(hashes))
            block.know_rows_by(ranks)
        else:
            hashes *= np.arange(1, 2 * len(hashes), 2, dtype=np.uint64)
        return _Report(self.task(block), block.n_sparse, int(hashes.sum()))


class _Opaque:
    """A function that Dask does not look inside."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *parts: Any) -> Any:
        return self._function(*parts)


def _transform_part(
    task: Callable[[Block], Array], reading: Reading, number: int, offset: float, X: Any
) -> Array:
    table, known = as_table(X, reading.names[0]), not np.isnan(offset)
    try:
        block = Block(table, 0, table.n_rows, int(offset) if known else 0, reading, Targets.none())
        result = task(block)
    except ValueError as error:
        if known:
            raise
        raise ValueError(f"In partition {number}, counting its own rows: {error}") from None
    warn_of_sparse_curves(block.n_sparse)
    return result


def _count(name: str | None, part: Any) -> tuple[int, int]:
    """A partition's rows and, if it holds the weights of this name, those that are not 0."""
    return len(part), int(np.count_nonzero(as_floats(name, part))) if name else 0


def _nothing(block: Block) -> None:
    """Reading the block was the purpose."""


class LazyRows(Rows):
    def __init__(
        self, X: Any, table: Table, reading: Reading, y: Any = None, weights: Any = None
    ) -> None:
        super().__init__(reading, stored=True)
        X, self._positions = _prune(X, table, reading)
        self.reread(reading)
        self._dask = import_extra("dask", "dask")
        given = {
            name: values
            for name, values in zip(reading.names[1:], (y, weights), strict=True)
            if values is not None
        }
        self._X, *lazy = partition(X, list(filter(is_lazy, given.values())))
        self._targets: dict[str, Any] = {
            name: lazy.pop(0) if is_lazy(values) else as_floats(name, values)
            for name, values in given.items()
        }
        self._n_weighted: int | None = None

    def reread(self, reading: Reading) -> None:
        columns = np.searchsorted(self._positions, reading.columns)
        # Dask runs a task on each core already.
        self.reading = replace(reading, columns=columns, n_jobs=reading.n_jobs or 1)
        self._fingerprints: dict[int, int] = {}
        self._seen_twice = False

    def _delayed(self, function: Callable[..., Any]) -> Any:
        return self._dask.delayed(_Opaque(function), pure=False)

    def _count_rows(self) -> None:
        """One pass for all the unknown sizes, and for the weights that are not 0."""
        name, weights = self.reading.names[2], self._targets.get(self.reading.names[2])
        lazy = [self._X, *(t for t in self._targets.values() if isinstance(t, Partitions))]
        asked = [source for source in lazy if source is weights or np.isnan(source.sizes).any()]
        if not asked:
            return
        self.progress.say("counting the rows of each partition")
        counts = [
            list(map(self._delayed(partial(_count, name if own is weights else None)), own.parts))
            for own in asked
        ]
        for source, found in zip(asked, self._dask.compute(*counts), strict=True):
            source.sizes = np.array([size for size, _ in found], dtype=np.float64)
            if source is weights:
                self._n_weighted = sum(count for _, count in found)

    def _measure(self) -> Array:
        self._count_rows()
        n_rows, table_name = int(self._X.sizes.sum()), self.reading.names[0]
        if not n_rows:
            raise ValueError(f"{table_name} has no rows in any partition. Pass at least one.")
        for name, target in self._targets.items():
            lazy = isinstance(target, Partitions)
            length = int(target.sizes.sum()) if lazy else len(np.atleast_1d(target))
            if length != n_rows:
                raise ValueError(
                    f"{name} must have one value for each of the {n_rows} rows of {table_name}; "
                    f"got {length}. Filter them alike."
                )
        return self._X.sizes.astype(np.int64)

    def _count_weighted(self) -> int:
        n_rows, weights = self.n_rows, self._targets.get(self.reading.names[2])
        if self._n_weighted is not None:
            return self._n_weighted
        return n_rows if weights is None else int(np.count_nonzero(weights))

    @cached_property
    def _any_order(self) -> bool:
        """Whether each row brings all its values with it, wherever it lands in its partition."""
        return bool(self._targets) and all(
            isinstance(own, Partitions) and own.joint and np.array_equal(own.sizes, self.sizes)
            for own in self._targets.values()
        )

    def _delay(self, number: int, task: Callable[[Block], Any]) -> Any:
        start, stop = self.offsets[number : number + 2].tolist()
        cuts = [
            target.cut(start, stop)
            if isinstance(target, Partitions)
            else [(target[start:stop], 0, stop - start)]
            for target in self._targets.values()
        ]
        job = _Job(task, self.reading, start, stop - start, self._any_order)
        return self._delayed(job)(self._X.parts[number], *cuts)

    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        reports = self._dask.compute(*(self._delay(*item) for item in tasks.items()))
        for number, report in zip(tasks, reports, strict=True):
            self._seen_twice |= number in self._fingerprints
            if self._fingerprints.setdefault(number, report.fingerprint) != report.fingerprint:
                raise _changed(self.reading.names[0], self.offsets[number])
            self._note(number, report.n_sparse)
        return (report.result for report in reports)

    def conclude(self) -> None:
        if not (self._seen_twice or self._any_order):
            again = list(self._fingerprints)[:SECOND_LOOKS]
            self.map_some("checking that the rows stay as they are", dict.fromkeys(again, _nothing))
        super().conclude()

    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Any:
        arrays = import_extra("dask.array", "dask")
        pieces = []
        for k, (part, size) in enumerate(zip(self._X.parts, self._X.sizes, strict=True)):
            job = partial(_transform_part, task, self.reading, k, self._X.sizes[:k].sum())
            length = size if np.isnan(size) else int(size)
            result = self._delayed(job)(part)
            pieces.append(arrays.from_delayed(result, (length, *shape), dtype=np.float64))
        return arrays.concatenate(pieces, allow_unknown_chunksizes=True)
