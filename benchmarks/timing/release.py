"""Fits that release 0.1 can make too. Run as a script, it times them on request.

It imports nothing else of the benchmarks, so that it runs beside either version.
"""

import sys
import time
import warnings

import numpy as np

import fqrc

PERCENTILES = np.arange(1, 100) / 100


def _usual(quantile=0.75, **options):
    data = fqrc.datasets.make_curves(10**6, quantile=0.75, random_state=0)
    return fqrc.FunctionalQuantileRegressor(quantile, random_state=0, **options), data.X, data.y


def _long(**options):
    """Rough curves, so that every coefficient is determined."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100_000, 1440))
    np.cumsum(X, axis=1, out=X)
    y = X @ np.sin(np.linspace(0, 12, 1440)) / 1440 + rng.standard_normal(len(X))
    return fqrc.FunctionalQuantileRegressor(0.75, method="full", **options), X, y


# Each case's maker, its rounds, and how many times faster than 0.1 it must be.
CASES = {
    "the default fit": (_usual, 11, 2),
    "the full fit": (lambda: _usual(method="full"), 9, 1.6),
    "99 quantiles, default": (lambda: _usual(PERCENTILES), 1, 5),
    "99 quantiles, full": (lambda: _usual(PERCENTILES, method="full"), 1, 5),
    "FLopt, r = 100,000": (lambda: _usual(subsample_size=100_000), 3, 6),
    "100,000 × 1,440, 400 knots, full": (lambda: _long(n_interior_knots=400), 1, 4),
    "100,000 × 1,440, 12 curves, full": (
        lambda: _long(terms=[fqrc.Curve(slice(k, k + 120), f"{k}") for k in range(0, 1440, 120)]),
        1,
        4,
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", fqrc.FitWarning)
    model, X, y = list(CASES.values())[int(sys.argv[1])][0]()
    print(fqrc.__file__, flush=True)
    for _ in sys.stdin:
        began = time.perf_counter()
        model.fit(X, y)
        print(time.perf_counter() - began, np.sum(model.objective_), flush=True)
