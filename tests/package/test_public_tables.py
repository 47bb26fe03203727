"""Published tables go from ``read_csv`` to a fit and a plot as they are."""

import numpy as np
import pandas as pd
import pytest

import fqrc
from fqrc import Curve
from fqrc import FunctionalQuantileRegressor as Regressor


def test_hourly_load_with_repeated_and_missing_hours(data_dir):
    hours = pd.read_csv(data_dir / "pjm" / "PJME_hourly.csv", parse_dates=["Datetime"])
    begun = hours["Datetime"] - pd.Timedelta(hours=1)
    X, grid, _ = fqrc.curves_from_long(
        begun.dt.date, begun.dt.time, hours["PJME_MW"], duplicates="mean"
    )
    model = Regressor(grid=grid, missing="interpolate").fit(X[:-1], np.nanmax(X[1:], axis=1))
    assert model.score(X[:-1], np.nanmax(X[1:], axis=1)) > 0.5
    assert len(model.plot_slope().collections) == 1


def test_brain_tracts_with_gaps_and_missing_responses(data_dir):
    visits = pd.read_csv(data_dir / "dti" / "dti.csv.gz")
    terms = [Curve(slice("cca1", "cca93"), "cca"), Curve(slice("rcst1", "rcst55"), "rcst")]
    model = Regressor(terms=terms, missing="interpolate-or-drop").fit(visits, visits["pasat"])
    assert model.n_rows_ == 340
    assert len(model.plot_slope()) == 2


def test_thirty_five_weather_stations(data_dir):
    stations = pd.read_csv(data_dir / "weather" / "weather.csv")
    model = Regressor(terms=[Curve(slice("temp1", "temp365"), "temperature", range(1, 366))])
    model.fit(stations, np.log10(stations["annual_precip_mm"]))
    with pytest.warns(fqrc.FitWarning, match="without a band"):
        assert np.isfinite(model.plot_slope().lines[0].get_ydata()).all()
