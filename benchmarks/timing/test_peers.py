"""fqrc against other packages, at λ = 0 since few of them take a quadratic penalty."""

import functools
import importlib
import itertools
import time

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import fqrc
from benchmarks.timing.measures import QUANTILE, THREADS, fitter, objective

KNOTS = {10**3: 50, 10**5: 18, 10**6: 50}
ROUNDS = {10**3: 101, 10**5: 9, 10**6: 3}
PEERS = [
    "pyqreg2",
    "pinball-qr",
    "statsmodels",
    "scikit-learn",
    "clarabel",
    "r-quantreg",
    "r-conquer",
]
OURS = ["fqrc from raw curves", "fqrc.solve, HiGHS", "fqrc.solve, interior point"]
# Ours, the number of rows, and how many times faster than the best exact peer it must be.
MARGINS = [(OURS[0], 10**6, 12), (OURS[0], 10**5, 5), (OURS[1], 10**3, 1.5), (OURS[2], 10**3, 3)]
EXACT = 1e-8
FASTEST = {}


def best_setting(adapter, design, y):
    """The fastest method and BLAS threads: a function to run them, their names, their best run."""

    design = np.asfortranarray(design)  # What the compiled peers want, so they need no copy.

    pools = ThreadpoolController()

    def run(method, threads):
        with pools.limit(limits=threads):
            began = time.perf_counter()
            coef, own_seconds = adapter.fit(design, y, QUANTILE, method, threads)
            return coef, own_seconds or time.perf_counter() - began

    settings = list(itertools.product(adapter.methods(len(y)), (1, THREADS)))
    trials = {
        s: min((run(*s) for _ in range(3 if len(y) <= 1000 else 1)), key=lambda r: r[1])
        for s in settings
    }
    setting = min(trials, key=lambda s: trials[s][1])
    return functools.partial(run, *setting), setting, trials[setting]


def ours(name, data, knots):
    """A function that gives the coefficients, the design, and NumPy's way to project."""
    operator = fqrc.SplineBasis(knots).project(np.eye(100))
    design = np.c_[data.X @ operator, np.ones(len(data.y))]
    fit = fitter(data.X, data.y, "full", knots, smoothing=0)

    def coefficients():
        if name == "fqrc from raw curves":
            model = fit()
            return np.append(model.spline_coef_, model.intercept_)
        solver = "highs" if "HiGHS" in name else "interior-point"
        return fqrc.solve(design, data.y, QUANTILE, solver=solver).coef

    return coefficients, design, lambda: data.X @ operator


@pytest.mark.parametrize("name", OURS + PEERS)
@pytest.mark.parametrize("n", KNOTS)
def test_fit(timed, curves, request, n, name):
    data, labels = curves(n, KNOTS[n]), {"n": n, "d": KNOTS[n] + 5, "name": name}
    fit, design, _ = ours(name, data, KNOTS[n])
    if name in OURS:
        record, coef = timed("peers", fit, ROUNDS[n], **labels)
    else:
        try:
            adapter = importlib.import_module(f"benchmarks.timing.peers.{name.replace('-', '_')}")
        except ImportError:
            pytest.skip(f"{name} is not installed")
        quick = n <= {"pyqreg2": 10**5, "pinball-qr": 10**5}.get(name, 10**3)
        if not adapter.methods(n) or not (quick or request.config.getoption("--full-size")):
            pytest.skip(f"{name} takes too long on {n:,} rows")
        record, (run, (method, threads), (coef, seconds)) = timed(
            "peers", lambda: best_setting(adapter, design, data.y), 1, warm=False, **labels
        )
        record |= {
            "seconds": seconds,
            "setting": f"{method}, {threads} thread{'s' * (threads > 1)}",
        }
    best = fqrc.solve(design, data.y, QUANTILE).objective
    record["excess"] = objective(design, data.y, coef) / best - 1
    assert record["excess"] > -1e-10
    if name in PEERS and record["excess"] <= EXACT and seconds < FASTEST.get(n, [np.inf])[0]:
        FASTEST[n] = (seconds, name, run)


@pytest.mark.parametrize(("name", "n", "bound"), MARGINS)
def test_margin(timed, curves, name, n, bound):
    """Ours and the fastest exact peer of `test_fit`, in alternation."""
    if n not in FASTEST:
        pytest.skip("no exact peer was run")
    (_, peer, run), raw = FASTEST[n], "raw" in name
    fit, _, project = ours(name, curves(n, KNOTS[n]), KNOTS[n])

    def rival():
        began = time.perf_counter()
        if raw:
            project()
        return float(time.perf_counter() - began + run()[1])

    labels = {"name": name, "n": n, "bound": bound, "rival": "NumPy projection + " * raw + peer}
    timed("margins", fit, ROUNDS[n], rival, **labels)
