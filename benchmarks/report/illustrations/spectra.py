"""A spectrum's preprocessing, and an adaptive penalty."""

import matplotlib.pyplot as plt
import numpy as np

import fqrc
from benchmarks.report.illustrations import style


def preprocessing():
    """The spectra of the page's example. "snv" is simple enough to be written out."""
    rng = np.random.default_rng(0)
    nm = np.linspace(850, 1050, 100)
    fat = rng.uniform(0, 1, 15)
    spectra = np.sin(nm / 40) + np.outer(fat, 0.2 * np.exp(-(((nm - 930) / 10) ** 2)))
    spectra += rng.normal(0, 0.005, spectra.shape)
    spectra = rng.lognormal(0, 0.4, (15, 1)) * spectra + rng.normal(0, 1, (15, 1))
    centred = spectra - spectra.mean(axis=1, keepdims=True)
    standardised = centred / spectra.std(axis=1, keepdims=True)

    colours = plt.cm.ScalarMappable(plt.Normalize(0, 1), "viridis")
    figure, (raw, treated) = style.panels(2)
    for before, after, share in zip(spectra, standardised, fat, strict=True):
        raw.plot(nm, before, color=colours.to_rgba(share), linewidth=1)
        treated.plot(nm, after, color=colours.to_rgba(share), linewidth=1)
    raw.set(title="Raw spectra", xlabel="wavelength (nm)", ylabel="absorbance")
    treated.set(
        title='After "snv", enlarged', xlabel="wavelength (nm)", ylabel="standardised absorbance"
    )
    treated.set(xlim=(900, 960), ylim=(-1.4, -0.3))
    figure.colorbar(colours, ax=treated, label="fat")
    style.save(figure, "spectra-preprocessing")


def narrow_peak(t):
    return 40 * np.exp(-(((t - 0.35) / 0.02) ** 2))


def adaptive():
    data = fqrc.datasets.make_curves(
        1000, slope=narrow_peak, n_points=200, n_basis=80, random_state=0
    )
    figure, axes = style.panels(2, sharey=True)
    curves = {
        "An even penalty, on 96 knots": fqrc.Curve(slice(None), n_interior_knots=96),
        "adaptive=True": fqrc.Curve(slice(None), adaptive=True),
    }
    for ax, (title, curve) in zip(axes, curves.items(), strict=True):
        model = fqrc.FunctionalQuantileRegressor(terms=[curve]).fit(data.X, data.y)
        ax.plot(data.grid, model.slope_(data.grid), color=style.BLUE, label="fit")
        ax.plot(data.grid, narrow_peak(data.grid), **style.TRUTH)
        ax.set(title=title, xlabel="position t")
    axes[0].set_ylabel("slope β(t)")
    axes[1].legend()
    style.save(figure, "adaptive-peak")


def draw():
    preprocessing()
    adaptive()
