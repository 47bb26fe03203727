"""Offsets for each split, from the errors of earlier splits' forecasts."""

import numpy as np

from fqrc._backtests.refit import Forecast
from fqrc._model.calibration import offsets_from, residuals_of
from fqrc._model.response import Response
from fqrc._types import Array

NEVER = -1


class PastErrors:
    """Each row's latest forecast before any shift, if the row has an error that counts.

    ``y`` has a column for each point. ``arrival`` ranks the rows in time, and the last ``count``
    of them that are known give the offsets.
    """

    def __init__(self, y: Array, weighted: Array, arrival: Array, count: int) -> None:
        self._y = y
        self._weighted = weighted
        self._arrival = arrival
        self._by_arrival = np.argsort(arrival)
        self._count = count
        self._forecasts: list[Forecast] = []
        # For each row, the number of its forecast, and its place in that.
        self._numbers = np.full(len(y), NEVER)
        self._places = np.zeros(len(y), dtype=np.intp)

    def add(self, forecast: Forecast) -> None:
        places = np.flatnonzero(forecast.comparable(self._y, self._weighted).any(axis=1))
        self._numbers[forecast.rows[places]] = len(self._forecasts)
        self._places[forecast.rows[places]] = places
        self._forecasts.append(forecast)

    def offsets(self, fitted_rows: Array, response: Response, quantiles: Array) -> Array | None:
        """Of shape (points, quantiles), on this response's scale. None while errors are too few."""
        known = self._by_arrival[: self._arrival[fitted_rows].max() + 1]
        rows = known[self._numbers[known] != NEVER][-self._count :]
        if len(rows) < self._count:
            return None
        residuals = []
        for number in np.unique(self._numbers[rows]):
            forecast = self._forecasts[number]
            own = rows[self._numbers[rows] == number]
            latent = response.from_scale_of(forecast.response, forecast.latent[self._places[own]])
            residuals.append(residuals_of(response.latent(self._y[own, :, None]), latent, response))
        return offsets_from(np.concatenate(residuals), quantiles)
