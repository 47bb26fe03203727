"""Refit a model over splits of the rows, and collect its predictions of rows it had not seen."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from fqrc._checks import check_integer
from fqrc._estimator.arguments import as_response, check_verbose, settings_from
from fqrc._estimator.evaluation import Evaluation, evaluation_of
from fqrc._estimator.forecasts import Forecasts
from fqrc._estimator.response_curves import ResponseCurves
from fqrc._estimator.response_regressor import FunctionalResponseRegressor
from fqrc._estimator.splits import FitParams, splits_of
from fqrc._fitting.score import Assessment
from fqrc._inputs.libraries import row_labels
from fqrc._inputs.numbers import as_floats
from fqrc._inputs.subsets import count_rows, take_rows
from fqrc._kernels.threads import serial_blas
from fqrc._model.calibration import check_count, offsets_from, residuals_of
from fqrc._model.distribution import NODES
from fqrc._model.fitted import Fitted
from fqrc._model.losses import Totals, no_rows, sums_of
from fqrc._model.model import Model
from fqrc._model.prediction import CHUNK_CELLS
from fqrc._model.profile import Profile
from fqrc._rows.data import Data, check_order
from fqrc._rows.reading import Reading
from fqrc._rows.source import Progress
from fqrc._types import Array
from fqrc._warnings import Held, holding_warnings, warn_once_each


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The ``rows`` predicted, by position; their ``predictions``; and the ``evaluation``."""

    rows: Array
    predictions: Array
    evaluation: Evaluation

    def __repr__(self) -> str:
        return f"Backtest of {len(self.rows):,} rows\n{self.evaluation}"


def _last_step(model: Any) -> Forecasts[Any]:
    while isinstance(model, Pipeline):
        model = model.steps[-1][1]
    if not isinstance(model, Forecasts):
        raise ValueError(
            "model must be a FunctionalQuantileRegressor or a FunctionalResponseRegressor, or a "
            f"pipeline that ends in one; got a {type(model).__name__}."
        )
    return model


def _latent(model: Any, X: Any, predicted: Array) -> Array:
    """The quantiles on the scale that was fitted. Bounds hide them from the predictions."""
    if not (response := _last_step(model)._result().model.response).limits:
        return response.latent(predicted)
    while isinstance(model, Pipeline):
        X, model = model[:-1].transform(X) if len(model) > 1 else X, model[-1]
    return np.asarray(model._latent(X))


@contextmanager
def _naming(number: int, role: str, rows: Array) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        where = f"In split {number}, whose {role} rows count from row {rows[0]} of X"
        raise ValueError(f"{where}: {error}") from error


class _Forecasts:
    """Each row's latest latent quantiles before any shift, with an axis for the points too.

    Rows of no weight are left out.
    """

    def __init__(self, y: Array, weights: Any, count: int) -> None:
        self._counted = np.ones(len(y)) if weights is None else as_floats("sample_weight", weights)
        self._y, self._count, self._made = y.reshape(len(y), -1, 1), count, dict[int, Array]()

    def add(self, rows: Array, latent: Array) -> None:
        shaped, kept = (
            latent.reshape(len(rows), self._y.shape[1], -1),
            self._counted.ravel()[rows] > 0,
        )
        self._made.update(zip(rows[kept].tolist(), shaped[kept], strict=True))

    def offsets(self, model: Model | Profile, last_seen: int) -> Array | None:
        """From the last errors up to this row. None until there are enough of them."""
        rows = sorted(row for row in self._made if row <= last_seen)[-self._count :]
        if len(rows) < self._count:
            return None
        response = model.response
        y, made = response.latent(self._y[rows]), np.array([self._made[row] for row in rows])
        offsets = offsets_from(residuals_of(y, made, response), model.quantiles)
        return offsets if isinstance(model, Profile) else offsets[0]


def _assess(model: Model, y: Array, latent: Array) -> Assessment | None:
    known = ~(np.isnan(y) | np.isnan(latent).any(axis=1))
    if not known.any():
        return None
    y, latent = y[known, None], latent[known]
    chunks = np.array_split(
        np.arange(len(y)), 1 + len(y) * max(NODES, latent.shape[1]) // CHUNK_CELLS
    )
    sums = np.sum([sums_of(model, y[k], latent[k], np.ones(len(k)), True) for k in chunks], axis=0)
    return Assessment.of(model, Totals.of(sums), Data(y).rows(Reading(np.arange(1)), y))


