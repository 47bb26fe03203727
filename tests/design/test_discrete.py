"""Curves that enter as plain sums."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from sklearn.base import clone

import fqrc
from fqrc import Curve, FunctionalQuantileRegressor, FunctionalResponseRegressor
from tests import reference

LAGS = np.arange(22)
EFFECTS = {"constant": np.ones(22), "decaying": np.exp(-LAGS / 4)}


def lagged(n_rows, effect, seed=0):
    rng = np.random.default_rng(seed)
    exposure = rng.normal(size=n_rows + len(effect) - 1)
    X = np.lib.stride_tricks.sliding_window_view(exposure, len(effect))[:, ::-1].copy()
    return X, X @ effect + rng.normal(size=n_rows)


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize("grid", [LAGS, LAGS[::-1], LAGS**1.5], ids=["even", "falling", "uneven"])
def test_the_objective_is_clarabels(grid, sort):
    X, y = lagged(200, EFFECTS["decaying"])
    weights = np.random.default_rng(1).uniform(0.5, 2, len(y))
    curve = Curve(slice(0, 22), grid=grid, n_interior_knots=6, sort=sort, discrete=True)
    model = FunctionalQuantileRegressor(0.8, terms=[curve], smoothing=3.0).fit(X, y, weights)

    points = np.linspace(0, 1, 22) if sort else grid
    knots = np.pad(np.linspace(points.min(), points.max(), 8), 3, mode="edge")
    splines = BSpline(knots, np.eye(10), 3)(points)
    values = np.sort(X, axis=1) if sort else X
    design = np.column_stack([values @ splines, np.ones(len(y))])
    root = np.pad(3.0**0.5 * reference.penalty_root(knots, 3, 2), ((0, 0), (0, 1)))
    theirs = reference.clarabel_coef(design, y, 0.8, weights, root)
    least = reference.objective(design, y, 0.8, theirs, weights, root)
    assert model.objective_ == pytest.approx(least, rel=1e-8)
    np.testing.assert_allclose(model.predict(X), design @ theirs, atol=1e-4)


@pytest.mark.parametrize("name", EFFECTS)
def test_the_effects_of_the_first_and_last_lags_are_recovered(name):
    effect = EFFECTS[name]
    X, y = lagged(3000, effect)
    model = FunctionalQuantileRegressor(grid=LAGS, discrete=True).fit(X, y)
    np.testing.assert_allclose(model.slope_(LAGS), effect, atol=0.07)
    np.testing.assert_allclose(model.slope_(LAGS), model.coef_, atol=1e-12)
    lower, upper = model.slope_interval([0, 21], level=0.99)
    assert (lower < effect[[0, 21]]).all()
    assert (effect[[0, 21]] < upper).all()


@pytest.mark.parametrize("method", ["flopt", "faopt", "uniform", "two-step", "one-pass", "full"])
def test_every_method_fits_the_sum(method):
    X, y = lagged(6000, EFFECTS["constant"])
    options = {"method": method, "subsample_size": 2000, "random_state": 0, "discrete": True}
    model = FunctionalQuantileRegressor([0.25, 0.75], **options).fit(X, y)
    np.testing.assert_allclose(model.coef_, 1, atol=0.12)
    np.testing.assert_allclose(model.slope_(np.linspace(0, 1, 22)).T, model.coef_, atol=1e-12)


@pytest.mark.parametrize("period", [None, 22])
@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_predictions_are_the_sum_of_the_effects(nonlinear, sort, period):
    X, y = lagged(400, EFFECTS["decaying"])
    y = y + np.abs(X[:, :5]).sum(axis=1)
    by = np.random.default_rng(2).uniform(1, 2, len(y))
    options = {"nonlinear": nonlinear, "sort": sort, "period": period, "by": 22}
    curve = Curve(slice(0, 22), "x", LAGS, discrete=True, **options)
    table = np.column_stack([X, by])
    model = FunctionalQuantileRegressor(terms=[curve]).fit(table, y)

    values = np.sort(X, axis=1) if sort else X
    points = np.linspace(0, 1, 22) if sort else LAGS
    each = model.effects_["x"](values, points) if nonlinear else values * model.slope_(points)
    expected = model.intercept_ + by * each.sum(axis=1)
    np.testing.assert_allclose(model.predict(table), expected, atol=1e-8)


def test_each_level_of_a_by_has_its_own_sum():
    X, noise = lagged(1500, np.zeros(6))
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(day=["work", "work", "rest"] * 500)
    y = np.where(frame["day"] == "work", 1, -2) * X.sum(axis=1) + noise
    curve = Curve(slice("a", "f"), "x", range(6), by="day", discrete=True)
    model = FunctionalQuantileRegressor(terms=[curve]).fit(frame, y)
    np.testing.assert_allclose(model.slopes_["x[work]"](range(6)), 1, atol=0.2)
    np.testing.assert_allclose(model.slopes_["x[rest]"](range(6)), -2, atol=0.2)


def test_a_response_curve_takes_the_sum_with_gaps_on_dask(tmp_path):
    X, _ = lagged(600, np.ones(8))
    Y = np.outer(X.sum(axis=1), [1, 2, 3]) + np.random.default_rng(3).normal(size=(600, 3))
    X[::50, 3] = np.nan
    model = FunctionalResponseRegressor(grid=range(8), missing="drop", discrete=True)
    model.fit(da.from_array(X, chunks=(200, 8)), Y)
    np.testing.assert_allclose(model.slopes_["curve"](0.5, [0, 7]), 2, atol=0.15)
    model.save(tmp_path / "model.fqrc")
    for copy in (fqrc.load(tmp_path / "model.fqrc"), pickle.loads(pickle.dumps(model))):
        assert copy.discrete is True
        assert "curve, discrete" in copy.summary()
        np.testing.assert_array_equal(copy.predict(X), model.predict(X))


def test_a_saved_nonlinear_sum_predicts_the_same(tmp_path):
    X, y = lagged(300, EFFECTS["decaying"])
    curve = Curve(slice(0, 22), nonlinear=True, discrete=True)
    model = FunctionalQuantileRegressor(terms=[curve]).fit(X, y + X[:, 0] ** 2)
    model.save(tmp_path / "model.fqrc")
    loaded = fqrc.load(tmp_path / "model.fqrc")
    assert loaded.terms[0].discrete is True
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))


def test_pickles_that_lack_the_option_are_integrals():
    X, y = lagged(100, EFFECTS["decaying"])
    model = FunctionalQuantileRegressor(terms=[Curve(slice(0, 22))])
    expected = clone(model).fit(X, y).predict(X)
    del vars(model)["discrete"]
    del vars(model.terms[0])["discrete"]
    old = pickle.loads(pickle.dumps(model))
    assert old.terms[0].discrete is False
    assert repr(old.terms[0]) == "Curve(slice(0, 22, None))"
    assert "terms=" in repr(old)
    np.testing.assert_array_equal(clone(old).fit(X, y).predict(X), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discrete": "yes"}, "discrete must be"),
        ({"terms": [Curve(slice(0, 22), discrete=None)]}, "discrete must be"),
        ({"discrete": True, "n_fourier": 5}, "plain sum takes each column as it is"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        FunctionalQuantileRegressor(**options).fit(*lagged(50, EFFECTS["constant"]))


@pytest.mark.filterwarnings("ignore:The smoothing chosen")
@pytest.mark.parametrize(
    "lags",
    [[1, 2], [1, 2, 3], [1, 2, 3, 7], [1, 2, 3, 4, 5, 6, 24], [168, 48, 24, 3, 2, 1]],
    ids=str,
)
def test_few_or_uneven_lags_have_the_effects_and_bands_of_scalars(lags):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, len(lags)))
    y = X @ [1, 0.5, 0.2, 0.8, 0.4, 0.3, 0.6][: len(lags)] + rng.normal(0, 0.3, 2000)
    model = FunctionalQuantileRegressor(grid=lags, discrete=True).fit(X, y)
    scalars = FunctionalQuantileRegressor(terms=[fqrc.Scalars(slice(len(lags)))]).fit(X, y)
    np.testing.assert_allclose(model.slope_(lags), scalars.coef_, atol=0.01)
    lower, upper = model.slope_interval(lags)
    errors = np.sqrt(scalars.covariance_.diagonal()[:-1])
    np.testing.assert_allclose(upper - lower, 2 * 1.96 * errors, rtol=0.2)


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@pytest.mark.parametrize(("step", "far"), [(1, 7), (-1, 0)])
def test_a_lag_far_from_the_rest_is_named(step, far):
    X, y = lagged(300, np.ones(8))
    lags = [*range(1, 8), 365][::step]
    with pytest.warns(fqrc.FitWarning, match=f"column {far} out of the curve, and into Scalars"):
        FunctionalQuantileRegressor(grid=lags, discrete=True).fit(X, y)
