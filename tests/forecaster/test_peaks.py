"""Peaks that recur, spikes that do not, and fill values among the lags."""

import numpy as np
import pandas as pd
import pytest

import fqrc

pytestmark = pytest.mark.filterwarnings("ignore:.*(The series is short|y is .* far outside)")
STAMPS = pd.date_range("2024-01-01", periods=150 * 12, freq="2h")
START = "2024-04-20"


def test_a_sharp_daily_peak_is_followed_as_it_drifts():
    rng = np.random.default_rng(0)
    heights = 100 * np.exp(np.cumsum(rng.normal(0, 0.08, 150)))
    y = pd.Series(rng.normal(size=len(STAMPS)), STAMPS)
    y[STAMPS.hour == 18] += heights
    forecast = fqrc.Forecaster(0.5).backtest(y, start=START, refit_every=99).predictions
    error = (forecast[0.5] - y).at_time("18:00")[START:].abs().mean()
    # The height is a random walk, so yesterday's is the best forecast.
    least = y.at_time("18:00").diff()[START:].abs().mean()
    assert error < 1.5 * least


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_rare_spikes_do_not_shrink_the_intervals_of_other_hours(seed):
    rng = np.random.default_rng(seed)
    y = pd.Series(10 * np.sin(STAMPS.hour / 4) + rng.normal(size=len(STAMPS)), STAMPS)
    y += 5000 * (rng.uniform(size=len(y)) < 0.005)
    forecast = fqrc.Forecaster().backtest(y, start=START, refit_every=99).predictions
    assert y[START:].between(forecast[0.1], forecast[0.9]).mean() > 0.6


@pytest.mark.parametrize("day", ["2024-04-29", "2024-04-23"])
def test_a_fill_value_in_a_lag_of_known_is_named(day):
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"wind": rng.uniform(0, 10, len(STAMPS))}, STAMPS)
    y = 3 * known["wind"] + rng.normal(size=len(STAMPS))
    model = fqrc.Forecaster().fit(y[:START], known)
    known.loc[f"{day} 12:00"] = -9999
    with pytest.warns(fqrc.FitWarning, match=rf"known\['wind'\] is -9999 in the period from {day}"):
        model.predict(y[:"2024-04-29"], known)
