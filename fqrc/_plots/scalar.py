"""Pictures of a model of one response a row."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fqrc._design.term import Picture
from fqrc._model import bands
from fqrc._model.covariates import NAMED_LEVELS
from fqrc._model.fitted import Fitted
from fqrc._model.model import ScalarModel
from fqrc._plots.drawing import (
    CROWDED_QUANTILES,
    MANY_QUANTILES,
    PanelRow,
    band_kind,
    band_note,
    draw_by_quantile,
    draw_lines,
    drawn_contrasts,
    explain_quantiles,
    given_or_new_axes,
    label_effect,
    middle_quantile,
    new_axes,
    share_scales,
    styles_of,
)
from fqrc._plots.maps import draw_map, map_label
from fqrc._plots.ticks import along, as_typed, calendar_order, name_levels
from fqrc._types import Array
from fqrc._warnings import warn

# One for each quantile that a legend tells apart.
MARKERS = "os^Dv<>"
# So many standard errors on each side hold 95% of the shares that chance alone gives.
CHANCE_ERRORS = 1.96


def draw_panels(
    fitted: Fitted[ScalarModel],
    terms: list[int],
    ax: Any,
    draw: Callable[[Any, ScalarModel, int], None],
    *,
    charts: bool = False,
) -> Any:
    """Draw one term on ``ax``, or each term in a new panel, after any of its ``charts``."""
    model = fitted.model
    described = model.design.terms
    wanted: list[tuple[int, Callable[[Any, ScalarModel, int], None]]] = []
    families = []
    for term in terms:
        if charts and described[term].chart():
            wanted.append((term, draw_chart))
            families.append("")
        wanted.append((term, draw))
        families.append(described[term].family)
    axes = new_axes(len(wanted)) if ax is None else np.array([ax])
    for panel, (term, drawing) in zip(axes, wanted, strict=True):
        if fitted.named:
            panel.set_title(as_typed(described[term].name))
        drawing(panel, model, term)
    if draw is not draw_tuning:
        share_scales(axes, families)
    explain_quantiles(axes, model.quantiles)
    return axes[0] if len(axes) == 1 else axes


def _draw_levels(ax: Any, quantiles: Array, picture: Picture, effects: Array, band: Any) -> None:
    """Too many levels to name are shown in the order of their effects."""
    named = len(effects) <= NAMED_LEVELS
    if named:
        order = calendar_order(picture.values)
        marker_size = 4.0
        opacity = 0.6
    else:
        order = np.argsort(effects.mean(axis=1))
        marker_size = 1.5
        opacity = 0.15
    ranks = np.argsort(np.argsort(quantiles))
    for k, (quantile, line) in enumerate(zip(quantiles, styles_of(ax, quantiles), strict=True)):
        # The quantiles of a level stand side by side, over half the room between levels.
        shift = 0.5 * ((ranks[k] + 0.5) / len(ranks) - 0.5)
        at = np.arange(len(order)) + shift
        style = {
            "color": line.get("color"),
            "marker": MARKERS[ranks[k]] if len(ranks) <= MANY_QUANTILES else "o",
            "linestyle": "none",
            "markersize": marker_size,
            "label": f"τ = {quantile:g}",
        }
        (dots,) = ax.plot(at, effects[order, k], **style)
        if band is not None:
            lower, upper = band
            ax.vlines(at, lower[order, k], upper[order, k], color=dots.get_color(), alpha=opacity)
    ax.set_xlim(-0.5, len(order) - 0.5)
    if not named:
        ax.set(xticks=[], xlabel=f"{len(order)} levels, in the order of their effects")
        return
    name_levels(ax, [str(picture.values[k]) for k in order])


def draw_effect(
    ax: Any,
    model: ScalarModel,
    term: int,
    *,
    level: float | None,
    simultaneous: bool = False,
    cautious: bool = False,
    only: int | None = None,
) -> None:
    """A term's effect at each quantile, or ``only`` at one, with a band if there is a ``level``."""
    numbers = np.arange(len(model.quantiles)) if only is None else np.array([only])
    quantiles = model.quantiles[numbers]
    drawn = model.design.terms[term]
    picture = drawn.picture()
    assert picture is not None
    contrasts = drawn_contrasts(drawn, picture)
    if len(quantiles) > MANY_QUANTILES and not (simultaneous or cautious):
        level = None
    obstacle = level and model.point.interval_obstacle()
    if obstacle:
        warn(f"{drawn.name!r} is drawn without a band. {obstacle}")
        level = None
    band = None
    if level is not None:
        lower, upper = bands.band(model, term, contrasts, level, simultaneous, cautious)
        band = lower[:, numbers], upper[:, numbers]
    effects = contrasts @ model.point.coefs[model.design.slices[term], numbers]
    if isinstance(picture.values, list):
        _draw_levels(ax, quantiles, picture, effects, band)
        kind = "intervals"
    else:
        draw_lines(ax, quantiles, picture, effects, band)
        kind = band_kind(simultaneous, cautious)
    note = "" if level is None else band_note(level, kind)
    if band is not None and not np.isfinite(band[0]).any():
        note = ", not determined by the data"
    label_effect(ax, picture.upright, model.response, note)


