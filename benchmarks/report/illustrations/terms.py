"""A nonlinear curve, and a plain sum."""

import numpy as np
from scipy.integrate import trapezoid

import fqrc
from benchmarks.report.illustrations import style


def surface(x, t):
    """Only values over 0 have an effect, and most of it late in the curve."""
    return 4 * t * np.maximum(x, 0) ** 2


def nonlinear():
    rng = np.random.default_rng(0)
    data = fqrc.datasets.make_curves(1000, n_points=50, random_state=0)
    y = trapezoid(surface(data.X, data.grid), data.grid) + rng.standard_normal(1000)
    terms = [fqrc.Curve(slice(None), "curve", nonlinear=True)]
    model = fqrc.FunctionalQuantileRegressor(terms=terms).fit(data.X, y)

    values = np.linspace(-1.8, 1.8, 100)
    figure, axes = style.panels(3, sharey=True)
    for ax, t in zip(axes, (0.1, 0.5, 0.9), strict=True):
        ax.plot(values, model.effects_["curve"](values, t), color=style.BLUE, label="fit")
        style.band(ax, values, model.effect_interval((values, t), term="curve"))
        ax.plot(values, surface(values, t), **style.TRUTH)
        ax.set(title=f"At position t = {t}", xlabel="the curve's value x")
    axes[0].set_ylabel("effect F(x, t)")
    axes[0].legend(loc="upper left")
    style.save(figure, "nonlinear-slices")


def flare():
    rng = np.random.default_rng(0)
    lags = np.arange(1.0, 25)
    X = rng.standard_normal((2000, len(lags)))
    y = X.sum(axis=1) + 0.5 * rng.standard_normal(2000)
    fine = np.linspace(1, 24, 300)
    figure, ax = style.panel()
    kinds = (("as an integral", False, style.ORANGE), ("as a sum", True, style.BLUE))
    for label, discrete, colour in kinds:
        model = fqrc.FunctionalQuantileRegressor(grid=lags, discrete=discrete).fit(X, y)
        ax.plot(fine, model.slope_(fine), color=colour, label=label)
    ax.plot(lags, np.ones(len(lags)), "k.", label="each column's true effect")
    ax.set(xlabel="lag t", ylabel="slope β(t)", ylim=(0, None))
    ax.legend(loc="upper center")
    style.save(figure, "sums-flare")


def draw():
    nonlinear()
    flare()
