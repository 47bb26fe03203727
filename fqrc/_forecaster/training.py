"""The rows that a fit uses, and the forecasts that first calibrate it."""

import numpy as np

from fqrc._forecaster import members
from fqrc._forecaster.history import History, longest_lag
from fqrc._forecaster.settings import FEWEST_ERRORS, FEWEST_ROWS, Settings
from fqrc._types import Array

# At most one fitted row in this many is held out for calibration.
HELD_OUT_ONE_IN = 3


def rows_to_fit(history: History, last: int, settings: Settings) -> Array:
    """Those of the window that ends with row ``last``."""
    rows = history.usable_rows(last, settings.window)
    clock = history.clock
    n_rows = int(np.isfinite(history.observed[rows]).sum(axis=0).min())
    # With a lead, the last rows before those held out cannot be fitted.
    needed = FEWEST_ROWS + settings.lead - 1
    # A gap at some point must not refuse a series that is just long enough.
    if len(rows) >= needed and n_rows >= needed - FEWEST_ERRORS // 2:
        return rows
    start = max(last + 1 - settings.window, 0)
    stop = max(last + 1, 0)
    history.check_points_are_read(start, stop)
    lags = longest_lag(clock, settings.lead)
    message = (
        f"The forecaster needs at least {needed + lags} periods of history: {lags} for the lags, "
        f"and {needed} to fit. Before {clock.name(history.first + last + 1)}, only {n_rows} can be "
        "fitted"
    )
    gaps = history.largest_gaps(start, stop)
    if gaps:
        message += f", and {gaps}"
    raise ValueError(
        f"{message}. Pass more history, fill the gaps, widen the window, or start a backtest later."
    )


def held_out_forecasts(
    history: History, rows: Array, count: int, settings: Settings
) -> tuple[Array, Array]:
    """The last of these rows, and their forecasts by a fit that has not seen them."""
    count = min(count, (len(rows) - settings.lead + 1) // HELD_OUT_ONE_IN)
    held_out = rows[-count:]
    fitted = history.usable_rows(held_out[0] - settings.lead, settings.window)
    plan = members.Plan.of(history, fitted, settings)
    return held_out, members.fit_and_predict(history, plan, fitted, held_out, settings)
