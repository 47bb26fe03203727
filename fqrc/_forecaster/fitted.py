"""A fitted forecaster as plain data: how it is made, and how it forecasts from newer readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fqrc._forecaster import members
from fqrc._forecaster.calibration import Record, memory
from fqrc._forecaster.cautions import Seen, warn_if_short, warn_if_unfinished
from fqrc._forecaster.clock import Clock, listed
from fqrc._forecaster.covariates import CYCLES
from fqrc._forecaster.history import History, Inputs, longest_lag
from fqrc._forecaster.progress import ProgressBar
from fqrc._forecaster.readings import Readings, check_series, read_known, read_y
from fqrc._forecaster.scales import MONTH, YEAR
from fqrc._forecaster.settings import Settings
from fqrc._forecaster.training import held_out_forecasts, rows_to_fit
from fqrc._types import Array
from fqrc._warnings import warn


def read_inputs(y: Any, known: Any, settings: Settings) -> Inputs:
    check_series(y)
    clock = Clock.of(y.index, settings.period)
    readings = read_y(y, clock)
    _check_bounds(readings, clock, settings)
    known_readings, levels = read_known(known, clock)
    settings.check_nonlinear(levels)
    return Inputs(clock, readings, known_readings, levels)


def whole_history(inputs: Inputs, lead: int) -> History:
    """From y's first stamp to its last whole period."""
    first = inputs.y.start // inputs.clock.points
    last = max(inputs.last_whole_period(lead), first)
    history = History(inputs, lead, first, last + 1)
    history.check_periods_are_read()
    return history


def _check_bounds(y: Readings, clock: Clock, settings: Settings) -> None:
    # A reading in single precision may be rounded just past its bound.
    lower, upper = settings.bounds
    lower -= abs(lower) * float(np.finfo(np.float32).eps)
    upper += abs(upper) * float(np.finfo(np.float32).eps)
    outside = np.flatnonzero((y.values < lower) | (y.values > upper))
    if len(outside):
        raise ValueError(
            f"y is {y.values[outside[0], 0]:g}, outside the bounds {settings.bounds}, at "
            f"{listed(clock.wall_stamps(y.start + outside))}. Clip y, or widen the bounds."
        )


def _first_needed(period: int, clock: Clock, settings: Settings) -> int:
    """The earliest period on which a forecast of this one depends."""
    lags = longest_lag(clock, settings.lead) + CYCLES * clock.cycle
    return period - lags - MONTH - max(YEAR, memory(settings))


@dataclass(frozen=True)
class Fitted:
    """``recent`` holds the readings that the next forecast needs. ``last`` is the last period.

    ``past_forecasts`` are of the ``past_periods``, before calibration. If they calibrate, they are
    by a fit that had not seen those periods.
    """

    settings: Settings
    recent: Inputs
    name: str | None
    plan: members.Plan
    models: dict[str, Any]
    seen: Seen
    n_rows: int
    last: int
    past_periods: Array
    past_forecasts: Array

    @classmethod
    def of(cls, y: Any, known: Any, settings: Settings) -> "Fitted":
        inputs = read_inputs(y, known, settings)
        history = whole_history(inputs, settings.lead)
        rows = rows_to_fit(history, len(history.periods) - 1, settings)
        plan = members.Plan.of(history, rows, settings)
        warn_if_short(plan, len(rows))

        with ProgressBar(1 + (settings.calibration is not None), settings.verbose) as progress:
            models = members.fit_models(history, plan, rows, settings)
            progress.advance()
            if settings.calibration is None:
                past = rows[-memory(settings) :]
                forecasts = members.predict(history, plan, models, past)
            else:
                past, forecasts = held_out_forecasts(history, rows, settings.calibration, settings)
                progress.advance()

        last = int(history.periods[-1])
        start = _first_needed(last, inputs.clock, settings) * inputs.clock.points
        return cls(
            settings=settings,
            recent=inputs._replace(y=inputs.y.since(start), known=inputs.known.since(start)),
            name=None if y.name is None else str(y.name),
            plan=plan,
            models=models,
            seen=Seen.of(history, rows),
            n_rows=len(rows),
            last=last,
            past_periods=history.periods[past],
            past_forecasts=forecasts,
        )

    def forecast(self, y: Any, known: Any) -> tuple[Record, int]:
        """A record whose last row is the next period, and that row."""
        settings = self.settings
        inputs = self._updated(y, known)
        clock = inputs.clock
        latest = inputs.last_whole_period(settings.lead)
        target = clock.moved(latest, settings.lead)
        first = _first_needed(min(latest, self.last), clock, settings)
        # A long memory for calibration may reach far back beyond y's first reading.
        first = max(first, min(inputs.y.start // clock.points, latest))
        history = History(inputs, settings.lead, first, target + 1)
        row = target - first
        history.check_known_reaches(row)
        if not history.ready[row]:
            raise ValueError(
                f"Too much is missing to forecast the period from {clock.name(target)}: "
                f"{history.obstacle(row)}. Supply those readings, or estimates of them."
            )
        warn_if_unfinished(inputs, latest, settings.lead)
        if latest < self.last:
            warn(
                f"y ends before the fitted series did, so the forecast from {clock.name(target)} "
                "is by a fit that has seen later readings. To judge past forecasts, use backtest."
            )
        self.seen.warn_of_novelty(history, np.array([row]))

        record = Record(history, settings)
        kept = (self.past_periods >= first) & (self.past_periods <= latest)
        record.add(self.past_periods[kept] - first, self.past_forecasts[kept])
        # The periods since the fit give new errors.
        since = np.flatnonzero(history.ready & (history.periods >= self.last + settings.lead))
        rows = np.union1d(since, [row])
        record.add(rows, members.predict(history, self.plan, self.models, rows))
        return record, row

    def _updated(self, y: Any, known: Any) -> Inputs:
        """New readings replace the kept ones from their first stamp on."""
        inputs = self.recent
        if y is not None:
            readings = read_y(y, inputs.clock)
            _check_bounds(readings, inputs.clock, self.settings)
            inputs = inputs._replace(y=readings.after(inputs.y))
        if known is not None:
            if not inputs.levels:
                raise ValueError("known is given, but the fit had none. Refit with it, or omit it.")
            readings, levels = read_known(known, inputs.clock, inputs.levels)
            inputs = inputs._replace(known=readings.after(inputs.known), levels=levels)
        return inputs
