"""Responses that are transformed, or recorded at bounds."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from fqrc import Factor, FitWarning, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._fitting.routes import powell
from tests import reference
from tests.problems import censored_problem

LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]
SCALARS = [Scalars(slice(None))]


def lines(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    return X, X @ [1.5, -1] + rng.normal(size=n)


@pytest.mark.parametrize(
    ("name", "back"), [("log", np.exp), ("log1p", np.expm1), ("sqrt", np.square)]
)
def test_a_transformed_fit_is_that_of_the_transformed_y(curves, name, back, method):
    X, latent = curves.X, 3 + curves.y / np.abs(curves.y).max()
    options = {"method": method, "subsample_size": 700, "random_state": 0}
    model = Regressor([0.25, 0.75], response_transform=name, **options).fit(X, back(latent))
    plain = Regressor([0.25, 0.75], **options).fit(X, latent)
    assert_allclose(model.predict(X), back(plain.predict(X)), rtol=1e-6)
    assert_allclose(model.quantile_interval(X), back(plain.quantile_interval(X)), rtol=1e-6)
    assert_allclose(model.predict_cdf(X, back(latent)), plain.predict_cdf(X, latent), atol=1e-5)
    residuals = back(latent) - model.predict(X)[:, 0]
    expected = reference.loss(residuals, 0.25) / len(X)
    assert model.evaluate(X, back(latent)).check_loss[0] == pytest.approx(expected)


def test_asinh_is_centred_and_scaled():
    X, latent = lines(801)
    y = np.sinh(latent)
    model = Regressor(terms=SCALARS, response_transform="asinh")
    centre, scale = np.median(y), np.median(np.abs(y - np.median(y))) / 0.6744897501960817
    plain = Regressor(terms=SCALARS).fit(X, np.arcsinh((y - centre) / scale))
    expected = centre + scale * np.sinh(plain.predict(X))
    assert_allclose(model.fit(X, y).predict(X), expected, atol=1e-7)
    assert_allclose(model.fit(X, 1e6 * y + 5e6).predict(X), 1e6 * expected + 5e6, atol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response_transform": "log"}, r'y\[\d+\] is -.*"log" needs values over 0.*asinh'),
        ({"response_transform": "log1p"}, "needs values over -1"),
        ({"response_transform": "sqrt"}, "of at least 0"),
        ({"response_transform": np.log}, "response_transform.*log1p"),
        ({"bounds": (0, None)}, r"y\[\d+\] is -.*Widen the bounds"),
        ({"bounds": (9, -9)}, r"lower < upper; got \(9, -9\)"),
        ({"bounds": 0}, r"bounds must be \(lower, upper\)"),
        ({"bounds": (np.nan, 9)}, "bounds must be"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        Regressor(terms=SCALARS, **options).fit(*lines(100))


# The least objective of quantreg's Powell fits from 21 starts; benchmarks/studies/powell.py.
BEST = json.loads((Path(__file__).parent / "powell.json").read_text())


@pytest.mark.parametrize("seed", range(len(BEST)))
@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
def test_powells_objective_is_near_the_best_known(seed):
    X, y, quantile = censored_problem(seed)
    model = Regressor(quantile, terms=SCALARS, bounds=(0, None)).fit(X, y)
    assert model.objective_ == pytest.approx(reference.loss(y - model.predict(X), quantile))
    assert model.objective_ <= 1.01 * BEST[seed]


@pytest.mark.parametrize("bounds", [(0, None), (None, 0.5), (-1, 1.5)])
def test_every_method_sees_through_the_bounds(method, bounds):
    X, latent = lines(40_000)
    model = Regressor([0.3, 0.7], method=method, terms=SCALARS, bounds=bounds, random_state=0)
    model.set_params(subsample_size=5000).fit(X, y := latent.clip(*bounds))
    errors = np.sqrt([np.diag(covariance)[:2] for covariance in model.covariance_])
    assert (np.abs(model.coef_ - [1.5, -1]) < 4 * errors).all() and errors.max() < 0.1
    assert_array_equal((found := model.predict(X)).clip(*bounds), found)
    if method == "full":
        assert model.objective_[0] == pytest.approx(reference.loss(y - found[:, 0], 0.3))


def test_an_upper_bound_mirrors_a_lower():
    X, latent = lines(900)
    low = Regressor(0.3, terms=SCALARS, bounds=(0, None)).fit(X, latent.clip(0))
    high = Regressor(0.7, terms=SCALARS, bounds=(None, 0)).fit(X, -latent.clip(0))
    assert high.objective_ == pytest.approx(low.objective_, rel=1e-6)


def test_the_cdf_has_a_mass_on_each_bound_and_none_beyond():
    X, latent = lines(5000)
    model = Regressor(np.arange(1, 20) / 20, terms=SCALARS, bounds=(0, 2)).fit(X, latent.clip(0, 2))
    grid = np.array([[-1e-9, 0, 1, 2 - 1e-9, 2, 3]])
    found = model.predict_cdf(X, grid)
    assert not found[:, 0].any() and (found[:, -2:] == 1).all()
    assert np.abs(found - ndtr(grid - X @ [[1.5], [-1]]))[:, 1:4].mean() < 0.02
    assert_array_equal(model.predict_cdf(X, np.repeat(grid, 5000, axis=0)), found)
    assert_array_equal(model.predict_cdf(X, 1.0), found[:, 2])


def test_a_quantile_at_its_bound_predicts_it_and_leaves_the_cdf_smooth():
    X, latent = lines(3000)
    y = (latent - X @ [1.1, -0.8]).clip(0)
    model = Regressor([0.01, 0.3, 0.4, 0.5, 0.7, 0.9], terms=SCALARS, bounds=(0, None)).fit(X, y)
    assert not model.predict(X)[:, 0].any() and np.isnan(model.covariance_[0]).all()
    dry = model.predict_cdf(X, 0.0)
    assert len(np.unique(dry)) > 2900 and np.abs(dry - ndtr(-X @ [0.4, -0.2])).mean() < 0.15


def test_a_bound_and_a_transform_together():
    X, latent = lines(3000)
    model = Regressor(LEVELS, terms=SCALARS, bounds=(0.7, None), response_transform="log")
    model.fit(X, np.exp(latent).clip(0.7))
    assert model.predict(X).min() == 0.7
    assert_allclose(model.coef_, [[1.5, -1]] * 5, atol=0.2)


def test_rows_that_do_not_settle_say_so(monkeypatch):
    # A round that pushes no response only creeps.
    monkeypatch.setattr(powell, "MAX_ROUNDS", 1)
    monkeypatch.setattr(powell, "pushed", lambda response, *_: response)
    X, latent = lines(5000)
    with pytest.warns(FitWarning, match="did not settle"):
        Regressor(terms=SCALARS, bounds=(0, None)).fit(X, latent.clip(0))


@pytest.mark.filterwarnings("ignore:.*lie exactly on the fit")
@pytest.mark.parametrize("n", [3000, 30_000])
def test_cells_of_discrete_covariates_settle(n):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.integers(0, [40, 2], (n, 2))
        y = (X @ [0.02, 0.2] - 0.4 + rng.normal(size=n)).clip(0)
        model = Regressor(terms=SCALARS, bounds=(0, None), method="full").fit(X, y)
        assert model.coef_ == pytest.approx([0.02, 0.2], rel=0.75)


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
def test_a_heap_at_an_end_is_pointed_out():
    X, latent = lines(1000)
    note = "lies exactly on 0"
    assert note in (summary := Regressor(0.8, terms=SCALARS).fit(X, latent.clip(0)).summary())
    assert "bounds=" in summary
    assert note not in Regressor(terms=SCALARS).fit(X, latent).summary()
    assert note not in Regressor(terms=SCALARS, bounds=(0, 99)).fit(X, latent.clip(0)).summary()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("n", "method"), [(2000, "full"), (30_000, "full"), (30_000, "one-pass")])
def test_a_ridge_does_not_pull_censored_levels_flat_onto_the_bound(n, method, sign):
    rng = np.random.default_rng(0)
    x, level = rng.normal(size=n), rng.integers(0, 3, n)
    y = sign * np.maximum(
        np.array([1.5, -0.5, -2.5])[level] + 0.15 * x + 0.7 * rng.normal(size=n), 0
    )
    terms, bounds = [Scalars(0), Factor(1, shrink=True)], (0, None)[::sign]
    model = Regressor(terms=terms, bounds=bounds, method=method, random_state=0)
    assert sign * model.fit(np.c_[x, level], y).spline_coef_[0] == pytest.approx(
        0.15, abs=4 / n**0.5
    )
    assert model.predict([[0, 1], [0, 2]]).tolist() == [0, 0]


@pytest.mark.parametrize("sign", [1, -1])
def test_ties_on_a_bound_hide_no_miscalibration_and_invent_none(sign):
    X, latent = lines(4000)
    levels, y = np.array([0.1, 0.5, 0.9]), sign * latent.clip(0)
    model = Regressor(levels, terms=SCALARS, bounds=(0, None)[::sign]).fit(X, y)
    assert model.evaluate(X, y).share_below == pytest.approx(levels, abs=0.01)
    assert model.evaluate(X, y + 99 * sign).share_below == pytest.approx((1 - sign) / 2)
