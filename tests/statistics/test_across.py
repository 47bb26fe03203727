"""The test of equal slopes."""

import numpy as np
import pytest
from scipy.stats import chi2, norm

from benchmarks.studies import forecasts
from fqrc import Curve, Factor, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from tests.tables import LOAD, mixed_table


@pytest.mark.parametrize("method", ["full", "one-pass"])
def test_on_scalars_it_is_walds_test_with_the_known_covariance(method):
    rng, levels = np.random.default_rng(0), np.array([0.8, 0.2, 0.5])
    X = rng.normal(size=(40_000, 2))
    y = X[:, 0] + (1 + 0.008 * X[:, 1]) * rng.normal(size=len(X))
    model = Regressor(levels, method=method, terms=[Scalars([0, 1])], random_state=0).fit(X, y)
    densities, contrasts = norm.pdf(norm.ppf(levels)), np.diff(np.eye(3), axis=0)
    kernel = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / len(X)
    covariance = contrasts @ (kernel / np.outer(densities, densities)) @ contrasts.T
    differences = contrasts @ model.coef_
    statistic = np.sum(differences * np.linalg.solve(covariance, differences))
    assert chi2.isf(model.test_equal_slopes(), 4) == pytest.approx(statistic, rel=0.2)


@pytest.mark.parametrize("count", [2, 19])
def test_only_the_term_that_moves_the_spread_is_found(method, count):
    table = mixed_table(33_000)  # enough that 19 quantiles are fitted in passes
    spread = 1 + (table["site"] == "north")
    y = table["h3"] + spread * np.random.default_rng(1).normal(size=len(table))
    terms, levels = [Curve(LOAD, n_interior_knots=4), Factor("site")], np.linspace(0.2, 0.8, count)
    options = {"method": method, "subsample_size": 3000, "smoothing": 0.1, "random_state": 0}
    model = Regressor(levels, terms=terms, **options).fit(table, y)
    assert model.test_equal_slopes("site") < 1e-6 < 5e-3 < model.test_equal_slopes()


def test_it_has_about_its_size_on_grouped_rows():
    assert forecasts.rejections("200 groups of 20", "full", 60)["rejected"] <= 0.12