def _evaluate(fitted: Fitted[Any], y: Array, latent: Array) -> Evaluation:
    curves, y = isinstance(fitted.model, Profile), y.reshape(len(y), -1)
    models, latent = fitted.model.points if curves else [fitted.model], latent.reshape(*y.shape, -1)
    with serial_blas():
        found = [_assess(model, y[:, k], latent[:, k]) for k, model in enumerate(models)]
    if not any(found):
        raise no_rows()
    stacked = Assessment.stack(found)
    return evaluation_of(fitted, stacked if curves else stacked.pooled, len(y))


def backtest(
    model: Any,
    X: Any,
    y: Any,
    cv: Any,
    *,
    calibration: int | None = None,
    params: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Backtest:
    """Fit a copy of the model for each split, and predict the rows that it holds out.

    The predictions are those of a loop over ``fit`` and ``predict``, but no intervals are made.

    Parameters
    ----------
    model : estimator
        Either of fqrc's, or a pipeline that ends in one. It is not changed.
    X, y : as for ``fit``
        In the order of time. A Dask frame has no positions, so compute it first.
    cv : splitter, or list of (train, test) positions
        Usually scikit-learn's ``TimeSeriesSplit``.
    calibration : int, optional
        Shift each split's quantiles, as ``calibrate`` does, by the errors of the last so many rows
        that earlier splits predicted. Only rows up to its last fitted one are used, all alike
        unless their weight is 0. Until there are so many, nothing is shifted.
    params : dict, optional
        Passed to ``fit``. Those with one value a row are split with the rows.
    verbose : bool, default=False
        Report progress on standard error.

    Returns
    -------
    Backtest
        With ``rows``, the positions that were predicted, split by split; their ``predictions``;
        and the ``evaluation`` of those, as ``evaluate`` gives it without weights.

    Examples
    --------
    >>> from sklearn.model_selection import TimeSeriesSplit
    >>> from fqrc import FunctionalQuantileRegressor, datasets
    >>> data = datasets.make_curves(600, random_state=0)
    >>> model = FunctionalQuantileRegressor([0.1, 0.9])
    >>> result = backtest(model, data.X, data.y, TimeSeriesSplit(3, test_size=100))
    >>> result.predictions.shape, result.evaluation.share_below.round(1)
    ((300, 2), array([0.1, 0.9]))
    """
    last, progress = _last_step(model), Progress(check_verbose(verbose))
    if calibration is not None:
        quantiles = np.array(settings_from(last._own_params() | {"random_state": 0}).quantiles)
        check_count(quantiles, check_integer("calibration", calibration, 1), "calibration is {}")
    curves, n_rows = isinstance(last, FunctionalResponseRegressor), count_rows("X", X)
    values = as_floats("y", ResponseCurves(y).values() if curves else as_response(y))
    if (count := count_rows("y", y)) != n_rows:
        raise ValueError(f"y must have a row for each of the {n_rows} rows of X; got {count}.")
    extras = FitParams(params, X, n_rows)
    for name, vector in {"y": y, **extras.by_row}.items():
        check_order(row_labels(X), "X", name, vector)
    splits = splits_of(cv, values, extras, in_order=calibration is not None)
    made = _Forecasts(values, extras.vector("sample_weight"), calibration or 0)
    held, predictions, latents = dict[int, Held](), [], []
    for number, (train, test) in enumerate(splits):
        (last := _last_step(copy := clone(model)))._only_predicts = True
        options = {key: take_rows(value, train) for key, value in extras.by_row.items()}
        with holding_warnings() as held[number]:
            with _naming(number, "fitted", train):
                copy.fit(take_rows(X, train), take_rows(y, train), **{**extras.given, **options})
            with _naming(number, "predicted", test):
                predicted = np.asarray(copy.predict(new := take_rows(X, test)))
            fitted, latent = last._result(), _latent(copy, new, predicted)
            if calibration:
                offsets = made.offsets(fitted.model, int(train.max()))
                made.add(test, latent)
                if offsets is not None:
                    last._adopt(replace(fitted, model=replace(fitted.model, offsets=offsets)))
                    latent = _latent(copy, new, predicted := np.asarray(copy.predict(new)))
        predictions.append(predicted)
        latents.append(latent)
        progress.count(number + 1, len(splits), "splits")
    warn_once_each(held, "split")
    progress.say(f"made {len(splits)} splits")
    rows = np.concatenate([test for _, test in splits])
    evaluation = _evaluate(fitted, values[rows], np.concatenate(latents))
    return Backtest(rows, np.concatenate(predictions), evaluation)
