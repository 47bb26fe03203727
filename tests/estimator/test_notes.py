"""The summary's advice on plain sums and on few rows, and slopes over a grid of times."""

import pickle

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fqrc
from fqrc import Concurrent, Curve, FunctionalQuantileRegressor, FunctionalResponseRegressor
from tests import reference
from tests.design.test_discrete import EFFECTS, LAGS, lagged

SUM = "discrete=True"
FOLDS = "calibrate(cv=)"


@pytest.mark.parametrize("name", EFFECTS)
def test_lags_get_the_note_and_its_remedy_ends_it(name, tmp_path):
    X, y = lagged(3000, EFFECTS[name])
    model = FunctionalQuantileRegressor([0.1, 0.5], grid=LAGS).fit(X, y)
    model.save(tmp_path / "model.fqrc")
    for copy in (model, fqrc.load(tmp_path / "model.fqrc"), pickle.loads(pickle.dumps(model))):
        assert SUM in copy.summary()
    assert SUM not in model.set_params(discrete=True).fit(X, y).summary()


@pytest.mark.parametrize("method", ["flopt", "uniform", "one-pass", "full"])
def test_the_note_is_given_for_any_method_on_dask(method):
    X, y = lagged(6000, EFFECTS["constant"])
    X[5, 3] = np.nan
    weights = np.random.default_rng(1).uniform(0.5, 2, len(y))
    options = {"method": method, "subsample_size": 2000, "random_state": 0, "missing": "drop"}
    model = FunctionalQuantileRegressor(**options).fit(da.from_array(X, (3000, 22)), y, weights)
    assert SUM in model.summary()


def test_only_the_curve_that_is_a_sum_is_named_for_a_response_curve():
    X, y = lagged(1000, EFFECTS["constant"])
    other = fqrc.datasets.make_curves(1000, n_points=30, random_state=0)
    noise = np.random.default_rng(1).normal(size=(1000, 3))
    Y = (y + other.signal)[:, None] + noise
    Y[::9, 1] = np.nan
    terms = [Concurrent(slice(52, 55)), Curve(slice(22, 52), "smooth"), Curve(slice(22), "lags")]
    model = FunctionalResponseRegressor(terms=terms).fit(np.hstack([X, other.X, noise]), Y)
    assert "fits 'lags' clearly better" in model.summary()


@pytest.mark.parametrize("length", [1.5, 2.5])
def test_an_integral_whose_slope_does_rise_at_its_end_gets_no_note(length):
    knots = np.pad(np.linspace(0, 21, 200), 1, mode="edge")
    coef = reference.projection(knots, 1, LAGS) @ np.exp(-knots[1:-1] / length)
    for seed in range(3):
        model = FunctionalQuantileRegressor(grid=LAGS).fit(*lagged(3000, coef, seed))
        assert model.slope_(0) > 1.3 * model.slope_(1)
        assert SUM not in model.summary()


@pytest.mark.parametrize("errors", ["normal", "cauchy", "hetero"])
@pytest.mark.parametrize("curves", ["normal", "t3", "t2"])
def test_the_papers_simulations_get_no_note(curves, errors):
    for seed in range(3):
        data = fqrc.datasets.make_curves(1000, curves=curves, errors=errors, random_state=seed)
        assert "Note: a plain" not in FunctionalQuantileRegressor().fit(data.X, data.y).summary()


@pytest.mark.filterwarnings("ignore:Only about")
def test_few_rows_get_a_note_whose_figure_is_about_right():
    held = []
    for seed in range(20):
        X, y = lagged(2080, np.ones(15), seed)
        model = FunctionalQuantileRegressor([0.1, 0.9], smoothing=0, discrete=True)
        lower, upper = model.fit(X[:80], y[:80]).predict_interval(X[80:], 0.8)
        held.append(np.mean((lower <= y[80:]) & (y[80:] <= upper)))
    assert FOLDS in model.summary()
    assert "only about 64% of new" in model.summary()
    assert np.mean(held) == pytest.approx(0.64, abs=0.04)
    assert FOLDS not in model.calibrate(X[:80], y[:80], cv=10).summary()
    assert FOLDS not in model.fit(X, y).summary()
    assert FOLDS not in model.set_params(quantile=0.5).fit(X[:80], y[:80]).summary()


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
def test_a_response_curve_with_few_rows_gets_the_note():
    X, y = lagged(60, np.ones(15))
    Y = y[:, None] + np.random.default_rng(1).normal(size=(60, 3))
    model = FunctionalResponseRegressor([0.1, 0.9], smoothing=0, response_smoothing=0).fit(X, Y)
    assert FOLDS in model.summary()


TIMES = {
    "hour": (pd.to_timedelta(LAGS, "h"), 3600),
    "day": (pd.date_range("2020-01-01", periods=22), 86400),
    "minute": (pd.to_timedelta(LAGS, "min"), 60),
}


@pytest.mark.parametrize("unit", TIMES)
def test_a_slope_over_times_is_shown_as_on_a_grid_of_its_unit(unit):
    grid, seconds = TIMES[unit]
    X, y = lagged(300, np.sin(LAGS / 7))
    timed = FunctionalQuantileRegressor(grid=grid).fit(X, y)
    plain = FunctionalQuantileRegressor(grid=LAGS).fit(X, y)
    np.testing.assert_allclose(timed.slope_(grid) * seconds, plain.slope_(LAGS), atol=1e-6)
    axes = [timed.plot_slope(), plain.plot_slope()]
    lines = [max((line.get_ydata() for line in ax.lines), key=len) for ax in axes]
    bands = [ax.collections[0].get_paths()[0].vertices[:, 1] for ax in axes]
    plt.close("all")
    np.testing.assert_allclose(*lines, atol=1e-6)
    np.testing.assert_allclose(*bands, atol=1e-6)
    assert f"β(t) per {unit}" in axes[0].get_ylabel()
    assert f"to {lines[1].max():.3g} per {unit}" in timed.summary()
    assert " per " not in timed.set_params(discrete=True).fit(X, y).summary()


@pytest.mark.parametrize("nonlinear", [False, True])
def test_maps_over_times_have_the_colours_of_a_grid_of_hours(nonlinear):
    X, y = lagged(300, np.sin(LAGS / 7))
    kind = FunctionalQuantileRegressor if nonlinear else FunctionalResponseRegressor
    if not nonlinear:
        y = np.outer(y, [1, 2, 3])
    limits = []
    for grid in (TIMES["hour"][0], LAGS):
        model = kind(terms=[Curve(slice(22), grid=grid, nonlinear=nonlinear)]).fit(X, y)
        ax = model.plot_terms()[0 if nonlinear else 1]
        limits.append(ax.collections[0].get_clim())
    plt.close("all")
    np.testing.assert_allclose(*limits, rtol=1e-3)
