"""Pictures of how well a model fits some rows."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from fqrc._checks import import_extra
from fqrc._design.term import Picture
from fqrc._model.diagnostics import SAMPLE_ROWS, Diagnostics, Shares, diagnose
from fqrc._model.model import ScalarModel
from fqrc._model.profile import Profile
from fqrc._plots.drawing import (
    BLUE,
    ORANGE,
    middle_quantile,
    new_axes,
    response_label,
    share_scales,
    some_quantiles,
    styles_of,
)
from fqrc._plots.ticks import along, as_typed, calendar_order, name_levels
from fqrc._rows.source import Rows
from fqrc._types import Array

# The lines of more quantiles than this, with their bands, would fill a panel.
MOST_QUANTILES = 5
# The bands hold this share of what chance alone gives.
CHANCE = 0.95
# A row is unlike the fitted ones if its standard error is this many times theirs. Its leverage is
# then nine times theirs, which normal covariates hardly ever give.
UNLIKE = 3
# So many such rows are named. More numbers would overlap.
NAMED_ROWS = 5
# Over a smaller ratio than this, a logarithmic axis also has ticks at 2 and 5.
FEW_DECADES = 300
BAND_OPACITY = 0.14


def _draw_dots(ax: Any, across: Array, upright: Array) -> None:
    """The more there are, the smaller and fainter."""
    opacity = float(np.clip(12 / np.sqrt(max(len(across), 1)), 0.25, 0.8))
    ax.scatter(across, upright, s=22 * opacity, color=BLUE, alpha=opacity, linewidths=0)


def _draw_observed(ax: Any, found: Diagnostics, name: str, fitted: str, sampled: bool) -> None:
    observed = found.sample.observed.ravel()
    predicted = found.sample.positions[..., 0].ravel()
    drawn = np.flatnonzero(np.isfinite(observed))
    if len(drawn) > SAMPLE_ROWS:
        drawn = np.random.default_rng(0).choice(drawn, SAMPLE_ROWS, replace=False)
        sampled = True
    _draw_dots(ax, predicted[drawn], observed[drawn])
    centre = float(np.median(predicted))
    ax.axline((centre, centre), slope=1, color="0.2", linewidth=0.9)
    title = "observed against predicted"
    if sampled:
        title += f"\n({len(drawn):,} at random, and the {len(found.misses)} worst in orange)"
        ax.scatter(*found.misses.T, s=10, color=ORANGE, linewidths=0)
    ax.set(title=title, xlabel=fitted, ylabel=f"observed {name}")


def _chance(quantile: float, n_rows: Array) -> tuple[Array, Array]:
    """Where the share below a true quantile lies, in so many independent rows."""
    half = ndtri((1 + CHANCE) / 2) * np.sqrt(quantile * (1 - quantile) / n_rows)
    return np.maximum(quantile - half, 0), np.minimum(quantile + half, 1)


def _by_level(ax: Any, levels: list[str], shares: Shares) -> tuple[Array, Shares]:
    """Name the levels that have rows, and return their places and shares in that order."""
    places = shares.positions.round().astype(int)
    # The place −1 is that of the levels that were not fitted.
    names = [*levels, "(new)"]
    ranks = np.append(np.argsort(calendar_order(levels)), len(levels))
    order = np.argsort(ranks[places])
    name_levels(ax, [names[place] for place in places[order]])
    return np.arange(len(order)), Shares(*(part[order] for part in shares))


def _draw_shares(ax: Any, quantiles: Array, picture: Picture, shares: Shares) -> None:
    of_levels = isinstance(picture.values, list)
    if of_levels:
        at, shares = _by_level(ax, picture.values, shares)
    elif picture.unit == "duration":
        # The whole domain decides between seconds, hours and days.
        both = np.append(shares.positions, picture.values)
        at = along(ax, picture._replace(values=both))[: len(shares.positions)]
    else:
        at = along(ax, picture._replace(values=shares.positions))
    for k, style in enumerate(styles_of(ax, quantiles)):
        lower, upper = _chance(quantiles[k], shares.n_rows)
        style = {"color": BLUE} | style
        tint = {"color": style["color"], "alpha": BAND_OPACITY, "linewidth": 0, "zorder": 0}
        if of_levels:
            ax.bar(at, upper - lower, 0.7, lower, **tint)
            style["linestyle"] = "none"
        else:
            ax.fill_between(at, lower, upper, **tint)
        label = f"τ = {quantiles[k]:g}"
        ax.plot(at, shares.below[:, k], marker="o", markersize=3.5, label=label, **style)
    for quantile in quantiles:
        ax.axhline(quantile, color="0.45", linewidth=0.7, zorder=1)
    ax.use_sticky_edges = False
    if len(quantiles) > 1:
        ax.set_ylim(-0.02, 1.02)
    ax.set_ylabel("share below the quantile")


def _draw_unlike(ax: Any, found: Diagnostics, fitted: str, usual: float) -> None:
    """An undetermined row has an infinite error, and is marked at the top.

    ``usual`` is the fitted rows' standard error. If it is NaN, these rows' median stands for it.
    """
    sampled = found.sampled
    extremes = found.extremes
    ax.set(title="rows unlike the fitted ones", xlabel="row", ylabel=f"standard error of\n{fitted}")
    if not extremes.errors.any():
        ax.text(0.5, 0.5, "The fit has no standard errors.", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    ticker = import_extra("matplotlib.ticker", "plot")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    known = np.isfinite(sampled.errors) & (sampled.errors > 0)
    limit = 0.0
    if known.any():
        label = f"{UNLIKE} times the fitted rows' error"
        if not usual > 0:
            usual = float(np.median(sampled.errors[known]))
            label = f"{UNLIKE} times these rows' median"
        limit = UNLIKE * usual
        _draw_dots(ax, sampled.rows[known], sampled.errors[known])
        ax.axhline(limit, color="0.2", linewidth=0.9, linestyle="--", label=label)
        ax.set_yscale("log")
        largest = extremes.errors[np.isfinite(extremes.errors)].max(initial=limit)
        if largest < FEW_DECADES * min(limit, sampled.errors[known].min()):
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
    ax.margins(x=0.08, y=0.15)
    undetermined = np.isinf(extremes.errors)
    heights = extremes.errors.copy()
    heights[undetermined] = 2 * np.max(heights[~undetermined], initial=limit or 1)
    far = (extremes.errors > limit) & ~undetermined
    # If the extremes are not all the rows past the limit, the sample shows the others.
    others = known & (sampled.errors > limit) & ~np.isin(sampled.rows, extremes.rows)
    rows = np.append(extremes.rows[far], sampled.rows[others])
    ax.scatter(rows, np.append(heights[far], sampled.errors[others]), 14, ORANGE, linewidths=0)
    if undetermined.any():
        rows = extremes.rows[undetermined]
        ax.scatter(rows, heights[undetermined], marker="^", color=ORANGE, label="not determined")
    unlike = far | undetermined
    _name_rows(ax, extremes.rows[unlike], heights[unlike], np.ptp(sampled.rows))


def _name_rows(ax: Any, rows: Array, heights: Array, width: float) -> None:
    """The first few, but none so near another that their numbers would overlap."""
    named: list[int] = []
    for row, height in zip(rows.tolist(), heights, strict=True):
        if len(named) < NAMED_ROWS and all(abs(row - other) > width / 8 for other in named):
            named.append(row)
            options = {"textcoords": "offset points", "ha": "center", "fontsize": "small"}
            ax.annotate(str(row), (row, height), (0, 4), **options)


def _explain(axes: Array, model: ScalarModel | Profile) -> None:
    """One legend under the panels, where it hides nothing."""
    note = f"chance's {CHANCE:.0%} range for independent rows"
    if model.fits.dependence is not None:
        note += " (these are not)"
    patch = import_extra("matplotlib.patches", "plot").Patch(color="0.88", label=note)
    of_quantiles = axes[1].get_legend_handles_labels()[0]
    of_rows = axes[-1].get_legend_handles_labels()[0]
    handles = [*of_quantiles, patch, *of_rows]
    options = {"frameon": False, "handlelength": 2.6, "fontsize": "small", "columnspacing": 1.2}
    n_columns = len(handles) if len(handles) <= MOST_QUANTILES else (len(handles) + 1) // 2
    axes[0].figure.legend(handles=handles, loc="outside lower center", ncols=n_columns, **options)


def draw_diagnostics(model: ScalarModel | Profile, rows: Rows) -> Array:
    middle = middle_quantile(model.fits)
    shown = some_quantiles(model.quantiles, MOST_QUANTILES)
    found = diagnose(model, rows, middle, shown)
    name = as_typed(response_label(model.response) or "y")
    fitted = f"predicted {name} at τ = {model.quantiles[middle]:g}"
    axes = new_axes(len(found.shares) + 2)
    sampled = len(found.sample.observed) < rows.n_weighted and rows.n_rows > SAMPLE_ROWS
    _draw_observed(axes[0], found, name, fitted, sampled)
    titles = ["the prediction", *(covariate.title for covariate in found.covariates)]
    pictures = [Picture(None, "", ""), *(covariate.picture for covariate in found.covariates)]
    for ax, title, picture, shares in zip(axes[1:-1], titles, pictures, found.shares, strict=True):
        ax.set_title(as_typed(f"along {title}"))
        _draw_shares(ax, model.quantiles[shown], picture, shares)
    axes[1].set_xlabel(fitted)
    share_scales(axes[1:-1], ["shares"] * len(found.shares))
    _draw_unlike(axes[-1], found, fitted, model.fits.fitted_error[0, middle])
    _explain(axes, model)
    return axes
