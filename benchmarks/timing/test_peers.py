"""fqrc against other packages, at λ = 0 since few of them take a quadratic penalty."""

import functools
import importlib
import itertools
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fqrc
from benchmarks.timing.measures import QUANTILE, THREADS, fitter, objective

CASES = [(10**3, 50), (10**5, 18), (10**6, 50)]
PEERS = [
    "pyqreg2",
    "pinball-qr",
    "statsmodels",
    "scikit-learn",
    "clarabel",
    "r-quantreg",
    "r-conquer",
]
OURS = [
    "fqrc from raw curves",
    "fqrc.solve, HiGHS",
    "fqrc.solve, interior point",
    "NumPy projection",
]


def best_setting(adapter, design, y):
    """The fastest method and number of BLAS threads, as a function that gives coef and seconds."""

    design = np.asfortranarray(design)  # What the compiled peers want, so they need no copy.

    def run(method, threads):
        with threadpool_limits(threads):
            began = time.perf_counter()
            coef, own_seconds = adapter.fit(design, y, QUANTILE, method, threads)
            return coef, own_seconds or time.perf_counter() - began

    settings = list(itertools.product(adapter.methods(len(y)), (1, THREADS)))
    trials = {
        s: min((run(*s) for _ in range(3 if len(y) <= 1000 else 1)), key=lambda r: r[1])
        for s in settings
    }
    setting = min(trials, key=lambda s: trials[s][1])
    return functools.partial(run, *setting), setting, trials[setting][1]


@pytest.mark.parametrize("name", OURS + PEERS)
@pytest.mark.parametrize(("n", "knots"), CASES)
def test_fit(timed, curves, request, n, knots, name):
    data = curves(n, knots)
    operator = fqrc.SplineBasis(knots).project(np.eye(100))
    design, y = np.c_[data.X @ operator, np.ones(n)], data.y
    labels, rounds = {"n": n, "d": knots + 5, "name": name}, {10**3: 41, 10**5: 15, 10**6: 5}[n]
    if name == "NumPy projection":
        timed("peers", lambda: data.X @ operator, rounds, **labels)
        time.sleep(0.5)  # BLAS's threads spin for a while.
        return
    if name == "fqrc from raw curves":
        record, model = timed(
            "peers", fitter(data.X, y, "full", knots, smoothing=0), rounds, **labels
        )
        coef = np.append(model.spline_coef_, model.intercept_)
    elif name in OURS:
        solver = "highs" if "HiGHS" in name else "interior-point"
        record, coef = timed(
            "peers", lambda: fqrc.solve(design, y, QUANTILE, solver=solver).coef, rounds, **labels
        )
    else:
        try:
            adapter = importlib.import_module(f"benchmarks.timing.peers.{name.replace('-', '_')}")
        except ImportError:
            pytest.skip(f"{name} is not installed")
        if not adapter.methods(n) or (n >= 10**6 and not request.config.getoption("--full-size")):
            pytest.skip(f"{name} takes too long on {n:,} rows")
        run, (method, threads), trial = best_setting(adapter, design, y)
        results, rounds = (
            [],
            min(rounds, max(1, int(2 / trial)), 1 if name.startswith("r-") else 99),
        )
        labels["setting"] = f"{method}, {threads} thread{'s' * (threads > 1)}"
        record, _ = timed("peers", lambda: results.append(run()), rounds, warm=False, **labels)
        # The adapter's clock leaves out starting R. A peer gets the better of trial and rounds.
        coef, record["seconds"] = results[-1][0], np.median([seconds for _, seconds in results])
        record["seconds"] = min(record["seconds"], trial) if rounds == 1 else record["seconds"]
    record["excess"] = objective(design, y, coef) / fqrc.solve(design, y, QUANTILE).objective - 1
    assert record["excess"] > -1e-10
