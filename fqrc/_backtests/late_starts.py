"""Levels and points that start after a split's fitted rows end.

The estimators refuse these, since a user can mend one fit's input. A backtest goes on, and leaves
NaN where it cannot predict. Levels are looked for only once the estimator has refused.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fqrc._backtests.pipelines import final_estimator, final_input
from fqrc._design.factor import Factor
from fqrc._design.locate import Locator
from fqrc._design.smooth import Smooth
from fqrc._estimator.response_curves import ResponseCurves
from fqrc._inputs.labels import Labels
from fqrc._inputs.libraries import is_lazy
from fqrc._inputs.matching import UNSEEN, Levels
from fqrc._rows.data import Data
from fqrc._types import Array
from fqrc._warnings import warn

# A Smooth is refused if its column has fewer distinct values than this.
LEAST_VALUES = 3
# If looking for late levels fails so, the refusal had another cause, which its own message gives.
OTHER_CAUSES = (AttributeError, TypeError, ValueError)


def empty_points(y: Array, counted: Array) -> Array:
    """The points at which no row that counts has a response, if there are such rows."""
    return np.asarray(np.isnan(y[counted]).all(axis=0) & counted.any())


def with_stand_ins(y: Array, counted: Array, empty: Array) -> Array:
    """With a constant at the empty points, which then take no part in the smoothing along s."""
    warn(
        f"y has no value in column {', '.join(map(str, np.flatnonzero(empty)))} in the fitted "
        "rows, so the predictions there are NaN, and are not scored. To have them, start the "
        "splits later."
    )
    filled = y.copy()
    filled[np.ix_(counted, empty)] = np.nanmedian(y[counted])
    return filled


def keep_response_grid(estimator: Any, y: Any) -> None:
    """Give the estimator y's own coordinate, if any, since y with its stand-ins has none."""
    grid = ResponseCurves(y).table.grid
    if grid is None or estimator.response_grid is not None:
        return
    positions = grid.values
    if grid.unit is not None:
        positions = np.round(1e6 * positions).astype("m8[us]")
    if grid.unit == "datetime":
        positions = np.datetime64(0, "us") + positions
    estimator.response_grid = positions


def leave_out_constant_factors(model: Any, X: Any, counted: Array) -> list[tuple[Factor, Any]]:
    """Take each ``Factor`` with one level in the ``counted`` rows out of a model that was refused.

    Returns them, each with its level.
    """
    estimator = final_estimator(model)
    params = estimator._own_params()
    try:
        constant = _constant_factors(params["terms"] or [], final_input(model, X), counted)
    except OTHER_CAUSES:
        return []
    left_out = [factor for factor, _, _ in constant]
    if not left_out or len(left_out) == len(params["terms"]):
        return []
    names = [name for _, name, _ in constant]
    changes: dict[str, Any] = {"terms": [term for term in params["terms"] if term not in left_out]}
    for argument in ("smoothing", "response_smoothing"):
        if isinstance(params.get(argument), Mapping):
            given = params[argument].items()
            changes[argument] = {name: value for name, value in given if name not in names}
    vars(estimator).update(changes)
    for name in names:
        warn(
            f"{name!r} has only one level in the fitted rows, so the term was left out. To fit "
            "it, start the splits later."
        )
    return [(factor, level) for factor, _, level in constant]


def _constant_factors(terms: Any, X: Any, counted: Array) -> list[tuple[Factor, str, Any]]:
    """Each with its name and its level."""
    locator = Locator(Data(X).table)
    found = []
    for term in terms:
        if isinstance(term, Factor):
            column = int(locator.single("Factor", term.column)[0])
            labels = _labels(X, column)
            meanings = [*labels.meanings(), None]
            levels = {meanings[code] for code in np.unique(labels.codes[counted])} - {None}
            if len(levels) == 1:
                found.append((term, term.name or locator.name(column), levels.pop()))
    return found


def rows_of_thin_levels(model: Any, X: Any, counted: Array) -> Array:
    """Which rows have a level of a ``by`` that has too few values as yet for its ``Smooth``."""
    thin = np.zeros(len(counted), dtype=bool)
    with suppress(*OTHER_CAUSES):
        X = final_input(model, X)
        for term in final_estimator(model)._own_params()["terms"] or []:
            if isinstance(term, Smooth) and term.by is not None:
                thin |= _thin_rows(term, X, counted)
    return thin


def _thin_rows(term: Smooth, X: Any, counted: Array) -> Array:
    table = Data(X).table
    by = int(Locator(table).single("Smooth", term.by)[0])
    if not table.holds_labels(by):
        return np.zeros(len(counted), dtype=bool)
    levels = _labels(X, by).codes
    values = _labels(X, int(Locator(table).single("Smooth", term.column)[0])).codes
    complete = counted & (levels >= 0) & (values >= 0)
    pairs = np.unique(np.column_stack([levels, values])[complete], axis=0)
    found, n_values = np.unique(pairs[:, 0], return_counts=True)
    thin = np.isin(levels, found[n_values < LEAST_VALUES])
    if thin.any():
        warn(
            f"A level in column {table.label(by)} has too few fitted values for its Smooth, so "
            "its rows were left out of the fit. To fit them, start the splits later."
        )
    return thin


def rows_of_new_levels(model: Any, X: Any, left_out: list[tuple[Factor, Any]]) -> Array:
    """Which rows have a level whose effect is unknown. In a shrunk factor it is known to be 0."""
    X = final_input(model, X)
    table = Data(X).table
    reading = final_estimator(model)._rows(X).reading
    columns = [
        (int(reading.columns[place]), levels)
        for place, levels in reading.levels.items()
        if levels.remedy is not None
    ]
    for factor, level in left_out:
        if not factor.shrink:
            column = int(Locator(table).single("Factor", factor.column)[0])
            columns.append((column, Levels.numbering([level])))
    new = np.zeros(X.shape[0] if is_lazy(X) else table.n_rows, dtype=bool)
    for column, levels in columns:
        unseen = levels.read(_labels(X, column)) == UNSEEN
        if unseen.any():
            warn(
                f"Column {table.label(column)} has a level that no fitted row has, so the "
                "predictions of its rows are NaN, and are not scored. Check that the labels are "
                "written alike. Factor(..., shrink=True) gives a new level no effect."
            )
        new |= unseen
    return new


def _labels(X: Any, column: int) -> Labels:
    if is_lazy(X):
        X = X[:, [column]].compute()
        column = 0
    table = Data(X).table
    return table.labels(column, 0, table.n_rows)
