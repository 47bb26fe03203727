"""What λ does, how it is chosen, and how quantiles share it."""

import numpy as np

import fqrc
from benchmarks.report.illustrations import style
from benchmarks.report.illustrations.model import wave


def three_values(data, chosen):
    figure, axes = style.panels(3, sharey=True)
    factors = {"λ / 1,000": 1e-3, "The chosen λ": 1, "λ × 1,000": 1e3}
    for ax, (title, factor) in zip(axes, factors.items(), strict=True):
        model = fqrc.FunctionalQuantileRegressor(smoothing=factor * chosen.smoothing_)
        model.fit(data.X, data.y)
        ax.plot(data.grid, model.slope_(data.grid), color=style.BLUE, label="fit")
        ax.plot(data.grid, wave(data.grid), **style.TRUTH)
        ax.set(title=f"{title}: df = {model.df_:.1f}", xlabel="position t")
    axes[0].set_ylabel("slope β(t)")
    axes[2].legend()
    style.save(figure, "smoothing-values")


def criterion(chosen):
    figure, ax = style.panel()
    chosen.plot_tuning(ax)
    style.save(figure, "smoothing-criterion")


def sharing():
    quantiles = np.linspace(0.1, 0.9, 9).round(1)
    figure, ax = style.panel()
    laws = (("normal", style.BLUE, "o-"), ("cauchy", style.ORANGE, "s-"))
    for errors, colour, marks in laws:
        data = fqrc.datasets.make_curves(4000, errors=errors, slope=wave, random_state=0)
        model = fqrc.FunctionalQuantileRegressor(quantiles).fit(data.X, data.y)
        ratios = model.smoothing_ / model.smoothing_[quantiles == 0.5]
        ax.plot(quantiles, ratios, marks, color=colour, label=f"{errors.capitalize()} errors")
    ax.set(xlabel="quantile τ", ylabel="λ(τ) / λ(0.5)", ylim=(0, None))
    ax.legend(loc="upper center")
    style.save(figure, "smoothing-shared")


def draw():
    data = fqrc.datasets.make_curves(400, slope=wave, random_state=1)
    chosen = fqrc.FunctionalQuantileRegressor().fit(data.X, data.y)
    three_values(data, chosen)
    criterion(chosen)
    sharing()
