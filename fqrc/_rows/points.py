"""Each point of a response curve as a source of its own, though all share their passes.

A point's job is written for one response a row. When it makes a pass it waits for the others, and
then each block is read and projected once for them all.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fqrc._kernels.turns import Ask, in_step
from fqrc._kernels.workers import side_by_side
from fqrc._rows.block import Block, Targets
from fqrc._rows.projection import Joinable, Projected, Projection, targets_at
from fqrc._rows.reading import Reading
from fqrc._rows.source import Rows
from fqrc._types import Array
from fqrc._warnings import Held, holding_warnings, warn_once_each

T = TypeVar("T")
Task = Callable[[Block], Any]
# A batch has a thread for each point, and a copy of its responses. Past this, sharing gains little.
BATCH_POINTS = 32


class Census(NamedTuple):
    """For each point: the rows that count there, and the least and the greatest of their y."""

    counts: Array
    lows: Array
    highs: Array


def _census(check: Task | None, block: Block) -> Census:
    if check:
        check(block)
    counted = block.weights is not None or block.drops
    values = block.response[block.counted > 0] if counted else block.response
    lows, highs = values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)
    counts = np.full(len(lows), len(values))
    if (gaps := np.isnan(lows)).any():
        values = values[:, gaps]
        counts[gaps] -= np.isnan(values).sum(axis=0)
        lows[gaps] = np.fmin.reduce(values, axis=0, initial=np.inf)
        highs[gaps] = np.fmax.reduce(values, axis=0, initial=-np.inf)
    return Census(counts, lows, highs)


def take_census(rows: Rows, check: Task | None = None) -> Census:
    """``check`` is run on every block too."""
    counts, lows, highs = zip(
        *rows.map("counting the responses", partial(_census, check)), strict=True
    )
    return Census(np.sum(counts, axis=0), np.min(lows, axis=0), np.max(highs, axis=0))


class _Fold(NamedTuple):
    task: Task
    combine: Callable[[list[Any]], Any]


class _Asking(Rows):
    """A source whose passes are requests."""

    def __init__(self, source: Rows, reading: Reading, count: int | None, ask: Ask) -> None:
        super().__init__(reading, source.stored, dict.fromkeys(source.tag_names))
        self._source, self._ask = source, ask
        self._count = source.n_weighted if count is None else count
        self.n_usable = source.n_usable if self._count == source.n_weighted else self._count

    def _measure(self) -> Array:
        return self._source.sizes

    def _count_weighted(self) -> int:
        return self._count

    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        return iter(self._ask(dict(tasks)))

    def _fold(self, task: Callable[[Block], T], combine: Callable[[list[T]], T]) -> T:
        return self._ask(_Fold(task, combine))

    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Any:
        raise TypeError("Rows that share their passes are transformed through their source.")


class _Sharing(NamedTuple):
    """Runs several tasks on a block. ``known`` keeps the points' targets, for data in memory."""

    projection: Projection | None
    known: dict[int, dict[int, Targets]] | None

    def run(self, tasks: dict[int, Task], block: Block) -> dict[int, Any]:
        if self.projection is None:
            return {number: task(block) for number, task in tasks.items()}
        targets = {} if self.known is None else self.known.setdefault(block.offset, {})
        if new := [point for point in tasks if point not in targets]:
            targets |= targets_at(block, new)
        kinds, found = dict[Hashable, dict[int, Any]](), dict[int, Any]()
        for point, task in tasks.items() if self.projection.is_shared else ():
            if isinstance(task, Joinable) and targets[point].present is None:
                kinds.setdefault((type(task), task.kind), {})[point] = task
        for alike in kinds.values():
            results = next(iter(alike.values())).together(alike, self.projection, block)
            found.update(zip(alike, results, strict=True))
        projected, others = Projected(block, self.projection), sorted(tasks.keys() - found.keys())
        return found | {k: tasks[k](projected.at(k, targets[k])) for k in others}


def _combine_each(folds: dict[int, _Fold], parts: list[dict[int, Any]]) -> dict[int, Any]:
    return {k: fold.combine([part[k] for part in parts]) for k, fold in folds.items()}


def _serve(source: Rows, sharing: _Sharing, requests: dict[int, Any]) -> dict[int, Any]:
    answers: dict[int, Any] = {}
    by_block: dict[int, dict[int, Task]] = {}
    purpose = f"a pass for {len(requests)} fits"
    folds = {k: request for k, request in requests.items() if isinstance(request, _Fold)}
    if folds:
        task = partial(sharing.run, {k: fold.task for k, fold in folds.items()})
        answers = source.fold(purpose, task, partial(_combine_each, folds))
    for k in sorted(requests.keys() - folds.keys()):
        answers[k] = []
        for number, task in requests[k].items():
            by_block.setdefault(number, {})[k] = task
    if tasks := {number: partial(sharing.run, by_block[number]) for number in sorted(by_block)}:
        found = dict(zip(tasks, source.map_some(purpose, tasks), strict=True))
        for k in requests.keys() - folds.keys():
            answers[k] = [found[number].pop(k) for number in requests[k]]
    return answers


def sharing_passes(rows: Rows, jobs: Sequence[Callable[[Rows], Any]]) -> list[Any]:
    """The results of jobs on the rows as they are. Only stored rows are worth reading together."""
    if not rows.stored:
        return [job(rows) for job in jobs]

    def run(job: Callable[[Rows], Any], ask: Ask) -> Any:
        return job(_Asking(rows, rows.reading, None, ask))

    # Counted here, as that may take a pass.
    _ = rows.n_weighted
    serve = partial(_serve, rows, _Sharing(None, None))
    found = in_step({k: partial(run, job) for k, job in enumerate(jobs)}, serve)
    return [found[k] for k in range(len(jobs))]


@contextmanager
def naming_point(point: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In y's column {point}: {error}") from error


def _no_pass(request: Any) -> None:
    raise TypeError("These points were to make no pass.")


def at_each_point(
    rows: Rows,
    projection: Projection,
    counts: Mapping[int, int],
    job: Callable[[int, Rows], T],
    batch: int = BATCH_POINTS,
) -> dict[int, T]:
    """``job(point, its rows)`` for the points of which ``counts`` has the rows that count.

    A ``batch`` of 0 says that no job makes a pass.
    """
    points, held, results = list(counts), dict[int, Held](), dict[int, T]()
    reading = Reading(np.arange(projection.columns.shape[1]), n_jobs=rows.reading.n_jobs)
    _ = rows.n_weighted

    def run(point: int, ask: Ask = _no_pass) -> T:
        with holding_warnings() as held[point], naming_point(point):
            result = job(point, _Asking(rows, reading, counts[point], ask))
        rows.progress.count(len(held), len(points), "points")
        return result

    if not batch:
        results = dict(zip(points, side_by_side(run, points), strict=True))
    for some in np.array_split(points, -(-len(points) // batch)) if batch and points else ():
        serve = partial(_serve, rows, _Sharing(projection, None if rows.stored else {}))
        results |= in_step({point: partial(run, point) for point in some.tolist()}, serve)
    warn_once_each(held, "y's column")
    return results
