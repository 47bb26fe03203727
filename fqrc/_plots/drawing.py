"""Panels, lines and bands, for all the pictures. Matplotlib is imported only to draw one."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import import_extra, show
from fqrc._design.term import Picture, Term
from fqrc._model.fits import Fits
from fqrc._model.response import Response
from fqrc._plots.ticks import along, as_typed
from fqrc._types import Array
from fqrc._warnings import holding_warnings, warn, warn_once

# More quantiles than this are not told apart in a legend, nor described one by one.
MANY_QUANTILES = 7
# With more quantiles than this, ordinary lines and markers would run together.
CROWDED_QUANTILES = 20
# Of more quantiles than can be shown, those nearest to these shares of the way through them are.
SPREAD_SHARES = (0.04, 0.245, 0.5, 0.755, 0.96)
# More quantiles than the nine deciles do not get a panel each.
QUANTILE_PANELS = 9
BLUE = "#0072B2"
ORANGE = "#D55E00"
# From the lowest quantile to the highest. Neighbours differ in their dashes and their lightness,
# and the hues are Okabe and Ito's, which colour-blind readers can tell apart.
STYLES = [
    ("#56B4E9", (0, (1, 1.2))),
    (BLUE, (0, (4, 1.6))),
    ("#009E73", (0, (7, 1.5))),
    ("#111111", "-"),
    ("#CC79A7", (0, (3, 1, 1, 1, 1, 1))),
    (ORANGE, (0, (5, 1.3, 1, 1.3))),
    ("#E69F00", (0, (1, 2.5))),
]
# For each number of quantiles, the styles that lie evenly about the black one.
STYLES_USED = {2: (1, 5), 3: (1, 3, 5), 4: (0, 1, 5, 6), 5: (0, 1, 3, 5, 6), 6: (0, 1, 2, 4, 5, 6)}
# Where a band is this many times its usual width, it is let run off the plot.
VAST = 4
# The usual width is this quantile of the widths, so that over half of them may be vast.
USUAL_SHARE = 0.4
# A longer label does not fit beside a panel on one line.
LABEL_CHARACTERS = 36


class PanelRow(NamedTuple):
    """``draw`` takes axes, the number of their quantile, and those of the whole row.

    The rows of one ``family`` share a scale. Maps have none, and see to their colours themselves.
    """

    title: str
    family: str
    draw: Callable[[Any, int, list[int]], None]


def check_axes(ax: Any) -> None:
    if ax is not None and not hasattr(ax, "fill_between"):
        raise ValueError(
            f"ax must be Matplotlib axes or None; got {show(ax)}. Give other options by keyword."
        )


def new_axes(count: int) -> Array:
    """Up to three panels a row, but four as a square. Sizes are in inches."""
    across = 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    width = 5.6 if count < 3 else 4.6
    height = 3.8 if down == 1 else 3.3
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=(width * across, height * down), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    return np.array([figure.add_subplot(down, across, k + 1) for k in range(count)])


def middle_quantile(fits: Fits) -> int:
    """The quantile nearest the median, among those that lie at a bound least often."""
    pinned = np.count_nonzero(fits.at_bound, axis=0)
    return int(np.lexsort([np.abs(fits.quantiles - 0.5), pinned])[0])


def some_quantiles(quantiles: Array, most: int) -> list[int]:
    """Their numbers in rising order: all, or five if there are more than the ``most``."""
    order = np.argsort(quantiles)
    if len(order) > most:
        order = order[np.round(np.multiply(SPREAD_SHARES, len(order) - 1)).astype(int)]
    return list(order.tolist())


def draw_by_quantile(quantiles: Array, rows: list[PanelRow]) -> Array:
    """A row of panels for each of these, with one scale. A single row may wrap."""
    numbers = some_quantiles(quantiles, QUANTILE_PANELS)
    if len(rows) == 1:
        axes = new_axes(len(numbers))[None]
    else:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        size = 3.4 * len(numbers) + 1.2, 3.1 * len(rows)
        options = {"squeeze": False, "figsize": size, "layout": "constrained"}
        _, axes = pyplot.subplots(len(rows), len(numbers), **options)
    with holding_warnings() as held:
        for panels, row in zip(axes, rows, strict=True):
            for ax, number in zip(panels, numbers, strict=True):
                title = f"τ = {quantiles[number]:g}"
                if row.title:
                    title = f"{row.title}, {title}"
                ax.set_title(as_typed(title))
                row.draw(ax, number, numbers)
            for ax in panels[1:]:
                ax.set_ylabel("")
    warn_once(held)
    share_scales(axes.ravel(), [row.family for row in rows for _ in numbers])
    if len(numbers) < len(quantiles):
        axes[0, 0].figure.suptitle(f"{len(numbers)} of the {len(quantiles)} quantiles")
    return axes.ravel()


def given_or_new_axes(ax: Any) -> Any:
    check_axes(ax)
    if ax is None:
        return new_axes(1)[0]
    return ax


def _colour_scale() -> Any:
    matplotlib = import_extra("matplotlib", "plot")
    scales = import_extra("matplotlib.cm", "plot")
    return scales.ScalarMappable(matplotlib.colors.Normalize(0, 1), "viridis")


def response_label(response: Response) -> str | None:
    """What to call the scale that was fitted, if y has a name or a transform."""
    if response.transform:
        return f"{response.transform}({response.name or 'y'})"
    return response.name


def share_scales(axes: Array, families: list[str]) -> None:
    for family in set(filter(None, families)):
        panels = [ax for ax, other in zip(axes, families, strict=True) if other == family]
        if len(panels) == 1:
            continue
        ends = np.array([ax.get_ylim() for ax in panels])
        for ax in panels:
            ax.set_ylim(ends.min(), ends.max())


def styles_of(ax: Any, quantiles: Array) -> list[dict[str, Any]]:
    """Many quantiles get a colour scale. One, or a second model's, take Matplotlib's own cycle."""
    count = len(quantiles)
    if count > MANY_QUANTILES:
        width = {"linewidth": 0.9} if count > CROWDED_QUANTILES else {}
        return [{"color": tuple(colour), **width} for colour in _colour_scale().to_rgba(quantiles)]
    if count == 1 or ax.lines:
        return [{} for _ in quantiles]
    used = [STYLES[k] for k in STYLES_USED.get(count, range(count))]
    ranks = np.argsort(np.argsort(quantiles))
    return [{"color": used[k][0], "linestyle": used[k][1]} for k in ranks]


def explain_quantiles(axes: Array, quantiles: Array) -> None:
    """One legend, or one colour scale, for all the panels that draw quantiles."""
    labelled = [
        ax for ax in axes if any(x.startswith("τ") for x in ax.get_legend_handles_labels()[1])
    ]
    if len(quantiles) > MANY_QUANTILES:
        axes[0].figure.colorbar(_colour_scale(), ax=list(axes), label="quantile τ", aspect=30)
    elif labelled:
        labelled[0].legend(frameon=False, handlelength=2.6)


def leave_out_the_vast(ax: Any, effects: Array, band: tuple[Array, Array], before: Any) -> None:
    """Narrow the axes to the usual part of a band, and the limits that they had ``before``."""
    lower, upper = band
    widths = upper - lower
    known = np.isfinite(widths) & (widths > 0)
    if not known.any():
        return
    vast = widths > VAST * np.quantile(widths[known], USUAL_SHARE)
    if not vast[known].any():
        return
    usual = known & ~vast
    shown = np.concatenate([[0, *before], lower[usual], upper[usual], effects[~vast]])
    low = np.nanmin(shown)
    high = np.nanmax(shown)
    height = high - low
    if np.ptp(ax.get_ylim()) > 1.5 * height:
        ax.set_ylim(low - 0.15 * height, high + 0.15 * height)


def drawn_contrasts(term: Term, picture: Picture) -> Array:
    """Times the term's coefficients, they give the effect that its picture shows."""
    if picture.contrasts is None:
        return term.contrasts("t", picture.values)
    return picture.contrasts


