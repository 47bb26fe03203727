"""Smoothing along s does no harm where the truth is not smooth, or a point is unlike the rest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fqrc
from benchmarks.studies import responses
from fqrc import Concurrent, Curve, FitWarning, Scalars
from fqrc import FunctionalResponseRegressor as Regressor

SCALARS = [Scalars(slice(None))]
CONCURRENT = [Concurrent(slice(None), "z")]
HOURS = np.arange(12)


def spiked(n=300):
    """The first covariate acts at one hour only."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    effect = 1.0 * (HOURS == 5)
    return X, X[:, :1] * effect + rng.normal(size=(n, 12)), effect


def half_width(band):
    return (band[1] - band[0]) / 2


@pytest.mark.parametrize(
    ("truth", "n", "quantile"), [("onset", 200, 0.5), ("smooth", 100, 0.95), ("smooth", 20, 0.5)]
)
def test_a_small_study_of_hard_truths(truth, n, quantile):
    found = responses.hard_study(truth, n, 24, quantile, repetitions=10)
    assert found["simultaneous"] >= 0.8
    assert found["quantile_interval"] > 0.88
    assert found["worst loss"] < 1.2


def test_no_smoothing_moves_an_effect_past_the_limit():
    X, Y, effect = spiked()
    model = Regressor(terms=SCALARS, response_grid=HOURS, response_smoothing=0).fit(X, Y)
    separate = model.effects_["x0"](HOURS)
    errors = half_width(model.effect_interval(HOURS, term="x0")) / 1.959964
    model.set_params(response_smoothing=1e6).fit(X, Y)
    moves = np.abs(model.effects_["x0"](HOURS) - separate) / errors
    assert_allclose([moves[5], moves.max()], 2.5, rtol=1e-6)
    # The pointwise band allows for that move.
    widths = half_width(model.effect_interval(HOURS, term="x0"))
    assert widths[5] > 2.5 * errors[5]
    assert np.median(widths / errors) < 1.5
    lower, upper = model.effect_interval(HOURS, term="x0", simultaneous=True)
    assert (lower < effect).all() and (effect < upper).all()


@pytest.mark.parametrize("term", ["x0", "z", "intercept", "curve"])
def test_a_simultaneous_band_is_that_of_the_separate_fits(term, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 23)) + np.arange(23) % 3
    Y = X[:, :1] * np.sin(HOURS / 4) + X[:, 1:13] + rng.normal(size=(300, 12))
    terms = [
        Scalars([0]),
        Concurrent(slice(1, 13), "z"),
        Curve(slice(13, 23), "curve", n_interior_knots=2),
    ]
    at = (HOURS, 0.3) if term == "curve" else HOURS
    model = Regressor(terms=terms, response_grid=HOURS, response_smoothing=0).fit(X, Y)
    separate = model.effect_interval(at, term=term, simultaneous=True)
    model.set_params(response_smoothing="auto").fit(X, Y).save(tmp_path / "model")
    model = fqrc.load(tmp_path / "model")
    pointwise = model.effect_interval(at, term=term)
    lower, upper = model.effect_interval(at, term=term, simultaneous=True)
    assert_allclose(lower, np.minimum(separate[0], pointwise[0]), atol=1e-6)
    assert_allclose(upper, np.maximum(separate[1], pointwise[1]), atol=1e-6)


@pytest.mark.parametrize("along", ["auto", 100.0])
def test_a_point_whose_responses_are_tied_stays(along):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1))
    Y = rng.poisson(np.where(HOURS < 4, 0.1, 8) * np.exp(0.3 * X))
    model = Regressor(0.1, terms=SCALARS, response_grid=HOURS, response_smoothing=along).fit(X, Y)
    assert_allclose(model.predict(X)[:, :4], 0, atol=1e-9)


def test_a_long_night_of_rounding_errors_counts_as_one_of_zeros():
    X, Y, _ = spiked()
    model = Regressor(terms=SCALARS, response_grid=HOURS, response_smoothing=1.0)
    expected = model.fit(X, Y * (HOURS > 6)).predict(X)
    assert_allclose(model.fit(X, Y * np.where(HOURS > 6, 1, 1e-16)).predict(X), expected, atol=1e-9)


@pytest.mark.parametrize("along", ["auto", 1.0, 100.0])
def test_the_shape_of_a_concurrent_mean_is_not_smoothed(along):
    rng = np.random.default_rng(0)
    Z = 40 + 20 * (HOURS % 6 > 2) + 5 * rng.normal(size=(500, 12))
    Y = Z + rng.normal(size=Z.shape)
    model = Regressor(terms=CONCURRENT, response_grid=HOURS, response_smoothing=0)
    separate_error = np.std(model.fit(Z, Y).predict(Z) - Z)
    model.set_params(response_smoothing=along).fit(Z, Y)
    assert np.std(model.predict(Z) - Z) < 0.8 * separate_error


