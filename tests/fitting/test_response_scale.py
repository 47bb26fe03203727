"""Rounded values on a bound, masses of near-zeros, and intervals beside a censored quantile."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fqrc import Concurrent, FunctionalResponseRegressor, Scalars, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._fitting.spread import robust_spread

LEVELS = [0.1, 0.5, 0.9]
TERMS = [Scalars([0])]


def line(n=1200):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(n, 1))
    return X, X[:, 0] + 0.6 * rng.normal(size=n)


def results(X, y, values, **options):
    model = Regressor(LEVELS, terms=TERMS, **options).fit(X[:600], y[:600])
    found = [model.predict(X), model.evaluate(X, y).share_below, model.predict_cdf(X, values)]
    return [*found, model.calibrate(X[600:], y[600:]).predict(X)]


@pytest.mark.parametrize("transform", [None, "asinh"])
@pytest.mark.parametrize("bounds", [(0.1, 0.9), (-0.3, 0.3), (0.7, None)])
def test_single_floats_on_a_bound_are_on_it(bounds, transform):
    X, latent = line()
    y = latent.clip(*bounds)
    short = y.astype(np.float32)
    options = {"bounds": bounds, "response_transform": transform}
    pairs = zip(results(X, short, short, **options), results(X, y, y, **options), strict=True)
    for single, double in pairs:
        assert_allclose(single, double, atol=5e-3)


def test_rounding_about_zero_is_on_a_bound_of_zero():
    X, latent = line()
    y = latent.clip(0)
    noisy = y + 1e-16 * np.random.default_rng(0).uniform(-1, 1, len(y))
    pairs = zip(
        results(X, noisy, y, bounds=(0, None)), results(X, y, y, bounds=(0, None)), strict=True
    )
    for found, expected in pairs:
        assert_allclose(found, expected, atol=5e-3)


def test_a_bound_in_single_precision_holds_the_double_that_it_rounds():
    X, latent = line()
    y = latent.clip(0.1)
    single = Regressor(terms=TERMS, bounds=(np.float32(0.1), None)).fit(X, y)
    double = Regressor(terms=TERMS, bounds=(0.1, None)).fit(X, y)
    assert_allclose(single.predict(X), double.predict(X), atol=1e-6)


def test_a_large_offset_puts_no_other_values_on_the_bound():
    X, latent = line()
    model = Regressor(terms=TERMS, bounds=(1e9, None)).fit(X, 1e9 + latent.clip(0))
    near_zero = Regressor(terms=TERMS, bounds=(0, None)).fit(X, latent.clip(0))
    assert_allclose(model.predict(X) - 1e9, near_zero.predict(X), atol=0.01)


def test_a_refusal_shows_the_digits_that_differ():
    X, latent = line()
    with pytest.raises(ValueError, match=r"is 0\.6999997, but .* from 0\.7 to inf"):
        Regressor(terms=TERMS, bounds=(0.7, None)).fit(X, latent.clip(0.6999997))


def test_a_heap_at_the_end_without_a_bound_is_pointed_out():
    X, latent = line()
    model = Regressor(terms=TERMS, bounds=(-1, None)).fit(X, latent.clip(-1, 1))
    assert "lies exactly on 1," in model.summary()


@pytest.mark.parametrize("noise", [0, 1e-16, 1e-6])
@pytest.mark.parametrize("share", [0, 0.3, 0.49, 0.51, 0.8, 0.95])
def test_near_zeros_do_not_collapse_the_spread(share, noise):
    rng = np.random.default_rng(0)
    values = rng.normal(size=10_000) * np.where(np.arange(10_000) < share * 10_000, noise, 1)
    assert 0.15 < robust_spread(np.abs(values), np.ones(10_000)) < 1.2


def test_asinh_of_output_that_is_zero_at_night():
    rng = np.random.default_rng(0)
    daylight = np.cos(2 * np.pi * (np.arange(12) - 6) / 12) + rng.uniform(-0.3, 0.3, (300, 1))
    X = daylight.clip(0) * rng.uniform(0.3, 1, (300, 1))
    Y = X * rng.lognormal(0, 0.2, X.shape)
    losses = []
    for transform in (None, "asinh"):
        model = FunctionalResponseRegressor(
            terms=[Concurrent(slice(None))], response_transform=transform
        )
        losses.append(np.abs(Y - model.fit(X, Y).predict(X)).mean())
    assert losses[1] < 1.25 * losses[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_censored_quantile_keeps_its_vast_interval_to_itself(sign):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (6000, 1))
    latent = 3 - 2.6 * (x[:, 0] > 0.5) + 0.7 * rng.normal(size=6000)
    bounds = (0, None) if sign > 0 else (None, 0)
    options = {"terms": [Smooth(0, n_interior_knots=12, smoothing=0.0)], "bounds": bounds}
    y = sign * latent.clip(0)
    together = Regressor(LEVELS, method="full", **options).fit(x, y)
    alone = Regressor(0.5, method="full", **options).fit(x, y)
    lower, upper = together.quantile_interval([[0.8]])
    assert (upper - lower).max() > 2
    assert_allclose([lower[:, 1], upper[:, 1]], alone.quantile_interval([[0.8]]), atol=0.03)
