"""The errors' densities. No public name gives them, so these pictures call the private ones."""

import numpy as np
from scipy.stats import norm

import fqrc
from benchmarks.report.illustrations import style
from fqrc._sampling.sample import Sample
from fqrc._statistics.density import Sizes, estimate_densities

# A residual under this is that of a row on the fit.
RESOLUTION = 1e-9
# The errors of two humps lie this far from 0, with this standard deviation.
HUMP = 0.8
HUMP_SPREAD = 0.4
N_BINS = 8


def median_regression(x, y):
    """The residuals, and each row's density by the model and by the blend."""
    design = np.column_stack([x, np.ones(len(x))])
    fitted = design @ fqrc.solve(design, y, 0.5).coef
    sample = Sample.whole(design, y, np.ones(len(y)))
    found = estimate_densities(
        sample,
        Sizes.of(sample.gram, sample.gram.white),
        fitted[None],
        (y - fitted)[None],
        np.array([RESOLUTION]),
        np.array([0.5]),
    )
    return y - fitted, found.modelled[0], found.values[0]


def crowding():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 200)
    noise = rng.standard_normal(200)
    grid = np.linspace(0, 1, 50)
    figure, axes = style.panels(2, sharey=True)
    spreads = {"High density at the fit": 0.4, "A quarter of that density": 1.6}
    for ax, (title, spread) in zip(axes, spreads.items(), strict=True):
        y = 2 * x + spread * noise
        model = fqrc.FunctionalQuantileRegressor(terms=[fqrc.Scalars([0])]).fit(x[:, None], y)
        ax.plot(x, y, ".", color=style.GREY, markersize=4, zorder=0)
        ax.plot(grid, model.predict(grid[:, None]), color=style.BLUE, label="fitted median")
        style.band(ax, grid, model.quantile_interval(grid[:, None]))
        ax.set(title=title, xlabel="covariate x")
    axes[0].set_ylabel("response y")
    axes[0].legend(loc="lower right")
    style.save(figure, "densities-crowding")


def growing_spread(n_rows):
    """Returns x, y, and each row's true density."""
    rng = np.random.default_rng(1)
    x = np.sort(rng.uniform(0, 1, n_rows))
    scales = 0.4 * np.exp(1.6 * x)
    return x, 2 * x + scales * rng.standard_normal(n_rows), norm.pdf(0) / scales


def changing_shape(n_rows):
    """An error has two humps with the chance x, and is normal otherwise. Its spread is steady."""
    rng = np.random.default_rng(1)
    x = np.sort(rng.uniform(0, 1, n_rows))
    humps = rng.choice([-HUMP, HUMP], n_rows) + HUMP_SPREAD * rng.standard_normal(n_rows)
    errors = np.where(rng.uniform(size=n_rows) < x, humps, rng.standard_normal(n_rows))
    density = x * norm.pdf(HUMP, scale=HUMP_SPREAD) + (1 - x) * norm.pdf(0)
    return x, 2 * x + errors, density


def scaling():
    x, y, _ = growing_spread(800)
    residuals, modelled, _ = median_regression(x, y)
    # The model's density is inversely proportional to the scale.
    scales = np.median(np.abs(residuals * modelled)) / modelled
    figure, (before, after) = style.panels(2)
    before.plot(x, residuals, ".", color=style.GREY, markersize=4)
    before.plot(x, scales, color=style.BLUE, label="± the fitted scale σ")
    before.plot(x, -scales, color=style.BLUE)
    before.set(title="Residuals", xlabel="covariate x", ylabel="residual r")
    before.legend(loc="upper left")
    after.plot(x, residuals / scales, ".", color=style.GREY, markersize=4)
    after.hlines([-1, 1], 0, 1, color=style.BLUE)
    after.set(title="Scaled residuals", xlabel="covariate x", ylabel="e = r / σ")
    style.save(figure, "densities-scale")


def blending():
    figure, axes = style.panels(2)
    cases = {"The spread grows with x": growing_spread, "The shape changes with x": changing_shape}
    for ax, (title, simulate) in zip(axes, cases.items(), strict=True):
        x, y, truth = simulate(8000)
        _, modelled, blended = median_regression(x, y)
        centres = x.reshape(N_BINS, -1).mean(axis=1)
        means = blended.reshape(N_BINS, -1).mean(axis=1)
        ax.plot(x, truth, **style.TRUTH)
        ax.plot(x, modelled, color=style.BLUE, label="the model, g")
        ax.plot(centres, means, "o", color=style.ORANGE, label="the blend, f (mean of 1,000 rows)")
        ax.set(title=title, xlabel="covariate x", ylabel="density at zero", ylim=(0, None))
    style.legend_below(figure, axes[0])
    style.save(figure, "densities-blend")


def draw():
    crowding()
    scaling()
    blending()
