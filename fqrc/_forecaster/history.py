"""y and the known columns as tables with a row for each period, and which rows can be forecast."""

import math
from typing import NamedTuple

import numpy as np

from fqrc._forecaster import gaps
from fqrc._forecaster.clock import DAY, HOUR, Clock, duration
from fqrc._forecaster.readings import Levels, Readings
from fqrc._forecaster.scales import WEEK, lagged, plausible_range, recent_scale
from fqrc._types import Array


class Inputs(NamedTuple):
    clock: Clock
    y: Readings
    known: Readings
    levels: Levels

    def last_whole_period(self, lead: int) -> int:
        """The last that y's stamps reach the end of.

        A table that holds both y and known leaves y empty in the periods to come, so up to
        ``lead`` periods at the end do not count if they are mostly gaps.
        """
        clock = self.clock
        points = clock.points
        last, final_point = divmod(self.y.stop - 1, points)
        if not clock.skipped(last, last + 1)[0, final_point + 1 :].all():
            last = clock.moved(last, -1)
        period = last
        for _ in range(lead + 1):
            readings = self.y.between(period * points, (period + 1) * points)
            exists = ~clock.skipped(period, period + 1)[0]
            if 2 * np.isnan(readings.values[exists]).sum() <= exists.sum():
                return period
            period = clock.moved(period, -1)
        return last


def seasonal_lag(clock: Clock, lead: int) -> int:
    """The nearest lag that has the same place in the calendar, and is known in time."""
    return clock.cycle * math.ceil(lead / clock.cycle)


def longest_lag(clock: Clock, lead: int) -> int:
    return max(lead + WEEK - 1, seasonal_lag(clock, lead))


