"""Which rows each method draws."""

import numpy as np

import fqrc
from benchmarks.report.illustrations import style

QUANTILE = 0.9


def draw():
    data = fqrc.datasets.make_curves(6000, curves="t3", quantile=QUANTILE, random_state=0)
    sizes = np.linalg.norm(fqrc.SplineBasis(18).project(data.X), axis=1)
    sizes /= np.median(sizes)
    errors = data.y - data.signal
    figure, axes = style.panels(3, sharex=True, sharey=True)
    for ax, method in zip(axes, ("uniform", "flopt", "two-step"), strict=True):
        model = fqrc.FunctionalQuantileRegressor(
            QUANTILE, method=method, subsample_size=400, fit_intercept=False, random_state=0
        )
        drawn = model.fit(data.X, data.y).subsample_indices_
        ax.semilogx(sizes, errors, ".", color="0.82", markersize=2, label="all rows")
        ax.plot(sizes[drawn], errors[drawn], ".", color=style.BLUE, markersize=3, label="drawn")
        ax.axhline(0, **style.TRUTH | {"label": f"true {QUANTILE} quantile"})
        ax.set(title=method, xlabel="size of the row / median size")
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel("y less its true quantile")
    style.legend_below(figure, axes[0])
    style.save(figure, "subsamples-draws")
