"""A backtest's splits of the rows, and the arguments for ``fit`` that are split with them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import get_routing_for_object

from fqrc._checks import show
from fqrc._inputs.subsets import count_rows
from fqrc._inputs.times import as_positions
from fqrc._rows.data import Data
from fqrc._types import Array
from fqrc._warnings import warn

Split = tuple[Array, Array]
BY_ROW = ("sample_weight", "groups", "strata", "time")


class FitParams:
    """A pipeline's keys begin with the name of a step."""

    def __init__(self, params: Any, X: Any, n_rows: int) -> None:
        if not isinstance(params := {} if params is None else params, Mapping):
            raise ValueError(f"params must be a dict of arguments for fit; got {show(params)}.")
        self.given, self.by_row, self._X = params, {}, X
        for key, value in params.items():
            if np.iterable(value) and not isinstance(value, str | Mapping):
                if (count := count_rows(key, value)) == n_rows:
                    self.by_row[key] = value
                elif key.split("__")[-1] in BY_ROW:
                    raise ValueError(
                        f"params[{key!r}] must have one value for each of the {n_rows} rows of X; "
                        f"got {count}. Filter them alike."
                    )

    def vector(self, name: str) -> Any:
        """None if it was not given, or names a column that only a pipeline's steps make."""
        key = next((key for key in self.given if key.split("__")[-1] == name), None)
        if not isinstance(value := self.given.get(key), str):
            return value
        data = Data(self._X)
        return data.vector(name, value) if key == name or data.has(value) else None


def _positions(rows: Any, n_rows: int, number: int) -> Array:
    try:
        given = np.arange(n_rows)[rows] if isinstance(rows, slice) else np.asarray(rows)
    except TypeError:
        given = np.empty(0)
    if given.dtype == bool and given.shape == (n_rows,):
        given = np.flatnonzero(given)
    whole = given.ndim == 1 and len(given) and given.dtype.kind in "iu"
    if not (whole and 0 <= given.min() <= given.max() < n_rows):
        raise ValueError(
            f"cv's split {number} has the rows {show(rows)}, but each side must list at least one "
            f"position from 0 to {n_rows - 1}."
        )
    return given.astype(np.intp)


def _pairs(cv: Any, n_rows: int, y: Array, groups: Any) -> list[Any]:
    given = cv
    if hasattr(cv, "split") and not isinstance(cv, str | type):
        if not get_routing_for_object(cv).consumes("split", ["groups"]):
            cv = cv.split(np.empty((n_rows, 1)), y)
        elif groups is None:
            raise ValueError(f'cv={show(cv)} needs groups. Pass params={{"groups": ...}}.')
        else:
            cv = cv.split(np.empty((n_rows, 1)), y, groups=groups)
    pairs = list(cv) if np.iterable(cv) else [cv]
    if not all(hasattr(pair, "__len__") and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "cv must be a splitter, such as TimeSeriesSplit(5), or a list of (train, test) "
            f"positions; got {show(given)}."
        )
    if not pairs:
        raise ValueError("cv has no split. Pass at least one.")
    return pairs


def _warn_if_ahead(splits: list[Split], time: Any) -> None:
    """Splits that go forward by position were meant to go forward in time."""
    if time is None or any(fitted.max() >= held.min() for fitted, held in splits):
        return
    times = as_positions("time", time, text=True).values
    for number, (fitted, held) in enumerate(splits):
        if times[fitted].max() > times[held].min():
            return warn(
                f"cv's split {number} fits rows whose time is later than that of rows it predicts, "
                "so it sees the future. Sort the rows by time first."
            )


def splits_of(cv: Any, y: Array, params: FitParams, in_order: bool) -> list[Split]:
    splits = []
    for number, pair in enumerate(_pairs(cv, len(y), y, params.vector("groups"))):
        fitted, held = (_positions(rows, len(y), number) for rows in pair)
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
    _warn_if_ahead(splits, params.vector("time"))
    return splits
