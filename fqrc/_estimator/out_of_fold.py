"""Refit a model without each fold of its rows, and predict that fold.

A fold is left out by giving it no weight, so the rows may lie in any container, and are not copied.
Each refit makes all the model's choices again, so that the errors include what those cost.
"""

import pickle
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fqrc._estimator.arguments import check_verbose
from fqrc._estimator.fitted_rows import check_fitted_rows, group_numbers, row_times, vector_of
from fqrc._estimator.folds import Fold, Layout, folds_of
from fqrc._fitting.quantiles import check_quantiles
from fqrc._inputs.libraries import is_lazy
from fqrc._inputs.streams import collected
from fqrc._limits import MAX_MODEL_CELLS, check_limit
from fqrc._model.calibration import HeldOut, check_count
from fqrc._model.fingerprint import Fingerprint
from fqrc._model.prediction import Predictor
from fqrc._progress import Progress
from fqrc._rows.block import Block
from fqrc._rows.data import Data
from fqrc._rows.source import Rows
from fqrc._rows.view import View
from fqrc._types import Array
from fqrc._warnings import holding_warnings, warn

if TYPE_CHECKING:
    from fqrc._estimator.forecasts import Forecasts

# These parameters change how a fit is run, and not its result.
FREE_PARAMS = ("n_jobs", "verbose")


class _Known(NamedTuple):
    """Each row's y at each point, on the fitted scale; its weight; and its levels' codes."""

    y: Array
    weights: Array
    levels: Array


def refuse_without_cv(**tags: Any) -> None:
    for name, tag in tags.items():
        if tag is not None:
            raise ValueError(
                f"{name} serves only to make the folds, but cv is None. Pass cv with the fitted "
                f"rows, or leave {name} out."
            )


def _changed_params(estimator: "Forecasts[Any]") -> list[str]:
    fitted = estimator._result()
    params = estimator._own_params()
    # A model that was changed and then saved still knows its own quantiles.
    if check_quantiles(params["quantile"]) != tuple(fitted.model.quantiles):
        return ["quantile"]
    changed = []
    for name, before in (fitted.params or {}).items():
        if name in FREE_PARAMS or name == "quantile" or params[name] is before:
            continue
        # Terms and arrays cannot be compared by ==.
        if pickle.dumps(params[name]) != pickle.dumps(before):
            changed.append(name)
    return changed


def out_of_fold(
    estimator: "Forecasts[Any]", X: Any, y: Any, weights: Any, cv: Any, given: dict[str, Any]
) -> HeldOut:
    """``given`` holds the groups and the time that ``calibrate`` got."""
    model = estimator._result().model
    params = estimator._own_params()
    changed = _changed_params(estimator)
    if changed:
        raise ValueError(
            f"{changed[0]} was changed after the fit, so the folds would be of another model. "
            "Make a new fit first, or set it back."
        )
    X = collected("X", X)
    y = collected("y", y)
    rows = View.adjusting(estimator._observed(X, y, weights), model.response.targets)
    fingerprint = check_fitted_rows(estimator._result(), rows)
    check_count(model.quantiles, rows.n_rows)
    cells = rows.n_rows * model.n_points * len(model.quantiles)
    check_limit("The number of out-of-fold errors", cells, MAX_MODEL_CELLS, "Hold out some rows.")

    known = _read(rows)
    layout, tags = _dependence(fingerprint, Data(X), given, known.weights > 0)
    if is_lazy(X) or is_lazy(y):
        # A splitter would ask for a length that a lazy table may not know.
        folds = folds_of(cv, layout, np.empty((rows.n_rows, 0)), None)
    else:
        folds = folds_of(cv, layout, X, y)

    progress = Progress(check_verbose(params["verbose"]))
    places = []
    latent = []
    failures = []
    for number, fold in progress.each(enumerate(folds), len(folds), "folds"):
        held_out = fold.held_out & _of_fitted_levels(known.levels, fold)
        if not held_out.any():
            continue
        try:
            # The fit itself has warned of whatever is wrong with these rows.
            with holding_warnings():
                refit = _refit(estimator, X, y, known.weights * fold.fitted, tags)
                predicted = _latent(refit, X, y, held_out)
        except ValueError as error:
            failures.append(f"Without fold {number}: {error}")
            continue
        places.append(np.flatnonzero(held_out))
        latent.append(model.response.from_scale_of(refit._response(), predicted))
    _report(failures, len(latent))
    order = np.concatenate(places)
    return HeldOut(known.y[order], np.concatenate(latent), known.weights[order])


