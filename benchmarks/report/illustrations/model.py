"""The model: curves and their slope, and the check loss."""

import numpy as np

import fqrc
from benchmarks.report.illustrations import style


def wave(t):
    return 4 * np.sin(2 * np.pi * t)


def overview():
    data = fqrc.datasets.make_curves(1000, slope=wave, random_state=0)
    model = fqrc.FunctionalQuantileRegressor([0.1, 0.5, 0.9]).fit(data.X, data.y)
    figure, (curves, slope, responses) = style.panels(3)

    for curve, colour in zip(data.X[:3], (style.BLUE, style.ORANGE, style.GREEN), strict=True):
        curves.plot(data.grid, curve, color=colour)
    curves.set(title="Three of 1,000 curves", xlabel="position t", ylabel="x(t)")

    slope.plot(data.grid, model.slope_(data.grid)[:, 1], color=style.BLUE, label="fit")
    slope.plot(data.grid, wave(data.grid), **style.TRUTH)
    slope.set(title="The slope, at τ = 0.5", xlabel="position t", ylabel="β(t)")
    slope.legend()

    shown = np.argsort(model.predict(data.X[:25])[:, 1])
    low, median, high = model.predict(data.X[shown]).T
    places = np.arange(1, len(shown) + 1)
    responses.vlines(places, low, high, color=style.BLUE, alpha=0.4, lw=3, label="τ = 0.1 to 0.9")
    responses.plot(places, median, "_", color=style.BLUE)
    responses.plot(places, data.y[shown], "k.", label="observed y")
    responses.set(title="Quantiles of 25 rows", xlabel="row, by its fitted median", ylabel="y")
    responses.set_ylim(top=high.max() + 2.5)
    responses.legend(loc="upper left")
    style.save(figure, "model-overview")


def check_loss():
    residuals = np.linspace(-2, 2, 5)
    figure, ax = style.panel()
    lines = ((0.1, style.GREEN, ":"), (0.5, "black", "-"), (0.9, style.ORANGE, "--"))
    for quantile, colour, dashes in lines:
        loss = residuals * (quantile - (residuals < 0))
        ax.plot(residuals, loss, dashes, color=colour, linewidth=2, label=f"τ = {quantile}")
    ax.set(xlabel="residual: the response less the fit", ylabel="check loss")
    ax.legend(loc="upper center")
    style.save(figure, "model-check-loss")


def draw():
    overview()
    check_loss()
