"""A backtest gives what a loop gives, even if λ is chosen on responses that are mostly ties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit

import fqrc
from fqrc import Curve, Smooth

QUANTILES = [0.501, 0.751, 0.901, 0.951]
TERMS = [Curve(slice(0, 24), n_interior_knots=6), Smooth(24, n_interior_knots=4)]


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@pytest.mark.parametrize("kind", ["zeros", "curves"])
def test_ties_do_not_let_the_split_before_change_the_smoothing(kind):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(400, 24)).cumsum(axis=1) / 4, rng.normal(size=400)]
    untied = np.sin(X[:, 24]) + rng.normal(size=400)
    zeros = np.maximum(untied - np.quantile(untied, 0.9), 0)
    model = fqrc.FunctionalQuantileRegressor(QUANTILES, terms=TERMS)
    y = zeros
    if kind == "curves":
        y = np.c_[untied, zeros, -untied]
        model = fqrc.FunctionalResponseRegressor(QUANTILES, terms=TERMS)

    cv = TimeSeriesSplit(5, test_size=15)
    loop = [clone(model).fit(X[train], y[train]).predict(X[test]) for train, test in cv.split(X)]
    assert_allclose(fqrc.backtest(model, X, y, cv).predictions, np.concatenate(loop), atol=1e-8)
