"""Smoothing the separate fits along a response curve."""

import numpy as np

import fqrc
from benchmarks.report.illustrations import style


def draw():
    rng = np.random.default_rng(2)
    s = np.linspace(0, 1, 48)
    group = rng.integers(0, 2, (150, 1))
    noise = rng.standard_normal((150, len(s)))
    wave = 0.5 * np.sin(2 * np.pi * s)
    truths = {"A smooth effect": wave, "An effect with a jump": wave + 1.5 * (s > 0.6)}
    options = {"terms": [fqrc.Factor(0, "group")], "response_grid": s}

    figure, axes = style.panels(2)
    for ax, (title, truth) in zip(axes, truths.items(), strict=True):
        Y = group * truth + 0.5 * noise
        separate = fqrc.FunctionalResponseRegressor(response_smoothing=0, **options).fit(group, Y)
        smoothed = fqrc.FunctionalResponseRegressor(**options).fit(group, Y)
        ax.plot(s, separate.effects_["group[1]"](s), ".", color=style.ORANGE, label="separate fits")
        ax.plot(s, smoothed.effects_["group[1]"](s), color=style.BLUE, label="smoothed along s")
        ax.plot(s, truth, **style.TRUTH)
        ax.set(title=title, xlabel="point s of the response", ylabel="effect of the group")
    style.legend_below(figure, axes[0])
    style.save(figure, "responses-smoothing")
