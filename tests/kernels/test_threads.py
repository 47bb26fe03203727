import ctypes.util
import multiprocessing
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import joblib
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import fqrc
from fqrc._kernels import dispatch, quota, threads, workers
from fqrc._kernels.threads import thread_count
from tests.package.tools import ROOT, run

needs_fork = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"
)
needs_openmp = pytest.mark.skipif(not dispatch.HAS_OPENMP, reason="built without OpenMP")


@pytest.fixture(scope="module")
def data():
    return fqrc.datasets.make_curves(30_000, n_points=20, random_state=0)


def fit(X, y, method, n_jobs=2):
    model = fqrc.FunctionalQuantileRegressor(
        method=method, subsample_size=800, random_state=1, n_jobs=n_jobs
    )
    return model.fit(X, y).coef_


def test_one_seed_gives_one_result_on_any_number_of_threads(data, method):
    for n_jobs in (2, 5):
        assert_array_equal(fit(data.X, data.y, method, n_jobs), fit(data.X, data.y, method, 1))


def test_fits_from_several_threads_agree_and_restore_blas(data):
    methods = ["flopt", "full", "faopt", "two-step"] * 2
    expected = [fit(data.X, data.y, method) for method in methods]
    before = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(partial(fit, data.X, data.y), methods)), expected)
    assert threadpool_info() == before


def test_fits_under_joblib(data):
    model = fqrc.FunctionalQuantileRegressor(subsample_size=800, random_state=1)
    fitted = joblib.Parallel(2)(joblib.delayed(model.fit)(data.X, data.y) for _ in range(2))
    assert_array_equal([each.coef_ for each in fitted], [fit(data.X, data.y, "flopt")] * 2)


@needs_fork
def test_a_child_forked_after_a_fit_can_fit(data):
    expected = fit(data.X, data.y, "full")
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(fit(data.X, data.y, "full")), daemon=True)
    child.start()
    try:
        assert receiver.poll(120), "the child hangs"
        assert_array_equal(receiver.recv(), expected)
    finally:
        child.kill()


# Prints the threads that fqrc takes in a child that imports it, and then in the parent.
LATE_IMPORT = """
import ctypes, multiprocessing, os, pathlib, signal, sys

def report():
    signal.alarm(60)
    import fqrc
    from fqrc._kernels.threads import thread_count
    curves = fqrc.datasets.make_curves(30_000, n_points=20, random_state=0).X
    assert fqrc.SplineBasis(3).project(curves).any()
    print(thread_count(), flush=True)

def without_proc(path, read=pathlib.Path.read_bytes):
    return read(path.with_name("absent") if path.is_relative_to("/proc") else path)

route, runtime = sys.argv[1:]
if runtime:
    library = ctypes.CDLL(runtime)
    library.GOMP_parallel(library.omp_get_thread_num, None, 3, 0)
if route == "os.fork":
    if not os.fork():
        report()
        os._exit(0)
    os.wait()
else:
    pathlib.Path.read_bytes = without_proc
    worker = multiprocessing.get_context("fork").Process(target=report)
    worker.start()
    worker.join()
report()
"""


def threads_after_a_late_import(route, runtime):
    return run("-c", LATE_IMPORT, route, runtime, folder=ROOT, OMP_NUM_THREADS="3").split()


@needs_fork
@needs_openmp
@pytest.mark.parametrize("route", ["os.fork", "multiprocessing"])
def test_a_child_that_inherits_openmp_and_then_imports_takes_one_thread(route):
    runtime = ctypes.util.find_library("gomp")
    if runtime is None or (route == "os.fork" and sys.platform != "linux"):
        pytest.skip("needs GNU OpenMP, and Linux to detect a bare fork")
    assert threads_after_a_late_import(route, runtime) == ["1", "3"]


@needs_fork
@needs_openmp
@pytest.mark.skipif(sys.platform != "linux", reason="needs the order in which libraries loaded")
def test_a_child_that_inherits_no_openmp_keeps_its_threads():
    assert threads_after_a_late_import("os.fork", "") == ["3", "3"]


