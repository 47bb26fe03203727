"""Bands, dependent rows, tests, and the standard errors of many quantiles."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

import fqrc
from benchmarks.report.illustrations import style
from fqrc._statistics.anchors import nearest_anchors


def peak(t):
    return 9 * np.exp(-(((t - 0.5) / 0.08) ** 2))


def bands():
    data = fqrc.datasets.make_curves(600, slope=peak, random_state=2)
    model = fqrc.FunctionalQuantileRegressor().fit(data.X, data.y)
    kinds = {"Default": {}, "Cautious": {"cautious": True}, "Simultaneous": {"simultaneous": True}}
    figure, axes = style.panels(3, sharey=True)
    for ax, (title, options) in zip(axes, kinds.items(), strict=True):
        ax.plot(data.grid, model.slope_(data.grid), color=style.BLUE, label="fit")
        style.band(ax, data.grid, model.slope_interval(data.grid, **options))
        ax.plot(data.grid, peak(data.grid), **style.TRUTH)
        ax.set(title=title, xlabel="position t")
    axes[0].set_ylabel("slope β(t)")
    style.legend_below(figure, axes[0])
    style.save(figure, "intervals-bands")


def dependence():
    rng = np.random.default_rng(2)
    days = np.arange(1000.0)
    trend = np.sin(2 * np.pi * days / 1000)
    y = trend + lfilter([0.6], [1, -0.8], rng.standard_normal(len(days)))
    X = days[:, None]
    figure, axes = style.panels(2, sharey=True)
    tags = {"Rows taken as independent": {}, "With the days passed as time": {"time": days}}
    for ax, (title, options) in zip(axes, tags.items(), strict=True):
        model = fqrc.FunctionalQuantileRegressor(terms=[fqrc.Smooth(0)]).fit(X, y, **options)
        ax.plot(days, y, ".", color="0.8", markersize=2, zorder=0)
        ax.plot(days, model.predict(X), color=style.BLUE, label="fitted median")
        style.band(ax, days, model.quantile_interval(X))
        ax.plot(days, trend, **style.TRUTH)
        ax.set(title=title, xlabel="day")
    axes[0].set_ylabel("response y")
    style.legend_below(figure, axes[0])
    style.save(figure, "dependence-bands")


def p_value(amplitude, seed):
    def slope(t):
        return amplitude * np.sin(2 * np.pi * t)

    data = fqrc.datasets.make_curves(300, slope=slope, n_points=30, random_state=seed)
    model = fqrc.FunctionalQuantileRegressor().fit(data.X, data.y)
    (line,) = [line for line in model.summary().table if line["term"] == "curve"]
    return line["p_value"]


def p_values():
    figure, ax = style.panel()
    truths = (("a faint slope", 1, style.ORANGE), ("no effect", 0, style.BLUE))
    for label, amplitude, colour in truths:
        ax.ecdf([p_value(amplitude, seed) for seed in range(200)], color=colour, label=label)
    ax.plot([0, 1], [0, 1], "k--", linewidth=1, label="uniform")
    ax.set(xlabel="level of the test", ylabel="share of data sets rejected", xlim=(0, 1))
    ax.legend(loc="lower right")
    style.save(figure, "significance-p-values")


def anchors():
    n_rows = 5000
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 1))
    y = X[:, 0] + rng.standard_normal(n_rows)
    quantiles = np.arange(1, 100) / 100
    model = fqrc.FunctionalQuantileRegressor(quantiles, terms=[fqrc.Scalars([0])]).fit(X, y)
    errors = np.sqrt(model.covariance_[:, 0, 0])
    theory = np.sqrt(quantiles * (1 - quantiles) / n_rows) / norm.pdf(norm.ppf(quantiles))
    own = np.unique(nearest_anchors(quantiles, leader=49))

    figure, ax = style.panel()
    ax.plot(quantiles[own], errors[own], "o", color=style.ORANGE, zorder=3, label="anchors")
    ax.plot(quantiles, errors, ".", color=style.BLUE, markersize=4, label="borrowers")
    ax.plot(quantiles, theory, **style.TRUTH | {"label": "asymptotic value"})
    ax.set(xlabel="quantile τ", ylabel="standard error of a coefficient", ylim=(0, None))
    ax.legend(loc="upper center")
    style.save(figure, "many-quantiles")


def draw():
    bands()
    dependence()
    p_values()
    anchors()
