"""The whole of y as a table, checked by the estimators' rules so that errors name its own rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fqrc._backtests.splits import Split
from fqrc._checks import check_weights
from fqrc._estimator.arguments import as_response
from fqrc._estimator.response_curves import ResponseCurves
from fqrc._inputs.numbers import as_floats
from fqrc._model.response import Response
from fqrc._rows.block import Block, check_targets
from fqrc._rows.data import Data
from fqrc._rows.reading import Reading
from fqrc._types import Array


def response_table(y: Any, curves: bool, n_rows: int) -> Array:
    """A column for each point of a response curve, or else one column."""
    if curves:
        values = as_floats("y", ResponseCurves(y).values())
    else:
        values = as_floats("y", as_response(y))
    count = len(np.atleast_1d(values))
    if count != n_rows:
        raise ValueError(f"y must have a row for each of the {n_rows} rows of X; got {count}.")
    if not curves:
        # Only the shape is at issue here. The values are checked once the splits are known.
        check_targets(np.zeros_like(values), None, n_rows, Reading(np.arange(1)))
    return values.reshape(n_rows, -1)


def weighted_rows(weights: Any, splits: list[Split], n_rows: int) -> Array:
    """Which rows are in some split, with a weight that is not 0."""
    used = _among([rows for split in splits for rows in split], n_rows)
    if weights is None:
        return used
    values = as_floats("sample_weight", weights)
    if values.size != n_rows:
        raise ValueError(
            f"sample_weight must have one value for each of the {n_rows} rows of X; got shape "
            f"{values.shape}. Pass a vector of that length."
        )
    values = np.where(used, values.ravel(), 0)
    check_weights("sample_weight", values)
    return values > 0


def check_responses(
    y: Array,
    weighted: Array,
    splits: list[Split],
    params: dict[str, Any],
    curves: bool,
    calibrating: bool,
) -> None:
    """As ``fit``, ``evaluate`` and ``calibrate`` would. A held-out response may be unknown."""
    response = Response.of(params["response_transform"], params["bounds"])
    # As in a fit, the range of y says how far rounding may have moved a value past a bound.
    finite = y[weighted[:, None] & np.isfinite(y)]
    if len(finite):
        response = replace(response, fitted_range=(float(finite.min()), float(finite.max())))

    def check(sides: list[Array], missing: str, rule: Callable[[Block], Any]) -> None:
        chosen = _among(sides, len(y))
        if not (chosen & weighted).any():
            return
        reading = Reading(np.arange(1), missing, n_responses=y.shape[1] if curves else None)
        values = np.where(chosen[:, None], y, 0.0)
        rows = Data(np.zeros((len(y), 1))).rows(reading, values, 1.0 * (chosen & weighted))
        rows.map("checking y", rule)

    drops = Reading(np.arange(1), params["missing"]).drops
    check([split.train for split in splits], "drop" if drops else "raise", response.targets)
    check([split.test for split in splits], "drop", response.check_bounds)
    if calibrating:
        check([split.test for split in splits[:-1]], "drop", response.targets)


def _among(sides: list[Array], n_rows: int) -> Array:
    mask = np.zeros(n_rows, dtype=bool)
    for rows in sides:
        mask[rows] = True
    return mask
