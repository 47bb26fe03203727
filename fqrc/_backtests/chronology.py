"""Whether the splits go forward in time, and the order in which the rows became known."""

from numbers import Integral
from typing import Any

import numpy as np

from fqrc._backtests.pipelines import final_estimator
from fqrc._backtests.splits import Split
from fqrc._design.smooth import Smooth
from fqrc._inputs.libraries import is_lazy
from fqrc._inputs.tags import Tags
from fqrc._inputs.times import as_positions, times_of
from fqrc._rows.data import Data
from fqrc._types import Array
from fqrc._warnings import warn


def row_times(time: Any, n_rows: int) -> Array | None:
    """As numbers, if ``fit`` is given a time."""
    if time is None:
        return None
    return times_of("time", Tags("time", time).cut(0, n_rows)).values


def warn_of_leaks(splits: list[Split], times: Array | None, model: Any, X: Any) -> None:
    """Without ``times``, the dates that the model smooths stand in for them.

    Of several such columns, only one need be the time of the row. Another may be a date of birth.
    """
    if times is not None:
        leaks = [_leak(splits, times, "time")]
    else:
        leaks = [_leak(splits, dates, repr(name)) for name, dates in _smoothed_dates(model, X)]
    if leaks and all(leaks):
        warn(leaks[0])


def arrival_order(splits: list[Split], times: Array | None, n_rows: int) -> Array:
    """Each row's rank, in an order in which every split's fitted rows come before its others.

    That is the order of time if it will do, and otherwise that of X.
    """
    ranks = np.arange(n_rows)
    if times is not None:
        by_time = np.argsort(np.argsort(times, kind="stable"))
        if _first_backward(splits, by_time) is None:
            return by_time
    number = _first_backward(splits, ranks)
    if number is None:
        return ranks
    remedy = "Use splits that go forward in time."
    if times is None:
        remedy = (
            "If the splits go forward in time, sort the rows by time, or give fit their time in "
            "params. Otherwise use splits that do."
        )
    train, test = splits[number]
    raise ValueError(
        f"cv's split {number} fits rows up to {train.max()} and predicts rows from {test.min()}, "
        f"but calibration needs every fitted row to come first. {remedy}"
    )


def _first_backward(splits: list[Split], ranks: Array) -> int | None:
    for number, (train, test) in enumerate(splits):
        if ranks[train].max() >= ranks[test].min():
            return number
    return None


def _leak(splits: list[Split], times: Array, name: str) -> str:
    """What is wrong with splits that were meant as forecasts; empty if nothing is.

    They were so meant if they go forward by position or in time. Folds do neither.
    """
    last_fitted = np.array([np.fmax.reduce(times[split.train]) for split in splits])
    first_predicted = np.array([np.fmin.reduce(times[split.test]) for split in splits])
    ahead = np.flatnonzero(last_fitted > first_predicted)
    shared = np.flatnonzero(last_fitted == first_predicted)
    if len(ahead):
        if _first_backward(splits, np.arange(len(times))) is not None:
            return ""
        return (
            f"cv's split {ahead[0]} fits rows whose {name} is later than that of rows it predicts, "
            f"so it sees the future. Sort the rows by {name} first."
        )
    if len(shared):
        return (
            f"cv's split {shared[0]} fits and predicts rows of the same {name}, so it has seen "
            "what those rows share, and the loss may be far too good. Cut between times: pass "
            "cv=[(time < start, (start <= time) & (time < end)), ...]."
        )
    return ""


def _smoothed_dates(model: Any, X: Any) -> list[tuple[str, Array]]:
    """The name and values of each column of dates in X that has a ``Smooth``."""
    estimator = final_estimator(model)
    terms = estimator._own_params()["terms"]
    if is_lazy(X) or not isinstance(terms, list | tuple):
        return []
    found = []
    for term in terms:
        # A pipeline's steps may move the columns, so only their names can be trusted.
        if isinstance(term, Smooth) and (model is estimator or isinstance(term.column, str)):
            dates = _dates_in(Data(X), term.column)
            if dates is not None:
                found.append((term.name or term.column, dates))
    return found


def _dates_in(data: Data, column: Any) -> Array | None:
    """None if there is no such column of dates. If that is an error, ``fit`` explains it."""
    table = data.table
    try:
        if isinstance(column, Integral):
            place = int(table.expand(np.arange(table.n_given)[[int(column)]])[0])
        else:
            place = data.place_of("Smooth", column)
        if not table.holds_labels(place, numerals=False):
            return None
        values, unit = as_positions("X", table.vector(place), text=True)
    except (IndexError, ValueError):
        return None
    return values if unit == "datetime" else None
