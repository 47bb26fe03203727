"""A forecaster's backtest: each period is forecast from what was known ``lead`` periods before."""

from typing import Any, NamedTuple

import numpy as np

from fqrc._backtests.given import evaluation_of_curves, mean_losses
from fqrc._backtests.result import Backtest
from fqrc._checks import is_number, show
from fqrc._forecaster import members
from fqrc._forecaster.calibration import Record
from fqrc._forecaster.cautions import Seen, warn_if_short
from fqrc._forecaster.clock import Clock, pandas, wall_times
from fqrc._forecaster.fitted import read_inputs, whole_history
from fqrc._forecaster.history import History
from fqrc._forecaster.progress import ProgressBar
from fqrc._forecaster.settings import Settings
from fqrc._forecaster.training import held_out_forecasts, rows_to_fit
from fqrc._types import Array
from fqrc._warnings import Held, holding_warnings, warn, warn_once_each


class Replay(NamedTuple):
    """The forecasts, the history's ``rows`` from the start on, and each one's split."""

    record: Record
    rows: Array
    split: Array


def replay(y: Any, known: Any, start: Any, refit_every: int, settings: Settings) -> Replay:
    history = whole_history(read_inputs(y, known, settings), settings.lead)
    first_row = _first_period(start, history.clock) - history.first
    if first_row >= len(history.periods):
        raise ValueError(
            f"start is {show(start)}, but y's last whole period begins at "
            f"{history.clock.name(history.periods[-1])}. Pass an earlier start."
        )
    first_fitted = rows_to_fit(history, first_row - settings.lead, settings)
    rows = first_row + np.flatnonzero(~history.skipped[first_row:])
    history.check_known_reaches(rows[-1])
    _report_unready(history, rows)

    split = np.arange(len(rows)) // refit_every
    n_splits = int(split[-1]) + 1
    record = Record(history, settings)
    held: dict[int, Held] = {}
    with ProgressBar(n_splits + (settings.calibration is not None), settings.verbose) as progress:
        if settings.calibration is not None:
            record.add(*held_out_forecasts(history, first_fitted, settings.calibration, settings))
            progress.advance()
        for number in range(n_splits):
            with holding_warnings() as held[number]:
                _forecast_split(record, rows[split == number])
            progress.advance()
    warn_once_each(held, "split")
    return Replay(record, rows, split)


def _forecast_split(record: Record, rows: Array) -> None:
    history = record.history
    settings = record.settings
    ready = rows[history.ready[rows]]
    if not len(ready):
        return
    fitted = rows_to_fit(history, rows[0] - settings.lead, settings)
    plan = members.Plan.of(history, fitted, settings)
    warn_if_short(plan, len(fitted))
    Seen.of(history, fitted).warn_of_novelty(history, ready)
    record.add(ready, members.fit_and_predict(history, plan, fitted, ready, settings))


def _first_period(start: Any, clock: Clock) -> int:
    """The first whose stamps are all at or after ``start``. With no zone, that is local time."""
    refusal = ValueError(f"start must be a date, such as '2024-03-01'; got {show(start)}.")
    try:
        stamps = pandas().DatetimeIndex([pandas().Timestamp(start)])
    except (TypeError, ValueError) as error:
        raise refusal from error
    if is_number(start) or stamps.hasnans:
        raise refusal
    if stamps.tz is not None:
        stamps = clock.localized("start", stamps)
    return -((clock.phase - int(wall_times(stamps)[0])) // clock.period)


def _report_unready(history: History, rows: Array) -> None:
    unready = rows[~history.ready[rows]]
    if not len(unready):
        return
    message = (
        f"Too much is missing to forecast {len(unready)} of the {len(rows)} periods. For the "
        f"first, from {history.clock.name(history.periods[unready[0]])}, "
        f"{history.obstacle(unready[0])}."
    )
    if np.isnan(history.observed[rows[history.ready[rows]]]).all():
        raise ValueError(f"{message} Nothing is left to score, so supply those readings.")
    warn(f"{message} Their predictions are NaN, and are not scored.")


def frame_of(values: Array, clock: Clock, first: int, columns: Any) -> Any:
    """``values`` is by (period, point, column). The frame has a row for each real stamp."""
    stamps = clock.stamps(first, first + len(values))
    places = clock.slots("y", stamps) - first * clock.points
    return pandas().DataFrame(values.reshape(-1, values.shape[2])[places], stamps, columns)


def backtest_of(found: Replay, y: Any) -> Backtest:
    """Each of y's own stamps is scored, so both of an hour that comes twice are."""
    history = found.record.history
    settings = found.record.settings
    clock = history.clock
    periods = history.periods[found.rows]
    n_spanned = periods[-1] + 1 - periods[0]
    quantiles = np.full((n_spanned, clock.points, len(settings.levels)), np.nan)
    for row in found.rows[history.ready[found.rows]]:
        quantiles[row - found.rows[0]] = found.record.quantiles(row, settings.levels)
    frame = frame_of(quantiles, clock, periods[0], settings.levels)

    readings = pandas().Series(y.to_numpy(dtype=float, na_value=np.nan), y.index)
    observed = readings.groupby(level=0).mean().reindex(frame.index).to_numpy()
    counted = ~np.isnan(observed) & frame.notna().all(axis=1).to_numpy()
    observed = observed[counted]
    predictions = frame.to_numpy()[counted]
    own_periods, points = np.divmod(clock.slots("y", frame.index[counted]), clock.points)
    places = np.searchsorted(periods, own_periods)
    losses = mean_losses(observed, predictions, settings.levels, places, len(periods))
    quantile = settings.levels.copy() if settings.several else float(settings.levels[0])
    evaluation = evaluation_of_curves(observed, predictions, quantile, points, clock.hours)
    starts = clock.first_stamps(periods)
    return Backtest(starts, frame, evaluation, ~np.isnan(losses), losses, found.split)
