"""HiGHS's work is bounded, and ends when the caller is interrupted."""

import signal
import sys
import threading

import highspy
import numpy as np
import pytest

import fqrc
from fqrc._kernels import workers
from fqrc._solvers import simplex


def floored(seed, n=6000, levels=40):
    rng = np.random.default_rng(seed)
    design = np.c_[rng.normal(size=(n, 10)), np.eye(levels)[rng.integers(levels, size=n)]]
    y = 0.1 * design[:, 0] + rng.normal(size=n)
    return design, y.clip(np.quantile(y, 0.33)), rng.lognormal(size=n)


@pytest.mark.parametrize("seed", range(4))
def test_a_floor_under_y_costs_highs_little(monkeypatch, seed):
    work, run = [], simplex._run

    def counted(program, *arguments):
        outcome = run(program, *arguments)
        work.append(outcome.pivots * len(program.values))
        return outcome

    monkeypatch.setattr(simplex, "_run", counted)
    design, y, weights = floored(seed)
    assert fqrc.solve(design, y, 0.3, weights=weights).duality_gap <= 1e-8
    assert work
    assert sum(work) <= 1.2 * design.size * design.shape[1]


def long_program(n=600, size=60):
    rng = np.random.default_rng(0)
    return simplex.Program(
        cost=rng.normal(size=n),
        lower=-np.ones(n),
        upper=np.ones(n),
        rhs=np.zeros(size),
        starts=size * np.arange(n + 1),
        rows=np.tile(np.arange(size), n),
        values=rng.normal(size=n * size),
    )


def test_slices_of_work_reach_the_same_optimum_and_a_budget_ends_them(monkeypatch):
    program = long_program()
    whole = simplex.solve_program(program, 10**6)
    monkeypatch.setattr(simplex, "SLICE_WORK", 0)
    sliced = simplex.solve_program(program, 10**6)
    assert sliced.pivots > 2 * simplex.MIN_SLICE_PIVOTS
    assert program.cost @ sliced.vertex.values == pytest.approx(program.cost @ whole.vertex.values)
    assert simplex.solve_program(program, 60) == (None, 60)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals to threads")
def test_an_interruption_leaves_highs_idle(monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears Ctrl-C")
    slices, run = [], highspy.Highs.run

    def interrupted(highs):
        run(highs)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        slices.append(workers.halt_of_this_thread().wait(60))

    monkeypatch.setattr(simplex, "SLICE_WORK", 0)
    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    threads = set(threading.enumerate())
    try:
        with pytest.raises(KeyboardInterrupt):
            simplex.solve_program(long_program(), 10**6)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert slices == [True]
    assert set(threading.enumerate()) <= threads


def test_an_interruption_while_the_thread_starts_leaves_highs_idle(monkeypatch):
    running, slices = threading.Event(), []
    run, start = highspy.Highs.run, threading.Thread.start

    def noted(highs):
        run(highs)
        running.set()
        slices.append(workers.halt_of_this_thread().wait(60))

    def interrupted(thread):
        start(thread)
        running.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(simplex, "SLICE_WORK", 0)
    monkeypatch.setattr(highspy.Highs, "run", noted)
    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simplex.solve_program(long_program(), 10**6)
    assert slices == [True]
