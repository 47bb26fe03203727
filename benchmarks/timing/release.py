"""Fits that release 0.2 can make too. Run as a script, it times them on request.

It imports nothing else of the benchmarks, so that it runs beside either version.
"""

import sys
import time
import warnings
from types import SimpleNamespace

import numpy as np

import fqrc

PERCENTILES = np.arange(1, 100) / 100


def _usual(quantile=0.75, n=10**6, **options):
    data = fqrc.datasets.make_curves(
        n, quantile=0.75, slope=lambda t: np.cos(7 * t), random_state=0
    )
    model = fqrc.FunctionalQuantileRegressor(quantile, random_state=0, **options)
    return lambda: model.fit(data.X, data.y)


def _nine_curves():
    """Neighbouring curves are correlated, and a third have no effect."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 24)
    X = np.hstack([rng.normal(size=(1449, 24)).cumsum(axis=1) / 3 for _ in range(9)])
    X[:, 24:] += 0.7 * X[:, :-24]
    slopes = np.concatenate([np.cos((k + 1) * t) * (k % 3 > 0) for k in range(9)])
    y = X @ slopes / 24 + rng.standard_t(4, len(X))
    terms = [fqrc.Curve(slice(k, k + 24)) for k in range(0, 216, 24)]
    return lambda: fqrc.FunctionalQuantileRegressor([0.1, 0.5, 0.9], terms=terms).fit(X, y)


def _daily_refit():
    rng = np.random.default_rng(0)
    draws = rng.gamma(4, 10, (366, 1)) + rng.standard_t(4, (366, 5))
    model = fqrc.FunctionalQuantileRegressor(PERCENTILES[9::10], terms=[fqrc.Scalars(slice(4))])

    def refit():
        model.fit(draws[:-1, 1:], draws[:-1, 0]).predict(draws[-1:, 1:])
        return model

    return refit


def _many_points():
    """Release 0.2 has only a loop over them."""
    rng, data = np.random.default_rng(0), fqrc.datasets.make_curves(1500, random_state=0)
    slopes = np.cos(np.outer(data.grid, np.linspace(3, 7, 24)))
    Y = data.X @ slopes / 20 + rng.normal(size=(1500, 24)) + rng.normal(size=(1500, 1))
    if hasattr(fqrc, "FunctionalResponseRegressor"):
        return lambda: fqrc.FunctionalResponseRegressor(PERCENTILES[9::10]).fit(data.X, Y)
    model = fqrc.FunctionalQuantileRegressor(PERCENTILES[9::10])
    return lambda: SimpleNamespace(objective_=[model.fit(data.X, y).objective_ for y in Y.T])


def _long(**options):
    """Rough curves, so that every coefficient is determined."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100_000, 1440))
    np.cumsum(X, axis=1, out=X)
    y = X @ np.sin(np.linspace(0, 12, 1440)) / 1440 + rng.standard_normal(len(X))
    return lambda: fqrc.FunctionalQuantileRegressor(0.75, method="full", **options).fit(X, y)


# Each case's maker, its rounds, and how many times faster than the release it must be.
CASES = {
    "365 curves, one quantile": (lambda: _usual(0.5, 365), 61, 4),
    "365 curves, 99 quantiles": (lambda: _usual(PERCENTILES, 365), 5, 8),
    "2,000 curves, 99 quantiles": (lambda: _usual(PERCENTILES, 2000), 5, 8),
    "365 curves, 99 quantiles, λ = 0": (lambda: _usual(PERCENTILES, 365, smoothing=0), 5, 5),
    "1,449 rows, 9 curves, 3 quantiles": (_nine_curves, 3, 8),
    "365 × 5, 9 quantiles, and one prediction": (_daily_refit, 41, 6),
    "1,500 rows, 24 points, 9 quantiles": (_many_points, 3, 10),
    "10⁶ curves, default": (_usual, 9, 1),
    "10⁶ curves, full": (lambda: _usual(method="full"), 7, 1),
    "10⁶ curves, full, λ = 0.001": (lambda: _usual(method="full", smoothing=1e-3), 5, 1),
    "10⁶ curves, 99 quantiles, default": (lambda: _usual(PERCENTILES), 1, 1),
    "10⁶ curves, 99 quantiles, full": (lambda: _usual(PERCENTILES, method="full"), 1, 1),
    "100,000 × 1,440, 400 knots, full": (lambda: _long(n_interior_knots=400), 1, 1),
    "100,000 × 1,440, 12 curves, full": (
        lambda: _long(terms=[fqrc.Curve(slice(k, k + 120), f"{k}") for k in range(0, 1440, 120)]),
        1,
        1,
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", fqrc.FitWarning)
    fit = list(CASES.values())[int(sys.argv[1])][0]()
    print(fqrc.__file__, flush=True)
    for _ in sys.stdin:
        began = time.perf_counter()
        model = fit()
        print(time.perf_counter() - began, np.sum(model.objective_), flush=True)
