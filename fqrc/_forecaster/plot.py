"""The fan of one period's quantiles, after the readings that led up to it."""

from typing import Any

import numpy as np

from fqrc._checks import import_extra
from fqrc._forecaster.calibration import Record
from fqrc._forecaster.replay import frame_of
from fqrc._types import Array

# So many periods of y are drawn before the forecast.
PERIODS_SHOWN = 2
# The opacity of all the bands together, and the most that the legend lists.
INK = 0.5
MOST_LABELLED = 3


def plot_forecast(record: Record, row: int, name: str | None, ax: Any) -> Any:
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    history = record.history
    clock = history.clock
    stop = row - history.lead + 1
    shown = slice(stop - PERIODS_SHOWN, stop)
    past = frame_of(history.observed[shown, :, None], clock, history.periods[shown][0], ["y"])
    marker = "o" if clock.points == 1 else None
    ax.plot(past.index, past["y"], color="0.15", linewidth=1.2, marker=marker, label="observed")

    levels = np.sort(record.settings.levels)
    fan = frame_of(record.quantiles(row, levels)[None], clock, history.periods[row], levels)
    n_bands = len(levels) // 2
    for band in range(n_bands):
        lower = levels[band]
        upper = levels[-1 - band]
        style = {"color": "C0", "alpha": max(INK / n_bands, 0.01)}
        if band == 0:
            style["label"] = _bands_label(levels)
        if clock.points == 1:
            ax.vlines(fan.index, fan[lower], fan[upper], linewidth=8, **style)
        else:
            ax.fill_between(fan.index, fan[lower], fan[upper], linewidth=0, **style)
    if len(levels) % 2:
        middle = levels[n_bands]
        ax.plot(fan.index, fan[middle], color="C0", marker=marker, label=f"τ = {middle:g}")

    dates = import_extra("matplotlib.dates", "plot")
    locator = dates.AutoDateLocator(tz=clock.zone, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=clock.zone))
    ax.set_ylabel(name or "y")
    # Above the axes, as the readings may lie anywhere within them.
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0)
    return ax


def _bands_label(levels: Array) -> str:
    """The bands lie on one another, so they share one entry in the legend."""
    n_bands = len(levels) // 2
    if n_bands > MOST_LABELLED:
        n_bands = 1
    spans = [f"{levels[band]:g}–{levels[-1 - band]:g}" for band in range(n_bands)]
    return f"τ = {', '.join(spans)}"