class History:
    """Row 0 is period ``first``. ``observed`` is y with its gaps; ``y`` and ``known`` are filled.

    ``ready`` marks the rows whose inputs are complete enough for a forecast, and ``skipped``
    those that the clock jumps over.
    """

    def __init__(self, inputs: Inputs, lead: int, first: int, stop: int) -> None:
        self.clock = inputs.clock
        self.levels = inputs.levels
        self.lead = lead
        self.first = first
        self.periods = np.arange(first, stop)
        self._known_stop = inputs.known.stop
        self._skipped_slots = self.clock.skipped(first, stop)
        self.skipped = np.asarray(self._skipped_slots.all(axis=1))

        self.observed = self._tables(inputs.y)[0]
        self.y = gaps.filled(self.observed, self.clock.cycle, self.skipped)
        self.scale = recent_scale(self.y, lead)
        self.plausible = plausible_range(self.y, lead)
        self.ready = ~self.skipped & self._has_past(self.observed, lead)

        self._given = dict(zip(self.levels, self._tables(inputs.known), strict=True))
        self.known = {}
        for name, table in self._given.items():
            labels = self.levels[name] is not None
            self.known[name] = gaps.filled(table, self.clock.cycle, self.skipped, labels=labels)
            self.ready &= self._is_nearly_whole(table) & self._has_past(table, 1)

    def _tables(self, readings: Readings) -> list[Array]:
        points = self.clock.points
        start = self.first * points
        values = readings.between(start, start + len(self.periods) * points).values
        return [column.reshape(-1, points) for column in values.T]

    def _excused(self, table: Array) -> Array:
        """For counting gaps: with a stand-in at each time that the clock skips."""
        return np.where(self._skipped_slots, 0.0, table)

    def _is_nearly_whole(self, table: Array) -> Array:
        has_reading = np.isfinite(table).any(axis=1)
        return np.asarray(has_reading & gaps.is_nearly_whole(self._excused(table)))

    def _by_subject(self) -> dict[str, Array]:
        """Each input with its gaps, by the name that messages give it."""
        known = {f"known[{name!r}]": table for name, table in self._given.items()}
        return {"y": self.observed} | known

    def _has_past(self, table: Array, lead: int) -> Array:
        has_begun = np.logical_or.accumulate(np.isfinite(table).any(axis=1))
        reaches_back = lagged(has_begun, longest_lag(self.clock, lead)) == 1
        recent = gaps.has_recent_past(self._excused(table))
        return np.asarray(reaches_back & (lagged(recent, lead) == 1))

    def usable_rows(self, last: int, window: int) -> Array:
        """The rows that can be fitted, among the ``window`` that end with row ``last``."""
        rows = np.arange(max(last + 1 - window, 0), last + 1)
        return rows[self.ready[rows] & np.isfinite(self.observed[rows]).any(axis=1)]

    def check_known_reaches(self, row: int) -> None:
        stop = (self.first + row + 1) * self.clock.points
        for table in self._given.values():
            if self._known_stop < stop and not self._is_nearly_whole(table)[row]:
                end = self.clock.name_runs(np.array([self._known_stop - 1]))
                wanted = self.clock.name_runs(np.arange(stop - self.clock.points, stop))
                raise ValueError(
                    f"known ends too early, at {end}: the forecast is for {wanted}. "
                    "Pass a known that covers those stamps, or a y that ends sooner."
                )

    def obstacle(self, row: int) -> str:
        """Why a row is not ready."""
        subject = "y"
        table = self.observed
        start = row - longest_lag(self.clock, self.lead)
        stop = row - self.lead + 1
        if self._has_past(self.observed, self.lead)[row]:
            for name, given in self._given.items():
                if not self._is_nearly_whole(given)[row]:
                    start = row
                elif self._has_past(given, 1)[row]:
                    continue
                subject = f"known[{name!r}]"
                table = given
                stop = row + 1
                break
        return f"{subject} has no value at {self._name_gaps(table, start, stop)}"

    def check_points_are_read(self, start: int, stop: int) -> None:
        """Refuse points that none of these rows has, if there are enough rows to tell."""
        for subject, table in self._by_subject().items():
            present = np.isfinite(table[start:stop])
            rows = start + np.flatnonzero(present.any(axis=1))
            unread = ~present.any(axis=0)
            if len(rows) < WEEK or not unread.any():
                continue
            # A few points of known can be filled, as they are never fitted.
            if subject != "y" and gaps.is_nearly_whole(table[rows]).any():
                continue
            slots = self.periods[rows[-1]] * self.clock.points + np.flatnonzero(unread)
            raise ValueError(
                f"{subject} is never read at {unread.sum()} of a period's {unread.size} points, "
                f"such as {self.clock.name_runs(slots)}. Give it a value at those times in every "
                "period, such as 0 outside opening hours or business days."
            )

    def check_periods_are_read(self) -> None:
        """Refuse whole periods that are absent every day or every week, such as weekends."""
        clock = self.clock
        if clock.period > DAY:
            return
        for subject, table in self._by_subject().items():
            for every, length in {"day": DAY, "week": WEEK * DAY}.items():
                closed = gaps.never_read(table, length // clock.period)
                if len(closed):
                    raise self._refusal_of_closed(subject, every, closed)

    def _refusal_of_closed(self, subject: str, every: str, rows: Array) -> ValueError:
        clock = self.clock
        slots = self.periods[rows, None] * clock.points + np.arange(clock.points)
        name = "known"
        end = "the last stamp that is to be forecast"
        if subject == "y":
            name = "y"
            end = "the last stamp before the period to be forecast, such as Sunday's for a Monday"
        step = duration(clock.step)
        stamps = f"pandas.date_range({name}.index.min(), end, freq={step!r})"
        if clock.zone is not None and HOUR < clock.step < DAY:
            # pandas counts such steps in elapsed time, which leaves the local clock at a change.
            stamps = (
                f"pandas.date_range({name}.index.min().tz_localize(None), end, freq={step!r})"
                f".tz_localize({name}.index.tz, ambiguous=True, nonexistent='NaT').dropna()"
            )
            end += ", with no zone"
        elif clock.zone is not None:
            end += f", in {name}'s zone"
        return ValueError(
            f"{subject} is never read in the same periods of every {every}, such as "
            f"{clock.name_runs(slots.ravel())}, but the forecaster's calendar has no closed days "
            "or hours. Give it a value at those times, and ignore their forecasts. To repeat the "
            f"last reading, pass {name}.reindex({stamps}).ffill(), where end is {end}."
        )

    def largest_gaps(self, start: int, stop: int) -> str:
        """The gaps in these rows of whichever input has most, or "" if there are none."""
        tables = {name: self._excused(table) for name, table in self._by_subject().items()}
        counts = {name: np.isnan(table[start:stop]).sum() for name, table in tables.items()}
        worst = max(counts, key=counts.__getitem__)
        if not counts[worst]:
            return ""
        return f"{worst} has no value at {self._name_gaps(tables[worst], start, stop)}"

    def _name_gaps(self, table: Array, start: int, stop: int) -> str:
        points = self.clock.points
        whole = Readings(0, self._excused(table).reshape(-1, 1))
        missing = np.isnan(whole.between(start * points, stop * points).values)
        return self.clock.name_runs((self.first + start) * points + np.flatnonzero(missing))
