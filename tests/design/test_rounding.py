"""Sparse curves, and values that are nearly but not exactly 0, an end or one another."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fqrc import Curve, Smooth, SplineBasis
from fqrc import FunctionalQuantileRegressor as Regressor

BENT = Curve(slice(None), nonlinear=True, smoothing=1e-3)


def rain(n_rows, n_points=30):
    rng = np.random.default_rng(3)
    X = rng.gamma(2, size=(n_rows, n_points)) * (rng.random((n_rows, n_points)) < 0.06)
    return X, 4 * np.sqrt(X).mean(axis=1) + 0.05 * rng.normal(size=n_rows)


@pytest.mark.parametrize("n_rows", [400, 6000])
def test_sparse_curves_give_one_fit_in_any_order_or_partition(n_rows):
    X, y = rain(n_rows)
    order = np.argsort(y)
    expected = Regressor(terms=[BENT]).fit(X[order], y[order]).predict(X)
    for table, response in (
        (X[order[::-1]], y[order[::-1]]),
        (da.from_array(X, (150 + n_rows // 4, -1)), y),
    ):
        assert_allclose(
            Regressor(terms=[BENT]).fit(table, response).predict(X), expected, atol=1e-4
        )


def test_curves_that_differ_at_a_few_points_are_not_the_same_curve():
    rng = np.random.default_rng(0)
    X = np.zeros((500, 60))
    X[:, 1:7] = rng.gamma(2, size=(500, 6))
    truth = np.sqrt(X).sum(axis=1)
    model = Regressor(terms=[Curve(slice(None), nonlinear=True)])
    model.fit(X, truth + 0.2 * rng.normal(size=500))
    assert np.abs(model.predict(X) - truth).mean() < 0.1


@pytest.mark.parametrize("size", [1e-16, 1e-8])
def test_a_residue_in_a_curve_counts_as_zero(size):
    X, y = rain(400)
    residue = size * np.random.default_rng(0).normal(size=X.shape)
    expected = Regressor(terms=[BENT]).fit(X, y).predict(X)
    assert_allclose(Regressor(terms=[BENT]).fit(X + residue, y).predict(X), expected, atol=1e-2)


@pytest.mark.parametrize("size", [1e-5, 1e-3])
def test_a_curve_with_a_floor_of_noise_still_bends(size):
    X, y = rain(600)
    noisy = X + size * np.random.default_rng(0).normal(size=X.shape)
    model = Regressor(terms=[Curve(slice(None), nonlinear=True)])
    exact = np.abs(model.fit(X, y).predict(X) - y).mean()
    assert np.abs(model.fit(noisy, y).predict(noisy) - y).mean() < 1.1 * exact


@pytest.mark.parametrize(("level", "size"), [(0, 1e-16), (0, 1e-8), (3, 1e-15)])
def test_a_mass_at_one_value_takes_one_knot_however_it_is_rounded(level, size):
    rng = np.random.default_rng(0)
    x = np.full(5000, float(level))
    x[:150] = rng.uniform(0, 3, 150)
    y = np.sin(3 * x) + 0.1 * rng.normal(size=5000)
    rounded = x + size * rng.normal(size=5000) * (x == level)
    model = Regressor(terms=[Smooth(0, "x", smoothing=1e-4)])
    expected = model.fit(x[:, None], y).effects_["x"].x
    assert_allclose(model.fit(rounded[:, None], y).effects_["x"].x, expected, atol=1e-9)


def test_tiny_units_and_a_wild_value_are_no_residue():
    x = np.random.default_rng(0).uniform(1, 2, 300)
    y = np.sin(5 * x) + 0.1 * np.random.default_rng(1).normal(size=300)
    for unit, wild in ((1e-9, 2e-9), (1.0, 1e8)):
        column = np.append(wild, unit * x[1:])
        knots = Regressor(terms=[Smooth(0, "x")]).fit(column[:, None], y).effects_["x"].x
        assert_allclose(knots[2:-2] / unit, np.quantile(x, np.arange(1, 13) / 13), atol=0.03)


def test_one_place_in_a_period_is_seen_through_rounding():
    x = 0.1 * np.arange(200.0)
    with pytest.raises(ValueError, match="only one place in its period"):
        Regressor(terms=[Smooth(0, period=0.1)]).fit(x[:, None], np.sin(x))


def test_float32_may_round_the_end_of_a_domain():
    basis = SplineBasis(3, domain=(0.0, 0.3))
    assert float(np.float32(0.3)) > 0.3
    assert_allclose(basis(np.float32(0.3)), basis(0.3))
    with pytest.raises(ValueError, match="must lie in the domain"):
        basis(0.30001)


@pytest.mark.parametrize("period", [2 * np.pi, 0.7])
def test_float32_may_round_the_end_of_a_period(period):
    """Float32 rounds the first period up, and the second down."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 13))
    y = X[:, 3] + rng.normal(size=300)
    grid = np.linspace(0, period, 13)
    model = Regressor(period=period, smoothing=0.01, n_fourier=5)
    expected = model.set_params(grid=grid).fit(X, y).predict(X)
    found = model.set_params(grid=grid.astype(np.float32)).fit(X, y).predict(X)
    assert_allclose(found, expected, atol=1e-4)
