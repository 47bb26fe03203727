"""Serve the passes of several jobs by one, in which each block is read and projected once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from fqrc._rows.block import Block
from fqrc._rows.passes import Pass, Passes, Task, in_step
from fqrc._rows.points import PointRows, Points
from fqrc._rows.source import Rows
from fqrc._rows.view import View

T = TypeVar("T")


class _Request(NamedTuple):
    """One job's pass, as tasks for the source's own blocks or for a ``point``'s view of them."""

    tasks: dict[int, Task]
    combine: Callable[[list[Any]], Any] | None
    point: int | None = None
    points: Points | None = None

    @classmethod
    def of(cls, asked: Pass, source: Rows) -> "_Request":
        rows = asked.rows
        tasks = dict(asked.tasks)
        while rows is not source:
            assert isinstance(rows, View)
            if isinstance(rows, PointRows):
                return cls(tasks, asked.combine, rows.point, rows.points)
            tasks = {number: rows.wrap(task) for number, task in tasks.items()}
            rows = rows.source
        return cls(tasks, asked.combine)


def _run_all(
    tasks: dict[int, Task], point_of: dict[int, int], points: Points | None, block: Block
) -> dict[int, Any]:
    """Each job's task on the block, or on its point's view of the block."""
    views = {}
    if points is not None:
        views = points.blocks(block, [point_of[job] for job in tasks if job in point_of])
    results = {}
    for job, task in tasks.items():
        seen = views[point_of[job]] if job in point_of else block
        results[job] = task(seen)
    return results


def _combine_each(combines: dict[int, Any], parts: list[dict[int, Any]]) -> dict[int, Any]:
    return {job: combine([part[job] for part in parts]) for job, combine in combines.items()}


def _as_one(source: Rows, requests: dict[int, _Request]) -> Pass:
    """The requests are all folds, or none is."""
    point_of = {job: asked.point for job, asked in requests.items() if asked.point is not None}
    points = next((asked.points for asked in requests.values() if asked.points), None)
    by_block: dict[int, dict[int, Task]] = {}
    for job, asked in requests.items():
        for number, task in asked.tasks.items():
            by_block.setdefault(number, {})[job] = task
    tasks = {
        number: partial(_run_all, by_block[number], point_of, points) for number in sorted(by_block)
    }
    combines = {job: asked.combine for job, asked in requests.items() if asked.combine}
    combine = partial(_combine_each, combines) if combines else None
    return Pass(source, f"a pass for {len(requests)} fits", tasks, combine)


def _serve(source: Rows, waiting: dict[int, Pass]) -> Passes[dict[int, Any]]:
    """Folds wait until every other pass has been made, so that as many as possible share theirs."""
    if len(waiting) == 1:
        job, asked = waiting.popitem()
        return {job: (yield asked)}
    jobs = [job for job in sorted(waiting) if waiting[job].combine is None] or sorted(waiting)
    requests = {job: _Request.of(waiting.pop(job), source) for job in jobs}
    shared = _as_one(source, requests)
    found = yield shared
    if shared.combine:
        return found
    by_block = dict(zip(shared.tasks, found, strict=True))
    return {job: [by_block[number].pop(job) for number in requests[job].tasks] for job in jobs}


def together(source: Rows, jobs: Sequence[Passes[T]]) -> Passes[list[T]]:
    """The results of jobs that each read the ``source``, or some view of it."""
    results = yield from in_step(dict(enumerate(jobs)), partial(_serve, source))
    return [results[number] for number in range(len(jobs))]
