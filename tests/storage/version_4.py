"""The models behind the fixtures of format 4, and what is asked of them."""

from datetime import timedelta

import numpy as np
import pandas as pd

import fqrc
from fqrc import Curve, Factor, Smooth, Spectrum
from tests.tables import HOURS, LOAD, POINTS, profile_table

NAMES = ["version-4", "version-4-response", "version-4-forecaster"]
# Enough that most borrow their errors.
QUANTILES = np.arange(32, 69, 3) / 100


def spectra_table(n, seed):
    rng = np.random.default_rng(seed)
    peaks = np.exp(-(((np.arange(30) - np.array([[8], [13], [22]])) / 1.5) ** 2))
    amounts = rng.uniform(1, 2, (n, 3))
    spectra = (amounts @ peaks + 0.01 * rng.normal(size=(n, 30))) * rng.uniform(1, 2, (n, 1))
    lags = rng.normal(size=(n, 8))
    table = pd.DataFrame(np.c_[spectra, lags]).add_prefix("x")
    hours = rng.integers(8760, size=n)
    table["when"] = pd.Timestamp("2024", tz="Europe/Paris") + pd.to_timedelta(hours, "h")
    signal = 4 * amounts[:, 0] / amounts.sum(axis=1) + lags[:, 0] + np.sin(hours * np.pi / 12)
    return table, signal + 0.2 * rng.normal(size=n)


def series(n_days):
    stamps = pd.date_range("2024-01-01", periods=4 * n_days, freq="6h")
    noise = np.random.default_rng(0).normal(size=len(stamps))
    return pd.Series(10 + np.tile([0, 2, 3, 1], n_days) + noise, stamps)


def fit(name):
    if name == "version-4":
        terms = [
            Spectrum(slice("x0", "x29"), "spectrum", preprocess=["snv", "d1"]),
            Curve(slice("x30", "x37"), "lags", discrete=True, adaptive=True),
            Smooth("when", period=timedelta(days=1), n_interior_knots=3),
        ]
        table, y = spectra_table(400, 0)
        model = fqrc.FunctionalQuantileRegressor(QUANTILES, terms=terms)
        return model.fit(table, y).calibrate(table, y, cv=3)
    if name == "version-4-response":
        terms = [Curve(LOAD, "load", HOURS, n_interior_knots=1), Factor("site")]
        return fqrc.FunctionalResponseRegressor(QUANTILES, terms=terms).fit(*profile_table(600))
    return fqrc.Forecaster([0.25, 0.75], calibration=20).fit(series(200))


def new_rows(name):
    if name == "version-4":
        return spectra_table(4, 1)[0]
    if name == "version-4-response":
        return profile_table(2, seed=1)[0]
    return series(203)


def questions(name):
    if name == "version-4-forecaster":
        return {
            "predict": lambda model, y: model.predict(),
            "later": lambda model, y: model.predict(y),
        }
    shared = {
        "predict": lambda model, X: model.predict(X),
        "quantile_interval": lambda model, X: model.quantile_interval(X),
        "contrast": lambda model, X: model.contrast(X, X[:1]),
    }
    if name == "version-4":
        return shared | {
            "lags": lambda model, X: model.slope_interval([0.0, 0.5], term="lags", cautious=True),
        }
    return shared | {"surface": lambda model, X: model.slopes_["load"](POINTS, 3.0)}
