"""Positions along a curve."""

from typing import Any

import numpy as np

from fqrc._checks import is_number
from fqrc._inputs.clocks import any_on_clock
from fqrc._inputs.numbers import finite_array
from fqrc._inputs.times import UNITS, Positions, as_numbers, as_positions, as_times
from fqrc._limits import MAX_GRID_POINTS, check_limit
from fqrc._types import Array

__all__ = ["UNITS", "Positions", "as_numbers", "as_positions", "as_times", "check_grid", "in_unit"]

# Positions this near, as a share of their span, differ only by the rounding of doubles.
SAME_SHARE = 1e-9
# The rounding of float32 is forgiven too, unless it moves a point by this share of a step.
ROUNDED_STEPS = 0.01
# Or unless it moves the end of a domain by this share of its length, as it would for datetimes.
ROUNDED_SHARE = 1e-5


def same_positions(first: Array, second: Array) -> bool:
    apart = np.abs(first - second)
    span = np.ptp(first)
    single = np.finfo(np.float32).eps * np.abs(first)
    allowed = np.minimum(single, ROUNDED_STEPS * span / len(first))
    return bool((apart <= np.maximum(allowed, SAME_SHARE * span)).all())


def rounding_at_ends(start: float, end: float) -> float:
    """How far beyond a domain's end a position may lie, and still be that end in float32."""
    single = float(np.finfo(np.float32).eps) * max(abs(start), abs(end))
    length = end - start
    return max(SAME_SHARE * length, min(single, ROUNDED_SHARE * length))


def in_unit(name: str, values: Any, unit: str | None, clock: str | None = None) -> Array:
    """Positions as the numbers of a grid in this unit. Plain numbers are always taken.

    Datetimes are counted on the ``clock``, or else in UTC.
    """
    found = as_positions(name, values, text=unit == "datetime")
    if found.unit not in (None, unit):
        raise ValueError(
            f"{name} holds {found.unit}s, but the grid holds {unit or 'number'}s. "
            "Give positions in the units of the grid."
        )
    if clock and found.unit == "datetime":
        return any_on_clock(name, values, found.values, clock)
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
