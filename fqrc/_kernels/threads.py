"""How many threads the kernels use, and keeping BLAS out of their way."""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from threadpoolctl import ThreadpoolController

from fqrc._kernels import dispatch
from fqrc._kernels.quota import core_quota

# Linux sets this bit of a process's flags at a fork, and clears it at an exec.
PF_FORKNOEXEC = 0x40
OPENMP_RUNTIMES = ("libgomp", "libomp", "libiomp")


def _is_forked() -> bool:
    """Whether this process is a copy of another, and not a program started afresh."""
    try:
        # The flags are the seventh field after the name, which may itself hold anything.
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
    except (OSError, IndexError, ValueError):
        flags = 0
    if flags:
        return bool(flags & PF_FORKNOEXEC)
    multiprocessing = sys.modules.get("multiprocessing")
    return (
        multiprocessing is not None
        and multiprocessing.parent_process() is not None
        and multiprocessing.get_start_method(allow_none=True) in ("fork", "forkserver")
    )


def _libraries() -> list[Path]:
    """The shared libraries in the order of their loading. Empty if the system does not say."""
    iterate = getattr(ctypes.PyDLL(None), "dl_iterate_phdr", None)
    paths = []

    def note(record: Any, _size: int, _data: int | None) -> int:
        # A record begins with the library's address and then its path.
        paths.append(Path(os.fsdecode(record[1] or b"")))
        return 0

    if iterate is not None:
        arguments = (ctypes.POINTER(ctypes.c_char_p), ctypes.c_size_t, ctypes.c_void_p)
        iterate(ctypes.CFUNCTYPE(ctypes.c_int, *arguments)(note), None)
    return paths


def _openmp_came_first() -> bool:
    """Whether OpenMP may have been loaded before the kernels, which load it themselves."""
    kernels = Path(dispatch.__file__).parent
    for library in _libraries():
        if library.parent == kernels:
            return False
        if library.name.startswith(OPENMP_RUNTIMES):
            break
    return True


class _Process:
    """State shared by all the fits that run in this process."""

    # A fork that came before this import was not seen by `_after_fork`.
    forked = _is_forked() and _openmp_came_first()
    lock = threading.Lock()
    fits = 0
    # The threads that the last fit to end must give back to each BLAS.
    owed: ClassVar[dict[Any, int]] = {}


def _after_fork() -> None:
    # GNU OpenMP waits for ever on threads that a fork did not copy.
    _Process.forked = True
    _Process.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


_OWN = threading.local()


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _allowed_threads() -> int:
    """OpenMP's count. Unless the user has set that, it is held within a container's quota."""
    # Holding a BLAS that is built on OpenMP to one thread lowers OpenMP's own count too. So a fit
    # goes by the count at its start.
    count = getattr(_OWN, "allowed", None)
    if count is not None:
        return count
    count = dispatch.openmp_threads()
    quota = core_quota()
    if quota is None or "OMP_NUM_THREADS" in os.environ or count != _visible_cores():
        return count
    return min(count, quota)


def thread_count(n_jobs: int | None = None) -> int:
    """Threads for ``n_jobs``: None or -1 is all that are allowed, -2 one fewer."""
    if _Process.forked or not dispatch.HAS_OPENMP:
        return 1
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    return max(1, _allowed_threads() + 1 + (n_jobs or -1))


def fit_threads() -> int:
    """The threads that the fit in this thread may use; 1 outside a fit."""
    return getattr(_OWN, "threads", 1)


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


def _set_blas(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)
    if counts:
        # From threadpoolctl 3.8, the thread that sets OpenBLAS keeps all others from doing so
        # until it leaves its last limit. A limit on no library gives that up, and no more.
        with _no_library().limit(limits={}):
            pass


@functools.cache
def _no_library() -> ThreadpoolController:
    return _blas().select(user_api="none")


def _only_here(counts: dict[Any, int]) -> dict[Any, int]:
    """Those of these libraries whose limit of 1 binds this thread alone, as MKL's may."""
    found: dict[Any, int] = {}

    def look() -> None:
        found.update({library: n for library, n in counts.items() if library.num_threads != 1})

    with suppress(RuntimeError):
        other = threading.Thread(target=look)
        other.start()
        other.join()
    return found


def _lower_blas() -> dict[Any, int]:
    """Hold each BLAS to one thread, as this thread sees it. Returns the counts that were higher."""
    counts = {library: library.num_threads or 1 for library in _blas().lib_controllers}
    lowered = {library: count for library, count in counts.items() if count > 1}
    _set_blas(dict.fromkeys(lowered, 1))
    return lowered


def serial_blas_in_worker() -> None:
    """Some builds of BLAS keep a limit for each thread, so a fit's new threads set theirs."""
    with _Process.lock:
        if _Process.fits:
            _lower_blas()


@contextmanager
def serial_blas(n_jobs: int | None = None) -> Iterator[None]:
    """Hold BLAS to one thread until the last concurrent fit has ended.

    The matrices are small, and BLAS's idle threads spin on the kernels' cores. Until then,
    this thread's own algebra may use ``n_jobs``.
    """
    threads_before = fit_threads()
    allowed_before = getattr(_OWN, "allowed", None)
    _OWN.allowed = _allowed_threads()
    _OWN.threads = thread_count(n_jobs)
    with _Process.lock:
        lowered = _lower_blas()
        _Process.fits += 1
    try:
        yield
    finally:
        _OWN.threads = threads_before
        _OWN.allowed = allowed_before
        with _Process.lock:
            _Process.fits -= 1
            if not _Process.fits:
                restored = _Process.owed | lowered
                _Process.owed = {}
            else:
                restored = _only_here(lowered) if lowered else {}
                _Process.owed |= {key: n for key, n in lowered.items() if key not in restored}
            _set_blas(restored)
