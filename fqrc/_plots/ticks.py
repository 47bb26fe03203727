"""Ticks and labels along an axis: of numbers, dates, durations or levels."""

from typing import Any

import numpy as np

from fqrc._checks import import_extra
from fqrc._design.term import Picture
from fqrc._types import Array

# Names of levels that would take more characters than this side by side are slanted.
AXIS_CHARACTERS = 42
# Matplotlib would also step by 2.5, which suits no clock.
ROUND_STEPS = [1, 2, 5, 10]
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
MONTHS = "january february march april may june july august september october november december"
# A clock has at most so many steps, and about half as many on axes narrower than this.
CLOCK_TICKS = 8
NARROW_INCHES = 3.4
# Seconds between the ticks of a clock. Shorter spans are shown in seconds, longer ones in days.
_CLOCK_STEPS = [60 * minutes for minutes in (2, 5, 15, 30, 60, 120, 180, 360, 720)]


def as_typed(text: Any) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    if import_extra("matplotlib", "plot").rcParams["text.parse_math"]:
        return str(text).replace("$", r"\$")
    return str(text)


def _clock(hours: float, _: Any = None) -> str:
    minutes, seconds = divmod(round(abs(hours) * 3600), 60)
    text = f"{minutes // 60}:{minutes % 60:02}"
    if seconds:
        text += f":{seconds:02}"
    if hours < 0:
        return f"−{text}"
    return text


def _mark_dates(axis: Any, picture: Picture) -> Array:
    dates = import_extra("matplotlib.dates", "plot")
    ticks = dates.AutoDateLocator(minticks=3, maxticks=7)
    if picture.periodic:
        without_year = ["", "%b", "%b", "%a", "%H:%M", "%H:%M"]
        formatter = dates.ConciseDateFormatter(ticks, zero_formats=without_year, show_offset=False)
    else:
        formatter = dates.ConciseDateFormatter(ticks)
    axis.set_major_locator(ticks)
    axis.set_major_formatter(formatter)
    return (picture.values * 1e6).astype("datetime64[us]")


def _is_narrow(ax: Any) -> bool:
    return bool(ax.get_position().width * ax.figure.get_figwidth() < NARROW_INCHES)


def _mark_durations(axis: Any, seconds: Array, label: str) -> Array:
    span = np.ptp(seconds)
    steps = [step for step in _CLOCK_STEPS if span <= CLOCK_TICKS * step]
    if len(steps) > 1 and axis.axis_name == "x" and _is_narrow(axis.axes):
        steps = steps[1:]
    if not steps:
        axis.set_label_text(f"{label} (days)")
        return seconds / 86_400
    if span < _CLOCK_STEPS[0]:
        axis.set_label_text(f"{label} (seconds)")
        return seconds
    ticker = import_extra("matplotlib.ticker", "plot")
    axis.set_major_locator(ticker.MultipleLocator(steps[0] / 3600))
    axis.set_major_formatter(_clock)
    axis.set_label_text(f"{label} (hours:minutes)")
    return seconds / 3600


def along(ax: Any, picture: Picture, side: str = "x") -> Array:
    """Label an axis in the grid's units, and return t as it is to be drawn."""
    axis = getattr(ax, f"{side}axis")
    label = as_typed(picture.across)
    axis.set_label_text(label)
    if picture.unit == "datetime":
        return _mark_dates(axis, picture)
    if picture.unit == "duration":
        return _mark_durations(axis, picture.values, label)
    if axis.isDefault_majloc and axis.get_scale() == "linear":
        axis.get_major_locator().set_params(steps=ROUND_STEPS)
    return picture.values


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


def name_levels(ax: Any, names: list[str]) -> None:
    """At 0, 1, 2 and so on."""
    crowded = len(names) * max(map(len, names)) > AXIS_CHARACTERS
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(range(len(names)), list(map(as_typed, names)), **slant)
