"""The evaluation of all the splits' forecasts, from the sums that ``evaluate`` makes.

Each split's sums are made with its own fit, and are in y's own units, so they can be added.
"""

from typing import Any

import numpy as np

from fqrc._backtests.given import mean_losses
from fqrc._backtests.refit import Forecast
from fqrc._estimator.evaluation import Evaluation, evaluation_of
from fqrc._estimator.state import HoldsFit
from fqrc._fitting.score import Assessment, best_constants
from fqrc._kernels.threads import serial_blas
from fqrc._model.distribution import NODES
from fqrc._model.losses import Totals, sums_of
from fqrc._model.prediction import CHUNK_CELLS
from fqrc._rows.data import Data
from fqrc._rows.passes import run
from fqrc._rows.reading import Reading
from fqrc._types import Array


class Scores:
    """``y`` has a column for each point. Rows count alike, unless they are not ``weighted``."""

    def __init__(self, y: Array, weighted: Array) -> None:
        self._y = y
        self._weighted = weighted
        self._sums: dict[int, Array] = {}
        self._rows: list[Array] = []
        self._counted: list[Array] = []
        self._losses: list[Array] = []
        self._waiting: list[Forecast] = []
        self._estimator: HoldsFit[Any] | None = None

    @property
    def losses(self) -> Array:
        """For each row that was held out, its mean check loss at the points that count."""
        self._score_waiting()
        return np.concatenate(self._losses)

    @property
    def scored(self) -> Array:
        """For each row that was held out, whether it counts at any point."""
        self._score_waiting()
        return np.asarray(np.concatenate(self._counted).any(axis=1))

    def add(self, forecast: Forecast, estimator: HoldsFit[Any]) -> None:
        """Forecasts that come with one estimator wait, and are scored together."""
        if estimator is not self._estimator:
            self._score_waiting()
        self._estimator = estimator
        self._waiting.append(forecast)

    def _score_waiting(self) -> None:
        estimator = self._estimator
        if estimator is None or not self._waiting:
            return
        forecast = Forecast.joined(self._waiting)
        self._waiting = []
        counted = forecast.comparable(self._y, self._weighted)
        self._rows.append(forecast.rows)
        self._counted.append(counted)
        self._losses.append(
            mean_losses(
                self._y[forecast.rows][counted],
                forecast.predictions[counted],
                estimator._quantiles(),
                rows=np.nonzero(counted)[0],
                n_rows=len(counted),
            )
        )
        chunk_rows = max(1, CHUNK_CELLS // max(NODES, forecast.latent.shape[2]))
        for point, model in enumerate(estimator._point_models()):
            places = np.flatnonzero(counted[:, point])
            for start in range(0, len(places), chunk_rows):
                chunk = places[start : start + chunk_rows]
                y = self._y[forecast.rows[chunk], point, None]
                latent = forecast.latent[chunk, point]
                sums = sums_of(model, y, latent, np.ones(len(chunk)), with_crps=True)
                self._sums[point] = self._sums.get(point, 0) + sums

    def evaluation(self, estimator: HoldsFit[Any], curves: bool) -> Evaluation:
        """Any split's estimator will do. It gives the quantiles, the grid and the shapes."""
        self._score_waiting()
        if not self._sums:
            raise ValueError(
                "No row that cv holds out has a prediction, a response and weight, so there is "
                "nothing to score. Hold out some that have all three."
            )
        rows = np.concatenate(self._rows)
        counted = np.concatenate(self._counted)
        points: list[Assessment | None] = [None] * self._y.shape[1]
        with serial_blas():
            for point, sums in self._sums.items():
                y = self._y[rows[counted[:, point]], point, None]
                responses = Data(y).rows(Reading(np.arange(1)), y)
                constants = run(best_constants(responses, estimator._quantiles()))
                points[point] = Assessment.of(Totals.of(sums), constants)
        found = Assessment.stack(points)
        if not curves:
            found = found.pooled
        return evaluation_of(estimator._result(), found, int(self.scored.sum()))
