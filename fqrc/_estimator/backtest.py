"""Refit a model over splits of the rows, and collect its predictions of rows it had not seen."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from fqrc._checks import check_integer, show
from fqrc._estimator.arguments import as_response, check_verbose, settings_from
from fqrc._estimator.evaluation import Evaluation, evaluation_of
from fqrc._estimator.response_curves import ResponseCurves
from fqrc._estimator.response_regressor import FunctionalResponseRegressor
from fqrc._estimator.state import HoldsFit
from fqrc._fitting.score import Assessment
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
from fqrc._rows.data import Data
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


def _last_step(model: Any) -> HoldsFit[Any]:
    while isinstance(model, Pipeline):
        model = model.steps[-1][1]
    if not isinstance(model, HoldsFit):
        raise ValueError(
            "model must be a FunctionalQuantileRegressor or a FunctionalResponseRegressor, or a "
            f"pipeline that ends in one; got a {type(model).__name__}."
        )
    return model


def _positions(rows: Any, n_rows: int, number: int) -> Array:
    given = np.arange(n_rows)[rows] if isinstance(rows, slice) else np.asarray(rows)
    if given.dtype == bool and given.shape == (n_rows,):
        given = np.flatnonzero(given)
    whole = given.ndim == 1 and len(given) and given.dtype.kind in "iu"
    if not (whole and 0 <= given.min() <= given.max() < n_rows):
        raise ValueError(
            f"cv's split {number} has the rows {show(rows)}, but each side must list at least one "
            f"position from 0 to {n_rows - 1}."
        )
    return given.astype(np.intp)


def _splits(
    cv: Any, n_rows: int, y: Array, groups: Any, in_order: bool
) -> list[tuple[Array, Array]]:
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise ValueError(
            "cv must be a splitter, such as TimeSeriesSplit(5), or a list of (train, test) "
            f"positions; got {show(cv)}."
        )
    if hasattr(cv, "split"):
        grouped = get_routing_for_object(cv).consumes("split", ["groups"])
        cv = cv.split(np.empty((n_rows, 1)), y, **{"groups": groups} if grouped else {})
    splits = []
    for number, (fitted, held) in enumerate(cv):
        fitted, held = (_positions(rows, n_rows, number) for rows in (fitted, held))
        if fitted.max() >= held.min() and (in_order or np.isin(held, fitted).any()):
            rule = (
                "calibration needs every fitted row to come first"
                if in_order
                else "none may be both"
            )
            raise ValueError(
                f"cv's split {number} fits rows up to {fitted.max()} and predicts rows from "
                f"{held.min()}, but {rule}. Use TimeSeriesSplit."
            )
        splits.append((fitted, held))
    if not splits:
        raise ValueError("cv has no split. Pass at least one.")
    return splits


def _by_row(value: Any, n_rows: int) -> bool:
    return (
        np.iterable(value)
        and not isinstance(value, str | Mapping)
        and count_rows("params", value) == n_rows
    )


class _Forecasts:
    """Each row's latest prediction before any shift, with axes for the points and the quantiles."""

    def __init__(self, y: Array, count: int) -> None:
        self._y, self._count, self._made = y.reshape(len(y), -1, 1), count, dict[int, Array]()

    def add(self, rows: Array, predictions: Array) -> None:
        shaped = predictions.reshape(len(rows), self._y.shape[1], -1)
        self._made.update(zip(rows.tolist(), shaped, strict=True))

    def offsets(self, model: Model | Profile, last_seen: int) -> Array | None:
        """From the last errors up to this row. None until there are enough of them."""
        rows = sorted(row for row in self._made if row <= last_seen)[-self._count :]
        if len(rows) < self._count:
            return None
        response = model.response
        y, made = response.latent(self._y[rows]), np.array([self._made[row] for row in rows])
        offsets = offsets_from(residuals_of(y, response.latent(made), response), model.quantiles)
        return offsets if isinstance(model, Profile) else offsets[0]


def _assess(model: Model, y: Array, predictions: Array) -> Assessment | None:
    known = ~(np.isnan(y) | np.isnan(predictions).any(axis=1))
    if not known.any():
        return None
    y, latent = y[known, None], model.response.latent(predictions[known])
    chunks = np.array_split(
        np.arange(len(y)), 1 + len(y) * max(NODES, latent.shape[1]) // CHUNK_CELLS
    )
    sums = np.sum([sums_of(model, y[k], latent[k], np.ones(len(k)), True) for k in chunks], axis=0)
    return Assessment.of(model, Totals.of(sums), Data(y).rows(Reading(np.arange(1)), y))


def _evaluate(fitted: Fitted[Any], y: Array, predictions: Array) -> Evaluation:
    curves, y = isinstance(fitted.model, Profile), y.reshape(len(y), -1)
    models, predictions = (
        fitted.model.points if curves else [fitted.model],
        predictions.reshape(*y.shape, -1),
    )
    with serial_blas():
        found = [_assess(model, y[:, k], predictions[:, k]) for k, model in enumerate(models)]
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
        that earlier splits predicted. Only rows up to its last fitted one are used, and until there
        are so many, nothing is shifted.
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
    if not isinstance(params := {} if params is None else params, Mapping):
        raise ValueError(f"params must be a dict of arguments for fit; got {show(params)}.")
    curves, n_rows = isinstance(last, FunctionalResponseRegressor), count_rows("X", X)
    values = as_floats("y", ResponseCurves(y).values() if curves else as_response(y))
    if (count := count_rows("y", y)) != n_rows:
        raise ValueError(f"y must have a row for each of the {n_rows} rows of X; got {count}.")
    groups = next((v for key, v in params.items() if key.split("__")[-1] == "groups"), None)
    groups = X[groups] if isinstance(groups, str) else groups
    splits = _splits(cv, n_rows, values, groups, in_order=calibration is not None)
    by_row = {key: value for key, value in params.items() if _by_row(value, n_rows)}
    made, held, predictions = _Forecasts(values, calibration or 0), dict[int, Held](), []
    for number, (train, test) in enumerate(splits):
        (last := _last_step(copy := clone(model)))._only_predicts = True
        options = {**params, **{key: take_rows(value, train) for key, value in by_row.items()}}
        with holding_warnings() as held[number]:
            copy.fit(take_rows(X, train), take_rows(y, train), **options)
            predicted, fitted = np.asarray(copy.predict(new := take_rows(X, test))), last._result()
            if calibration:
                offsets = made.offsets(fitted.model, int(train.max()))
                made.add(test, predicted)
                if offsets is not None:
                    last._adopt(replace(fitted, model=replace(fitted.model, offsets=offsets)))
                    predicted = np.asarray(copy.predict(new))
        predictions.append(predicted)
        progress.count(number + 1, len(splits), "splits")
    warn_once_each(held, "split")
    progress.say(f"made {len(splits)} splits")
    rows, stacked = np.concatenate([test for _, test in splits]), np.concatenate(predictions)
    return Backtest(rows, stacked, _evaluate(fitted, values[rows], stacked))
