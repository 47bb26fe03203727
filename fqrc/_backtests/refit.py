"""A copy of the model that is fitted to one split, and its forecasts of other rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from fqrc._backtests import late_starts
from fqrc._backtests.pipelines import final_estimator, final_input
from fqrc._backtests.routing import Routed
from fqrc._checks import show
from fqrc._design.factor import Factor
from fqrc._inputs.subsets import take_rows
from fqrc._model.response import Response
from fqrc._types import Array


@dataclass(frozen=True)
class Forecast:
    """Predictions of some ``rows``, of shape (rows, points, quantiles), with NaN for none.

    ``latent`` holds the same on the scale that was fitted, which the ``response`` describes, and
    before any bounds.
    """

    rows: Array
    predictions: Array
    latent: Array
    response: Response

    @classmethod
    def joined(cls, forecasts: list["Forecast"]) -> "Forecast":
        """Of some that are on one scale."""
        return cls(
            rows=np.concatenate([forecast.rows for forecast in forecasts]),
            predictions=np.concatenate([forecast.predictions for forecast in forecasts]),
            latent=np.concatenate([forecast.latent for forecast in forecasts]),
            response=forecasts[0].response,
        )

    def comparable(self, y: Array, weighted: Array) -> Array:
        """For each row and point, whether it has a prediction, a response and weight.

        The arguments are of all the rows of X.
        """
        predicted = ~np.isnan(self.predictions).any(axis=2)
        return predicted & ~np.isnan(y[self.rows]) & weighted[self.rows, None]


class Inputs(NamedTuple):
    """Of all the rows. ``table`` is y with a column for each point."""

    X: Any
    y: Any
    table: Array
    weighted: Array
    routed: Routed


def _fresh_copy(unfitted: Any) -> Any:
    """Cloning takes a tenth of a small refit. fqrc's own fit changes no option but a generator."""
    is_own = type(unfitted) is getattr(unfitted, "_kind", None)
    if is_own and isinstance(unfitted.random_state, int | None):
        return copy(unfitted)
    return clone(unfitted)


class Refit:
    """Errors name the split by its ``number``. The solver goes on from the refit ``before``.

    The ``model`` is not fitted.
    """

    def __init__(self, model: Any, inputs: Inputs, number: int, before: "Refit | None") -> None:
        self.model = _fresh_copy(model)
        self.estimator = final_estimator(self.model)
        self.estimator._only_predicts = True
        if before is not None:
            self.estimator._earlier = before.estimator._result().model.solved_coefs
        self._inputs = inputs
        self._number = number
        self._left_out: list[tuple[Factor, Any]] = []
        self._empty_points = np.zeros(0, dtype=bool)

    def fit(self, rows: Array) -> None:
        """If a level that starts late is the cause of a refusal, fit again without it."""
        X = take_rows(self._inputs.X, rows)
        y = take_rows(self._inputs.y, rows)
        table = self._inputs.table[rows]
        counted = self._inputs.weighted[rows] & ~np.isnan(table).all(axis=1)
        self._empty_points = late_starts.empty_points(table, counted)
        if self._empty_points.any():
            late_starts.keep_response_grid(self.estimator, y)
            y = late_starts.with_stand_ins(table, counted, self._empty_points)
        try:
            with self._naming("fitted", rows):
                self.model.fit(X, y, **self._inputs.routed.for_fit_of(rows))
            return
        except ValueError:
            left_out = late_starts.leave_out_constant_factors(self.model, X, counted)
            thin = late_starts.rows_of_thin_levels(self.model, X, counted)
            if thin.all() or not (left_out or thin.any()):
                raise
        self._left_out += left_out
        self.fit(rows[~thin])

    def forecast(self, rows: Array) -> Forecast:
        response = self.estimator._response()
        shape = (len(rows), len(self._empty_points), len(self.estimator._quantiles()))
        predictions = np.full(shape, np.nan)
        latent = np.full(shape, np.nan)
        known = np.ones(len(rows), dtype=bool)
        if self._left_out:
            known = ~self._of_new_levels(rows)
        try:
            predictions[known], latent[known] = self._predict(rows[known], shape[1:])
        except ValueError:
            known = ~self._of_new_levels(rows)
            if known.all():
                raise
            predictions[known], latent[known] = self._predict(rows[known], shape[1:])
        predictions[:, self._empty_points] = np.nan
        latent[:, self._empty_points] = np.nan
        return Forecast(rows, predictions, latent, response)

    def _of_new_levels(self, rows: Array) -> Array:
        with self._naming("predicted", rows):
            X = take_rows(self._inputs.X, rows)
            return late_starts.rows_of_new_levels(self.model, X, self._left_out)

    def _predict(self, rows: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The predictions, and their latent values."""
        if not len(rows):
            return np.empty((0, *shape)), np.empty((0, *shape))
        X = take_rows(self._inputs.X, rows)
        response = self.estimator._response()
        with self._naming("predicted", rows):
            predictions = np.asarray(self.model.predict(X)).reshape(len(rows), *shape)
        if response.is_plain:
            return predictions, predictions
        latent = np.asarray(self.estimator._latent(final_input(self.model, X)))
        latent = latent.reshape(predictions.shape)
        # A subclass may change the predictions, and those that it returns are the ones to score.
        changed = response.observed(latent) != predictions
        return predictions, np.where(changed, response.latent(predictions), latent)

    @contextmanager
    def _naming(self, role: str, rows: Array) -> Iterator[None]:
        """The estimator numbers the rows that it is given from 0."""
        try:
            yield
        except ValueError as error:
            numbering = f"count from row {rows[0]} of X"
            if (np.diff(rows) != 1).any():
                numbering = f"are numbered from 0, though they are X's rows {show(rows.tolist())}"
            message = f"In split {self._number}, whose {role} rows {numbering}: {error}"
            raise ValueError(message) from error
