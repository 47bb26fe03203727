"""A Smooth of datetimes, in zones with daylight saving."""

import pickle
from contextlib import nullcontext
from datetime import timedelta

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from fqrc import Factor, FitWarning, FunctionalResponseRegressor, Smooth, load
from fqrc import FunctionalQuantileRegressor as Regressor

DAY = timedelta(days=1)
# Each run of hours crosses a change of the clocks: a day of 23 hours, and one of 25.
SPRING = pd.date_range("2023-03-21", periods=240, freq="h", tz="Europe/Berlin")
AUTUMN = pd.date_range("2023-10-24", periods=240, freq="h", tz="Europe/Berlin")
STAMPS = SPRING.append(AUTUMN)
NOISE = 0.1 * np.random.default_rng(0).normal(size=len(STAMPS))
HOURS = STAMPS.hour.to_numpy()
Y = np.sin(2 * np.pi * HOURS / 24) + NOISE


def table(stamps):
    return pd.DataFrame({"t": stamps})


def fitted(X, period=DAY):
    return Regressor(terms=[Smooth("t", period=period, smoothing=1.0)]).fit(X, Y)


@pytest.fixture(scope="module")
def by_hour():
    """The fit to each stamp's time of day, as a number."""
    seconds = table(HOURS * 3600.0)
    return fitted(seconds, period=86_400).predict(seconds)