def draw_lines(
    ax: Any, quantiles: Array, picture: Picture, effects: Array, band: tuple[Array, Array] | None
) -> None:
    """A line for each quantile. Where bands overlap, their edges tell them apart."""
    before = ax.get_ylim() if ax.lines else ()
    t = along(ax, picture)
    styles = styles_of(ax, quantiles)
    if len(quantiles) == 1:
        opacity = 0.2
        edge_width = 0.0
    else:
        opacity = 0.11
        edge_width = 0.6
    for k, (quantile, style) in enumerate(zip(quantiles, styles, strict=True)):
        (line,) = ax.plot(t, effects[:, k], label=f"τ = {quantile:g}", **style)
        if band is not None:
            tint = import_extra("matplotlib.colors", "plot").to_rgba
            ax.fill_between(
                t,
                band[0][:, k],
                band[1][:, k],
                facecolor=tint(line.get_color(), opacity),
                edgecolor=tint(line.get_color(), 0.7),
                linestyle=[style.get("linestyle", "-")],
                linewidth=edge_width,
            )
    if len(t) > 1:
        ax.set_xlim(t[[0, -1]])
    if band is not None:
        leave_out_the_vast(ax, effects, band, before)


def effect_label(upright: str, response: Response) -> str:
    name = response_label(response)
    if name and "effect" in upright:
        return upright.replace("effect", f"effect on {name}", 1)
    if response.transform:
        return f"{upright} on {name}"
    return upright


def label_effect(ax: Any, upright: str, response: Response, note: str) -> None:
    """Under a line at 0."""
    ax.axhline(0, color="0.5", linewidth=0.7, zorder=0)
    upright = effect_label(upright, response)
    if len(upright) > LABEL_CHARACTERS:
        upright = upright.replace(" against", "\nagainst", 1)
    if len(upright + note) > LABEL_CHARACTERS:
        note = note.replace(" ", "\n", 1)
    ax.set_ylabel(as_typed(upright) + note)


def level_or_warn(level: float | None, obstacle: str | None) -> float | None:
    """The level of the bands; or None, with a warning, if there can be none."""
    if level is not None and obstacle:
        warn(f"The effects are drawn without bands. {obstacle}")
        return None
    return level


def band_note(level: float, kind: str) -> str:
    return f", with {100 * level:g}% {kind}"


def band_kind(simultaneous: bool, cautious: bool = False) -> str:
    if simultaneous:
        return "simultaneous band"
    if cautious:
        return "cautious band"
    return "band"
