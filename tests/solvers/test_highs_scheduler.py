"""fqrc beside the user's own HiGHS models, which share a scheduler within a thread."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import fqrc
from tests.package.tools import ROOT, run

OPTIMAL = highspy.HighsModelStatus.kOptimal


@pytest.fixture(autouse=True)
def no_scheduler():
    highspy.Highs.resetGlobalScheduler(True)
    yield
    highspy.Highs.resetGlobalScheduler(True)


@pytest.fixture
def outcomes(monkeypatch):
    """The status of every HiGHS run, since a fit whose run fails still finds the optimum."""
    seen, original = [], highspy.Highs.run

    def recorded(highs):
        status = original(highs)
        seen.append(highs.getModelStatus())
        return status

    monkeypatch.setattr(highspy.Highs, "run", recorded)
    return seen


def fit():
    rng = np.random.default_rng(0)
    return fqrc.solve(rng.normal(size=(80, 4)), rng.normal(size=80), 0.3, solver="highs").objective


def knapsack(threads):
    model = highspy.Highs()
    for name, value in {"output_flag": False, "presolve": "off", "threads": threads}.items():
        model.setOptionValue(name, value)
    values, sizes = np.random.default_rng(0).integers(10, 99, (2, 12)).tolist()
    items = [model.addBinary(obj=-value) for value in values]
    model.addConstr(sum(size * item for size, item in zip(sizes, items, strict=True)) <= 250)
    return model


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("order", [("fqrc", "user", "fqrc"), ("user", "fqrc", "user")])
def test_both_run_whichever_goes_first(outcomes, order, threads):
    for turn in order:
        outcomes.clear()
        if turn == "fqrc":
            fit()
        else:
            knapsack(threads).run()
        assert set(outcomes) == {OPTIMAL}, turn


def test_a_fit_inside_a_callback_of_the_users_model(outcomes):
    model, objectives = knapsack(threads=1), []
    model.cbMipImprovingSolution.subscribe(lambda _: objectives.append(fit()))
    model.run()
    assert set(objectives) == {fit()}
    assert set(outcomes) == {OPTIMAL}


def test_a_fit_leaves_no_thread(outcomes):
    """From Python 3.12 on, a fork beside another thread is warned of."""
    before = set(threading.enumerate())
    expected = fit()
    assert set(threading.enumerate()) <= before
    with ThreadPoolExecutor(3) as pool:
        objectives = set(pool.map(lambda _: fit(), range(9)))
    assert set(threading.enumerate()) <= before
    assert objectives == {expected}
    assert set(outcomes) == {OPTIMAL}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_uses_highs(outcomes):
    expected = fit()
    outcomes.clear()
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send((fit(), set(outcomes) == {OPTIMAL})))
    child.start()
    try:
        assert receiver.poll(120), "the child hangs"
        assert receiver.recv() == (expected, True)
    finally:
        child.kill()


def test_a_fit_while_python_exits():
    code = """
import atexit, fqrc
def median():
    print(round(fqrc.solve([[1], [1], [1]], [2, 7, 9], 0.5, solver="highs").coef[0], 9))
median()
atexit.register(median)
"""
    assert run("-c", code, folder=ROOT).split() == ["7.0", "7.0"]
