"""Calibration, the distribution of a forecast, and the forecaster's scenarios."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import norm

import fqrc
from benchmarks.report.illustrations import style


def calibration():
    """A fit with many coefficients for its rows, which draws its quantiles towards the middle."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((5800, 160))
    y = X.sum(axis=1) + rng.standard_normal(5800)
    fitted = slice(800)
    new = slice(800, None)
    quantiles = [0.1, 0.3, 0.5, 0.7, 0.9]
    model = fqrc.FunctionalQuantileRegressor(quantiles, terms=[fqrc.Scalars(slice(None))])

    # The fit warns of its few rows in the tails, which are the subject of the picture.
    with warnings.catch_warnings(action="ignore", category=fqrc.FitWarning):
        model.fit(X[fitted], y[fitted])
    before = model.evaluate(X[new], y[new]).share_below
    model.calibrate(X[fitted], y[fitted], cv=10)
    after = model.evaluate(X[new], y[new]).share_below

    figure, ax = style.panel()
    ax.plot([0, 1], [0, 1], **style.TRUTH | {"label": "the aim"})
    ax.plot(quantiles, before, "s-", color=style.ORANGE, label="as fitted")
    ax.plot(quantiles, after, "o-", color=style.BLUE, label="after calibrate(cv=10)")
    ax.set(xlabel="quantile τ", ylabel="share of new responses below it")
    ax.legend()
    style.save(figure, "forecasts-calibration")


def distribution():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 1))
    y = X[:, 0] + rng.standard_normal(3000)
    quantiles = [0.05, 0.5, 0.95]
    model = fqrc.FunctionalQuantileRegressor(quantiles, terms=[fqrc.Scalars([0])]).fit(X, y)
    row = np.zeros((1, 1))
    values = np.linspace(-3.5, 3.5, 300)

    figure, ax = style.panel()
    ax.plot(values, model.predict_cdf(row, values[None])[0], color=style.BLUE, label="predict_cdf")
    ax.plot(model.predict(row)[0], quantiles, "o", color=style.ORANGE, label="predicted quantiles")
    ax.plot(values, norm.cdf(values), **style.TRUTH)
    ax.set(xlabel="value v", ylabel="probability that y ≤ v")
    ax.legend()
    style.save(figure, "forecasts-distribution")


def scenarios():
    rng = np.random.default_rng(0)
    stamps = pd.date_range("2023-01-01", periods=24 * 420, freq="h")
    daily = 60 - 10 * np.cos(2 * np.pi * stamps.hour / 24) - 6 * np.cos(np.pi * stamps.hour / 6)
    noise = lfilter([1.5], [1, -0.95], rng.standard_normal(len(stamps)))
    prices = pd.Series(daily + noise, stamps, name="price")
    model = fqrc.Forecaster([0.1, 0.5, 0.9]).fit(prices)
    low, median, high = model.predict().to_numpy().T
    hours = np.arange(24)

    figure, (fan, paths) = style.panels(2, sharey=True)
    fan.plot(hours, median, color=style.BLUE, label="median")
    for ax in (fan, paths):
        style.band(ax, hours, (low, high), label="τ = 0.1 to 0.9")
        ax.set(xlabel="hour of the next day", xticks=[0, 6, 12, 18, 23])
    paths.plot(hours, model.sample(5, random_state=0).to_numpy(), color="0.25", linewidth=0.9)
    fan.set(title="predict: each hour's quantiles", ylabel="price")
    paths.set_title("sample: five whole days")
    fan.legend(loc="lower center")
    style.save(figure, "forecaster-scenarios")


def draw():
    calibration()
    distribution()
    scenarios()
