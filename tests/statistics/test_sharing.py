"""Quantiles share λ unless their data objects, on every route."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from benchmarks.studies.sharing import GRID, bump, fanned
from fqrc import Curve
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc.datasets import make_curves

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
ROUTES = [("full", 2000), ("flopt", 30_000), ("one-pass", 30_000), ("full", 30_000)]


@pytest.mark.parametrize(("method", "n"), ROUTES)
def test_with_one_slope_lambda_is_that_of_one_prior(method, n):
    model = Regressor(LEVELS, method=method, random_state=0).fit(*fanned(n, fan=0, common=2))
    scales = LEVELS * (1 - LEVELS) / norm.pdf(norm.ppf(LEVELS))
    assert_allclose(model.smoothing_ / model.smoothing_[2], scales / scales[2], rtol=0.2)
    assert np.ptp(model.df_) < 1


def test_a_heavy_tail_is_fitted_no_worse_than_alone():
    truth, errors = np.sin(2 * np.pi * GRID), np.zeros(2)
    for seed in range(12):
        data = make_curves(
            3000, slope=lambda t: np.sin(2 * np.pi * t), errors="cauchy", random_state=seed
        )
        fits = [Regressor(levels).fit(data.X, data.y) for levels in ([0.5, 0.95], [0.95])]
        errors += [np.linalg.norm(fit.slope_(GRID)[:, -1] - truth) for fit in fits]
    assert errors[0] < 1.2 * errors[1]


@pytest.mark.parametrize(("method", "n"), ROUTES)
def test_a_slope_that_only_the_tails_have_is_found(method, n):
    model = Regressor(LEVELS, method=method, random_state=0).fit(*fanned(n, fan=3, common=0))
    assert model.df_[[0, 4]].min() > model.df_[2] + 1
    truth = 3 * bump(GRID)[:, None] * norm.ppf(LEVELS[[0, 4]])
    assert np.linalg.norm(model.slope_(GRID)[:, [0, 4]] - truth) < 0.55 * np.linalg.norm(truth)


def test_only_the_term_that_objects_goes_its_own_way():
    (X, y), (other, signal) = fanned(6000, fan=3, common=0), fanned(6000, 0, 6, seed=1)
    terms = [Curve(slice(0, 40), "fan"), Curve(slice(40, 80), "same")]
    found = Regressor(LEVELS, terms=terms).fit(np.c_[X, other], y + signal).smoothing_
    assert found["fan"][0] < found["fan"][2] / 20
    assert found["same"][2] / 4 < found["same"][0] < found["same"][2]


def test_neither_the_threads_nor_the_order_of_many_quantiles_matter():
    (X, y), levels = fanned(1500, fan=3, common=1), np.arange(1, 60) / 60
    order = np.random.default_rng(0).permutation(len(levels))
    first = Regressor(levels, n_jobs=1).fit(X, y)
    second = Regressor(levels[order], n_jobs=3).fit(X, y)
    for name in ("smoothing_", "coef_", "covariance_"):
        assert_array_equal(getattr(second, name), getattr(first, name)[order])
    assert second.test_equal_slopes() == first.test_equal_slopes()


@pytest.mark.filterwarnings("ignore:The fitted rows do not determine")
def test_each_fit_of_a_stack_is_the_one_made_alone():
    (X, y), smoothing = fanned(900, fan=1, common=1), [0, 1e-3, 0, 5.0, 1e-6]
    stacked = Regressor(LEVELS, smoothing=smoothing).fit(X, y)
    for k, level in enumerate(LEVELS):
        alone = Regressor(level, smoothing=smoothing[k]).fit(X, y)
        assert alone.objective_ == pytest.approx(stacked.objective_[k], rel=1e-10)
        ends = np.array(stacked.quantile_interval(X[:4]))[..., k]
        assert_allclose(alone.quantile_interval(X[:4]), ends, rtol=1e-5)
