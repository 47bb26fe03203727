"""A transformed response, and a censored one."""

import numpy as np

import fqrc
from benchmarks.report.illustrations import style

GRID = np.linspace(0, 1, 200)


def predictions(x, y, quantile, **options):
    model = fqrc.FunctionalQuantileRegressor(quantile, terms=[fqrc.Scalars([0])], **options)
    return model.fit(x[:, None], y).predict(GRID[:, None])


def transform():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 400)
    y = np.exp(2.5 * x + 0.4 * rng.standard_normal(400))
    quantiles = [0.1, 0.5, 0.9]
    fitted = predictions(x, y, quantiles, response_transform="log")
    figure, (logged, plain) = style.panels(2)
    logged.plot(x, np.log(y), ".", color=style.GREY, markersize=3)
    plain.plot(x, y, ".", color=style.GREY, markersize=3)
    colours = (style.GREEN, style.BLUE, style.ORANGE)
    for quantile, line, colour in zip(quantiles, fitted.T, colours, strict=True):
        logged.plot(GRID, np.log(line), color=colour)
        plain.plot(GRID, line, color=colour, label=f"τ = {quantile}")
    logged.set(title="The fitted scale", xlabel="covariate x", ylabel="log y")
    plain.set(title="What predict returns", xlabel="covariate x", ylabel="y")
    plain.legend(reverse=True)
    style.save(figure, "bounds-transform")


def censoring():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 500)
    y = np.maximum(6 * x - 3 + rng.standard_normal(500), 0)
    figure, ax = style.panel()
    ax.plot(x, y, ".", color=style.GREY, markersize=3)
    ax.plot(GRID, predictions(x, y, 0.5), color=style.ORANGE, label="without bounds")
    bounded = predictions(x, y, 0.5, bounds=(0, None))
    ax.plot(GRID, bounded, color=style.BLUE, label="with bounds=(0, None)")
    ax.plot(GRID, np.maximum(6 * GRID - 3, 0), **style.TRUTH | {"label": "true median"})
    ax.set(xlabel="covariate x", ylabel="response y")
    ax.legend(loc="upper left")
    style.save(figure, "bounds-censored")


def draw():
    transform()
    censoring()
