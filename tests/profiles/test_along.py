"""Smoothing along s, against its definition; and what it does to the effects, bands and tests."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.studies import responses
from fqrc import Factor, FitWarning, Scalars
from fqrc import FunctionalResponseRegressor as Regressor
from fqrc._model.grid import Grid
from fqrc._model.modes import Modes

TERMS = [Scalars(slice(None))]


def curves(n=300, n_points=20, seed=0):
    rng, s = np.random.default_rng(seed), np.linspace(0, 1, n_points)
    X = rng.normal(size=(n, 2))
    return X, X[:, :1] * np.sin(2 * np.pi * s) + rng.normal(size=(n, n_points)), s


@pytest.mark.parametrize("period", [None, 3.0])
def test_the_modes_solve_the_stated_problem(period):
    rng = np.random.default_rng(0)
    s, values, variances = np.linspace(0, 2.9, 30), rng.normal(size=30), rng.uniform(0.5, 2, 30)
    second = np.diff(np.eye(30)[[-1, *range(30), 0]] if period else np.eye(30), 2, axis=0) / 0.1**2
    weights = np.diag(1 / variances)
    expected = np.linalg.solve(weights + 0.02 * second.T @ second, weights @ values)
    modes = Modes.of(Grid(s, None, period, None), variances)
    assert_allclose(modes.scaled(values, modes.kept(0.02)), expected)


def test_an_uneven_grid_leaves_a_line_alone():
    s = np.array([5, 4.5, 3, 1, 0.9, 0])
    modes = Modes.of(Grid(s, None, None, None), np.arange(6.0))
    assert_allclose(modes.scaled(2 * s + 1, modes.kept(1e6)), 2 * s + 1)


def test_neither_origins_nor_units_nor_direction_matter():
    X, Y, s = curves()
    expected = Regressor(terms=TERMS).fit(X, Y).predict(X)
    moved = X * [1e-3, 50] + [7, -1e4]
    model = Regressor(terms=TERMS, response_grid=(100 + 24 * s)[::-1]).fit(
        moved, 10 * Y[:, ::-1] + 3
    )
    assert_allclose((model.predict(moved)[:, ::-1] - 3) / 10, expected, atol=1e-6)


def test_a_rough_effect_is_left_rough():
    X, Y, s = curves()
    Y += X[:, 1:] * (zigzag := (-1) ** np.arange(20))
    model = Regressor(terms=TERMS).fit(X, Y)
    assert_allclose(model.effects_["x1"](s), zigzag, atol=0.25)
    rows = {row["term"]: row for row in model.summary().table}
    assert rows["x1"]["df"] > 18 > 9 > rows["x0"]["df"] and rows["x0"]["p_value"] < 1e-9


@pytest.mark.parametrize("period", [1, 20 / 19])
def test_periodic_effects_join_up(period):
    X, Y, _ = curves()
    effect = Regressor(terms=TERMS, response_period=period).fit(X, Y).effects_["x0"]
    assert effect(1e-6) == pytest.approx(effect(period - 1e-6), abs=0.01)
    assert effect(0.25 - 2 * period) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("dependence", [None, "groups"])
def test_a_small_study(dependence):
    for found in responses.study(300, 24, 0.5, dependence, repetitions=6):
        assert found["ratio"] < 0.85 and found["pointwise"] > 0.85 and found["size"] < 0.4


def test_points_with_few_rows_inside_the_bounds_do_not_bend_the_others():
    means = np.array([-9, -2.2, -0.7, 1, 3, 6, 3, -0.7, -2.2])
    for seed in range(3):
        X = (rng := np.random.default_rng(seed)).normal(size=(500, 1))
        Y = np.clip(means + X + 0.7 * rng.normal(size=(500, 9)), 0, 4)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            model = Regressor(terms=TERMS, bounds=(0, 4)).fit(X, Y)
            lower, upper = model.quantile_interval(X)
        assert np.square(model.predict(X) - (means + X).clip(0, 4)).mean() < 0.1**2
        assert (lower <= upper).all()


def test_a_level_that_one_point_lacks_moves_no_other():
    rng = np.random.default_rng(0)
    level = rng.integers(0, 3, (400, 1))
    Y = 6 * (level == 2) + rng.normal(size=(400, 10))
    Y[level[:, 0] == 2, 4] = np.nan
    with pytest.warns(FitWarning, match="column 4"):
        model = Regressor(terms=[Factor(0)], response_smoothing=1e-3).fit(level, Y)
    assert_allclose(model.predict([[0], [1]]), 0, atol=0.3)


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
def test_a_point_with_a_handful_of_rows_is_not_tested():
    for seed in range(12):
        X, Y, _ = curves(n_points=6, seed=seed)
        Y[4:, 2] = np.nan
        model = Regressor(terms=TERMS).fit(X, Y)
        assert model.summary().table[1]["p_value"] > 1e-3
    assert np.isinf(model.quantile_interval(X[:1])[0][0]).tolist() == [k == 2 for k in range(6)]


def test_quiet_points_keep_their_own_precision():
    X, Y, _ = curves()
    Y[:, :2] = 1e-3 * np.random.default_rng(1).normal(size=(300, 2))
    assert_allclose(
        Regressor(terms=TERMS).fit(X, Y + 3 * (np.arange(20) > 1)).intercept_(0), 0, atol=2e-4
    )


@pytest.mark.parametrize("period", [None, 0.5])
def test_an_end_of_the_grid_in_float32_is_that_end(period):
    s = np.linspace(0.7, 1.1, 6)
    ends = s[[0, -1]].astype(np.float32)
    assert float(ends[0]) < s[0] and float(ends[1]) > s[-1]
    X, Y, _ = curves(100, len(s))
    model = Regressor(terms=TERMS, response_grid=s, response_period=period).fit(X, Y)
    effect = model.effects_["x0"]
    assert_allclose(effect(ends), effect(s[[0, -1]]), atol=1e-5, equal_nan=False)
    band = model.effect_interval(ends, term="x0")
    expected = model.effect_interval(s[[0, -1]], term="x0")
    assert_allclose(band, expected, atol=1e-5, equal_nan=False)
    if period is None:
        assert np.isnan(effect([0.7 - 1e-5, 1.1 + 1e-5])).all()
