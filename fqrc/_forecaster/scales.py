"""The level, spread and range that y has lately had."""

from typing import NamedTuple

import numpy as np

from fqrc._forecaster.clock import pandas
from fqrc._types import Array

# In periods. For days they are whole weeks, so that the weekday does not move the scale.
WEEK = 7
MONTH = 28
YEAR = 364
# The interquartile range of a standard normal variable.
NORMAL_RANGE = 1.349
# The quartiles coincide if y is mostly zero, and all spread vanishes in a flat month. So the
# spread is at least these shares of a usual period's mean deviation, in the month and in the year.
MONTH_FLOOR = 0.25
YEAR_FLOOR = 0.1
# No fit is trusted beyond a point's values of the last year by more than this share of their range.
# So a night of zeros stays at zero, and neither sinh nor a rare regressor can blow a forecast up.
BEYOND_RANGE = 0.5
# sinh of this is far beyond any range, and still finite.
LARGEST_SCALED = 50


class Scale(NamedTuple):
    """Each is a column, with a row for each period."""

    centre: Array
    spread: Array

    def forward(self, table: Array) -> Array:
        return np.asarray(np.arcsinh((table - self.centre) / self.spread))

    def back(self, quantiles: Array, rows: Array) -> Array:
        """For these rows, of shape (rows, points, quantiles)."""
        spreads = np.sinh(np.clip(quantiles, -LARGEST_SCALED, LARGEST_SCALED))
        return np.asarray(spreads * self.spread[rows, None] + self.centre[rows, None])


def lagged(table: Array, lag: int) -> Array:
    moved = np.full(table.shape, np.nan)
    moved[lag:] = table[: max(len(table) - lag, 0)]
    return moved


def last_week(table: Array) -> Array:
    """Of shape (periods, points, 7): each period, and the six before it."""
    return np.stack([lagged(table, lag) for lag in range(WEEK)], axis=2)


def plausible_range(y: Array, lead: int) -> tuple[Array, Array]:
    """For each period and point, from the periods that are at least ``lead`` before it."""
    year = pandas().DataFrame(lagged(y, lead)).rolling(YEAR, min_periods=1)
    least = year.min().to_numpy()
    most = year.max().to_numpy()
    margin = BEYOND_RANGE * (most - least)
    return least - margin, most + margin


def recent_scale(y: Array, lead: int) -> Scale:
    """For each period, from those that are at least ``lead`` before it. y has no gaps."""
    points = y.shape[1]
    centre = np.median(last_week(y), axis=(1, 2))[:, None]

    month = pandas().Series(y.ravel()).rolling(MONTH * points, min_periods=1)
    ranges = (month.quantile(0.75) - month.quantile(0.25)).to_numpy()
    spread = ranges[points - 1 :: points] / NORMAL_RANGE

    deviations = pandas().Series(np.abs(y - centre).mean(axis=1))
    for span, share in ((MONTH, MONTH_FLOOR), (YEAR, YEAR_FLOOR)):
        floor = share * deviations.rolling(span, min_periods=1).median().to_numpy()
        spread = np.fmax(spread, floor)
    # A y that is flat in most periods has its spread from the others.
    spread = np.where(spread > 0, spread, deviations.rolling(YEAR, min_periods=1).mean())
    # While y has only ever had one value, any spread gives the same fit.
    spread = np.where(spread > 0, spread, 1.0)
    return Scale(lagged(centre, lead), lagged(spread[:, None], lead))
