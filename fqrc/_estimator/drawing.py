"""What all the pictures are made of. Matplotlib is imported only when one is drawn."""

from typing import Any

import numpy as np

from fqrc._checks import import_extra, show
from fqrc._design.term import Picture
from fqrc._estimator.summary import MANY_QUANTILES
from fqrc._model.response import Response
from fqrc._types import Array

# Enough contours to read values off a map, and few enough to tell apart.
MAP_LEVELS = 14
# A spike this many times as high as all but such a share of a map runs off its colour scale.
SPIKE, SPIKE_SHARE = 3, 0.02
# Matplotlib would also step by 2.5, which suits no clock.
ROUND_STEPS = [1, 2, 5, 10]
# From the lowest quantile to the highest. Neighbours differ in their dashes and their lightness,
# and the hues are Okabe and Ito's, which colour-blind readers can tell apart.
STYLES = [
    ("#56B4E9", (0, (1, 1.2))),
    ("#0072B2", (0, (4, 1.6))),
    ("#009E73", (0, (7, 1.5))),
    ("#111111", "-"),
    ("#CC79A7", (0, (3, 1, 1, 1, 1, 1))),
    ("#D55E00", (0, (5, 1.3, 1, 1.3))),
    ("#E69F00", (0, (1, 2.5))),
]
STYLES_USED = {2: (1, 5), 3: (1, 3, 5), 4: (0, 1, 5, 6), 5: (0, 1, 3, 5, 6), 6: (0, 1, 2, 4, 5, 6)}
# Where a band is this many times its usual width, it is let run off the plot.
VAST = 4
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
MONTHS = "january february march april may june july august september october november december"
# Seconds between the ticks of a clock. Shorter spans are shown in seconds, longer ones in days.
_CLOCK_STEPS = [60 * minutes for minutes in (2, 5, 15, 30, 60, 120, 180, 360, 720)]


def check_axes(ax: Any) -> None:
    if ax is not None and not hasattr(ax, "fill_between"):
        raise ValueError(
            f"ax must be Matplotlib axes or None; got {show(ax)}. Give other options by keyword."
        )


def as_typed(text: Any) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    parsed = import_extra("matplotlib", "plot").rcParams["text.parse_math"]
    return str(text).replace("$", r"\$") if parsed else str(text)


