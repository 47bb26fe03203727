"""Splines that join up after a period, as combinations of ordinary ones on the same knots."""

import math
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from fqrc._checks import show
from fqrc._design.basis import SplineBasis
from fqrc._inputs.grids import in_unit, rounding_at_ends
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array
from fqrc._warnings import warn

# A gap from the grid's end back to its start looks like a wrong unit if it is longer than the grid,
# and than so many of its widest steps.
WIDE_GAP_STEPS = 2.5


def check_period(name: str, period: Any, unit: str | None = None) -> float:
    """In the grid's numbers. On a grid of times it may be a duration."""
    value = in_unit(name, period, unit and "duration") if not isinstance(period, bool) else np.nan
    if not (np.ndim(value) == 0 and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive length, such as 24; got {show(period)}.")
    return float(value)


def period_of(argument: str, given: Any, grid: Array, unit: str | None) -> float | None:
    """The period of curves on this grid, if they have one."""
    if given is None:
        return None
    period = check_period(argument, given, unit)
    span = np.ptp(grid)
    if period < span - rounding_at_ends(grid.min(), grid.max()):
        raise ValueError(
            f"{argument} is {period:g}, shorter than the grid, which spans {span:g}. Give it "
            "in the grid's units: for hours 0 to 23, grid=range(24) and period=24."
        )
    if period - span > max(span, np.abs(np.diff(grid)).max() * WIDE_GAP_STEPS):
        warn(
            f"{argument} is {period:g}, but the grid spans only {span:g}, so most of each "
            "curve is a straight line from its end back to its start. Give the grid in the "
            "period's units."
        )
    return max(period, float(span))


def fold(basis: SplineBasis) -> Array:
    """Column j holds the coefficients in ``basis`` of the j-th B-spline that wraps around it."""
    count = basis.n_interior_knots + 1
    degree = basis.degree
    points = (np.arange(basis.n_basis * 3) + 0.5) / (basis.n_basis * 3)
    points = np.union1d(points, (np.arange(degree + 1) + 0.5) / (degree + 1) / count)
    points = np.union1d(points, 1 - points)
    even = BSpline.design_matrix(points, np.arange(-degree, count + degree + 1) / count, degree)
    wrapped = even @ np.eye(count)[np.arange(count + degree) % count]
    matrix = np.linalg.lstsq(basis._dense(points), wrapped, rcond=None)[0]
    # Exact zeros keep W banded.
    return matrix * (np.abs(matrix) > 1e-12)


def folded_penalty(basis: SplineBasis, folding: Array, order: int) -> Penalty:
    """Of all polynomials only a constant is periodic, so nothing else is left unpenalised."""
    size = folding.shape[1]
    _, singular, axes = np.linalg.svd(basis._penalty_factors(order)[0] @ folding)
    rank = size - (order > 0)
    free = np.full((size, size - rank), size**-0.5)
    return Penalty(singular[:rank, None] * axes[:rank], axes[:rank].T / singular[:rank], free)
