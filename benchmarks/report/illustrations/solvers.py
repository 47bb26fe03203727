"""Why a fit can start from its neighbour, and why only the rows near a fit matter."""

import numpy as np

import fqrc
from benchmarks.report.illustrations import style

# A residual under this is that of a row on the fit.
RESOLUTION = 1e-9


def straight_line(n_rows, seed):
    """Returns x, the design matrix and y."""
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(0, 1, n_rows))
    return x, np.column_stack([x, np.ones(n_rows)]), 2 * x + rng.standard_normal(n_rows)


def pivot():
    x, design, y = straight_line(12, seed=3)
    quantiles = np.arange(50, 80) / 100
    fits = fqrc.solve(design, y, quantiles).coef @ design.T
    on_the_fit = np.abs(y - fits) < RESOLUTION
    first_change = np.argmax((on_the_fit != on_the_fit[0]).any(axis=1))

    figure, ax = style.panel()
    ax.plot(x, y, "o", color="0.5", markersize=4)
    for number, colour, size in ((0, style.BLUE, 10), (first_change, style.ORANGE, 15)):
        rows = on_the_fit[number]
        ax.plot(x, fits[number], color=colour, label=f"fit at τ = {quantiles[number]}")
        ax.plot(x[rows], y[rows], "o", color=colour, markersize=size, fillstyle="none")
    ax.set(xlabel="covariate x", ylabel="response y")
    ax.legend(loc="upper left")
    style.save(figure, "solvers-pivot")


def crossings():
    x, design, y = straight_line(3000, seed=2)
    pilot = slice(None, None, 60)
    centre = design @ fqrc.solve(design[pilot], y[pilot], 0.5).coef
    optimum = design @ fqrc.solve(design, y, 0.5).coef
    crossed = (y - centre) * (y - optimum) < 0

    figure, ax = style.panel()
    ax.plot(x, y, ".", color="0.78", markersize=2)
    ax.plot(x, centre, "--", color="black", linewidth=1, label="centre: the fit of 50 rows")
    ax.plot(x, optimum, color=style.BLUE, linewidth=1, label="the fit of all 3,000")
    label = f"the {crossed.sum()} rows that change side"
    ax.plot(x[crossed], y[crossed], ".", color=style.ORANGE, markersize=4, label=label)
    ax.set(xlabel="covariate x", ylabel="response y")
    ax.set_ylim(top=y.max() + 1.5)
    ax.legend(loc="upper left", markerscale=2)
    style.save(figure, "passes-crossings")


def draw():
    pivot()
    crossings()