@pytest.mark.parametrize("faint", [1e-2, 1e-4, 1e-16])
@pytest.mark.parametrize("n_faint", [1, 7])
def test_a_concurrent_column_that_is_nearly_zero_spoils_no_other(faint, n_faint):
    rng = np.random.default_rng(0)
    Z = np.where(n_faint > HOURS, faint, 1) * rng.uniform(0.2, 1, (400, 1))
    model = Regressor(terms=CONCURRENT, response_grid=HOURS)
    model.fit(Z, 1 - Z + 0.1 * rng.normal(size=Z.shape))
    s = np.linspace(n_faint, 11, 23)
    assert_allclose(model.effects_["z"](s), -1, atol=0.1)
    assert half_width(model.effect_interval(s)).max() < 0.2
    assert model.summary().table[0]["df"] < 0.7 * 12


def test_effects_and_bands_are_straight_between_the_points():
    X, Y, _ = spiked()
    model = Regressor(terms=SCALARS, response_grid=HOURS[::-1], response_period=12).fit(X, Y)
    s = np.linspace(-1, 13, 57)
    at_points = [model.effects_["x0"](HOURS), *model.effect_interval(HOURS, term="x0")]
    between = [model.effects_["x0"](s), *model.effect_interval(s, term="x0")]
    for found, known in zip(between, at_points, strict=True):
        assert_allclose(found, np.interp(s, HOURS, known, period=12), atol=1e-12)


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("dark", [0, 1e-17])
def test_an_hour_that_was_always_dark_says_nothing_of_light(bounds, dark):
    rng = np.random.default_rng(0)
    Z = rng.uniform(0.2, 1, (200, 4))
    Y = Z * rng.uniform(0.8, 1.2, Z.shape) * [0, 1, 1, 1]
    night = Z * [dark, 1, 1, 1]
    model = Regressor(terms=CONCURRENT, bounds=bounds).fit(night, Y)
    upper = model.effect_interval(model.response_grid_)[1]
    assert np.isinf(upper).tolist() == [True, False, False, False]
    assert np.isinf(model.quantile_interval(Z)[1][:, 0]).all()
    assert_array_equal(model.quantile_interval(Z * [0, 1, 1, 1])[1][:, 0], 0)


@pytest.mark.parametrize(("value", "is_known"), [(0.7, False), (0.9, True)])
def test_a_constant_point_hides_its_effects_only_on_a_bound(value, is_known):
    X, Y, _ = spiked()
    Y = (Y[:, :4] + 4).clip(0.7)
    Y[:, 0] = value
    model = Regressor(terms=SCALARS, bounds=(0.7, None)).fit(X, Y)
    for simultaneous in (False, True):
        band = model.effect_interval(0.0, term="x0", simultaneous=simultaneous)
        assert half_width(band) == (0 if is_known else np.inf)


def test_curves_read_at_their_own_times_are_told_to_use_a_coarser_grid():
    rng = np.random.default_rng(0)
    ids = np.repeat(np.arange(60), 4)
    X = rng.normal(size=(60, 1))
    times = rng.random(240)
    values = X[ids, 0] + 0.3 * rng.normal(size=240)
    Y = fqrc.curves_from_long(ids, times.round(2), values, duplicates="mean")[0]
    with pytest.warns(FitWarning, match="Gaps leave at most.*coarser grid") as caught:
        Regressor(terms=SCALARS).fit(X, Y)
    assert len(caught) == 1
    Y = fqrc.curves_from_long(ids, times.round(1), values, duplicates="mean")[0]
    assert np.std(Regressor(terms=SCALARS).fit(X, Y).predict(X) - X) < 0.2


@pytest.mark.parametrize("tag", [None, "groups", "time"])
@pytest.mark.parametrize("n_left", [2, 15])
def test_a_point_that_one_subject_reached_costs_only_itself(tag, n_left):
    X, Y, _ = spiked(600)
    Y = Y[:, :4]
    tags = {tag: np.arange(600) // 15} if tag else {}
    model = Regressor(terms=SCALARS, response_smoothing=0, max_lag=1 if tag == "time" else None)
    expected = model.fit(X, Y[:, :3], **tags).quantile_interval(X[:5])
    Y[n_left:, 3] = np.nan
    if tag is None and n_left == 15:
        assert np.isfinite(model.fit(X, Y).quantile_interval(X[:5])).all()
        return
    with pytest.warns(FitWarning, match="column 3: Gaps leave") as caught:
        model.fit(X, Y, **tags)
    assert len(caught) == 1
    found = np.array(model.quantile_interval(X[:5]))
    assert_allclose(found[..., :3], expected)
    assert np.isinf(found[..., 3]).all()


def test_one_group_in_all_the_rows_is_still_refused():
    X, Y, _ = spiked()
    Y[::2, 0] = np.nan
    with pytest.raises(ValueError, match="groups has only one label"):
        Regressor(terms=SCALARS).fit(X, Y, groups=np.zeros(300))


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_rows_hardly_matters(seed):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(2000, 8))
    Y = Z + np.sin(np.arange(8) / 3) + rng.normal(size=Z.shape)
    model = Regressor(terms=CONCURRENT).fit(Z, Y)
    errors = half_width(model.quantile_interval(Z)) / 1.96
    moves = Regressor(terms=CONCURRENT).fit(Z[::-1], Y[::-1]).predict(Z) - model.predict(Z)
    assert np.abs(moves / errors).max() < 0.3
