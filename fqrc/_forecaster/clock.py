"""The local clock of a series, which cuts it into periods of equally many points.

A *slot* is a step of the wall clock, counted from a Monday's midnight. Slot k is point
k mod points of period k div points. So a day always has the same slots: a short day leaves one
empty, and a long day has two stamps in one. A slot that the clock skips is no gap, and a period
of only such slots is never forecast.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fqrc._checks import import_extra
from fqrc._types import Array

# Times are counted in microseconds.
HOUR = 3600 * 10**6
DAY = 24 * HOUR
FIRST_MONDAY = 4 * DAY
# A point a minute. Each point has a fit of its own.
MOST_POINTS = 1440
# An error names so many stamps, or runs of them.
MOST_NAMED = 4


def pandas() -> Any:
    return import_extra("pandas", "forecast")


def duration(microseconds: int) -> str:
    for unit, length in {"D": DAY, "h": HOUR, "min": HOUR // 60}.items():
        if microseconds % length == 0:
            return f"{microseconds // length}{unit}"
    return f"{microseconds / 1e6:g}s"


def wall_times(stamps: Any) -> Array:
    return np.asarray(stamps.tz_localize(None).as_unit("us").asi8 - FIRST_MONDAY)


def usual_step(stamps: Any) -> int | None:
    """The commonest time from one distinct stamp to the next."""
    steps, counts = np.unique(np.diff(np.unique(wall_times(stamps))), return_counts=True)
    if not len(steps):
        return None
    return int(steps[np.argmax(counts)])


def listed(items: Any) -> str:
    text = ", ".join(map(str, items[:MOST_NAMED]))
    if len(items) > MOST_NAMED:
        text += f" and {len(items) - MOST_NAMED} more"
    return text


@dataclass(frozen=True)
class Clock:
    """``phase`` is the time from a period's start to its first stamp. ``unit`` is the stamps'."""

    step: int
    period: int
    phase: int
    zone: Any
    unit: str

    @classmethod
    def of(cls, stamps: Any, period: int) -> "Clock":
        step = usual_step(stamps)
        if step is None:
            raise ValueError(f"y has only the stamp {stamps[0]}. Pass a longer series.")
        if period % step:
            raise ValueError(
                f"y's step of {duration(step)} does not divide the period of {duration(period)}. "
                "Resample y, or pass a period that is a whole number of steps."
            )
        if period // step > MOST_POINTS:
            raise ValueError(
                f"y's step of {duration(step)} gives {period // step:,} points a period, over the "
                f"limit of {MOST_POINTS:,}. Resample y to a longer step."
            )
        phases, counts = np.unique(wall_times(stamps) % step, return_counts=True)
        return cls(step, period, int(phases[np.argmax(counts)]), stamps.tz, stamps.unit)

    @property
    def points(self) -> int:
        return self.period // self.step

    @property
    def cycle(self) -> int:
        """The periods after which the calendar repeats: a day's, a week's, or else four."""
        if self.period < DAY:
            return DAY // self.period
        if self.period == DAY:
            return 7
        return 4

    @property
    def hours(self) -> Array:
        """Of each point, since the period's start."""
        return (self.phase + self.step * np.arange(self.points)) / HOUR

    def days(self, periods: Array) -> Array:
        """From a Monday to each period's start."""
        return periods * self.period // DAY

    def localized(self, name: str, stamps: Any) -> Any:
        if self.zone is not None and stamps.tz is not None:
            return stamps.tz_convert(self.zone)
        if self.zone is None and stamps.tz is None:
            return stamps
        zone = None if self.zone is None else str(self.zone)
        remedy = f"{name}.tz_localize(None)"
        if zone is not None:
            # Either reading of the repeated hour has the same slot. The skipped hour is dropped.
            remedy = (
                f"{name}.tz_localize({zone!r}, ambiguous=True, nonexistent='NaT')"
                ".loc[lambda rows: rows.index.notna()]"
            )
        raise ValueError(
            f"{name} is on another clock than the fitted y: its stamps, such as {stamps[0]}, have "
            f"the time zone {stamps.tz}, and y's have {zone}. Pass {remedy}."
        )

    def slots(self, name: str, stamps: Any) -> Array:
        stamps = self.localized(name, stamps)
        slots, remainders = np.divmod(wall_times(stamps) - self.phase, self.step)
        if remainders.any():
            raise ValueError(
                f"{name} has stamps that are off y's clock, whose step is {duration(self.step)} in "
                f"local time: {listed(stamps[remainders != 0])}. Resample {name} to that clock; "
                "or, if the steps are even in UTC, convert the stamps to UTC."
            )
        return slots

    def wall_stamps(self, slots: Array) -> Any:
        times = np.asarray(slots) * self.step + self.phase + FIRST_MONDAY
        return pandas().DatetimeIndex(times.astype("datetime64[us]")).as_unit(self.unit)

    def skipped(self, first: int, stop: int) -> Array:
        """By period and point, whether the clock jumps over that time, as it does in spring."""
        slots = np.arange(first * self.points, stop * self.points)
        if self.zone is None:
            return np.zeros(len(slots), dtype=bool).reshape(-1, self.points)
        summer = np.ones(len(slots), dtype=bool)
        stamps = self.wall_stamps(slots).tz_localize(self.zone, ambiguous=summer, nonexistent="NaT")
        return np.asarray(stamps.isna()).reshape(-1, self.points)

    def moved(self, period: int, count: int) -> int:
        """So many periods later, or earlier if negative. Those that are skipped do not count."""
        direction = 1 if count > 0 else -1
        # No clock has jumped by more than a day.
        reach = abs(count) + DAY // self.period + 1
        first = min(period + direction, period + direction * reach)
        exists = ~self.skipped(first, first + reach).all(axis=1)
        outwards = (first + np.flatnonzero(exists))[::direction]
        return int(outwards[abs(count) - 1])

    def stamps(self, first: int, stop: int) -> Any:
        """All the stamps of these periods. A day may have 23 or 25 hours."""
        wall = self.wall_stamps(np.arange(first * self.points, stop * self.points))
        if self.zone is None:
            return wall
        summer = np.ones(len(wall), dtype=bool)
        earlier = wall.tz_localize(self.zone, ambiguous=summer, nonexistent="NaT")
        later = wall.tz_localize(self.zone, ambiguous=~summer, nonexistent="NaT")
        return earlier.dropna().union(later.dropna())

    def first_stamps(self, periods: Array) -> Any:
        """A period whose start the clock skips gets the next time that exists."""
        wall = self.wall_stamps(periods * self.points)
        summer = np.ones(len(wall), dtype=bool)
        return wall.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")

    def name(self, period: int) -> str:
        return str(self.wall_stamps(np.array([period * self.points]))[0])

    def name_runs(self, slots: Array) -> str:
        """Rising slots in words, with each unbroken run given by its ends."""
        names = []
        for run in np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1):
            ends = self.wall_stamps(np.unique(run[[0, -1]]))
            names.append(" to ".join(map(str, ends)))
        return listed(names)
