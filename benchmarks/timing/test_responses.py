"""Nonlinear curves, bounds, curves as responses and backtests, against their yardsticks."""

import os

import numpy as np
import pytest

import fqrc
from benchmarks.common import data_folder
from benchmarks.timing.measures import QUANTILE, added_memory
from benchmarks.timing.peers import r

N, DECILES = 10**6, np.arange(1, 10) / 10


@pytest.mark.parametrize("bounded", [False, True])
def test_not_linear(timed, curves, bounded):
    data = curves(N, 18)
    plain = fqrc.FunctionalQuantileRegressor(QUANTILE, method="full")
    if bounded:
        options, y = {"bounds": (floor := np.median(data.y), None)}, data.y.clip(floor)
        labels = {"case": "half of y on a bound, over the unbounded fit", "bound": 6}
    else:
        options, y = {"terms": [fqrc.Curve(slice(None), nonlinear=True)]}, data.y
        labels = {"case": "a nonlinear curve, over the linear one", "bound": 5}
    model = fqrc.FunctionalQuantileRegressor(QUANTILE, method="full", **options)
    record, _ = timed(
        "targets", lambda: model.fit(data.X, y), 5, lambda: plain.fit(data.X, data.y), **labels
    )
    record["memory"] = added_memory(lambda: model.fit(data.X, y)) / data.X.nbytes


@pytest.mark.parametrize("n", [1500, 50_000])
def test_bounds_on_several_terms(timed, n):
    rng = np.random.default_rng(0)
    curves = rng.normal(size=(n, 3, 24)).cumsum(axis=2) / 3
    X = np.c_[curves.reshape(n, -1), rng.uniform(size=(n, 2))]
    y = curves[:, 0] @ np.cos(np.linspace(0, 3, 24)) / 24 + curves[:, 1].mean(axis=1) / 2
    y += np.sin(5 * X[:, 72]) + X[:, 73] ** 2 + rng.standard_t(4, n)
    y = y.clip(np.quantile(y, 0.35))
    terms = [fqrc.Curve(slice(k, k + 24), n_interior_knots=6) for k in (0, 24, 48)]
    options = {"terms": [*terms, fqrc.Smooth(72), fqrc.Smooth(73)], "method": "full"}
    quantiles = [0.25, 0.5, 0.75, 0.9]
    bounded = fqrc.FunctionalQuantileRegressor(quantiles, bounds=(y.min(), None), **options)
    plain = fqrc.FunctionalQuantileRegressor(quantiles, **options)
    case = f"bounds on 3 curves and 2 smooths, {n:,} rows, over the unbounded fit"
    timed("targets", lambda: bounded.fit(X, y), 3, lambda: plain.fit(X, y), case=case, bound=4)


@pytest.mark.parametrize(("method", "bound"), [("full", 12), ("one-pass", 10)])
def test_many_points(timed, curves, method, bound):
    data = curves(N, 18)
    Y = data.y[:, None] + np.random.default_rng(0).standard_normal((N, 24))
    y, options = Y[:, 0].copy(), {"method": method, "random_state": 0}
    many = fqrc.FunctionalResponseRegressor(QUANTILE, **options)
    one = fqrc.FunctionalQuantileRegressor(QUANTILE, **options)
    case = f"24 points by {method}, over one point"
    timed(
        "targets",
        lambda: many.fit(data.X, Y),
        3,
        lambda: one.fit(data.X, y),
        case=case,
        bound=bound,
    )


@pytest.mark.skipif("FQRC_DATA_DIR" not in os.environ, reason="needs the public data")
def test_the_daily_backtest(timed):
    try:
        r.require("quantreg")
    except ImportError:
        pytest.skip("R's quantreg is not installed")
    table = np.loadtxt(data_folder() / "prices" / "epex_hour20.csv", delimiter=",")
    days = np.flatnonzero((table[:, 0] >= 20201231) & (table[:, 0] <= 20211231))
    design, y = np.c_[table[:, 2:], np.ones(len(table))], table[:, 1].copy()
    model = fqrc.FunctionalQuantileRegressor(DECILES, terms=[fqrc.Scalars(slice(2, 6))])
    splits, theirs = [(slice(day - 365, day), [day]) for day in days], []
    loop = (
        f"sapply({days[0] + 1}:{days[-1] + 1}, function(d) {{ k <- (d - 365):(d - 1); A <- X[k, ]; "
        "b <- y[k]; sort(sapply(tau, function(t) X[d, ] %*% rq.fit.br(A, b, t)$coefficients)) })"
    )

    def quantreg():
        theirs[:], seconds = r.call("quantreg", loop, design, y, "1:9 / 10", 1, rounds=1)
        return float(seconds)

    case = "366 daily refits of 9 quantiles, over quantreg's bare solves"
    _, result = timed(
        "targets",
        lambda: fqrc.backtest(model, table, y, splits),
        9,
        quantreg,
        case=case,
        bound=1 / 3,
    )
    np.testing.assert_allclose(result.predictions.ravel(), theirs, rtol=1e-6)
