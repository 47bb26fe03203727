"""Shift a forecast's quantiles by the errors of earlier forecasts.

An error is measured in its own forecast's width, so that all the points of a period can be pooled.
A quantile is shifted by that quantile of its pooled errors, times the new forecast's width.
Each error weighs as its width. That shift is the one with the least check loss, and it keeps a
point that hardly varies, such as dawn in solar power, from setting the shifts of the others.
"""

from typing import NamedTuple

import numpy as np

from fqrc._forecaster.distribution import CALIBRATED, FITTED, interpolated
from fqrc._forecaster.history import History
from fqrc._forecaster.settings import Settings
from fqrc._types import Array

MEDIAN = CALIBRATED.tolist().index(0.5)
# A point whose width is under this share of y's size is forecast exactly, as a night of zeros is.
EXACT = 1e-9
# A point's usual error is this quantile of its absolute errors: near their mean, but robust.
USUAL = 2 / 3
# No error counts as more widths than this, so that the end of a flat spell cannot blow up a tail.
MOST_WIDTHS = 10
# A spike among few fitted rows gives a few forecasts a vast width, which would outweigh all the
# others. So no error weighs more than this many of its point's median widths.
MOST_WEIGHT = 3
# Scenarios follow the errors of so many periods, if there is no calibration to say.
UNCALIBRATED_MEMORY = 182


class Past(NamedTuple):
    """Earlier periods' errors by (period, point, quantile), over their widths. NaN is unknown.

    ``floor`` is each point's usual error. It is added to every width, since a fit's own
    width may be nearly 0 just before a surprise.
    """

    errors: Array
    widths: Array
    floor: Array


def memory(settings: Settings) -> int:
    return settings.calibration or UNCALIBRATED_MEMORY


class Record:
    """Forecasts before calibration, by row of a history. They are NaN where none was made."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history = history
        self.settings = settings
        self._quantiles = np.full((*history.observed.shape, len(CALIBRATED)), np.nan)
        self._widths = np.full(history.observed.shape, np.nan)

    def add(self, rows: Array, fitted_quantiles: Array) -> None:
        self._quantiles[rows] = interpolated(fitted_quantiles, FITTED, CALIBRATED)
        self._widths[rows] = fitted_quantiles[..., -1] - fitted_quantiles[..., 0]

    def past(self, row: int) -> Past:
        """Of the latest forecasts whose outcomes are known when this row is forecast."""
        known = self._widths[: row - self.settings.lead + 1, 0]
        rows = np.flatnonzero(~np.isnan(known))[-memory(self.settings) :]
        observed = self.history.observed[rows]
        if not len(rows):
            return Past(self._quantiles[rows], self._widths[rows], np.zeros(observed.shape[1]))
        errors = observed[..., None] - self._quantiles[rows]
        floor = np.quantile(np.nan_to_num(np.abs(errors[..., MEDIAN])), USUAL, axis=0)
        widths = self._widths[rows] + floor
        least_width = EXACT * np.nanmax(np.abs(observed), initial=0)
        widths[widths <= least_width] = np.nan
        errors = np.clip(errors / widths[..., None], -MOST_WIDTHS, MOST_WIDTHS)
        return Past(errors, widths, floor)

    def quantiles(self, row: int, levels: Array) -> Array:
        """The row's forecast, of shape (points, levels). Each point may have its own levels."""
        quantiles = self._quantiles[row]
        if self.settings.calibration is not None:
            past = self.past(row)
            widths = self._widths[row] + past.floor
            quantiles = np.sort(quantiles + np.outer(widths, _shifts(past)))
            lower, upper = self.history.plausible
            quantiles = np.clip(quantiles, lower[row, :, None], upper[row, :, None])
        return np.clip(interpolated(quantiles, CALIBRATED, levels), *self.settings.bounds)


def _shifts(past: Past) -> Array:
    """For each level τ, the weighted τ-quantile of its errors."""
    known = ~np.isnan(past.errors[..., MEDIAN])
    shifts = np.zeros(len(CALIBRATED))
    if not known.any():
        return shifts
    varying = known.any(axis=0)
    widths = past.widths[:, varying]
    weights = np.minimum(widths, MOST_WEIGHT * np.nanmedian(widths, axis=0))[known[:, varying]]
    for place, errors in enumerate(past.errors[known].T):
        order = np.argsort(errors)
        shares = np.cumsum(weights[order]) / weights.sum()
        shifts[place] = errors[order[np.searchsorted(shares, CALIBRATED[place])]]
    return shifts
