"""What is constant to the input's precision is treated as constant."""

import numpy as np
import pytest

from fqrc import Curve, FitWarning, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from tests.reference import assert_model_optimal

T = np.linspace(0, 1, 60)
STORED = {
    "float64": lambda X: X,
    "float32": lambda X: X.astype("f4"),
    "float32, widened": lambda X: X.astype("f4").astype(float),
    "float16": lambda X: X.astype("f2"),
    "six decimals": lambda X: X.round(6),
    "two decimals in float32": lambda X: X.round(2).astype("f4"),
    "five digits": lambda X: np.char.mod("%.5g", X).astype(float),
}


def spectra(n=600):
    rng = np.random.default_rng(0)
    X = np.exp(rng.normal(size=(n, 60)).cumsum(axis=1) / 8)
    X /= np.trapezoid(X, T)[:, None]
    return X, np.trapezoid(X * np.sin(6 * T), T) + 0.05 * rng.normal(size=n)


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize("centred", [False, True])
def test_normalised_spectra_get_an_ordinary_slope_and_a_remedy_that_works(stored, centred):
    X, y = spectra()
    X = STORED[stored](X - centred)
    remedy = {"penalty_order": 0} if centred else {"fit_intercept": False}
    with pytest.warns(FitWarning, match="{}={}".format(*next(iter(remedy.items())))):
        model = Regressor().fit(X, y)
    assert np.abs(model.slope_(T)).max() < 2
    assert np.isinf(model.slope_interval(T)).all()
    assert np.isfinite(model.quantile_interval(X)).all()
    mended = Regressor(**remedy).fit(X, y)
    assert np.abs(mended.slope_(T) - np.sin(6 * T)).mean() < 0.25
    assert np.isfinite(mended.slope_interval(T)).all()


@pytest.mark.parametrize("smoothing", [0, "auto"])
def test_every_method_holds_the_level_still(method, smoothing):
    X, y = spectra(12_000)
    model = Regressor(method=method, subsample_size=2000, smoothing=smoothing, random_state=0)
    with pytest.warns(FitWarning, match="intercept"):
        model.fit(X.astype("f4"), y)
    assert np.abs(model.slope_(T)).max() < 20
    assert model.score(X, y) > 0.6


def test_a_few_rows_that_differ_determine_the_level():
    X, y = spectra(30_000)
    X[[12_345, 23_456]] *= 3
    model = Regressor(method="full", smoothing=1e-4).fit(X.astype("f4"), y)
    assert np.isfinite(model.slope_interval(T)).all()


def test_one_temperature_in_two_scales_in_float32(curves):
    celsius = 10 + 8 * np.random.default_rng(0).normal(size=1500)
    X = np.c_[curves.X, celsius, 1.8 * celsius + 32, np.arange(1500) % 2].astype("f4")
    with pytest.warns(FitWarning, match=r"\['x30', 'x31', 'intercept'\]"):
        model = Regressor(terms=[Curve(slice(30)), Scalars([30, 31, 32])]).fit(X, curves.y)
    assert np.abs(model.coef_[30:]).max() < 0.2


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize("smoothing", [0, 0.01])
def test_rounding_alone_changes_nothing(curves, stored, smoothing):
    X = STORED[stored](curves.X[:400])
    model = Regressor(smoothing=smoothing, n_interior_knots=6).fit(X, curves.y[:400])
    assert_model_optimal(model, X.astype(float), curves.y[:400])