def _draw_chart(model: ScalarModel, term: int, ax: Any, number: int, row: list[int]) -> None:
    """F at one quantile, over the values that were seen. The ``row`` of them shares its colours."""
    described = model.design.terms[term]
    chart = described.chart()
    assert chart is not None
    x = np.linspace(chart.low, chart.high, len(chart.low))
    t = chart.along.values
    values = described.contrasts("", (x, t)) @ model.point.coefs[model.design.slices[term]]
    across = np.broadcast_to(along(ax, chart.along), x.shape)
    shown = "F(x, t)"
    if described.drawn_per is not None:
        values = values * described.drawn_per.seconds
        shown += f" per {described.drawn_per.name}"
    label = map_label(shown, model.quantiles, number, row)
    draw_map(ax, across, x, values[..., number], label, values[..., row])
    ax.set_ylabel(as_typed(chart.upright))


def draw_chart(ax: Any, model: ScalarModel, term: int) -> None:
    middle = middle_quantile(model.fits)
    _draw_chart(model, term, ax, middle, [middle])


def draw_panels_by_quantile(
    fitted: Fitted[ScalarModel], terms: list[int], level: float | None
) -> Array:
    """A row of panels for each term, after one for any chart."""
    model = fitted.model

    def draw(term: int, ax: Any, number: int, _: list[int]) -> None:
        draw_effect(ax, model, term, level=level, only=number)

    rows = []
    for term in terms:
        described = model.design.terms[term]
        title = described.name if fitted.named else ""
        if described.chart():
            rows.append(PanelRow(title, "", partial(_draw_chart, model, term)))
        rows.append(PanelRow(title, described.family, partial(draw, term)))
    return draw_by_quantile(model.quantiles, rows)


def draw_tuning(ax: Any, model: ScalarModel, term: int) -> None:
    parts = model.design.parts_of(term)
    for fit, style in zip(model.fits.each(), styles_of(ax, model.quantiles), strict=True):
        colour = style.get("color")
        for part, dashes in zip(parts, ("-", "--", "-."), strict=False):
            if part in model.traces[fit.number]:
                values, criterion = model.traces[fit.number][part]
                if model.rule == "gacv":
                    criterion = criterion / (criterion.min() or 1.0)
                label = f"τ = {fit.quantile:g}"
                if len(parts) > 1:
                    label += as_typed(f", {model.design.parts[part].name}")
                (line,) = ax.plot(values, criterion, dashes, color=colour, label=label)
                colour = line.get_color()
                ax.axvline(model.fits.smoothing[fit.place][part], color=colour, linestyle=":")
    ax.set(xscale="log", xlabel="λ (dotted: chosen)", ylabel="GACV over its minimum")
    if model.rule == "auto":
        ax.set_yscale("symlog", linthresh=10)
        ax.set(ylabel="−2 log likelihood, above its minimum", ylim=(-0.5, None))


def draw_calibration(ax: Any, quantiles: Array, shares: Array, n_rows: float) -> Any:
    ax = given_or_new_axes(ax)
    if not ax.lines:
        levels = np.linspace(0, 1, 201)
        half = CHANCE_ERRORS * np.sqrt(levels * (1 - levels) / n_rows)
        ax.fill_between(levels, levels - half, levels + half, color="0.87", linewidth=0)
        ax.axline((0, 0), slope=1, color="0.5", linewidth=0.7)
    order = np.argsort(quantiles)
    many = len(quantiles) > CROWDED_QUANTILES
    ax.plot(quantiles[order], shares[order], "-" if many else "o-", markersize=4)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="quantile τ", ylabel="share of responses below")
    return ax
