"""No order of the rows, and no distribution of a column, starves a class of rows."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fqrc
from fqrc import Curve, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor

TERMS = [Curve(slice(12)), Scalars(slice(12, None))]
SUBSAMPLES = ["flopt", "faopt", "two-step"]


def walks(rng, n):
    return rng.normal(size=(n, 12)).cumsum(axis=1) / 4


def seasons(rng, n):
    """A month's sine is zero, or a rounding error, in January and July."""
    month = pd.date_range("2021-01-01", "2022-12-31", periods=n).month.to_numpy() - 1
    curves, angle = walks(rng, n), np.pi * month / 6
    y = curves.mean(axis=1) + 2 * (month == 0) + rng.normal(size=n)
    return np.c_[curves, np.sin(angle), np.cos(angle)], y


def showers(rng, n):
    """Rain falls in summer only, apart from one early drizzle."""
    summer = np.abs(np.arange(n) * 4 / n % 1 - 0.5) < 0.25
    rain = rng.exponential(8, n).round(1) * (rng.random(n) < 0.6) * summer
    rain[5] = 0.1
    curves = walks(rng, n)
    noise = rng.normal(size=n) * (0.3 + 0.1 * rain)
    return np.c_[curves, rain], curves.mean(axis=1) + 0.1 * rain + noise


def scalars_of(model, count):
    """The scalars' and the intercept's estimates, and their standard errors."""
    estimates = np.append(model.coef_[12:], model.intercept_)
    return estimates, np.sqrt(np.diag(model.covariance_))[-count - 1 :]


@pytest.mark.parametrize(("make", "quantile"), [(seasons, 0.9), (showers, 0.5)])
def test_the_default_fit_of_sorted_rows_agrees_with_the_full_fit(make, quantile):
    X, y = make(np.random.default_rng(0), 58_400)
    count = X.shape[1] - 12
    exact, _ = scalars_of(Regressor(quantile, method="full", terms=TERMS).fit(X, y), count)
    near = 0
    for seed in range(20):
        model = Regressor(quantile, terms=TERMS, random_state=seed).fit(X, y)
        estimates, errors = scalars_of(model, count)
        near += (np.abs(estimates - exact) < 3 * errors).all()
    assert near >= 19


@settings(max_examples=max(1, settings().max_examples // 8))
@given(st.integers(0, 2**32))
def test_any_order_gives_the_fit_of_shuffled_rows(seed):
    rng, n = np.random.default_rng(seed), 12_000
    (X, y), (wet, _) = seasons(rng, n), showers(rng, n)
    X = np.c_[X, wet[:, -1], np.exp(rng.uniform(0, 3) * rng.normal(size=n))]
    X[:, :12] *= rng.standard_t(3, (n, 1)) * (rng.random((n, 1)) < rng.uniform(0.3, 1))
    keys = [np.arange(n), y, np.abs(X[:, :12]).sum(axis=1), *X[:, 12:].T]
    options = {"terms": TERMS, "subsample_size": 1500, "smoothing": 0.1, "n_interior_knots": 2}
    for method in ("uniform", *SUBSAMPLES, "full"):
        fits = []
        for key in (rng.random(n), *keys):
            order = np.argsort(key, kind="stable")
            model = Regressor(0.7, method=method, random_state=rng, **options)
            fits.append(model.fit(X[order], y[order]))
        (shuffled, errors), predicted = scalars_of(fits[0], 4), fits[0].predict(X)
        for model in fits[1:]:
            if method == "full":
                assert model.objective_ == pytest.approx(fits[0].objective_, rel=1e-9)
                continue
            estimates, own = scalars_of(model, 4)
            # The last scalar is so skewed that one row may decide its coefficient.
            apart = np.abs(estimates - shuffled) / np.hypot(errors, own)
            assert np.delete(apart, 3).max() < 5
            assert np.delete(own / errors, 3).max() < 2
            assert np.mean(y < model.predict(X)) == pytest.approx(np.mean(y < predicted), abs=0.08)


@pytest.mark.parametrize("method", SUBSAMPLES)
@pytest.mark.parametrize("kind", ["a few vast values", "unglimpsed partition", "many rare dummies"])
@pytest.mark.filterwarnings("ignore:The fitted rows do not determine")
def test_ordinary_rows_keep_their_share_of_the_draws(method, kind):
    rng, n = np.random.default_rng(0), 60_000
    curves, scalars = walks(rng, n), 1e-9 * rng.random((n, 1))
    if kind == "a few vast values":
        scalars[30_001:30_004] = 1.0
    elif kind == "unglimpsed partition":
        scalars[37_200:37_800] = rng.random((600, 1))
    else:
        scalars = np.arange(n)[:, None] // 100 == np.arange(80)
    ordinary = scalars.max(axis=1) < 1e-6
    X = np.c_[curves, scalars]
    X = da.from_array(X, (600, -1)) if kind == "unglimpsed partition" else X
    model = Regressor(method=method, terms=TERMS, subsample_size=3000, smoothing=1, random_state=0)
    model.fit(X, curves.mean(axis=1) + rng.normal(size=n))
    drawn = ordinary[model.subsample_indices_]
    assert drawn.sum() > 3000 * ordinary.mean() / 5
    assert model.subsample_weights_[drawn].sum() == pytest.approx(ordinary.sum(), rel=0.2)


def test_rows_of_no_weight_do_not_set_the_units():
    X, y = showers(np.random.default_rng(0), 20_000)
    weights, filled = np.arange(20_000) % 2, X.copy()
    filled[::2, -1] = -9999
    model = Regressor(terms=TERMS, subsample_size=500, smoothing=1, random_state=0)
    assert_allclose(model.fit(filled, y, weights).coef_, model.fit(X, y, weights).coef_)


@pytest.mark.parametrize("small", [0, 1e-300])
def test_probabilities_are_not_scaled_by_a_few_rows(small):
    design = np.full((100_000, 1), float(small))
    design[[12_345, 54_321], 0] = 1e-170, 3e-170
    assert_allclose(fqrc.sampling_probabilities(design)[[12_345, 54_321]], [0.25, 0.75])


def test_weights_that_keep_few_rows_fit_just_those_exactly():
    X, y = showers(np.random.default_rng(0), 30_000)
    kept = np.arange(30_000) % 50 == 0
    model = Regressor(terms=TERMS).fit(X, y, kept)
    assert model.method_ == "full"
    assert model.subsample_indices_.tolist() == np.flatnonzero(kept).tolist()
    assert_allclose(model.coef_, Regressor(terms=TERMS).fit(X[kept], y[kept]).coef_)
