"""Run jobs in step, so that what they all ask for can be served at once.

A job is ordinary code that calls ``ask`` from any depth, so it needs a stack, and so a thread. But
it runs only while it has been resumed, and ``side_by_side`` decides how many are at a time.
"""

import threading
from collections.abc import Callable, Mapping
from queue import SimpleQueue
from typing import Any, TypeVar

from fqrc._kernels.workers import Halted, halt_of_this_thread, is_worker, side_by_side, work_for

T = TypeVar("T")
Ask = Callable[[Any], Any]
_ASKED, _RETURNED, _RAISED = range(3)


class _Suspended:
    def __init__(self, job: Callable[[Ask], Any]) -> None:
        self._in: SimpleQueue[tuple[threading.Event, Any]] = SimpleQueue()
        self._out: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        self._halt = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[job], name="fqrc")

    def _wait(self) -> Any:
        halt, answer = self._in.get()
        if self._halt.is_set():
            raise Halted
        work_for(halt)
        return answer

    def _ask(self, request: Any) -> Any:
        self._out.put((_ASKED, request))
        return self._wait()

    def _run(self, job: Callable[[Ask], Any]) -> None:
        try:
            self._wait()
            self._out.put((_RETURNED, job(self._ask)))
        except BaseException as error:
            self._out.put((_RAISED, error))

    def resume(self, answer: Any) -> tuple[int, Any]:
        if self._thread.ident is None:
            self._thread.start()
        self._in.put((halt_of_this_thread() if is_worker() else self._halt, answer))
        outcome, value = self._out.get()
        if outcome == _RAISED:
            raise value
        return outcome, value

    def close(self) -> None:
        self._halt.set()
        self._in.put((self._halt, None))
        if self._thread.ident is not None:
            self._thread.join()


def in_step(
    jobs: Mapping[int, Callable[[Ask], T]], serve: Callable[[dict[int, Any]], dict[int, Any]]
) -> dict[int, T]:
    """Each job's result. Once all have asked or ended, ``serve`` answers them, in this thread."""
    running = {number: _Suspended(job) for number, job in jobs.items()}
    answers: dict[int, Any] = dict.fromkeys(jobs)
    results: dict[int, T] = {}
    try:
        while numbers := sorted(answers):
            requests: dict[int, Any] = {}
            outcomes = side_by_side(lambda k: running[k].resume(answers.pop(k)), numbers)
            for number, (outcome, value) in zip(numbers, outcomes, strict=True):
                (requests if outcome == _ASKED else results)[number] = value
            answers.update(serve(requests) if requests else {})
    finally:
        for job in running.values():
            job.close()
    return results
