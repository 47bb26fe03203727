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

from fqrc._checks import import_extra
from fqrc._inputs.formats import as_table
from fqrc._inputs.frames import FrameTable
from fqrc._inputs.labels import Labels
from fqrc._inputs.libraries import is_lazy
from fqrc._inputs.numbers import as_floats
from fqrc._inputs.table import Table, check_two_dimensions
from fqrc._inputs.tags import Tags
from fqrc._rows.block import Block, Targets, check_targets
from fqrc._rows.partitions import Partitions, is_frame, partition
from fqrc._rows.reading import Reading
from fqrc._rows.remarks import Remarks, warn_of
from fqrc._rows.source import GLIMPSE_BLOCKS, Rows, check_length, range_of
from fqrc._types import Array

T = TypeVar("T")

# If no pass has shown a partition twice, so many are read again to see that they stay as they are.
SECOND_LOOKS = 4
# So many large results are combined at a time, on a worker.
FAN_IN = 4


def _part_holds_labels(name: str, column: int, numerals: bool, part: Any) -> bool:
    return as_table(part, name, by_type=True).holds_labels(column, numerals)


def _survey(X: Any, name: str, table: Table, column: int, numerals: bool) -> bool:
    """Whether any partition holds labels in a column of objects."""
    X, positions = _prune(X, table, np.array([column]))
    dask = import_extra("dask", "dask")
    place = int(np.searchsorted(positions, column))
    task = _Opaque(partial(_part_holds_labels, name, place, numerals))
    return any(dask.compute(*map(dask.delayed(task, pure=False), Partitions.of(X).parts)))


def describe(X: Any, name: str) -> Table:
    """A table with X's columns and no rows."""
    if is_frame(X):
        table = as_table(X._meta, name, by_type=True)
    else:
        check_two_dimensions(X.shape, name)
        if np.isnan(X.shape[1]):
            raise ValueError(
                f"{name} must have a known number of columns. Call {name}.compute_chunk_sizes()."
            )
        table = as_table(np.empty((0, X.shape[1]), X.dtype), name)
    table.survey = partial(_survey, X, name, table)
    return table


def _prune(X: Any, table: Table, columns: Array) -> tuple[Any, Array]:
    """Only the columns that are read, so that Dask can leave the others in their files.

    Also returns the positions that they had.
    """
    if not isinstance(table, FrameTable) or not X.columns.is_unique or X.columns.nlevels > 1:
        return X, np.arange(table.n_columns)
    used = np.unique(table.owners(columns))
    return X[X.columns[used].tolist()], table.expand(used)


def _changed(name: str, offset: int) -> ValueError:
    return ValueError(
        f"The rows of {name} from {offset} on changed, in order or in value, when Dask computed "
        "them again. A join, a shuffle or an unseeded sample does that, and the rows may then be "
        f"paired wrongly. Call .persist() on the frame first, and take {name} and y from the "
        "result."
    )


class _Report(NamedTuple):
    """A result, and for each block behind it: its number, remarks, fingerprint and range of y."""

    result: Any
    notes: list[tuple[int, Remarks, int, tuple[float, float]]]


def _combine(combine: Callable[[list[Any]], Any], *reports: _Report) -> _Report:
    notes = [note for report in reports for note in report.notes]
    return _Report(combine([report.result for report in reports]), notes)


