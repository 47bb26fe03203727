"""From one row a reading to one row a curve."""

from typing import Any

import numpy as np

from fqrc._checks import check_choice, check_finite, show
from fqrc._inputs.grids import check_grid
from fqrc._inputs.labels import Labels, is_gap
from fqrc._inputs.numbers import as_floats
from fqrc._inputs.tags import Tags
from fqrc._inputs.times import as_numbers, as_times
from fqrc._kernels.tally import number_keys
from fqrc._limits import MAX_GRID_POINTS, MAX_LONG_CELLS, MAX_NEARLY_EMPTY_CELLS, check_limit
from fqrc._types import Array
from fqrc._warnings import warn

_CHUNK_CELLS = 2**20
# Under this share, of cells filled or of spans in common, the units are probably mistaken.
_ALMOST_NONE = 0.02


def _rank(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each value's place among them."""
    if values.dtype.kind not in "iufmM" or values.itemsize > 8:
        return np.unique(values, return_inverse=True)
    # Hashing leaves only the distinct values to sort.
    bits = f"u{values.itemsize}"
    codes, keys = number_keys(values.view(bits).astype(np.uint64, "C", copy=False))
    distinct, places = np.unique(keys.astype(bits).view(values.dtype), return_inverse=True)
    return distinct, places.astype(np.uint32).take(codes)


def _number_ids(ids: Labels) -> tuple[Array, Array]:
    """``_rank`` for ids of any one type. Only their distinct values are sorted."""
    values = ids.array() if ids.zone is None else np.array(ids.meanings(), dtype=object)
    absent = np.vectorize(is_gap, [bool])(values) if values.dtype == object else values != values
    gaps = np.append(absent, True)[ids.codes]
    if gaps.any():
        raise ValueError(
            f"ids must be of one type, with none missing, but ids[{np.argmax(gaps)}] is missing. "
            "Drop the readings that have no id."
        )
    # Categories may be listed that no reading has.
    used = np.zeros(len(values), dtype=bool)
    used[ids.codes] = True
    try:
        distinct, places = _rank(values[used])
    except TypeError:
        raise ValueError(
            f"ids must be of one type, with none missing; got {show(values[-6:].tolist())} among "
            "them. Convert them to one."
        ) from None
    lookup = np.zeros(len(values), dtype=places.dtype)
    lookup[used] = places
    return distinct, lookup[ids.codes]


def _interpolate(keys: Array, values: Array, times: Array, grid: Array, out: Array) -> None:
    """``keys`` is curve × len(times) + time's rank, ascending."""
    ranks = np.searchsorted(times, grid, side="right")
    step = max(1, _CHUNK_CELLS // len(grid))
    for start in range(0, len(out), step):
        bases = np.arange(start, min(start + step, len(out)))[:, None] * len(times)
        first = np.searchsorted(keys, bases)
        last = np.searchsorted(keys, bases + len(times)) - 1
        after = np.searchsorted(keys, bases + ranks)
        left, right = (at.clip(first, last).clip(0) for at in (after - 1, after))
        begin = times[keys[left] % len(times)]
        end = times[keys[right] % len(times)]
        share = np.divide(grid - begin, end - begin, out=np.zeros(left.shape), where=end > begin)
        filled = values[left] + share * (values[right] - values[left])
        out[start : start + step] = np.where(first <= last, filled, np.nan)


def _check_overlap(points: Array, times: Array) -> None:
    low = points.min()
    high = points.max()
    common = min(high, times[-1]) - max(low, times[0])
    spans = f"grid spans {low:g} to {high:g}, but t spans {times[0]:g} to {times[-1]:g}"
    remedy = "Give the grid in the units of t; durations and datetimes count in seconds."
    if common < 0:
        raise ValueError(f"{spans}. {remedy}")
    if common < _ALMOST_NONE * (times[-1] - times[0]):
        warn(f"{spans}, so the grid covers almost none of the readings. {remedy}")
    elif common < _ALMOST_NONE * (high - low):
        warn(f"{spans}, so the readings cover almost none of the grid. {remedy}")


def _check_cells(n_curves: int, n_points: int, n_filled: int) -> None:
    remedy = "Pass a coarser grid, onto which the curves will be interpolated."
    cells = n_curves * n_points
    if cells > MAX_NEARLY_EMPTY_CELLS and n_filled < _ALMOST_NONE * cells:
        raise ValueError(
            f"{n_curves:,} curves at {n_points:,} distinct values of t make {cells:,} cells, "
            f"nearly all empty; the limit for those is {MAX_NEARLY_EMPTY_CELLS:,}. If each curve "
            f"is a day, pass the time of day as t, not the whole timestamp. Otherwise: {remedy}"
        )
    check_limit("The number of grid points", n_points, MAX_GRID_POINTS, remedy)
    check_limit("Curves times grid points", cells, MAX_LONG_CELLS, remedy)


def _has_repeats(keys: Array, n_possible: int) -> bool:
    # A flag for each possible key must take no more room than the keys themselves.
    if n_possible > keys.nbytes:
        return not np.diff(np.sort(keys)).all()
    seen = np.zeros(n_possible, dtype=bool)
    seen[keys] = True
    return bool(np.count_nonzero(seen) < len(keys))


def _average(keys: Array, values: Array) -> tuple[Array, Array]:
    """The distinct keys in order, and the mean of each one's readings; NaN if it has none."""
    distinct, places = np.unique(keys, return_inverse=True)
    counts = np.bincount(places, ~np.isnan(values))
    return distinct, np.bincount(places, np.nan_to_num(values)) / np.where(counts, counts, np.nan)


def curves_from_long(
    ids: Any, t: Any, values: Any, grid: Any = None, *, duplicates: str = "raise"
) -> tuple[Array, Array, Array]:
    """Turn readings, in any order, into one row a curve.

    Parameters
    ----------
    ids : array of shape (k,)
        The curve that each reading belongs to: numbers, strings or dates.
    t : array of shape (k,)
        Each reading's position along its curve: numbers, datetimes, durations or times of day.
    values : array of shape (k,)
        The readings. NaN counts as no reading.
    grid : array of shape (m,), optional
        If given, each curve is interpolated onto it by straight lines, holding its end
        values. If not, the grid is every distinct ``t``, and a curve has NaN where it
        has no reading, for the estimator's ``missing`` option to deal with.
    duplicates : {"raise", "mean"}, default="raise"
        What to do with several readings of one curve at one ``t``, as in the hour that
        daylight saving repeats.

    Returns
    -------
    X : array of shape (n, m)
    grid : array of shape (m,)
        Numbers. Datetimes become seconds since 1970 UTC, durations seconds, and times
        of day seconds since midnight.
    ids : array of shape (n,)
        The id of each row of ``X``, sorted.

    Examples
    --------
    >>> X, grid, ids = curves_from_long(["b", "a", "a", "b"], [0, 2, 0, 1], [5, 3, 1, 6])
    >>> X
    array([[ 1., nan,  3.],
           [ 5.,  6., nan]])
    >>> curves_from_long(["a", "a"], [0, 2], [1, 3], grid=[0, 1, 2, 3])[0]
    array([[1., 2., 3., 3.]])
    """
    check_choice("duplicates", duplicates, ("raise", "mean"))
    for name, given in {"ids": ids, "t": t, "values": values}.items():
        if isinstance(given, str):
            raise ValueError(
                f"{name} must hold a column, not name it; got {given!r}. Pass table[{given!r}]."
            )
    ids = Tags("ids", ids)
    t = as_times("t", t)
    values = as_floats("values", values)
    if not (ids.size and (ids.size,) == t.shape == values.shape):
        raise ValueError(
            "ids, t and values must be vectors of one length, with an entry for each reading; "
            f"got shapes {(ids.size,)}, {t.shape} and {values.shape}."
        )
    check_finite("t", as_numbers(t))
    if np.isinf(values).any():
        check_finite("values", np.where(np.isnan(values), 0, values))
    names, curves = _number_ids(ids.cut(0, ids.size, distinct=True))
    distinct, ranks = _rank(t)
    times = points = as_numbers(distinct)
    if (np.diff(times) == 0).any():
        raise ValueError(
            "t has times too close to tell apart in seconds since 1970. Pass t - t.min()."
        )
    if grid is not None:
        grid = as_times("grid", grid)
        if grid.dtype.kind not in ("f", t.dtype.kind):
            raise ValueError(f"grid has type {grid.dtype} but t has {t.dtype}. Give both alike.")
        points = check_grid(grid).values
        _check_overlap(points, times)
    _check_cells(len(names), len(points), len(t) if grid is None else len(names) * len(points))

    keys = curves * np.int64(len(times)) + ranks
    if _has_repeats(keys, len(names) * len(times)):
        if duplicates == "raise":
            order = np.argsort(keys, kind="stable")
            second = order[1:][np.diff(keys[order]) == 0].min()
            curve = names[curves[second : second + 1]].tolist()[0]
            raise ValueError(
                f"Curve {show(curve)} has two readings at t = "
                f"{t[second]}, in positions {np.argmax(keys == keys[second])} and {second}. "
                'Pass duplicates="mean" to average them, or drop one.'
            )
        keys, values = _average(keys, values)
    X = np.full((len(names), len(points)), np.nan)
    if grid is None:
        X.ravel()[keys] = values
    elif not np.isnan(values).all():
        present = np.flatnonzero(~np.isnan(values))
        order = present[np.argsort(keys[present])]
        _interpolate(keys[order], values[order], times, points, X)
    return X, points, names
