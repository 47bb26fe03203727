"""Positions along a curve. Times are counted in seconds, and remember what they were."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import is_number
from fqrc._inputs.numbers import as_floats, finite_array
from fqrc._limits import MAX_GRID_POINTS, check_limit
from fqrc._types import Array

UNITS = {"f": None, "m": "duration", "M": "datetime"}


class Positions(NamedTuple):
    """``unit`` is None for numbers. Durations are in seconds, datetimes in seconds since 1970."""

    values: Array
    unit: str | None


def _without_zone(moment: Any) -> Any:
    if getattr(moment, "tzinfo", None) is None:
        return moment if moment == moment else None
    return moment.astimezone(datetime.UTC).replace(tzinfo=None)


def _since_midnight(time: Any) -> int | None:
    if not isinstance(time, datetime.time):
        return None
    return ((time.hour * 60 + time.minute) * 60 + time.second) * 10**6 + time.microsecond


def as_times(name: str, values: Any) -> Array:
    """Floats, or NumPy datetimes or durations. Zones become UTC, and times of day durations."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        return np.asarray(values, dtype=f"datetime64[{values.dtype.unit}]")
    array = np.asarray(values)
    if array.dtype.kind == "O":
        first = next((x for x in array.flat if x is not None and (x == x) is True), None)
        if isinstance(first, datetime.date):
            return np.array(list(map(_without_zone, array.flat)), "M8[us]").reshape(array.shape)
        if isinstance(first, datetime.time):
            return np.array(list(map(_since_midnight, array.flat)), "m8[us]").reshape(array.shape)
        if isinstance(first, datetime.timedelta):
            return array.astype("m8[us]")
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in "MY":
        raise ValueError(
            f"{name} is in months or years, whose length varies. Pass them as numbers."
        )
    return array if array.dtype.kind in "mM" else as_floats(name, values)


def as_numbers(times: Array) -> Array:
    if times.dtype.kind == "M":
        times = times - np.datetime64(0, "s")
    return np.asarray(times / np.timedelta64(1, "s")) if times.dtype.kind == "m" else times


def as_positions(name: str, values: Any) -> Positions:
    times = as_times(name, values)
    return Positions(as_numbers(times), UNITS[times.dtype.kind])


def in_unit(name: str, values: Any, unit: str | None) -> Array:
    """Positions as the numbers of a grid in this unit. Plain numbers are always taken."""
    found = as_positions(name, values)
    if found.unit not in (None, unit):
        raise ValueError(
            f"{name} holds {found.unit}s, but the grid holds {unit or 'number'}s. "
            "Give positions in the units of the grid."
        )
    return found.values


def check_grid(grid: Any, n_points: int | None = None, name: str = "grid") -> Positions:
    """A grid rises or falls throughout."""
    if is_number(grid):
        raise ValueError(
            f"{name} must list the position of every column; got {grid}. For evenly spaced "
            "points, pass np.linspace(start, end, count)."
        )
    if isinstance(grid, range):
        check_limit("The number of grid points", len(grid), MAX_GRID_POINTS, "Thin the grid.")
    points, unit = as_positions(name, grid)
    points = finite_array(name, points, 1)
    if n_points is not None and len(points) != n_points:
        raise ValueError(
            f"{name} must have one point for each of the curve's {n_points} columns; "
            f"got {len(points)}. Pass the position of every column."
        )
    if len(points) < 2:
        raise ValueError(f"{name} needs at least 2 points; got {len(points)}.")
    turns = np.diff(points) * np.sign(points[1] - points[0]) <= 0
    if turns.any():
        at = int(np.argmax(turns)) + 1
        raise ValueError(
            f"{name} must be strictly increasing or strictly decreasing, but {name}[{at}] = "
            f"{points[at]} follows {points[at - 1]}. Sort it, and the curve's columns with it."
        )
    return Positions(points.copy(), unit)
