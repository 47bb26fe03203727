"""From one row a reading to one row a curve."""

import datetime
from typing import Any

import numpy as np

from fqrc._checks import as_floats, check_finite, show
from fqrc._design.basis import check_grid
from fqrc._limits import MAX_GRID_POINTS, MAX_LONG_CELLS, check_limit
from fqrc._types import Array

_CHUNK_CELLS = 2**20
# A search among no more values than this stays in cache.
_CACHED = 2**18


def _without_zone(moment: Any) -> Any:
    if getattr(moment, "tzinfo", None) is None:
        return moment if moment == moment else None
    return moment.astimezone(datetime.UTC).replace(tzinfo=None)


def _times(name: str, values: Any) -> Array:
    """Floats, or NumPy datetimes or durations. Zones are converted to UTC."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        return np.asarray(values, dtype=f"datetime64[{values.dtype.unit}]")
    array = np.asarray(values)
    if array.dtype.kind == "O" and array.size:
        if isinstance(array.flat[0], datetime.date):
            return np.array([_without_zone(moment) for moment in array], dtype="datetime64[us]")
        if isinstance(array.flat[0], datetime.timedelta):
            return array.astype("timedelta64[us]")
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in "MY":
        raise ValueError(
            f"{name} is in months or years, whose length varies. Pass them as numbers."
        )
    return array if array.dtype.kind in "mM" else as_floats(name, values)


def _as_numbers(times: Array) -> Array:
    if times.dtype.kind == "M":
        times = times - np.datetime64(0, "s")
    return times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times


def _rank(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each value's place among them."""
    ordered = np.sort(values)
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    if len(distinct) > _CACHED:
        return np.unique(values, return_inverse=True)
    # Sorting values is many times faster than sorting their positions.
    return distinct, np.searchsorted(distinct, values)


def _number_ids(ids: Array) -> tuple[Array, Array]:
    """``_rank`` for ids of any one type."""
    codes = None
    if ids.dtype.kind in "OUST":
        # Hashing first leaves only the distinct strings to sort.
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(key, len(seen)) for key in ids.tolist()])
        ids = ids[np.unique(codes, return_index=True)[1]]
    try:
        distinct, places = _rank(ids)
        usable = bool((distinct == distinct).all()) and distinct[0] is not None
    except TypeError:
        usable = False
    if not usable:
        raise ValueError(
            f"ids must be of one type, with none missing; got {show(ids[-6:].tolist())} among "
            "them. Drop the readings that have no id."
        )
    return distinct, places if codes is None else places[codes]


def _interpolate(keys: Array, values: Array, times: Array, grid: Array, out: Array) -> None:
    """``keys`` is curve × len(times) + time's rank, ascending."""
    ranks = np.searchsorted(times, grid, side="right")
    step = max(1, _CHUNK_CELLS // len(grid))
    for start in range(0, len(out), step):
        bases = np.arange(start, min(start + step, len(out)))[:, None] * len(times)
        first, last = np.searchsorted(keys, bases), np.searchsorted(keys, bases + len(times)) - 1
        after = np.searchsorted(keys, bases + ranks)
        left, right = (at.clip(first, last).clip(0) for at in (after - 1, after))
        begin, end = times[keys[left] % len(times)], times[keys[right] % len(times)]
        share = np.divide(grid - begin, end - begin, out=np.zeros(left.shape), where=end > begin)
        filled = values[left] + share * (values[right] - values[left])
        out[start : start + step] = np.where(first <= last, filled, np.nan)


def curves_from_long(ids: Any, t: Any, values: Any, grid: Any = None) -> tuple[Array, Array, Array]:
    """Turn readings, in any order, into one row a curve.

    Parameters
    ----------
    ids : array of shape (k,)
        The curve that each reading belongs to: numbers, strings or dates.
    t : array of shape (k,)
        Each reading's position along its curve: numbers, datetimes or durations.
    values : array of shape (k,)
        The readings. NaN counts as no reading.
    grid : array of shape (m,), optional
        If given, each curve is interpolated onto it by straight lines, holding its end
        values. If not, the grid is every distinct ``t``, and a curve has NaN where it
        has no reading, for the estimator's ``missing`` option to deal with.

    Returns
    -------
    X : array of shape (n, m)
    grid : array of shape (m,)
        Numbers. Datetimes become seconds since 1970 UTC, and durations seconds.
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
    # As objects, or NumPy would turn a NaN among strings into the id "nan".
    mixed = isinstance(ids, list | tuple) and len(set(map(type, ids))) > 1
    ids, t, values = (
        np.asarray(ids, object if mixed else None),
        _times("t", t),
        as_floats("values", values),
    )
    if not (ids.ndim == 1 and len(ids) and ids.shape == t.shape == values.shape):
        raise ValueError(
            "ids, t and values must be vectors of one length, with an entry for each reading; "
            f"got shapes {ids.shape}, {t.shape} and {values.shape}."
        )
    check_finite("t", _as_numbers(t))
    check_finite("values", np.where(np.isnan(values), 0, values))
    names, curves = _number_ids(ids)
    distinct, ranks = _rank(t)
    times = points = _as_numbers(distinct)
    if (np.diff(times) == 0).any():
        raise ValueError(
            "t has times too close to tell apart in seconds since 1970. Pass t - t.min()."
        )
    if grid is not None:
        grid = _times("grid", grid)
        if grid.dtype.kind not in ("f", t.dtype.kind):
            raise ValueError(f"grid has type {grid.dtype} but t has {t.dtype}. Give both alike.")
        points = check_grid(_as_numbers(grid)).copy()
        if points[0] > times[-1] or points[-1] < times[0]:
            raise ValueError(
                f"grid spans {points[0]:g} to {points[-1]:g}, but t spans {times[0]:g} to "
                f"{times[-1]:g}. Give the grid in the units of t."
            )
    remedy = "Pass a coarser grid, onto which the curves will be interpolated."
    check_limit("The number of grid points", len(points), MAX_GRID_POINTS, remedy)
    check_limit("Curves times grid points", len(names) * len(points), MAX_LONG_CELLS, remedy)

    keys = curves * len(times) + ranks
    ordered = np.sort(keys)
    if (ordered[1:] == ordered[:-1]).any():
        order = np.argsort(keys, kind="stable")
        second = order[1:][ordered[1:] == ordered[:-1]].min()
        raise ValueError(
            f"Curve {show(ids[second : second + 1].tolist()[0])} has two readings at t = "
            f"{t[second]}, in positions {np.argmax(keys == keys[second])} and {second}. "
            "Average them, or drop one."
        )
    X = np.full((len(names), len(points)), np.nan)
    if grid is None:
        X.ravel()[keys] = values
    elif not np.isnan(values).all():
        values = values[np.argsort(keys)]
        present = ~np.isnan(values)
        _interpolate(ordered[present], values[present], times, points, X)
    return X, points, names
