"""Intervals on data unlike that of the coverage studies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from fqrc import Curve, FitWarning, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor

T = np.linspace(0, 1, 30)
WAVES = np.array([np.ones(30), np.sin(2 * np.pi * T), np.cos(2 * np.pi * T)])
TERMS = [Curve(slice(30)), Scalars(30)]


def walks(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 30)).cumsum(axis=1) / 5 + rng.normal(size=(n, 1))
    return X, X @ WAVES[1] / 15, rng.normal(size=n)


@pytest.mark.parametrize("quantile", [0.5, 0.9])
@pytest.mark.parametrize("spread", [0.2, 1, 5])
def test_the_error_of_a_group_with_its_own_spread(method, quantile, spread):
    """Against the variance of a difference of two sample quantiles."""
    (X, signal, noise), group = walks(20_000), np.arange(20_000) % 5 == 0
    y = signal + (noise - norm.ppf(quantile)) * np.where(group, spread, 1)
    model = Regressor(quantile, method=method, subsample_size=8000, terms=TERMS, random_state=0)
    model.fit(np.c_[X, group], y)
    error = np.sqrt(quantile * (1 - quantile) * (spread**2 / 4000 + 1 / 16_000))
    error /= norm.pdf(norm.ppf(quantile))
    if method not in ("one-pass", "full"):
        # The draws add their own variance, less of it for two-step in a tail.
        error *= 1.3 if method == "two-step" and quantile == 0.9 else np.sqrt(1 + 20_000 / 8000)
    assert np.sqrt(model.covariance_[-2, -2]) == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("kind", ["three dimensions", "and a mean curve", "presmoothed"])
def test_three_numbers_a_curve_do_not_bound_the_slope(kind):
    X, signal, noise = walks(2000)
    if kind != "presmoothed":
        X = X[:, [0, 10, 20]] @ WAVES + T**2 * (kind == "and a mean curve")
    X = np.c_[X, np.arange(2000) % 2]
    model = Regressor(terms=TERMS, n_fourier=3 if kind == "presmoothed" else None)
    model.fit(X, signal + noise)
    assert np.isinf(model.slope_interval([0, 0.25])).all()
    assert np.isfinite(model.quantile_interval(X)).all()
    assert 0 < model.covariance_[-2, -2] < 0.01


def test_two_step_far_in_the_tail_keeps_its_coverage():
    X, covered = walks(30_000)[0], []
    for seed in range(30):
        y = np.random.default_rng([1, seed]).normal(size=len(X)) - norm.ppf(0.99)
        model = Regressor(0.99, method="two-step", subsample_size=1000, random_state=seed)
        lower, upper = model.fit(X, y).quantile_interval(X[:200])
        covered.append((lower < 0) & (upper > 0))
    assert np.mean(covered) > 0.9


def test_copies_of_the_rows_leave_the_band_of_a_chosen_smoothing_as_it_was():
    X, signal, noise = walks(300)
    once, often = (Regressor().fit(X.repeat(k, 0), (signal + noise).repeat(k)) for k in (1, 10))
    assert_allclose(often.slope_interval(T), once.slope_interval(T), rtol=1e-5)


def test_an_undetermined_coefficient_has_no_variance():
    X, signal, noise = walks(500)
    with pytest.warns(FitWarning, match="x30"):
        model = Regressor(terms=TERMS).fit(np.c_[X, np.zeros(500)], signal + noise)
    assert np.flatnonzero(np.isnan(np.diag(model.covariance_))).tolist() == [22]


def test_rows_of_no_weight_do_not_fill_a_tail():
    X, signal, noise = walks(30_000)
    with pytest.warns(FitWarning, match=r"about 1\.5 of the 150"):
        Regressor(0.99, method="full", smoothing=1).fit(X, signal + noise, np.arange(30_000) < 150)


def test_copies_that_lie_on_the_fit_are_ties_whatever_the_smoothing():
    X, signal, noise = walks(1200)
    y = signal + 0.3 * noise
    X[600:], y[600:] = 0, 0
    for smoothing in ("auto", 0.01):
        with pytest.warns(FitWarning, match=r"5\d% of the responses.*ties"):
            Regressor(smoothing=smoothing).fit(X, y).slope_interval(T)


@pytest.mark.parametrize("groups", [14, 60])
@pytest.mark.filterwarnings("ignore:Only about 30 rows")
def test_a_tail_with_few_rows_a_coefficient_is_said_to_be_so(groups):
    x, y = np.random.default_rng(0).normal(size=(2, 300))
    X = np.c_[x, np.eye(groups)[np.arange(300) % groups, 1:]]
    model = Regressor(0.9, terms=[Scalars(slice(None))]).fit(X, y)
    with pytest.warns(FitWarning, match=f"about 30 rows.*against {groups + 1} effective"):
        model.quantile_interval(X)
    assert "Note" in model.summary()
    assert "Note" not in model.set_params(quantile=0.5).fit(X, y).summary()


def test_the_default_band_is_even_and_the_cautious_one_wider():
    X, signal, noise = walks(3000)
    model, t = Regressor().fit(X, signal + noise), np.linspace(0, 1, 200)
    plain, cautious, whole = (
        np.diff(model.slope_interval(t, **options), axis=0)[0]
        for options in ({}, {"cautious": True}, {"simultaneous": True})
    )
    assert plain.mean() < cautious.mean()
    assert (cautious <= whole).all()
    assert np.abs(np.diff(np.log(plain))).sum() < np.abs(np.diff(np.log(cautious))).sum() / 2
    model.set_params(smoothing=model.smoothing_).fit(X, signal + noise)
    assert_allclose(model.slope_interval(t), model.slope_interval(t, cautious=True))
