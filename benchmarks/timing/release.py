"""Fits that release 0.3 can make too. Run as a script, it times them on request.

It imports nothing else of the benchmarks, so that it runs beside either version.
"""

import os
import sys
import time
import warnings

import numpy as np
import pandas as pd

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
    rng, data = np.random.default_rng(0), fqrc.datasets.make_curves(1500, random_state=0)
    slopes = np.cos(np.outer(data.grid, np.linspace(3, 7, 24)))
    Y = data.X @ slopes / 20 + rng.normal(size=(1500, 24)) + rng.normal(size=(1500, 1))
    return lambda: fqrc.FunctionalResponseRegressor(PERCENTILES[9::10]).fit(data.X, Y)


def _prices():
    """German prices by hour, from three curves, 15 concurrent terms, scalars and the weekday."""
    path = os.path.join(os.environ["FQRC_DATA_DIR"], "prices", "DE.csv.gz")
    hourly = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 7))[-24 * 1763 :]
    price, load, green, carbon, coal, gas = (column.reshape(-1, 24) for column in hourly.T)
    net = (load - green) / 1000
    tamed = price.clip(0, 90)
    bends = [(knot - net).clip(0) for knot in (25, 38, 55)]

    def ago(table, days):
        return table[9 - days : 1209 - days]

    tables = [ago(tamed, 1), ago(net, 0), ago(net, 1), ago(green, 0) / 1000]
    tables.append(ago(2 * gas + 0.4 * carbon, 2) * (ago(net, 0) - 40))
    tables += [ago(table, days) for table in bends for days in (0, 1)]
    for table in (tamed, net, *bends[:2]):
        tables.append(np.mean([ago(table, days) for days in range(1, 8)], axis=0))
    scalars = [ago(fuel, 2)[:, 0] for fuel in (carbon, coal, gas)]
    X = np.column_stack([*tables, *scalars, ago(tamed, 1)[:, 23], np.arange(1200) % 7])
    days = [slice(k, k + 24) for k in range(0, 24 * len(tables), 24)]
    terms = [fqrc.Curve(day, f"curve {day.start}", n_interior_knots=4) for day in days[:3]]
    terms += [fqrc.Concurrent(day, f"hour {day.start}") for day in days]
    terms += [fqrc.Scalars(slice(-5, -1)), fqrc.Factor(X.shape[1] - 1)]
    model = fqrc.FunctionalResponseRegressor(PERCENTILES, terms=terms)
    return lambda: model.fit(X, ago(price, 0))


def _many_levels():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=10_000), "site": rng.integers(40, size=10_000)})
    X["site"] = X["site"].astype(str)
    y = np.sin(X["x"]) + rng.normal(size=10_000)
    terms = [fqrc.Smooth("x", by="site"), fqrc.Factor("site")]
    return lambda: fqrc.FunctionalQuantileRegressor(terms=terms, method="full").fit(X, y)


def _long(**options):
    """Rough curves, so that every coefficient is determined."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100_000, 1440))
    np.cumsum(X, axis=1, out=X)
    y = X @ np.sin(np.linspace(0, 12, 1440)) / 1440 + rng.standard_normal(len(X))
    return lambda: fqrc.FunctionalQuantileRegressor(0.75, method="full", **options).fit(X, y)


# Each case's maker, its rounds, and how many times faster than the release it must be.
CASES = {
    "365 curves, one quantile": (lambda: _usual(0.5, 365), 61, 2.5),
    "365 curves, 99 quantiles": (lambda: _usual(PERCENTILES, 365), 9, 4),
    "2,000 curves, 99 quantiles": (lambda: _usual(PERCENTILES, 2000), 9, 3),
    "365 curves, 99 quantiles, λ = 0": (lambda: _usual(PERCENTILES, 365, smoothing=0), 9, 1),
    "1,449 rows, 9 curves, 3 quantiles": (_nine_curves, 5, 1.5),
    "365 × 5, 9 quantiles, and one prediction": (_daily_refit, 41, 1),
    "1,500 rows, 24 points, 9 quantiles": (_many_points, 3, 1),
    "prices, 24 hours × 99 quantiles": (_prices, 3, 2.5),
    "10,000 rows, a Smooth for each of 40 levels": (_many_levels, 1, 2),
    "10⁶ curves, default": (_usual, 9, 1),
    "10⁶ curves, full": (lambda: _usual(method="full"), 7, 1),
    "10⁶ curves, full, λ = 0.001": (lambda: _usual(method="full", smoothing=1e-3), 5, 1),
    "10⁶ curves, 99 quantiles, default": (lambda: _usual(PERCENTILES), 1, 1),
    "10⁶ curves, 99 quantiles, full": (lambda: _usual(PERCENTILES, method="full"), 3, 1),
    "100,000 × 1,440, 400 knots, full": (lambda: _long(n_interior_knots=400), 3, 1),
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