def new_axes(count: int) -> Array:
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    size = (5.6 if count < 3 else 4.6) * across, (3.8 if down == 1 else 3.3) * down
    figure = import_extra("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    return np.array([figure.add_subplot(down, across, k + 1) for k in range(count)])


def _scale() -> Any:
    matplotlib = import_extra("matplotlib", "plot")
    scales = import_extra("matplotlib.cm", "plot")
    return scales.ScalarMappable(matplotlib.colors.Normalize(0, 1), "viridis")


def _clock(hours: float, _: Any = None) -> str:
    minutes, seconds = divmod(round(abs(hours) * 3600), 60)
    text = f"{minutes // 60}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    return f"−{text}" if hours < 0 else text


def along(ax: Any, picture: Picture, side: str = "x") -> Array:
    """Label an axis in the grid's units, and return t as it is to be drawn."""
    t, unit, axis = picture.values, picture.unit, getattr(ax, f"{side}axis")
    axis.set_label_text(across := as_typed(picture.across))
    if unit == "datetime":
        dates = import_extra("matplotlib.dates", "plot")
        axis.set_major_locator(ticks := dates.AutoDateLocator(minticks=3, maxticks=7))
        yearless = {"zero_formats": ["", "%b", "%b", "%a", "%H:%M", "%H:%M"], "show_offset": False}
        axis.set_major_formatter(
            dates.ConciseDateFormatter(ticks, **yearless if picture.periodic else {})
        )
        return (t * 1e6).astype("datetime64[us]")
    if unit == "duration":
        step = next((step for step in _CLOCK_STEPS if np.ptp(t) <= 8 * step), None)
        if step is None or np.ptp(t) < _CLOCK_STEPS[0]:
            axis.set_label_text(f"{across} ({'seconds' if step else 'days'})")
            return t if step else t / 86_400
        axis.set_major_locator(
            import_extra("matplotlib.ticker", "plot").MultipleLocator(step / 3600)
        )
        axis.set_major_formatter(_clock)
        axis.set_label_text(f"{across} (hours:minutes)")
        return t / 3600
    if axis.isDefault_majloc and axis.get_scale() == "linear":
        axis.get_major_locator().set_params(steps=ROUND_STEPS)
    return t


def draw_map(
    ax: Any, across: Array, upright: Array, values: Array, label: str, alike: Array | None = None
) -> None:
    """Filled contours. Each band lies about a round value, and that about 0 is white.

    The colours span the values ``alike``, so that several maps may share them.
    """
    alike = values if alike is None else alike
    usual, most = np.quantile(np.abs(alike), [1 - SPIKE_SHARE, 1])
    most = 1.5 * usual if 0 < SPIKE * usual < most else most or 1.0
    low, high = np.clip([min(alike.min(), 0), max(alike.max(), 0)], -most, most)
    rounded = import_extra("matplotlib.ticker", "plot").MaxNLocator(MAP_LEVELS, steps=ROUND_STEPS)
    ticks = rounded.tick_values(low, max(high, most * 1e-9))
    step = ticks[1] - ticks[0]
    levels, most = (
        step * np.arange(round(low / step) - 0.5, round(high / step) + 1),
        max(most, step),
    )
    beyond = ("neither", "min", "max", "both")[(values.min() < low) + 2 * (values.max() > high)]
    filled = ax.contourf(
        across, upright, values, levels, cmap="RdBu_r", vmin=-most, vmax=most, extend=beyond
    )
    if np.ptp(np.round(values / step)):
        lines = {"colors": "k", "linewidths": 0.3, "alpha": 0.35, "linestyles": "-"}
        ax.contour(across, upright, values, levels, **lines)
    rounded.set_params(nbins=6)
    ticks = [x for x in rounded.tick_values(levels[0], levels[-1]) if levels[0] <= x <= levels[-1]]
    ax.figure.colorbar(filled, ax=ax, label=label, pad=0.02, ticks=ticks)


def calendar_order(levels: list[Any]) -> Array:
    """Names of weekdays or months that were merely sorted are put in the calendar's order."""
    if all(isinstance(level, str) for level in levels) and levels == sorted(levels):
        for names in (WEEKDAYS.split(), MONTHS.split()):
            places = [
                [k for k, name in enumerate(names) if name.startswith(level.lower().rstrip("."))]
                for level in levels
            ]
            if all(len(found) == 1 for found in places) and min(map(len, levels)) > 1:
                return np.argsort(np.ravel(places), kind="stable")
    return np.arange(len(levels))


def response_label(response: Response) -> str | None:
    """What to call the scale that was fitted, if y has a name or a transform."""
    return f"{response.transform}({response.name or 'y'})" if response.transform else response.name


def family_of(name: str) -> str:
    """The terms of a by's levels are one family, and are drawn on one scale."""
    return name.rpartition("[")[0] if name.endswith("]") else name


def share_scales(axes: Array, families: list[str]) -> None:
    for family in set(filter(None, families)):
        panels = [ax for ax, other in zip(axes, families, strict=True) if other == family]
        ends = np.array([ax.get_ylim() for ax in panels])
        for ax in panels if len(panels) > 1 else ():
            ax.set_ylim(ends.min(), ends.max())


def styles_of(ax: Any, quantiles: Array) -> list[dict[str, Any]]:
    """Many quantiles get a colour scale. One, or a second model's, take Matplotlib's own cycle."""
    if (count := len(quantiles)) > MANY_QUANTILES:
        width = {"linewidth": 0.9} if count > 20 else {}
        return [{"color": tuple(colour), **width} for colour in _scale().to_rgba(quantiles)]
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
        axes[0].figure.colorbar(_scale(), ax=list(axes), label="quantile τ", aspect=30)
    elif labelled:
        labelled[0].legend(frameon=False, handlelength=2.6)


def _leave_out_the_vast(ax: Any, effects: Array, band: tuple[Array, Array], before: Any) -> None:
    widths = band[1] - band[0]
    known = np.isfinite(widths) & (widths > 0)
    if (
        known.any()
        and not (usual := ~(widths > VAST * np.quantile(widths[known], 0.4)))[known].all()
    ):
        shown = np.concatenate(
            [[0, *before], *(side[usual & known] for side in band), effects[usual]]
        )
        low, high = np.nanmin(shown), np.nanmax(shown)
        if np.ptp(ax.get_ylim()) > 1.5 * (high - low):
            ax.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))


def draw_lines(
    ax: Any, quantiles: Array, picture: Picture, effects: Array, band: tuple[Array, Array] | None
) -> None:
    """A line for each quantile. Where bands overlap, their edges tell them apart."""
    before = ax.get_ylim() if ax.lines else ()
    t, styles = along(ax, picture), styles_of(ax, quantiles)
    for k, (quantile, style) in enumerate(zip(quantiles, styles, strict=True)):
        (line,) = ax.plot(t, effects[:, k], label=f"τ = {quantile:g}", **style)
        if band is not None:
            tint = import_extra("matplotlib.colors", "plot").to_rgba
            ax.fill_between(
                t,
                band[0][:, k],
                band[1][:, k],
                facecolor=tint(line.get_color(), 0.2 if len(quantiles) == 1 else 0.11),
                edgecolor=tint(line.get_color(), 0.7),
                linestyle=[style.get("linestyle", "-")],
                linewidth=0.6 * (len(quantiles) > 1),
            )
    if len(t) > 1:
        ax.set_xlim(t[[0, -1]])
    if band is not None:
        _leave_out_the_vast(ax, effects, band, before)


def label_effect(ax: Any, upright: str, response: Response, note: str) -> None:
    """Under a line at 0."""
    ax.axhline(0, color="0.5", linewidth=0.7, zorder=0)
    if name := response_label(response):
        upright = upright.replace("effect", f"effect on {name}", 1)
        upright += f" on {name}" * bool(response.transform and "effect" not in upright)
    wrap = len(upright + note) > 36
    ax.set_ylabel(as_typed(upright) + (note.replace(" ", "\n", 1) if wrap else note))
