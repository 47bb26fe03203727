"""Folds of the fitted rows, which keep a group together and respect time."""

import warnings
from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.metadata_routing import get_routing_for_object

from fqrc._checks import check_integer, show
from fqrc._types import Array

# With a time, this share of the rows comes before any that is predicted. Fits of fewer rows than
# that would err far more than the model does.
EARLY_SHARE = 0.5
# Groups follow one another in time, as days do, if a cut between them leaves at least this share
# of the rows to fit. Otherwise they run side by side, as sites do.
LEAST_FITTED_SHARE = 0.25


class Fold(NamedTuple):
    """Masks over all the rows."""

    fitted: Array
    held_out: Array


class Layout(NamedTuple):
    """For each row: whether it ``counts`` in the fit, its group's number, and its time."""

    counts: Array
    groups: Array | None
    times: Array | None


def folds_of(cv: Any, layout: Layout, X: Any, y: Any) -> list[Fold]:
    if isinstance(cv, Integral):
        folds = list(_own_folds(check_integer("cv", cv, 2), layout))
    else:
        folds = [_given_fold(pair, layout) for pair in _pairs(cv, layout, X, y)]
        for number, fold in enumerate(folds):
            _check_apart(fold, number, layout)
    return [Fold(fitted & layout.counts, held_out & layout.counts) for fitted, held_out in folds]


def _own_folds(count: int, layout: Layout) -> Iterator[Fold]:
    if layout.times is None:
        dealt = _dealt(count, layout)
        for number in range(count):
            yield Fold(dealt != number, dealt == number)
        return
    times = layout.times
    starts = _starts(layout)
    edges = _edges(starts[layout.counts], count)
    first_fitted = np.mean(times[layout.counts] < edges[0]) if edges else 0
    if layout.groups is None or first_fitted >= LEAST_FITTED_SHARE:
        if not edges:
            raise ValueError("cv needs earlier and later rows, but time has only one value.")
        for start, end in zip(edges, [*edges[1:], np.inf], strict=True):
            yield Fold(times < start, (start <= starts) & (starts < end))
        return
    # The groups run side by side, so some groups' later rows are predicted from others' earlier.
    dealt = _dealt(count, layout)
    late = times > np.quantile(times[layout.counts], EARLY_SHARE, method="lower")
    for number in range(count):
        yield Fold(~late & (dealt != number), late & (dealt == number))


def _dealt(count: int, layout: Layout) -> Array:
    """Each row's fold. The groups, or the rows, are dealt at random, but always in the same way."""
    units = layout.groups
    noun = "groups"
    if units is None:
        units = np.arange(len(layout.counts))
        noun = "rows"
    counted = np.unique(units[layout.counts])
    if len(counted) < count:
        raise ValueError(
            f"cv is {count}, but there are only {len(counted)} {noun} to share among the folds. "
            "Pass fewer folds."
        )
    fold_of_unit = np.zeros(units.max() + 1, dtype=np.intp)
    fold_of_unit[np.random.default_rng(0).permutation(counted)] = np.arange(len(counted)) % count
    return fold_of_unit[units]


def _starts(layout: Layout) -> Array:
    """Each row's time or, if it has a group, that group's earliest."""
    assert layout.times is not None
    if layout.groups is None:
        return layout.times
    earliest = np.full(layout.groups.max() + 1, np.inf)
    np.fmin.at(earliest, layout.groups[layout.counts], layout.times[layout.counts])
    return earliest[layout.groups]


def _edges(starts: Array, count: int) -> list[float]:
    """Where each fold begins. There are fewer than ``count`` if the times are few."""
    shares = np.linspace(EARLY_SHARE, 1, count, endpoint=False)
    edges = np.unique(np.quantile(starts, shares, method="higher"))
    return edges[edges > starts.min()].tolist()


def _pairs(cv: Any, layout: Layout, X: Any, y: Any) -> list[Any]:
    pairs = []
    if hasattr(cv, "split") and not isinstance(cv, str | type):
        if layout.groups is None and get_routing_for_object(cv).consumes("split", ["groups"]):
            raise ValueError(f"cv={show(cv)} needs groups. Pass groups= to calibrate.")
        with warnings.catch_warnings():
            # Whether the groups stay together is checked afterwards.
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            pairs = list(cv.split(X, y, layout.groups))
    elif np.iterable(cv):
        pairs = list(cv)
    if not pairs or not all(hasattr(pair, "__len__") and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "cv must be a number of folds, a splitter such as GroupKFold(5), or a list of "
            f"(train, test) positions; got {show(cv)}."
        )
    return pairs


def _given_fold(pair: Any, layout: Layout) -> Fold:
    masks = np.zeros((2, len(layout.counts)), dtype=bool)
    for mask, rows in zip(masks, pair, strict=True):
        try:
            mask[rows if isinstance(rows, slice) else np.asarray(rows)] = True
        except IndexError:
            raise ValueError(
                f"cv has a split with the rows {show(rows)}, but each side must list at least one "
                f"position from 0 to {len(mask) - 1}."
            ) from None
    return Fold(*masks)


def _check_apart(fold: Fold, number: int, layout: Layout) -> None:
    """With both groups and a time, respecting either will do: a panel's folds seldom do both."""
    fitted = fold.fitted & layout.counts
    held_out = fold.held_out & layout.counts
    if (fitted & held_out).any():
        raise ValueError(
            f"cv's split {number} fits and predicts row {np.argmax(fitted & held_out)}, but none "
            "may be both. Leave the predicted rows out of the fitted ones."
        )
    if not held_out.any():
        return
    faults = []
    if layout.groups is not None:
        if not np.isin(layout.groups[held_out], layout.groups[fitted]).any():
            return
        faults.append(("fits and predicts rows of one group", "GroupKFold"))
    if layout.times is not None:
        predicted = layout.times[held_out]
        among = (predicted.min() < layout.times) & (layout.times < predicted.max())
        if not (fitted & among).any():
            return
        faults.append(("fits rows whose time lies among those it predicts", "TimeSeriesSplit"))
    if faults:
        fault, splitter = faults[0]
        raise ValueError(
            f"cv's split {number} {fault}, so its errors would be too small. Pass a number of "
            f"folds, or a splitter such as {splitter}."
        )
