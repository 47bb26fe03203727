"""Pictures of a model of one response a row."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fqrc._design.term import Picture
from fqrc._estimator.arguments import term_named
from fqrc._estimator.drawing import (
    along,
    as_typed,
    calendar_order,
    check_axes,
    draw_lines,
    draw_map,
    explain_quantiles,
    family_of,
    label_effect,
    new_axes,
    share_scales,
    styles_of,
)
from fqrc._estimator.summary import MANY_QUANTILES
from fqrc._model import bands
from fqrc._model.fitted import Fitted
from fqrc._model.model import ScalarModel
from fqrc._types import Array
from fqrc._warnings import warn

# More levels than this cannot be named along an axis.
NAMED_LEVELS = 31
MARKERS = "os^Dv<>"


def panels(
    fitted: Fitted[ScalarModel],
    terms: list[int],
    name: str | None,
    ax: Any,
    draw: Callable[[Any, ScalarModel, int], None],
    what: str = "curve",
    charts: bool = False,
) -> Any:
    """Draw one term on ``ax`` or new axes, or each of them in a panel of its own."""
    check_axes(ax)
    if name is not None or ax is not None or not terms:
        terms = [term_named(fitted.model.design, name, terms, what)]
    model, described = fitted.model, fitted.model.design.terms
    wanted = [
        (term, drawing)
        for term in terms
        for drawing in [draw_chart] * bool(charts and described[term].chart()) + [draw]
    ]
    axes = np.array([ax]) if ax is not None else new_axes(len(wanted))
    for panel, (term, drawing) in zip(axes, wanted, strict=True):
        if fitted.named:
            panel.set_title(as_typed(described[term].name))
        drawing(panel, model, term)
    if draw is not draw_tuning:
        share_scales(axes, [family_of(described[k].name) * (how is draw) for k, how in wanted])
    explain_quantiles(axes, model.quantiles)
    return axes[0] if len(axes) == 1 else axes


def _draw_levels(ax: Any, quantiles: Array, picture: Picture, effects: Array, band: Any) -> None:
    """Too many levels to name are shown in the order of their effects."""
    named = len(effects) <= NAMED_LEVELS
    order = calendar_order(picture.values) if named else np.argsort(effects.mean(axis=1))
    ranks = np.argsort(np.argsort(quantiles))
    for k, (quantile, line) in enumerate(zip(quantiles, styles_of(ax, quantiles), strict=True)):
        at = np.arange(len(order)) + 0.5 * ((ranks[k] + 0.5) / len(ranks) - 0.5)
        style = {
            "color": line.get("color"),
            "marker": MARKERS[ranks[k] % len(MARKERS)] if len(ranks) <= MANY_QUANTILES else "o",
            "linestyle": "none",
            "markersize": 4 if named else 1.5,
            "label": f"τ = {quantile:g}",
        }
        (dots,) = ax.plot(at, effects[order, k], **style)
        if band is not None:
            ends = band[0][order, k], band[1][order, k]
            ax.vlines(at, *ends, color=dots.get_color(), alpha=0.6 if named else 0.15)
    ax.set_xlim(-0.5, len(order) - 0.5)
    if not named:
        ax.set(xticks=[], xlabel=f"{len(order)} levels, in the order of their effects")
        return
    names = [str(picture.values[k]) for k in order]
    crowded = len(names) * max(map(len, names)) > 42
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(range(len(order)), list(map(as_typed, names)), **slant)


def draw_effect(
    ax: Any, model: ScalarModel, term: int, level: float | None, options: tuple[bool, bool]
) -> None:
    """``options`` say whether the band is simultaneous, and whether it is cautious."""
    drawn = model.design.terms[term]
    picture = drawn.picture()
    assert picture is not None
    contrasts = picture.contrasts
    contrasts = drawn.contrasts("t", picture.values) if contrasts is None else contrasts
    level = None if len(model.quantiles) > MANY_QUANTILES and not any(options) else level
    obstacle = level and model.point.interval_obstacle()
    if obstacle:
        warn(f"{drawn.name!r} is drawn without a band. {obstacle}")
        level = None
    band = None if level is None else bands.band(model, term, contrasts, level, *options)
    draw = _draw_levels if isinstance(picture.values, list) else draw_lines
    draw(
        ax, model.quantiles, picture, contrasts @ model.point.coefs[model.design.slices[term]], band
    )
    kind = "simultaneous band" if options[0] else "cautious band" if options[1] else "band"
    kind = "intervals" if draw is _draw_levels else kind
    note = "" if level is None else f", with {100 * level:g}% {kind}"
    if band is not None and not np.isfinite(band[0]).any():
        note = ", not determined by the data"
    label_effect(ax, picture.upright, model.response, note)


def draw_chart(ax: Any, model: ScalarModel, term: int) -> None:
    """F at the quantile nearest the median that is determined, over the values that were seen."""
    described = model.design.terms[term]
    chart = described.chart()
    assert chart is not None
    fit = model.fits.each()[np.argmin(model.point.at_bound + np.abs(model.quantiles - 0.5))]
    x, t = np.linspace(chart.low, chart.high, len(chart.low)), chart.along.values
    values = described.contrasts("", (x, t)) @ fit.coef[model.design.slices[term]]
    across = np.broadcast_to(along(ax, chart.along), x.shape)
    draw_map(ax, across, x, values, f"F(x, t) at τ = {fit.quantile:g}")
    ax.set_ylabel(as_typed(chart.upright))


def draw_tuning(ax: Any, model: ScalarModel, term: int) -> None:
    parts = model.design.parts_of(term)
    for fit, style in zip(model.fits.each(), styles_of(ax, model.quantiles), strict=True):
        colour = style.get("color")
        for part, dashes in zip(parts, ("-", "--", "-."), strict=False):
            if part in model.traces[fit.number]:
                values, criterion = model.traces[fit.number][part]
                if model.rule == "gacv":
                    criterion = criterion / (criterion.min() or 1.0)
                name = as_typed(f", {model.design.parts[part].name}") * (len(parts) > 1)
                label = f"τ = {fit.quantile:g}{name}"
                (line,) = ax.plot(values, criterion, dashes, color=colour, label=label)
                colour = line.get_color()
                ax.axvline(model.fits.smoothing[fit.place][part], color=colour, linestyle=":")
    ax.set(xscale="log", xlabel="λ (dotted: chosen)", ylabel="GACV over its minimum")
    if model.rule == "auto":
        ax.set_yscale("symlog", linthresh=10)
        ax.set(ylabel="−2 log likelihood, above its minimum", ylim=(-0.5, None))


def draw_calibration(ax: Any, quantiles: Array, shares: Array, n_rows: float) -> Any:
    check_axes(ax)
    ax = new_axes(1)[0] if ax is None else ax
    if not ax.lines:
        levels = np.linspace(0, 1, 201)
        half = 1.96 * np.sqrt(levels * (1 - levels) / n_rows)
        ax.fill_between(levels, levels - half, levels + half, color="0.87", linewidth=0)
        ax.axline((0, 0), slope=1, color="0.5", linewidth=0.7)
    order, many = np.argsort(quantiles), len(quantiles) > 20
    ax.plot(quantiles[order], shares[order], "-" if many else "o-", markersize=4)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="quantile τ", ylabel="share of responses below")
    return ax
