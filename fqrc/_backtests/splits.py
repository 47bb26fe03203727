"""The rows that each split fits and holds out, as checked positions."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.metadata_routing import get_routing_for_object

from fqrc._backtests.routing import Routed, is_splitter
from fqrc._checks import show
from fqrc._inputs.subsets import stays_stored
from fqrc._types import Array


class Split(NamedTuple):
    train: Array
    test: Array


def splits_of(cv: Any, X: Any, y: Any, routed: Routed, n_rows: int) -> list[Split]:
    splits = []
    for number, pair in enumerate(_pairs(cv, X, y, routed)):
        train, test = (_positions(rows, n_rows, number) for rows in pair)
        if train.max() >= test.min() and np.isin(test, train).any():
            raise ValueError(
                f"cv's split {number} fits and predicts row {np.intersect1d(train, test)[0]}, but "
                "none may be both. Leave the predicted rows out of the fitted ones."
            )
        if stays_stored(X):
            # Each block of shuffled rows would read the whole file.
            train = np.sort(train)
            test = np.sort(test)
        splits.append(Split(train, test))
    return splits


def _pairs(cv: Any, X: Any, y: Any, routed: Routed) -> list[Any]:
    if is_splitter(cv):
        pairs = _split(cv, X, y, routed)
    elif np.iterable(cv):
        pairs = list(cv)
    else:
        pairs = [cv]
    if not all(hasattr(pair, "__len__") and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "cv must be a splitter, such as TimeSeriesSplit(5), or a list of (train, test) "
            f"positions; got {show(cv)}."
        )
    if not pairs:
        raise ValueError("cv has no split. Pass at least one.")
    return pairs


def _split(cv: Any, X: Any, y: Any, routed: Routed) -> list[Any]:
    has_groups = routed.for_split.get("groups") is not None
    if not has_groups and get_routing_for_object(cv).consumes("split", ["groups"]):
        raise ValueError(f'cv={show(cv)} needs groups. Pass params={{"groups": ...}}.')
    with warnings.catch_warnings():
        if "groups" in routed.for_estimator:
            # The fit uses them, so it is no mistake if the splitter does not.
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
        return list(cv.split(X, y, **routed.for_split))


def _positions(rows: Any, n_rows: int, number: int) -> Array:
    """From a slice, a mask or a list of positions."""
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