FORMS = {
    "pandas": table,
    "objects": lambda stamps: table(stamps).astype(object),
    "categories": lambda stamps: table(stamps).astype("category"),
    "text": lambda stamps: table(stamps.map(pd.Timestamp.isoformat)),
    "polars": lambda stamps: pl.from_pandas(table(stamps)),
    "arrow": lambda stamps: pa.table(table(stamps)),
    "dask": lambda stamps: dd.from_pandas(table(stamps), npartitions=3),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_day_follows_the_local_clock(form, by_hour):
    X = FORMS[form](STAMPS)
    model = fitted(X)
    assert_allclose(np.asarray(model.predict(X)), by_hour, atol=1e-6)
    # Offsets do not say which zone they are of.
    with pytest.warns(FitWarning, match="had offsets") if form == "text" else nullcontext():
        assert_allclose(model.predict(table(STAMPS)[::-1]), by_hour[::-1], atol=1e-6)
    assert_allclose(model.effects_["t"](X["t"]) + model.intercept_, by_hour, atol=1e-6)


def test_the_zone_is_kept_and_other_zones_are_converted_to_it(by_hour, tmp_path):
    model = fitted(table(STAMPS))
    model.save(tmp_path / "model.fqrc")
    for copy in (load(tmp_path / "model.fqrc"), pickle.loads(pickle.dumps(model))):
        for zone in ("UTC", "Australia/Lord_Howe"):
            elsewhere = STAMPS.tz_convert(zone)
            assert_allclose(copy.predict(table(elsewhere)), by_hour, atol=1e-6)
            assert_allclose(copy.predict(table(elsewhere).astype(object)), by_hour, atol=1e-6)


def test_the_effect_takes_stamps_in_any_shape(by_hour):
    model = fitted(table(STAMPS))
    effect = model.effects_["t"]
    expected = by_hour - model.intercept_
    assert_allclose(effect(STAMPS[200]), expected[200], atol=1e-6)
    assert_allclose(effect(list(STAMPS)), expected, atol=1e-6)
    assert_allclose(effect(table(STAMPS))[:, 0], expected, atol=1e-6)
    assert_allclose(effect(STAMPS.tz_localize(None)), expected, atol=1e-6)
    assert_allclose(effect.derivative()(STAMPS), effect(STAMPS.tz_localize(None), 1))
    lower, upper = model.effect_interval(STAMPS, term="t")
    assert ((lower < expected) & (expected < upper)).all()


def test_one_instant_in_two_zones_has_two_times_of_day():
    cells = [*SPRING, *SPRING.tz_convert("America/New_York")]
    X = table(pd.Series(cells, dtype=object))
    as_read = table([cell.tz_localize(None) for cell in cells])
    assert_allclose(fitted(X).predict(X), fitted(as_read).predict(as_read), atol=1e-6)


@pytest.mark.parametrize("period", [None, timedelta(hours=12.42)])
def test_a_trend_or_a_tide_runs_on_through_daylight_saving(period):
    in_utc = table(STAMPS.tz_convert(None))
    expected = fitted(in_utc, period).predict(in_utc)
    assert_allclose(fitted(table(STAMPS), period).predict(table(STAMPS)), expected, atol=1e-6)


def test_mixing_clocks_is_warned_of(by_hour):
    plain = table(STAMPS.tz_localize(None))
    with pytest.warns(FitWarning, match="has a time zone, but the fitted one had none"):
        assert_allclose(fitted(plain).predict(table(STAMPS)), by_hour, atol=1e-6)
    with pytest.warns(FitWarning, match="has no time zone, but the fitted one had"):
        assert_allclose(fitted(table(STAMPS)).predict(plain), by_hour, atol=1e-6)
    with pytest.warns(FitWarning, match="is in UTC"):
        fitted(FORMS["text"](STAMPS)).predict(table(STAMPS.tz_convert("UTC")))
    with pytest.warns(FitWarning, match="both with and without"):
        fitted(table(pd.Series([*SPRING, *AUTUMN.tz_localize(None)], dtype=object)))


def test_a_model_with_no_clock_counts_in_utc_and_says_nothing():
    in_utc = table(STAMPS.tz_convert(None))
    model = fitted(in_utc)
    state = model.__getstate__()
    state["_document"]["terms"][0]["clock"] = None
    older = Regressor()
    older.__setstate__(state)
    assert_allclose(older.predict(table(STAMPS)), model.predict(in_utc))


def test_a_missing_stamp_is_dropped(by_hour):
    X = table(STAMPS.where(np.arange(len(STAMPS)) != 5))
    model = Regressor(terms=[Smooth("t", period=DAY, smoothing=1.0)], missing="drop").fit(X, Y)
    predicted = model.predict(X)
    assert np.flatnonzero(np.isnan(predicted)).tolist() == [5]
    assert np.nanmax(np.abs(predicted - by_hour)) < 0.05


def test_curves_as_responses_follow_the_clock_too(by_hour):
    terms = [Smooth("t", period=DAY, smoothing=1.0)]
    model = FunctionalResponseRegressor(terms=terms, response_smoothing=0)
    model.fit(table(STAMPS), np.column_stack([Y, Y + 1]))
    assert_allclose(model.predict(table(STAMPS))[:, 0], by_hour, atol=1e-2)
    effect = model.effects_["t"]
    assert_allclose(effect(0.0, STAMPS), effect(0.0, STAMPS.tz_localize(None)))


def test_the_remedy_for_a_smooth_of_two_dates_works():
    later = np.arange(100) % 2
    X = pd.DataFrame({"day": pd.Timestamp("2024-03-01") + pd.to_timedelta(later, "D")})
    y = 5 * later + np.random.default_rng(0).normal(0, 0.1, 100)
    with pytest.raises(ValueError, match=r"only two values.* Use Factor\.$"):
        Regressor(terms=[Smooth("day")]).fit(X, y)
    model = Regressor(terms=[Factor("day")]).fit(X, y)
    assert_allclose(model.predict(X), 5 * later, atol=0.1)


def test_a_named_zone_after_a_fit_on_offsets_is_warned_of(by_hour):
    text = FORMS["text"](STAMPS)
    elsewhere = table(STAMPS.tz_convert("Asia/Shanghai"))
    with pytest.warns(FitWarning, match="is in Asia/Shanghai, .* fitted one had offsets"):
        fitted(text).predict(elsewhere)
    named = table(pd.to_datetime(text["t"], utc=True).dt.tz_convert("Europe/Berlin"))
    assert_allclose(fitted(named).predict(elsewhere), by_hour, atol=1e-6)


@pytest.mark.parametrize("zone", ["Asia/Shanghai", "Europe/London", "Europe/Helsinki"])
def test_text_with_another_zones_offsets_is_warned_of(zone, by_hour):
    text = FORMS["text"](STAMPS)
    # London's summer and Helsinki's winter have offsets that Berlin has too, at other dates.
    rows = slice(240, 300) if zone == "Europe/London" else slice(0, 60)
    elsewhere = FORMS["text"](STAMPS[rows].tz_convert(zone))
    with pytest.warns(FitWarning, match="offsets of another zone"):
        fitted(text).predict(elsewhere)
    named = table(pd.to_datetime(text["t"], utc=True).dt.tz_convert("Europe/Berlin"))
    assert_allclose(fitted(named).predict(elsewhere), by_hour[rows], atol=1e-6)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe"])
def test_daylight_saving_after_a_fit_on_text_is_no_other_zone(zone):
    january, july = (
        pd.date_range(start, periods=len(Y), freq="h", tz=zone) for start in ("2023-01", "2024-07")
    )
    model = fitted(FORMS["text"](january))
    expected = model.predict(FORMS["text"](january))
    assert_allclose(model.predict(FORMS["text"](july)), expected, atol=1e-6)


def test_a_panel_of_several_zones_takes_those_and_warns_of_others():
    cells = [*SPRING, *SPRING.tz_convert("America/New_York")]
    model = fitted(table([cell.isoformat() for cell in cells]))
    assert np.isfinite(model.predict(FORMS["text"](AUTUMN))).all()
    with pytest.warns(FitWarning, match="offsets of another zone"):
        model.predict(FORMS["text"](AUTUMN.tz_convert("Asia/Tokyo")))


def test_a_stored_model_checks_offsets_too(by_hour):
    text = FORMS["text"](STAMPS)
    stored = pickle.loads(pickle.dumps(fitted(text)))
    assert_allclose(stored.predict(text), by_hour, atol=1e-6)
    with pytest.warns(FitWarning, match="offsets of another zone"):
        stored.predict(FORMS["text"](AUTUMN.tz_convert("Asia/Tokyo")))
