"""Symmetries of spectra, sums, adaptive penalties, many quantiles and the forecaster.

These fits are slow, so each test draws a tenth of FQRC_EXAMPLES.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fqrc import (
    Concurrent,
    Curve,
    Forecaster,
    FunctionalQuantileRegressor,
    FunctionalResponseRegressor,
    Spectrum,
    load,
)

pytestmark = pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
fewer = settings(max_examples=max(1, settings().max_examples // 10))
seeds = st.integers(0, 2**32)
STEPS = ["auto", (), ("snv",), ("d1",), ("d2",), ("snv", "d1"), ("d2", "snv")]


def spectra(rng):
    """Curves with a few peaks on an uneven grid, and a y that depends on one of the peaks."""
    n_rows = int(rng.integers(80, 200))
    grid = rng.uniform(0.5, 1.5, rng.integers(14, 40)).cumsum()
    peaks = np.exp(-(((grid - rng.choice(grid, (4, 1))) / 2) ** 2))
    amounts = rng.uniform(1, 2, (n_rows, 4))
    X = amounts @ peaks + 0.02 * rng.normal(size=(n_rows, len(grid)))
    return X, amounts[:, 0] + 0.1 * rng.standard_t(4, n_rows), grid


def any_term(rng, grid):
    columns = slice(0, len(grid))
    if rng.random() < 0.4:
        return Spectrum(columns, "x", grid, preprocess=STEPS[rng.integers(len(STEPS))])
    discrete = bool(rng.random() < 0.5)
    adaptive = bool(rng.random() < 0.7)
    return Curve(columns, "x", grid, discrete=discrete, adaptive=adaptive)


def many_quantiles(rng):
    """More than have statistics of their own, in no order."""
    return rng.choice(np.arange(5, 96), rng.integers(12, 30), replace=False) / 100


def check_loss(residuals, quantile):
    return np.sum(residuals * (quantile - (residuals < 0)), axis=0)


@fewer
@given(seeds)
def test_a_fit_that_makes_its_own_choices_follows_the_units_of_y(seed):
    rng = np.random.default_rng(seed)
    X, y, grid = spectra(rng)
    model = FunctionalQuantileRegressor(rng.uniform(0.15, 0.85), terms=[any_term(rng, grid)])
    expected = model.fit(X, y).quantile_interval(X)
    scale = 10 ** rng.uniform(-6, 6)
    found = model.fit(X, scale * (y + 7)).quantile_interval(X)
    assert_allclose(np.array(found) / scale - 7, expected, atol=1e-3)


@fewer
@given(seeds)
def test_a_fit_that_makes_its_own_choices_ignores_the_units_of_x_and_the_rows_order(seed):
    rng = np.random.default_rng(seed)
    X, y, grid = spectra(rng)
    model = FunctionalQuantileRegressor(rng.uniform(0.15, 0.85), terms=[any_term(rng, grid)])
    expected = model.fit(X, y).predict(X)
    other = 10 ** rng.uniform(-6, 6) * X
    rows = rng.permutation(len(y))
    assert_allclose(model.fit(other[rows], y[rows]).predict(other), expected, atol=1e-3)


@fewer
@given(seeds, st.sampled_from([("snv",), ("d1",), ("d2",), ("d2", "snv")]))
def test_preprocessing_removes_the_scatter_that_it_is_meant_to(seed, steps):
    rng = np.random.default_rng(seed)
    X, y, grid = spectra(rng)
    term = Spectrum(slice(0, len(grid)), grid=grid, preprocess=steps)
    model = FunctionalQuantileRegressor(terms=[term]).fit(X, y)
    gain, offset, tilt = rng.uniform(0.2, 5, (3, len(y), 1))
    scattered = X + offset
    if "snv" in steps:
        scattered *= gain
    if "d2" in steps:
        scattered += tilt * grid
    assert_allclose(model.predict(scattered), model.predict(X), atol=1e-6)


@fewer
@given(seeds)
def test_a_sum_is_its_slope_at_each_column_times_that_column(seed):
    rng = np.random.default_rng(seed)
    X, y, grid = spectra(rng)
    term = Curve(slice(0, len(grid)), grid=grid, discrete=True, adaptive=bool(rng.integers(2)))
    model = FunctionalQuantileRegressor(rng.uniform(0.1, 0.9), terms=[term]).fit(X, y)
    assert_allclose(model.predict(X), model.intercept_ + X @ model.slope_(grid), atol=1e-8)


@fewer
@given(seeds)
def test_each_of_many_quantiles_is_exact_in_any_order_and_survives_a_file(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    X, y, grid = spectra(rng)
    quantiles = many_quantiles(rng)
    terms = [any_term(rng, grid)]
    model = FunctionalQuantileRegressor(quantiles, terms=terms).fit(X, y)
    assert np.max(model.duality_gap_) < 1e-7
    intervals = np.array(model.quantile_interval(X))
    assert np.isfinite(intervals).all()
    assert (intervals[0] < intervals[1]).all()

    order = np.argsort(quantiles)
    rising = FunctionalQuantileRegressor(quantiles[order], terms=terms).fit(X, y)
    assert_allclose(rising.quantile_interval(X), intervals[..., order], atol=1e-3)

    path = tmp_path_factory.mktemp("model") / "model.fqrc"
    model.save(path)
    assert_allclose(load(path).quantile_interval(X), intervals, rtol=1e-12)


@fewer
@given(seeds)
def test_a_concurrent_term_with_many_quantiles_is_a_separate_fit_at_each_point(seed):
    rng = np.random.default_rng(seed)
    n_points = int(rng.integers(2, 6))
    X = rng.normal(size=(rng.integers(40, 90), n_points))
    Y = X * rng.normal(size=n_points) + rng.standard_t(3, X.shape)
    quantiles = many_quantiles(rng)
    terms = [Concurrent(slice(0, n_points), "x")]
    model = FunctionalResponseRegressor(quantiles, terms=terms, response_smoothing=0).fit(X, Y)

    # A line of least check loss passes through two of the rows, so all such lines are tried.
    point = rng.integers(n_points)
    x = X[:, point]
    y = Y[:, point]
    first, second = np.triu_indices(len(y), 1)
    slopes = (y[first] - y[second]) / (x[first] - x[second])
    residuals = y[:, None] - y[first] - slopes * (x[:, None] - x[first])
    for place in rng.choice(len(quantiles), 2):
        least = check_loss(residuals, quantiles[place]).min()
        assert model.objective_[point, place] == pytest.approx(least, rel=1e-7)


def series(rng):
    """With a few gaps, in any zone, and ending near a change of the clocks."""
    step, period = [("1D", "1D"), ("8h", "1D"), ("1h", "3h"), ("1D", "7D")][rng.integers(4)]
    zone = [None, "UTC", "Europe/Berlin"][rng.integers(3)]
    length = pd.Timedelta(period)
    end = pd.Timestamp("2024-04-01") + int(rng.integers(-9, 3)) * length
    start = end - int(rng.integers(50, 90)) * length
    stamps = pd.date_range(start, end, freq=step, inclusive="left")
    stamps = stamps.tz_localize(zone, nonexistent="NaT").dropna()
    known = pd.DataFrame({"wind": rng.uniform(0, 5, len(stamps))}, stamps)
    y = known["wind"] + rng.normal(size=len(stamps))
    y.iloc[rng.choice(len(y) // 2, 2)] = np.nan
    lead = int(rng.integers(1, 3))
    model = Forecaster([0.1, 0.5, 0.8], period=period, lead=lead)
    return model, y[stamps.tz_localize(None) < end - 3 * length], known


@fewer
@given(seeds)
def test_a_forecaster_survives_a_file_and_follows_the_units_of_y(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    model, y, known = series(rng)
    expected = model.fit(y, known).predict()
    assert expected.index.min() > y.index.max()
    assert (np.diff(expected, axis=1) >= 0).all()

    path = tmp_path_factory.mktemp("forecaster") / "model.fqrc"
    model.save(path)
    for stored in (load(path), pickle.loads(pickle.dumps(model))):
        assert stored.predict().index.equals(expected.index)
        assert_allclose(stored.predict(), expected, rtol=1e-12)
        assert_allclose(stored.sample(3, random_state=0), model.sample(3, random_state=0))

    # The minimiser need not be unique, as with a weekday that is seen four times. The minimum is.
    of_scaled, of_plain = (member.objective_ for member in model.models_)
    scale = 10 ** rng.uniform(-6, 6)
    shuffled = scale * (y.sample(frac=1, random_state=rng) + 100)
    model.fit(shuffled, known)
    assert_allclose(model.models_[0].objective_, of_scaled, rtol=1e-7)
    assert_allclose(model.models_[1].objective_, scale * of_plain, rtol=1e-7)
