"""How many threads the kernels use, and keeping BLAS out of their way."""

import functools
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

from fqrc._kernels import dispatch


class _Process:
    """State shared by all the fits that run in this process."""

    forked = False
    lock = threading.Lock()
    fits = 0
    blas_threads: Sequence[int] = ()


def _after_fork() -> None:
    # GNU OpenMP waits for ever on threads that a fork did not copy.
    _Process.forked = True
    _Process.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def thread_count(n_jobs: int | None = None) -> int:
    """Threads for ``n_jobs``: None or -1 is all that OpenMP allows, -2 one fewer."""
    if _Process.forked or not dispatch.HAS_OPENMP:
        return 1
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    return max(1, dispatch.openmp_threads() + 1 + (n_jobs or -1))


@functools.cache
def _blas() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_blas(counts: Sequence[int]) -> None:
    for library, count, usual in zip(_blas(), counts, _Process.blas_threads, strict=True):
        if usual > 1:
            library.set_num_threads(count)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread until the last concurrent fit has ended.

    The matrices are small, and BLAS's idle threads spin on the kernels' cores.
    """
    with _Process.lock:
        if _Process.fits == 0:
            _Process.blas_threads = [library.num_threads for library in _blas()]
            _set_blas([1] * len(_blas()))
        _Process.fits += 1
    try:
        yield
    finally:
        with _Process.lock:
            _Process.fits -= 1
            if _Process.fits == 0:
                _set_blas(_Process.blas_threads)
