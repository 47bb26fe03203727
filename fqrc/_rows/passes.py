"""Work that reads the rows is a generator: it yields the pass it needs, and is sent the result.

So several jobs can be run in step, with one reading of the data for them all, and none of them
needs a thread. A job calls another by ``yield from``, and ``run`` makes the passes.
"""

from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

from fqrc._kernels.workers import side_by_side
from fqrc._rows.block import Block
from fqrc._rows.glimpse import Glimpse
from fqrc._rows.source import GLIMPSING, Rows

T = TypeVar("T")
Passes: TypeAlias = Generator[Any, Any, T]
Task = Callable[[Block], Any]
# Takes the requests that it can answer out of those waiting, and returns their answers.
Serve = Callable[[dict[int, Any]], Passes[dict[int, Any]]]


class Pass(NamedTuple):
    """A task for each of some blocks, by number. Its result is the list of theirs.

    With ``combine`` it is a fold: every block has the one task, and sees its rows' tags.
    """

    rows: Rows
    purpose: str
    tasks: Mapping[int, Task]
    combine: Callable[[list[Any]], Any] | None = None

    @classmethod
    def over(
        cls, rows: Rows, purpose: str, task: Task, combine: Callable[[list[Any]], Any] | None = None
    ) -> "Pass":
        """Over all the blocks that have rows."""
        return cls(rows, purpose, dict.fromkeys(rows.sizes.nonzero()[0].tolist(), task), combine)

    def make(self) -> Any:
        if self.combine is None:
            return self.rows.map_some(self.purpose, self.tasks)
        return self.rows.fold(self.purpose, next(iter(self.tasks.values())), self.combine)


def run(job: Passes[T]) -> T:
    """Make each pass that the job asks for, and return its result."""
    try:
        request = next(job)
        while True:
            request = job.send(request.make())
    except StopIteration as end:
        return end.value


def in_step(jobs: Mapping[int, Passes[T]], serve: Serve) -> Passes[dict[int, T]]:
    """Run the jobs side by side. Whenever all have asked or ended, ``serve`` answers some.

    Once it answers none, those that still wait are left so, and have no result.
    """
    answers: dict[int, Any] = dict.fromkeys(jobs)
    requests: dict[int, Any] = {}
    results: dict[int, T] = {}

    def resume(number: int) -> None:
        try:
            requests[number] = jobs[number].send(answers.pop(number))
        except StopIteration as end:
            results[number] = end.value

    while answers:
        side_by_side(resume, sorted(answers))
        if requests:
            answers.update((yield from serve(requests)))
    return results


def glimpse_of(rows: Rows) -> Passes[Glimpse]:
    """``rows.glimpse``, in a pass that other jobs can share."""
    if rows.known_glimpse is None:
        rows.known_glimpse = Glimpse.join((yield Pass(rows, GLIMPSING, rows.glimpse_tasks())))
    return rows.known_glimpse


def no_pass(result: T) -> Passes[T]:
    """A job that has its result already."""
    yield from ()
    return result
