"""Work on several tasks side by side, in threads that end with the work."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from fqrc._kernels.threads import fit_threads, serial_blas_in_worker

S = TypeVar("S")
T = TypeVar("T")
_WORKER = threading.local()


class Halted(Exception):
    """Ends a worker's task, as another has failed or the caller was interrupted."""


def is_worker() -> bool:
    return hasattr(_WORKER, "halt")


def halt_of_this_thread() -> threading.Event:
    return _WORKER.halt


def check_halt() -> None:
    """Long loops call this, since only the main thread hears Ctrl-C."""
    if is_worker() and _WORKER.halt.is_set():
        raise Halted


def in_workers(work: Callable[[S], T], tasks: Sequence[S], n_threads: int) -> list[T]:
    """``work`` on each task, in so many new threads. None of them outlives the call.

    If no thread can be started, the caller's own does the work.
    """
    waiting = deque(enumerate(tasks))
    halt = threading.Event()
    finished = threading.Semaphore(0)
    results: dict[int, T] = {}
    errors: dict[int, BaseException] = {}

    def serve() -> None:
        _WORKER.halt = halt
        while not halt.is_set():
            try:
                number, task = waiting.popleft()
            except IndexError:
                break
            try:
                results[number] = work(task)
            except Halted:
                break
            except BaseException as error:
                errors[number] = error
                halt.set()
        finished.release()

    # Not an executor, which refuses work once the main thread has ended.
    workers = [threading.Thread(target=serve, name="fqrc") for _ in range(n_threads)]
    n_started = 0
    try:
        with suppress(RuntimeError):
            for worker in workers:
                worker.start()
                n_started += 1
        # Not `join`: interrupted, it takes a running thread for one that has ended.
        for _ in range(n_started):
            finished.acquire()
    finally:
        halt.set()
        for worker in workers:
            # A thread that has not yet started cannot be joined. It will find the halt, and end.
            with suppress(RuntimeError):
                worker.join()
    if errors:
        raise errors[min(errors)]
    if not n_started:
        return [work(task) for task in tasks]
    return [results[number] for number in range(len(tasks))]


def side_by_side(work: Callable[[S], T], tasks: Sequence[S]) -> list[T]:
    """``work`` on each task, in the fit's threads."""
    n_threads = min(fit_threads(), len(tasks))
    if n_threads <= 1:
        return [work(task) for task in tasks]

    def with_serial_blas(task: S) -> T:
        serial_blas_in_worker()
        return work(task)

    return in_workers(with_serial_blas, tasks, n_threads)
