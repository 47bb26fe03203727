"""fqrc beside the fastest exact peer, from 200 rows to a million and from 1 quantile to 99.

λ is 0. The estimator starts from the raw curves and gives intervals too. ``fqrc.solve`` and the
peers get the projected design, each peer with its fastest method and the better of one and two BLAS
threads. A peer that fits one quantile at a time is timed on at most nine of them past 10,000 rows,
and its time is scaled up.
"""

import importlib
import itertools
import statistics
import time
import warnings
from collections import namedtuple
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

import fqrc
from benchmarks.common import parser, save
from benchmarks.timing.peers import r

SIZES = (200, 365, 2000, 10**4, 10**5, 10**6)
LEVELS = {1: np.array([0.5]), 9: np.arange(1, 10) / 10, 99: np.arange(1, 100) / 100}
EXACT = 1e-8
# The machine's speed drifts, so up to so many rows fqrc and the fastest peer take turns.
ALTERNATED_ROWS = 10**4
TURNS = 5

Rival = namedtuple("Rival", "seconds name excess timed")


def losses(design, y, levels, coefs):
    each = zip(levels, np.reshape(coefs, (len(levels), -1)), strict=True)
    return np.array([np.sum((e := y - design @ coef) * (tau - (e < 0))) for tau, coef in each])


def in_r(expression):
    def run(design, y, levels, threads):
        listed = f"c({', '.join(map(str, levels))})"
        return r.call(
            "quantreg", expression, design, y, listed, threads, rounds=5 if len(y) <= 2000 else 1
        )

    return run


def in_python(adapter, method):
    def run(design, y, levels, threads):
        times = []
        for _ in range(5 if len(y) <= 2000 else 1):
            began = time.perf_counter()
            coefs = [adapter.fit(design, y, tau, method, threads)[0] for tau in levels]
            times.append(time.perf_counter() - began)
        return np.array(coefs), statistics.median(times)

    return run


def peers(n):
    """Each peer's ways to fit a list of quantiles."""
    found = {}
    with suppress(ImportError):
        adapter = importlib.import_module("benchmarks.timing.peers.r_quantreg")
        for method in ["br", "fn"] if n <= 2000 else adapter.methods(n)[-1:]:
            loop = f'sapply(tau, function(t) rq.fit(X, y, t, method = "{method}")$coefficients)'
            found[f"quantreg, {method}"] = in_r(loop)
        if n >= 2000:
            found["quantreg, pfnb"] = in_r("rq.fit.pfnb(X, y, tau)$coefficients")
    with suppress(ImportError):
        adapter = importlib.import_module("benchmarks.timing.peers.pyqreg2")
        for method in adapter.methods(n)[-1 if n > 10**4 else 0 :]:
            found[f"pyqreg2, {method}"] = in_python(adapter, method)
    return found


def median_time(work, rounds):
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def fastest_peer(design, y, levels, objectives):
    """Its name, its distance from the objectives, and a function that times it."""
    rivals = []
    for (name, run), threads in itertools.product(peers(len(y)).items(), (1, 2)):
        some = slice(None)
        if len(y) > 10**4 and len(levels) > 9 and "pfnb" not in name:
            some = slice(9, None, 10)

        def timed(run=run, threads=threads, some=some):
            with threadpool_limits(threads):
                coefs, seconds = run(design, y, levels[some], threads)
            return coefs, seconds * len(levels) / len(levels[some])

        coefs, seconds = timed()
        excess = (losses(design, y, levels[some], coefs) / objectives[some] - 1).max()
        if excess <= EXACT:
            rivals.append(Rival(seconds, name, excess, timed))
    return min(rivals, key=lambda rival: rival.seconds)


def measure(n, levels):
    data = fqrc.datasets.make_curves(n, random_state=0)
    design = np.asfortranarray(np.c_[fqrc.SplineBasis(18).project(data.X), np.ones(n)])
    model = fqrc.FunctionalQuantileRegressor(
        levels, method="full", smoothing=0, n_interior_knots=18
    )
    rounds = int(np.clip(2e5 / n / len(levels), 3 if n < 10**6 else 1, 41))
    by_rows = np.ascontiguousarray(design)
    rival = fastest_peer(design, data.y, levels, model.fit(data.X, data.y).objective_)
    turns = []
    for _ in range(TURNS if n <= ALTERNATED_ROWS else 1):
        seconds = median_time(lambda: model.fit(data.X, data.y), rounds)
        bare = median_time(lambda: fqrc.solve(by_rows, data.y, levels), rounds)
        theirs = rival.timed()[1] if n <= ALTERNATED_ROWS else rival.seconds
        turns.append((seconds, bare, theirs))
    seconds, bare, theirs = np.median(turns, axis=0)
    record = {"n": n, "quantiles": len(levels), "seconds": seconds, "solve": bare}
    record |= {"peer": rival.name, "reference": theirs, "excess": rival.excess}
    return record | {"ratio": seconds / theirs}


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--most-rows", type=int, default=max(SIZES))
    options = arguments.parse_args()
    warnings.simplefilter("ignore")
    records = []
    for n in SIZES:
        if n > options.most_rows:
            break
        for levels in LEVELS.values():
            records.append(measure(n, levels))
            print(records[-1], flush=True)
    save("sizes", records, options.publish)
