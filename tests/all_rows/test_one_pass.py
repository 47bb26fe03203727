"""The one-pass fit against the exact fit."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fqrc import Factor, FitWarning, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._all_rows import one_pass, plan
from fqrc._rows.source import Rows
from fqrc.datasets import make_curves

OPTIONS = {"n_interior_knots": 6, "smoothing": 1e-4, "random_state": 0}


def simulate(**laws):
    return make_curves(200_000, n_points=20, n_basis=12, random_state=0, **laws)


def errors_apart(model, exact):
    """The root mean square of the differences, in the exact fit's standard errors."""
    squares = (model.spline_coef_ - exact.spline_coef_) ** 2
    return np.sqrt(np.mean(squares / np.diagonal(exact.covariance_, 0, -2, -1)[..., :-1]))


@pytest.fixture
def purposes(monkeypatch):
    said, map_some = [], Rows.map_some
    monkeypatch.setattr(Rows, "map_some", lambda *a: said.append((a[1], len(a[2]))) or map_some(*a))
    return said


@pytest.mark.parametrize("curves", ["normal", "t2"])
@pytest.mark.parametrize("in_order", [False, True])
def test_one_pass_is_well_within_the_exact_fits_error(purposes, curves, in_order):
    data, quantiles = simulate(curves=curves), [0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95]
    order = np.argsort(data.y) if in_order else slice(None)
    X, y, weights = data.X[order], data.y[order], 1 + np.arange(len(data.y)) % 3
    model = Regressor(quantiles, method="one-pass", **OPTIONS).fit(X, y, weights)
    assert [name for name, _ in purposes].count("finding the rows near the fit") == 1
    exact = Regressor(quantiles, method="full", **OPTIONS).fit(X, y, weights)
    assert (model.method_, model.subsample_indices_) == ("one-pass", None)
    assert errors_apart(model, exact) < 0.6
    assert_allclose(model.objective_, exact.objective_, rtol=1e-3)
    assert model.duality_gap_.max() < 1e-9


@pytest.mark.parametrize("method", ["one-pass", "full", "flopt"])
def test_one_seed_gives_one_result_on_any_number_of_threads(method):
    data = simulate(errors="hetero")
    first, second = (
        Regressor(np.arange(1, 8) / 8, method=method, random_state=3, n_jobs=n).fit(data.X, data.y)
        for n in (1, 3)
    )
    assert_array_equal(first.coef_, second.coef_)
    assert_array_equal(first.covariance_, second.covariance_)


@pytest.mark.parametrize("in_order", [False, True])
def test_stored_blocks_are_read_about_once_unless_they_are_sorted(purposes, in_order):
    data = simulate()
    order = np.argsort(data.y) if in_order else slice(None)
    X, y = da.from_array(data.X[order], (2000, -1)), data.y[order]
    model = Regressor(method="one-pass", **OPTIONS).fit(X, y)
    assert sum(count for _, count in purposes) <= (240 if in_order else 140)
    assert errors_apart(model, Regressor(method="full", **OPTIONS).fit(data.X, data.y)) < 1


def test_noise_that_is_left_widens_the_intervals_and_is_warned_of(monkeypatch):
    data = simulate()
    exact = Regressor(method="full", **OPTIONS).fit(data.X, data.y)
    monkeypatch.setattr(one_pass, "NOISY_PASSES", 1)
    monkeypatch.setattr(one_pass, "STARVED", np.inf)
    monkeypatch.setattr(plan, "_budget", lambda *_: 600.0)
    monkeypatch.setattr(plan, "ONE_PASS_RANGE", (0, 0))
    monkeypatch.setattr(plan, "_rehearsed", lambda *_: None)
    with pytest.warns(FitWarning, match="more sampling noise than the data has"):
        model = Regressor(method="one-pass", **OPTIONS).fit(data.X, data.y)
    assert np.trace(model.covariance_) > 2 * np.trace(exact.covariance_)
    assert errors_apart(exact, model) < 2


@pytest.mark.parametrize("method", ["one-pass", "full"])
@pytest.mark.parametrize("weight", [1e-4, 1e-8])
@pytest.mark.parametrize("seed", range(4))
def test_a_level_of_small_weights_keeps_its_estimate_and_error(method, weight, seed):
    rng = np.random.default_rng(seed)
    level, x = rng.integers(5, size=120_000), rng.normal(size=120_000)
    model = Regressor(method=method, terms=[Scalars(0), Factor(1, "f")], random_state=seed)
    model.fit(np.c_[x, level], x + level + rng.normal(size=len(x)), np.where(level == 2, weight, 1))
    lower, upper = model.effect_interval([2], level=0.999)
    assert lower < 2 < upper
    assert 0.02 < upper - lower < 0.3