@dataclass(frozen=True, eq=False)
class _Job:
    """Makes a partition into a block and runs a task on it."""

    task: Callable[[Block], Any]
    reading: Reading
    number: int
    offset: int
    n_rows: int
    any_order: bool
    tags: tuple[str, ...]

    def __call__(self, X: Any, *parts: Any) -> _Report:
        """The ``parts`` are cuts of each tag, and then of y and the weights if there are any."""
        targets = parts[len(self.tags) :]
        y = targets[0] if targets else None
        weights = targets[1] if len(targets) > 1 else None
        table = as_table(X, self.reading.names[0], by_type=True)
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
        for name, cuts in zip(self.tags, parts, strict=False):
            block.tags[name] = [
                part.labels
                if isinstance(part, _Cut)
                else Tags(name, part).cut(a, min(b, len(part)))
                for part, a, b in cuts
            ]
        hashes = block.hashes()
        if self.any_order:
            ranks = np.empty(len(hashes), dtype=np.int64)
            ranks[np.argsort(hashes)] = np.arange(len(hashes))
            block.know_rows_by(ranks)
        else:
            hashes *= np.arange(1, 2 * len(hashes), 2, dtype=np.uint64)
        result = self.task(block)
        return _Report(result, [(self.number, block.remarks, int(hashes.sum()), range_of(targets))])


class _Cut:
    """Labels that were cut from a vector in memory. Dask does not look inside."""

    def __init__(self, labels: Labels) -> None:
        self.labels = labels


class _Opaque:
    """A function that Dask does not look inside."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *parts: Any) -> Any:
        return self._function(*parts)


def _transform_part(
    task: Callable[[Block], Array], reading: Reading, number: int, offset: float, X: Any
) -> Array:
    table = as_table(X, reading.names[0], by_type=True)
    known = not np.isnan(offset)
    try:
        block = Block(table, 0, table.n_rows, int(offset) if known else 0, reading, Targets.none())
        result = task(block)
    except ValueError as error:
        if known:
            raise
        raise ValueError(f"In partition {number}, counting its own rows: {error}") from None
    warn_of([block.remarks], "" if known else f" of partition {number}")
    return result


def _count(name: str | None, part: Any) -> tuple[int, int]:
    """A partition's rows and, if it holds the weights of this name, those that are not 0."""
    return len(part), int(np.count_nonzero(as_floats(name, part))) if name else 0


def _nothing(block: Block) -> None:
    """Reading the block was the purpose."""


