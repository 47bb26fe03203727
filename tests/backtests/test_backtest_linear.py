"""A model of plain covariates is refitted by the solver alone, and nobody can tell."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fqrc
from fqrc import Scalars

SPLITS = [(slice(day - 101, day), [day, day + 1]) for day in range(101, 280, 6)]


class Refitted(fqrc.FunctionalQuantileRegressor):
    """A subclass is fitted anew for every split."""


def ordinary(X, y):
    return {}


def without_intercept(X, y):
    return {"fit_intercept": False, "solver": "interior-point"}


def one_quantile(X, y):
    return {"quantile": 0.3}


def thin_tail(X, y):
    return {"quantile": [0.99, 0.5]}


def subsampled(X, y):
    return {"subsample_size": 60, "random_state": 0}


def collinear_for_a_while(X, y):
    X[120:240, 1] = 2 * X[120:240, 0]
    return {}


def gaps(X, y):
    X[149, 0] = np.nan
    y[200] = np.nan
    return {"missing": "drop"}


def fill_value(X, y):
    X[275, 0] = 9999
    return {}


def y_copied_for_a_while(X, y):
    X[120:240, 2] = y[120:240]
    return {}


def transformed(X, y):
    return {"response_transform": "asinh"}


def table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(290, 3)) + np.array([0, 5, 50])
    return X, X.sum(axis=1) + rng.standard_t(3, size=290) + np.linspace(0, 3, 290)


def backtest(kind, X, y, options):
    model = kind(**{"quantile": [0.7, 0.1, 0.5], "terms": [Scalars(slice(3))]} | options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fqrc.backtest(model, X, y, SPLITS)
    return result, [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    "change",
    [
        ordinary,
        without_intercept,
        one_quantile,
        thin_tail,
        subsampled,
        collinear_for_a_while,
        gaps,
        fill_value,
        y_copied_for_a_while,
        transformed,
    ],
)
def test_the_results_and_the_warnings_are_the_estimators(change):
    X, y = table()
    options = change(X, y)
    found, found_warnings = backtest(fqrc.FunctionalQuantileRegressor, X, y, options)
    expected, expected_warnings = backtest(Refitted, X, y, options)
    assert found_warnings == expected_warnings
    assert_allclose(found.predictions, expected.predictions, rtol=1e-8)
    assert_allclose(found.losses, expected.losses, atol=1e-7)
    assert_array_equal(found.scored, expected.scored)
    for score in ("check_loss", "d2", "share_below", "crps"):
        own = getattr(found.evaluation, score)
        assert_allclose(own, getattr(expected.evaluation, score), rtol=1e-7)


def test_the_estimator_is_fitted_only_once(monkeypatch):
    fitted = []
    fit = fqrc.FunctionalQuantileRegressor.fit

    def counted(self, X, y):
        fitted.append(len(y))
        return fit(self, X, y)

    monkeypatch.setattr(fqrc.FunctionalQuantileRegressor, "fit", counted)
    X, y = table()
    backtest(fqrc.FunctionalQuantileRegressor, pd.DataFrame(X), pd.Series(y), {})
    assert fitted == [101]


def test_a_gap_is_refused_in_its_own_split():
    X, y = table()
    X[150, 0] = np.nan
    with pytest.raises(ValueError, match="In split 8, whose predicted rows count from row 149"):
        backtest(fqrc.FunctionalQuantileRegressor, X, y, {})
