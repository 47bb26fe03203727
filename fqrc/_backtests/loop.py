"""Refit a model over splits of the rows, and collect its predictions of rows it had not seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone

from fqrc._backtests import chronology
from fqrc._backtests.calibration import PastErrors
from fqrc._backtests.linear import LinearRefits, needs_only_the_solver
from fqrc._backtests.pipelines import final_estimator
from fqrc._backtests.refit import Forecast, Inputs, Refit
from fqrc._backtests.responses import check_responses, response_table, weighted_rows
from fqrc._backtests.result import Backtest
from fqrc._backtests.routing import route, vector_of
from fqrc._backtests.scores import Scores
from fqrc._backtests.splits import Split, splits_of
from fqrc._checks import check_integer
from fqrc._estimator.arguments import check_verbose, settings_from
from fqrc._estimator.response_regressor import FunctionalResponseRegressor
from fqrc._fitting.quantiles import is_sequence
from fqrc._inputs.libraries import row_labels
from fqrc._inputs.streams import collected
from fqrc._inputs.subsets import count_rows
from fqrc._model.calibration import check_count
from fqrc._progress import Progress
from fqrc._rows.data import check_order
from fqrc._warnings import Held, holding_warnings, warn, warn_once_each


def _calibrated_forecast(refit: Refit, split: Split, past: PastErrors | None) -> Forecast:
    """Shifted by the ``past`` errors, if there are enough. Its own are then added to those."""
    if past is None:
        return refit.forecast(split.test)
    estimator = refit.estimator
    offsets = past.offsets(split.train, estimator._response(), estimator._quantiles())
    if offsets is None:
        forecast = refit.forecast(split.test)
        past.add(forecast)
        return forecast
    # Warnings are to describe the predictions that are returned, so these are dropped.
    with holding_warnings():
        past.add(refit.forecast(split.test))
    estimator._shift(offsets)
    return refit.forecast(split.test)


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

    The predictions are those of a loop over ``fit`` and ``predict``, wherever the optimum is
    unique. They are NaN, with a warning, for a level or a point of y that the fitted rows do not
    have. Each fit starts from the last, and no intervals are made.

    Parameters
    ----------
    model : estimator
        Either of fqrc's, or a pipeline that ends in one. It is not changed.
    X, y : as for ``fit``
        A Dask frame has no positions, so compute it first.
    cv : splitter, or list of (train, test) positions
        Usually scikit-learn's ``TimeSeriesSplit``, which needs the rows in the order of time.
        A splitter gets X, y and any groups, as in ``cross_validate``.
    calibration : int, optional
        Shift each split's quantiles, as ``calibrate`` does, by the errors of the last so many
        scored rows of earlier splits. Only rows up to its last fitted one are used, in the order
        of ``time`` if that is given. Until there are so many, nothing is shifted. A warning says
        if that is so in every split.
    params : dict, optional
        Passed to ``fit``, or routed if scikit-learn's metadata routing is on. Those with one
        value a row are split with the rows.
    verbose : bool, default=False
        Report progress on standard error.

    Returns
    -------
    Backtest
        With ``rows``, the positions that were held out, split by split; their ``predictions``;
        and the ``evaluation`` of those, as ``evaluate`` gives it. ``scored`` marks the rows that
        have a prediction, a response and a weight that is not 0. They all count alike.
        ``losses`` is each row's mean check loss, and ``split`` the number of its split.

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
    progress = Progress(check_verbose(verbose))
    estimator = final_estimator(model)
    options = estimator._own_params()
    curves = isinstance(estimator, FunctionalResponseRegressor)
    # With a seed of its own, so that the model's generator is left as it is.
    quantiles = np.array(settings_from(options | {"random_state": 0}).quantiles)
    if calibration is not None:
        check_count(quantiles, check_integer("calibration", calibration, 1), "calibration is {}")

    X = collected("X", X)
    y = collected("y", y)
    n_rows = count_rows("X", X)
    table = response_table(y, curves, n_rows)
    if not curves and isinstance(y, np.ndarray):
        # A column has had its warning, which every fit would repeat.
        y = y.ravel()
    routed = route(model, cv, params, X, n_rows)
    splits = splits_of(cv, X, y, routed, n_rows)
    weighted = weighted_rows(routed.for_estimator.get("sample_weight"), splits, n_rows)
    check_responses(table, weighted, splits, options, curves, calibration is not None)

    time = vector_of(model, X, "time", routed.for_estimator.get("time"))
    times = chronology.row_times(time, n_rows)
    past = None
    if calibration is not None:
        arrival = chronology.arrival_order(splits, times, n_rows)
        past = PastErrors(table, weighted, arrival, calibration)
    chronology.warn_of_leaks(splits, times, model, X)

    inputs = Inputs(X, y, table, weighted, routed)
    held: dict[int, Held] = {}
    scores = Scores(table, weighted)
    predictions = []
    shifted = False
    unfitted = clone(model)
    refit = None
    linear = None
    for number, split in progress.each(enumerate(splits), len(splits), "splits"):
        with holding_warnings() as held[number]:
            if number == 0:
                # One split's share of a shuffled vector has other labels, which fit lets pass.
                for name, vector in {"y": y, **routed.for_estimator}.items():
                    check_order(row_labels(X), "X", name, vector)
            forecast = None
            if linear is not None:
                forecast = linear.forecast(split)
            if forecast is None:
                refit = Refit(unfitted, inputs, number, refit)
                refit.fit(split.train)
                forecast = _calibrated_forecast(refit, split, past)
        assert refit is not None
        if number == 0 and past is None and needs_only_the_solver(refit.model, inputs):
            linear = LinearRefits(refit.model, inputs)
        shifted |= refit.estimator._result().model.offsets is not None
        scores.add(forecast, refit.estimator)
        predictions.append(forecast.predictions)
    warn_once_each(held, "split")
    progress.say(f"made {len(splits)} splits")

    assert refit is not None
    evaluation = scores.evaluation(refit.estimator, curves)
    if calibration is not None and not shifted:
        warn(
            f"calibration is {calibration}, but no split follows so many scored rows of earlier "
            "splits, so no prediction was calibrated. Lower calibration, or hold out more rows "
            "before the last split, and list the splits from the earliest to the latest."
        )

    stacked = np.concatenate(predictions)
    if not curves:
        stacked = stacked[:, 0]
    if not is_sequence(options["quantile"]):
        stacked = stacked[..., 0]
    rows = np.concatenate([split.test for split in splits])
    numbers = np.repeat(np.arange(len(splits)), [len(split.test) for split in splits])
    return Backtest(rows, stacked, evaluation, scores.scored, scores.losses, numbers)
