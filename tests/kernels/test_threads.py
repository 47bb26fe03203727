import ctypes.util
import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import fqrc
from fqrc._kernels import dispatch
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
