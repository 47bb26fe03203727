"""Dask arrays and data frames as a source: one block a partition, run on the workers.

Tasks hold no state and carry their own seeds, so one that is lost with its worker
gives the same result when it is run again.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fqrc._checks import as_floats, import_extra
from fqrc._rows.block import Block, Reading, Targets, check_targets
from fqrc._rows.source import Rows
from fqrc._rows.table import Table, as_table, belongs_to
from fqrc._types import Array

T = TypeVar("T")


def is_lazy(data: Any) -> bool:
    return belongs_to(data, "dask") or belongs_to(data, "dask_expr")


def describe(X: Any, name: str) -> Table:
    """A table with X's columns and no rows."""
    if X.ndim != 2 or np.isnan(X.shape[1]):
        raise ValueError(
            f"{name} must have two dimensions and a known number of columns; got a Dask collection "
            f"of {X.ndim} dimension(s). Reshape it, or call {name}.compute_chunk_sizes()."
        )
    return as_table(X._meta if hasattr(X, "columns") else np.empty((0, X.shape[1]), X.dtype), name)


class Partitions:
    """A collection's delayed runs of whole rows. An unknown size is NaN."""

    def __init__(self, data: Any) -> None:
        if hasattr(data, "chunks"):
            whole = data.rechunk(dict.fromkeys(range(1, data.ndim), -1)) if data.ndim > 1 else data
            # Not optimised, so that X and y cut from one array share its reads.
            self.parts = whole.to_delayed(optimize_graph=False).ravel().tolist()
            self.sizes = np.array(whole.chunks[0], dtype=np.float64)
        else:
            self.parts = data.to_delayed()
            self.sizes = np.full(len(self.parts), np.nan)

    def cut(self, start: int, stop: int) -> list[tuple[Any, int, int]]:
        """The parts that hold these rows, each with its own range of them."""
        ends = np.cumsum(self.sizes).astype(np.int64)
        begins = ends - self.sizes.astype(np.int64)
        return [
            (self.parts[k], int(max(start - begins[k], 0)), int(stop - begins[k]))
            for k in np.flatnonzero((ends > np.maximum(start, begins)) & (begins < stop))
        ]


class _Job:
    """Makes a partition into a block and runs a task on it. Dask does not look inside."""

    def __init__(self, task: Callable[[Block], Any], reading: Reading, offset: int) -> None:
        self.task, self.reading, self.offset = task, reading, offset

    def __call__(self, X: Any, y: Any = None, weights: Any = None) -> Any:
        table = as_table(X, self.reading.names[0])
        targets = Targets(np.empty(0))
        if y is not None:
            y, weights = (
                cuts and np.concatenate([as_floats(name, part)[a:b] for part, a, b in cuts])
                for name, cuts in zip(self.reading.names[1:], (y, weights), strict=True)
            )
            targets = check_targets(y, weights, table.n_rows, self.reading, self.offset)
        return self.task(Block(table, 0, table.n_rows, self.offset, self.reading, targets))


def _within_partition(number: int, job: _Job, X: Any) -> Any:
    try:
        return job(X)
    except ValueError as error:
        raise ValueError(f"In partition {number}, counting its own rows: {error}") from None


def _count_nonzero(name: str, part: Any) -> int:
    return int(np.count_nonzero(as_floats(name, part)))


class LazyRows(Rows):
    def __init__(self, X: Any, reading: Reading, y: Any = None, weights: Any = None) -> None:
        # Dask runs a task on each core already.
        super().__init__(replace(reading, n_jobs=reading.n_jobs or 1))
        self._dask = import_extra("dask", "dask")
        self._X = Partitions(X)
        self._targets = {
            name: Partitions(values) if is_lazy(values) else as_floats(name, values)
            for name, values in zip(reading.names[1:], (y, weights), strict=True)
            if values is not None
        }

    def _measure(self) -> Array:
        lazy = [self._X, *(t for t in self._targets.values() if isinstance(t, Partitions))]
        unknown = [source for source in lazy if np.isnan(source.sizes).any()]
        if unknown:
            self.progress.say("counting the rows of each partition")
            lengths = [[self._dask.delayed(len)(part) for part in s.parts] for s in unknown]
            for source, sizes in zip(unknown, self._dask.compute(*lengths), strict=True):
                source.sizes = np.array(sizes, dtype=np.float64)
        n_rows, table_name = int(self._X.sizes.sum()), self.reading.names[0]
        if not n_rows:
            raise ValueError(f"{table_name} has no rows in any partition. Pass at least one.")
        for name, target in self._targets.items():
            length = int(target.sizes.sum()) if isinstance(target, Partitions) else target.size
            if length != n_rows:
                raise ValueError(
                    f"{name} must have one value for each of the {n_rows} rows of {table_name}; "
                    f"got {length}. Filter them alike."
                )
        return self._X.sizes.astype(np.int64)

    def _count_weighted(self) -> int:
        name = self.reading.names[2]
        weights = self._targets.get(name)
        if not isinstance(weights, Partitions):
            return self.n_rows if weights is None else int(np.count_nonzero(weights))
        count = self._dask.delayed(partial(_count_nonzero, name), pure=False)
        return sum(self._dask.compute(*map(count, weights.parts)))

    def _delay(self, number: int, task: Callable[[Block], Any]) -> Any:
        start, stop = self.offsets[number : number + 2].tolist()
        cuts = [
            target.cut(start, stop)
            if isinstance(target, Partitions)
            else [(target[start:stop], 0, stop - start)]
            for target in self._targets.values()
        ]
        job = self._dask.delayed(_Job(task, self.reading, start), pure=False)
        return job(self._X.parts[number], *cuts)

    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        return iter(self._dask.compute(*(self._delay(*item) for item in tasks.items())))

    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Any:
        arrays = import_extra("dask.array", "dask")
        pieces = []
        for k, (part, size) in enumerate(zip(self._X.parts, self._X.sizes, strict=True)):
            offset = self._X.sizes[:k].sum()
            job: Any = _Job(task, self.reading, 0 if np.isnan(offset) else int(offset))
            job = partial(_within_partition, k, job) if np.isnan(offset) else job
            length = size if np.isnan(size) else int(size)
            result = self._dask.delayed(job, pure=False)(part)
            pieces.append(arrays.from_delayed(result, (length, *shape), dtype=np.float64))
        return arrays.concatenate(pieces, allow_unknown_chunksizes=True)