class LazyRows(Rows):
    def __init__(
        self, X: Any, table: Table, reading: Reading, y: Any, weights: Any, tags: Mapping[str, Any]
    ) -> None:
        super().__init__(reading, True, tags)
        X, self._positions = _prune(X, table, reading.columns)
        self.reread(reading)
        self._dask = import_extra("dask", "dask")
        given = {
            name: values
            for name, values in zip(reading.names[1:], (y, weights), strict=True)
            if values is not None
        } | dict(tags)
        self._X, *lazy = partition(X, list(filter(is_lazy, given.values())))
        self._targets: dict[str, Any] = {
            name: lazy.pop(0)
            if is_lazy(values)
            else (Tags if name in tags else as_floats)(name, values)
            for name, values in given.items()
        }
        self._n_weighted: int | None = None
        self._ranges: dict[int, tuple[float, float]] = {}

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
        name = self.reading.names[2]
        weights = self._targets.get(self.reading.names[2])
        lazy = [self._X, *(t for t in self._targets.values() if isinstance(t, Partitions))]
        asked = [source for source in lazy if source is weights or np.isnan(source.sizes).any()]
        if not asked:
            return
        self.progress.say("counting the rows of each partition")
        counts = [
            list(
                map(
                    self._delayed(partial(_count, name if source is weights else None)),
                    source.parts,
                )
            )
            for source in asked
        ]
        for source, found in zip(asked, self._dask.compute(*counts), strict=True):
            source.sizes = np.array([size for size, _ in found], dtype=np.float64)
            if source is weights:
                self._n_weighted = sum(count for _, count in found)

    def _measure(self) -> Array:
        self._count_rows()
        n_rows = int(self._X.sizes.sum())
        table_name = self.reading.names[0]
        if not n_rows:
            raise ValueError(f"{table_name} has no rows in any partition. Pass at least one.")
        for name, target in self._targets.items():
            length = target.sizes.sum() if isinstance(target, Partitions) else target.size
            if isinstance(target, np.ndarray) and target.ndim == 2 and self.reading.n_responses:
                length = len(target)
            check_length(name, int(length), n_rows, self.reading)
        return self._X.sizes.astype(np.int64)

    def _count_weighted(self) -> int:
        n_rows = self.n_rows
        weights = self._targets.get(self.reading.names[2])
        if self._n_weighted is not None:
            return self._n_weighted
        return n_rows if weights is None else int(np.count_nonzero(weights))

    def response_range(self) -> tuple[float, float]:
        if len(self._ranges) < min(GLIMPSE_BLOCKS, int(np.count_nonzero(self.sizes))):
            # The fit needs a glimpse too, and it is kept.
            _ = self.glimpse
        lows, highs = zip(*self._ranges.values(), strict=True)
        return min(lows), max(highs)

    @cached_property
    def _any_order(self) -> bool:
        """Whether each row brings all its values with it, wherever it lands in its partition."""
        return bool(self._targets) and all(
            isinstance(target, Partitions)
            and target.joint
            and np.array_equal(target.sizes, self.sizes)
            for target in self._targets.values()
        )

    def _cuts(self, name: str, start: int, stop: int) -> list[tuple[Any, int, int]]:
        target = self._targets[name]
        if isinstance(target, Partitions):
            return target.cut(start, stop)
        part = _Cut(target.cut(start, stop)) if isinstance(target, Tags) else target[start:stop]
        return [(part, 0, stop - start)]

    def _delay(self, number: int, task: Callable[[Block], Any], tags: tuple[str, ...] = ()) -> Any:
        start, stop = self.offsets[number : number + 2].tolist()
        names = [*tags, *(name for name in self._targets if name not in self.tag_names)]
        job = _Job(task, self.reading, number, start, stop - start, self._any_order, tags)
        cuts = (self._cuts(name, start, stop) for name in names)
        return self._delayed(job)(self._X.parts[number], *cuts)

    def _receive(self, report: _Report) -> Any:
        for number, remarks, fingerprint, ends in report.notes:
            self._ranges[number] = ends
            self._seen_twice |= number in self._fingerprints
            if self._fingerprints.setdefault(number, fingerprint) != fingerprint:
                raise _changed(self.reading.names[0], self.offsets[number])
            self._note(number, remarks)
        return report.result

    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        reports = self._dask.compute(*(self._delay(*item) for item in tasks.items()))
        return iter([self._receive(report) for report in reports])

    def _fold(self, task: Callable[[Block], T], combine: Callable[[list[T]], T]) -> T:
        parts = [self._delay(k, task, self.tag_names) for k in self.sizes.nonzero()[0].tolist()]
        join = self._delayed(partial(_combine, combine))
        while len(parts) > 1:
            parts = [join(*parts[k : k + FAN_IN]) for k in range(0, len(parts), FAN_IN)]
        return self._receive(parts[0].compute())

    def conclude(self) -> None:
        if not (self._seen_twice or self._any_order):
            again = list(self._fingerprints)[:SECOND_LOOKS]
            self.map_some("checking that the rows stay as they are", dict.fromkeys(again, _nothing))
        super().conclude()

    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Any:
        arrays = import_extra("dask.array", "dask")
        if self._targets:
            results = (
                (self._delay(k, task).result, n) for k, n in enumerate(self.sizes.tolist()) if n
            )
            return arrays.concatenate(
                [arrays.from_delayed(piece, (n, *shape), dtype=np.float64) for piece, n in results]
            )
        pieces = []
        for k, (part, size) in enumerate(zip(self._X.parts, self._X.sizes, strict=True)):
            job = partial(_transform_part, task, self.reading, k, self._X.sizes[:k].sum())
            length = size if np.isnan(size) else int(size)
            result = self._delayed(job)(part)
            pieces.append(arrays.from_delayed(result, (length, *shape), dtype=np.float64))
        return arrays.concatenate(pieces, allow_unknown_chunksizes=True)
