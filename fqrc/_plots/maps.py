"""A function of two arguments as filled contours, with white at 0."""

from typing import Any

import numpy as np

from fqrc._checks import import_extra
from fqrc._plots.ticks import ROUND_STEPS
from fqrc._types import Array

# Enough contours to read values off a map, and few enough to tell apart.
MAP_LEVELS = 14
# The highest values of a map, up to this share of them, may be a spike.
SPIKE_SHARE = 0.02
# A spike this many times as high as the rest runs off the colour scale, which it would flatten.
SPIKE = 3


def _colour_limit(values: Array) -> float:
    """The size of a value at which the colours are darkest."""
    usual, largest = np.quantile(np.abs(values), [1 - SPIKE_SHARE, 1])
    if 0 < SPIKE * usual < largest:
        return 1.5 * usual
    return largest or 1.0


def _ends_passed(values: Array, low: float, high: float) -> str:
    """In Matplotlib's words, the ends of a colour bar that need an arrow."""
    below = values.min() < low
    above = values.max() > high
    if below and above:
        return "both"
    if below:
        return "min"
    if above:
        return "max"
    return "neither"


def draw_map(
    ax: Any,
    across: Array,
    upright: Array,
    values: Array,
    label: str | None,
    alike: Array | None = None,
) -> None:
    """Filled contours. Each band lies about a round value, and that about 0 is white.

    The colours span the values ``alike``, so that several maps may share them. With no ``label``
    there is no colour bar. NaN is left blank.
    """
    if alike is None:
        alike = values
    known = values[~np.isnan(values)]
    if not known.size:
        return
    most = _colour_limit(alike)
    low = np.clip(alike.min(), -most, 0)
    high = np.clip(alike.max(), 0, most)
    rounded = import_extra("matplotlib.ticker", "plot").MaxNLocator(MAP_LEVELS, steps=ROUND_STEPS)
    ticks = rounded.tick_values(low, max(high, most * 1e-9))
    step = ticks[1] - ticks[0]
    levels = step * np.arange(round(low / step) - 0.5, round(high / step) + 1)
    most = max(most, step)
    beyond = _ends_passed(np.append(alike, known), low, high)
    filled = ax.contourf(
        across, upright, values, levels, cmap="RdBu_r", vmin=-most, vmax=most, extend=beyond
    )
    if np.ptp(np.round(known / step)):
        lines = {"colors": "k", "linewidths": 0.3, "alpha": 0.35, "linestyles": "-"}
        ax.contour(across, upright, values, levels, **lines)
    if label is None:
        return
    rounded.set_params(nbins=6)
    ticks = [x for x in rounded.tick_values(levels[0], levels[-1]) if levels[0] <= x <= levels[-1]]
    ax.figure.colorbar(filled, ax=ax, label=label, pad=0.02, ticks=ticks)


def map_label(name: str, quantiles: Array, number: int, row: list[int]) -> str | None:
    """For the map of one quantile. Of a ``row`` of such maps, only the last has a colour bar."""
    if len(row) == 1:
        return f"{name} at τ = {quantiles[number]:g}"
    if number == row[-1]:
        return name
    return None
