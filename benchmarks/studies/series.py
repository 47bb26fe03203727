"""The public time series on which the forecaster is studied, each with its test periods."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import data_folder


class Task(NamedTuple):
    y: pd.Series
    known: pd.DataFrame | None
    n_test_days: int
    nonlinear: tuple = ()

    @property
    def start(self):
        return self.y.index.max().normalize() - pd.Timedelta(days=self.n_test_days - 1)


def _table(path):
    return pd.read_csv(data_folder() / path, index_col=0, parse_dates=True)


def market(code):
    table = _table(f"markets/{code}.csv.gz")
    return Task(table["OT"], table.drop(columns="OT"), 728)


def germany(fuels):
    table = _table("prices/DE.csv.gz")
    known = pd.DataFrame({"renewables": table["Renewables_DA_Forecast"]})
    known["net load"] = table["Load_DA_Forecast"] - known["renewables"]
    if not fuels:
        return Task(table["Price"], known, 554)
    known = known.join(table[["EUA", "API2_Coal", "TTF_Gas"]].shift(freq="2D"))
    return Task(table["Price"], known, 554, ("net load",))


def adelaide():
    data = np.load(data_folder() / "adelaide" / "adelaide.npz")
    stamps = pd.date_range(str(data["date"][0]), periods=data["demand"].size, freq="30min")
    known = pd.DataFrame({"temp": data["temp"].ravel()}, stamps)
    return Task(pd.Series(data["demand"].ravel(), stamps), known, 730, ("temp",))


def pjm():
    """A stamp marks the end of its hour. They are unsorted, and a few are repeated or absent."""
    load = _table("pjm/PJME_hourly.csv")["PJME_MW"]
    return Task(load.set_axis(load.index - pd.Timedelta(hours=1)), None, 364)


def bike():
    table = pd.read_csv(data_folder() / "bike" / "hour.csv")
    stamps = pd.to_datetime(table["dteday"]) + pd.to_timedelta(table["hr"], unit="h")
    return Task(table["cnt"].set_axis(pd.DatetimeIndex(stamps)), None, 364)


def beijing():
    table = pd.read_csv(data_folder() / "beijing" / "PRSA_Data_Aotizhongxin_20130301-20170228.csv")
    stamps = pd.to_datetime(table[["year", "month", "day", "hour"]])
    return Task(table["PM2.5"].set_axis(pd.DatetimeIndex(stamps)), None, 364)