@needs_openmp
def test_the_default_follows_threadpoolctl():
    with threadpool_limits(3, user_api="openmp"):
        assert [thread_count(n_jobs) for n_jobs in (None, -1, -2, -9, 7)] == [3, 3, 2, 1, 7]


def blas_threads():
    return [
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    ]


def test_blas_is_restored_when_the_first_fit_to_start_ends_first():
    code = """
from concurrent.futures import ThreadPoolExecutor as Pool
from threadpoolctl import threadpool_limits
from fqrc._kernels.threads import serial_blas
from tests.kernels.test_threads import blas_threads

def limited():
    with threadpool_limits(1, "blas"):
        return blas_threads()

with serial_blas():
    pass
before, fits = blas_threads(), [(Pool(1), serial_blas()) for _ in range(2)]
for thread, fit in fits:
    thread.submit(fit.__enter__).result()
for thread, fit in fits:
    assert set(thread.submit(blas_threads).result()) == {1}
    thread.submit(fit.__exit__, None, None, None).result()
assert blas_threads() == before and set(Pool(1).submit(limited).result()) == {1}
print(min(before))
"""
    assert int(run("-c", code, folder=ROOT, OPENBLAS_NUM_THREADS="2")) == min(2, os.cpu_count())


def test_a_limit_that_binds_one_thread_is_restored_in_that_thread(monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = Library()
    threads._no_library()
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=[library]))
    with ThreadPoolExecutor(1) as other:
        with threads.serial_blas():
            other.submit((longer := threads.serial_blas()).__enter__).result()
        assert library.num_threads == 4
        other.submit(longer.__exit__, None, None, None).result()
        assert other.submit(lambda: library.num_threads).result() == 4


@needs_openmp
def test_a_blas_built_on_openmp_leaves_the_passes_their_threads(monkeypatch):
    """Such a BLAS has no count of its own: its limit is OpenMP's, in the calling thread."""

    class Library(threading.local):
        num_threads = 3

        def set_num_threads(self, count):
            self.num_threads = count

    library = Library()
    threads._no_library()
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=[library]))
    monkeypatch.setattr(dispatch, "openmp_threads", lambda: library.num_threads)
    monkeypatch.setattr(threads, "core_quota", lambda: None)
    with threads.serial_blas():
        assert (library.num_threads, thread_count()) == (1, 3)
        assert workers.side_by_side(lambda _: library.num_threads, [0, 1]) == [1, 1]
    assert library.num_threads == 3


@needs_openmp
@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        ({}, 64),
    ],
)
def test_a_containers_quota_bounds_only_the_default(monkeypatch, tmp_path, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(quota, "GROUPS", tmp_path)
    monkeypatch.setattr(threads, "core_quota", quota.core_quota.__wrapped__)
    monkeypatch.setattr(threads, "_visible_cores", lambda: 64)
    monkeypatch.setattr(dispatch, "openmp_threads", lambda: 64)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert (thread_count(), thread_count(8)) == (expected, 8)
    monkeypatch.setenv("OMP_NUM_THREADS", "64")
    assert thread_count() == 64


def test_many_quantiles_in_a_thread_that_outlives_the_main_one():
    code = """
import threading, fqrc
data, model = fqrc.datasets.make_curves(3000, random_state=0), fqrc.FunctionalQuantileRegressor
def work():
    threading.main_thread().join()
    print(model([k / 10 for k in range(1, 10)], n_jobs=2).fit(data.X, data.y).n_rows_)
threading.Thread(target=work).start()
"""
    assert run("-c", code, folder=ROOT) == "3000\n"


@needs_openmp
def test_a_failed_task_halts_the_others_and_leaves_no_thread():
    def work(task):
        started.wait(60)
        if task:
            raise KeyboardInterrupt
        assert workers.halt_of_this_thread().wait(60)
        workers.check_halt()

    before, started = set(threading.enumerate()), threading.Barrier(2)
    with threads.serial_blas(2), pytest.raises(KeyboardInterrupt):
        workers.side_by_side(work, [0, 1, 0, 0])
    assert set(threading.enumerate()) <= before
