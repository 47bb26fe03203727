import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import fqrc
from fqrc._kernels import dispatch
from fqrc._kernels.threads import thread_count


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


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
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


@pytest.mark.skipif(not dispatch.HAS_OPENMP, reason="built without OpenMP")
def test_the_default_follows_threadpoolctl():
    with threadpool_limits(3, user_api="openmp"):
        assert [thread_count(n_jobs) for n_jobs in (None, -1, -2, -9, 7)] == [3, 3, 2, 1, 7]