def _known_in(places: list[int], block: Block) -> _Known:
    levels = np.empty((block.n_rows, len(places)))
    for column, place in enumerate(places):
        levels[:, column] = block.codes[place]
    return _Known(block.response.reshape(block.n_rows, -1), block.counted, levels)


def _read(rows: Rows) -> _Known:
    # A level that has no remedy is allowed to be new, as a shrunk factor's is.
    places = [place for place, levels in rows.reading.levels.items() if levels.remedy]
    parts = rows.map("reading the responses", partial(_known_in, places))
    return _Known(*map(np.concatenate, zip(*parts, strict=True)))


def _dependence(
    fingerprint: Fingerprint, data: Data, given: dict[str, Any], counts: Array
) -> tuple[Layout, dict[str, Any]]:
    """The rows' groups and times for the folds, and the tags to give to each refit."""
    vectors = {}
    for name, tag in given.items():
        if tag is None:
            tag = fingerprint.tags.get(name)
        if tag is not None:
            vectors[name] = vector_of(name, tag, data)
    if fingerprint.in_time_order:
        vectors.setdefault("time", np.arange(len(counts)))
    for name in given:
        if name in fingerprint.tags and name not in vectors:
            raise ValueError(
                f"The model was fitted with {name}, which it does not keep, and the folds must "
                f"respect that. Pass the same {name}= to calibrate."
            )
    groups = None
    times = None
    if "groups" in vectors:
        groups = group_numbers(vectors["groups"], counts)
    if "time" in vectors:
        times = row_times(vectors["time"], len(counts))
        if np.isnan(times[counts]).any():
            row = np.argmax(np.isnan(times) & counts)
            raise ValueError(f"time has no value in row {row}. Give every row one.")
    # A column is named again, since that keeps it out of the default curve.
    tags = {name: column or vectors.get(name) for name, column in fingerprint.tags.items()}
    return Layout(counts, groups, times), tags


def _of_fitted_levels(levels: Array, fold: Fold) -> Array:
    """The rows that a refit can predict: it knows only the levels that its own rows have."""
    known = np.ones(len(levels), dtype=bool)
    for codes in levels.T:
        known &= np.isin(codes, codes[fold.fitted])
    return known


def _refit(
    estimator: "Forecasts[Any]", X: Any, y: Any, weights: Array, tags: dict[str, Any]
) -> "Forecasts[Any]":
    params = estimator._own_params()
    params["random_state"] = deepcopy(params["random_state"])
    params["verbose"] = False
    refit = estimator._kind(**params)
    refit._only_predicts = True
    refit._earlier = estimator._result().model.solved_coefs
    return refit.fit(X, y, weights, **tags)


def _latent(refit: "Forecasts[Any]", X: Any, y: Any, held_out: Array) -> Array:
    """Of shape (held-out rows, points, quantiles). A row with no weight may have any level."""
    model = refit._result().model
    rows = refit._observed(X, y, held_out.astype(float))
    latent = refit._per_row(rows, lambda point: Predictor(point).latent, len(model.quantiles))
    return np.asarray(latent)[held_out].reshape(-1, model.n_points, len(model.quantiles))


def _report(failures: list[str], n_fitted: int) -> None:
    if not (failures or n_fitted):
        raise ValueError(
            "cv holds out no row that has weight, and whose levels the other rows have. Pass "
            "other folds, or give a factor with rare levels shrink=True."
        )
    if not failures:
        return
    count = f"{len(failures)} of cv's {len(failures) + n_fitted} folds"
    if len(failures) >= n_fitted:
        raise ValueError(f"The model cannot be refitted for {count}. {failures[0]}")
    warn(f"The offsets leave out {count}, for which the model cannot be refitted. {failures[0]}")
