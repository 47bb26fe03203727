"""Periods that a series never has: those that the clock skips in spring, and weekends."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fqrc

pytestmark = pytest.mark.filterwarnings("ignore:.*The series is short")
# The first instant of summer time, which follows 01:59.
CHANGE = pd.Timestamp("2024-03-31 03:00", tz="Europe/Berlin")
HOUR = pd.Timedelta("1h")


def around_the_change(step):
    """y is a random walk plus a known column, so a forecast needs both to be in their places."""
    stamps = pd.date_range(CHANGE - 300 * HOUR, CHANGE + 9 * HOUR, freq=step, inclusive="left")
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"wind": rng.uniform(0, 10, len(stamps))}, stamps)
    return known["wind"] + 0.1 * rng.normal(size=len(stamps)).cumsum(), known


@pytest.mark.parametrize(
    ("step", "period"), [("1h", "1h"), ("15min", "30min"), ("30min", "2h"), ("1h", "3h")]
)
def test_forecasts_go_on_through_the_hour_that_the_clock_skips(step, period):
    y, known = around_the_change(step)
    wall_starts = y.index.tz_localize(None).floor(period)
    model = fqrc.Forecaster(0.5, period=period, window=90, calibration=None)
    start = pd.Timestamp("2024-03-31")
    result = model.backtest(y, known, start=start)
    model.fit(y[wall_starts < start], known)

    starts = wall_starts[wall_starts >= start].unique()
    assert list(result.rows) == [y.index[wall_starts == own][0] for own in starts]
    assert result.scored.all()
    errors = (result.predictions[0.5] - y).dropna()
    losses = errors.abs().groupby(wall_starts[wall_starts >= start]).mean() / 2
    assert_allclose(result.losses, losses)
    for own in starts[:6]:
        forecast = model.predict(y[wall_starts < own])
        assert forecast.index.equals(y.index[wall_starts == own])
        assert_allclose(forecast, result.predictions.loc[forecast.index], atol=1e-5)
        # In one table with known, y is empty in the period to come.
        padded = y.where(wall_starts < own)[wall_starts <= own]
        assert model.predict(padded).equals(forecast)


@pytest.mark.parametrize("lead", [1, 2])
def test_a_fit_that_ends_at_the_change_counts_its_lead_in_hours_that_exist(lead):
    y, _ = around_the_change("1h")
    model = fqrc.Forecaster(0.5, period="1h", lead=lead, window=60).fit(y[y.index < CHANGE])
    model = pickle.loads(pickle.dumps(model))
    assert list(model.predict().index) == [CHANGE + (lead - 1) * HOUR]
    assert list(model.sample(2).index) == [CHANGE + (lead - 1) * HOUR]


def test_the_hour_after_the_change_follows_the_hour_before_it():
    stamps = pd.date_range(end=CHANGE - HOUR, periods=300, freq="h")
    y = pd.Series(np.random.default_rng(1).normal(size=300).cumsum(), stamps)
    # So the hour before the change is far from that of a day earlier.
    y.iloc[-20:] += np.linspace(0, 15, 20)
    forecast = fqrc.Forecaster(0.5, period="1h").fit(y).predict()
    assert forecast.iloc[0, 0] == pytest.approx(y.iloc[-1], abs=3)


def remedy_in(refusal):
    return str(refusal.value).split("reading, pass ")[1].split(", where end")[0]


@pytest.mark.parametrize(("step", "period"), [("1D", "1D"), ("6h", "1D"), ("6h", "12h")])
def test_business_days_are_refused_with_a_remedy_that_forecasts_each_of_them(step, period):
    stamps = pd.date_range("2024-01-01", "2024-05-04", freq=step, inclusive="left")
    stamps = stamps[stamps.day_of_week < 5]
    y = pd.Series(10 + np.random.default_rng(0).normal(0, 0.1, len(stamps)), stamps)
    model = fqrc.Forecaster(0.5, period=period, calibration=None)
    with pytest.raises(ValueError, match="never read in the same periods of every week"):
        model.backtest(y, start="2024-04-01")
    with pytest.raises(ValueError, match="such as 2024-04-27 00:00:00 to 2024-04-28") as refusal:
        model.fit(y)

    def mended(day):
        names = {"y": y, "pandas": pd, "end": day - pd.Timedelta(step)}
        return eval(remedy_in(refusal), names)

    days = pd.bdate_range("2024-04-29", "2024-05-06")
    model.fit(mended(days[0]))
    for day in days:
        forecast = model.predict(mended(day))
        assert forecast.index[0] == day
        assert_allclose(forecast, 10, atol=0.3)


def test_closed_hours_and_a_known_without_weekends_are_refused_but_holidays_are_not():
    y, _ = around_the_change("1h")
    with pytest.raises(ValueError, match="y is never read in the same periods of every day"):
        fqrc.Forecaster(period="1h").fit(y[y.index.hour > 5])

    days = pd.date_range("2024-01-01", periods=70)
    y = pd.Series(np.random.default_rng(0).normal(size=70), days)
    known = pd.DataFrame({"rate": np.arange(50) % 3}, pd.bdate_range("2024-01-01", periods=50))
    with pytest.raises(ValueError, match=r"known\['rate'\] is never read") as refusal:
        fqrc.Forecaster().fit(y, known)
    monday = pd.Timestamp("2024-03-11")
    known = eval(remedy_in(refusal), {"known": known, "pandas": pd, "end": monday})
    holidays = days[[21, 28, 35]]
    assert list(fqrc.Forecaster().fit(y.drop(holidays), known).predict().index) == [monday]


def test_a_calibration_far_longer_than_the_series_uses_what_there_is():
    y = pd.Series(np.random.default_rng(0).normal(size=60), pd.date_range("2024", periods=60))
    expected = fqrc.Forecaster(calibration=100).fit(y).predict()
    assert fqrc.Forecaster(calibration=10**12).fit(y).predict().equals(expected)


def test_the_remedy_for_closed_days_keeps_the_readings_after_a_change_of_the_clock():
    stamps = pd.date_range("2024-01-01", "2024-04-26 18:00", freq="6h").tz_localize("Europe/Berlin")
    y = pd.Series(
        np.arange(len(stamps)) + np.random.default_rng(0).normal(size=len(stamps)), stamps
    )
    y = y[y.index.day_of_week < 5]
    with pytest.raises(ValueError, match="with no zone") as refusal:
        fqrc.Forecaster().fit(y)
    filled = eval(remedy_in(refusal), {"y": y, "pandas": pd, "end": "2024-04-28 18:00"})
    assert filled[y.index].equals(y)
    assert_allclose(fqrc.Forecaster(0.5, calibration=None).fit(filled).predict(), 478, atol=10)
