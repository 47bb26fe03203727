"""Where the compiled interior-point method starts."""

from typing import NamedTuple

import numpy as np

from fqrc._kernels.interior import iterate
from fqrc._kernels.residuals import middle, typical
from fqrc._solvers.canonical import Canonical, Point
from fqrc._solvers.problem import GAP_AIMED
from fqrc._types import Array

# A solve takes ten to thirty steps, and a stall is given up long before this.
MAX_STEPS = 200
# Steps without gain before a start is given up, and the factor by which the next lies farther from
# the bounds. A stall nearly always means that some row had to cross from too far away.
STARTS = ((6, 1.0), (10, 1e3), (20, 1e6))


def robust_start(form: Canonical) -> Array:
    """One or two least-squares steps on clipped residuals, shrunk as the penalty would."""
    coef, spread = np.zeros(form.size), 0.0
    for _ in range(2):
        residuals = form.residuals(coef)
        centre = middle(residuals)
        spread = typical(residuals, centre=centre)
        clipped = residuals.clip(centre - 8 * spread, centre + 8 * spread)
        coef += form.gradient(form.weights * clipped) / form.n_rows
        if (clipped == residuals).all() and not form.curvature.any():
            break
    return coef / (1 + 4 * spread * form.curvature / form.n_rows)


def _refined(form: Canonical, coef: Array) -> Array:
    """A fit through every row, less the rounding that the canonical coordinates added to it."""
    residuals = form.response - form.problem.design @ (form.transform @ coef)
    return coef + (form.curvature == 0) * form.gradient(form.weights * residuals) / form.n_rows


class Part(NamedTuple):
    """Rows that stand in for a form's own, with their residuals at the start.

    Those after the first ``n_own`` are sums of others.
    """

    padded: Array
    residuals: Array
    weights: Array
    n_own: int


def interior_point(
    form: Canonical,
    start: Array,
    *,
    rough: bool = False,
    cautious: bool = False,
    part: Part | None = None,
) -> tuple[Point, int]:
    """Solve from ``start``.

    A ``rough`` solve stops once the rows' sides are settled. A ``cautious`` one begins
    far enough from the bounds to let even the farthest row change side.
    """
    n_own = form.n_rows - form.problem.linear_term
    rows = part or Part(form.padded(), form.residuals(start), form.weights, n_own)
    pulls, n_rows = rows.weights * np.abs(rows.residuals), len(rows.weights)
    rounding = form.rounding(start)
    # A part's start is close, so the penalty there is balanced by the rows left out.
    roughness = 0.0 if part else float(form.curvature @ start**2) / n_rows
    if cautious:
        mu = pulls.mean() + roughness
    else:
        usual = typical(pulls, 64 * rounding) or pulls.max()
        mu = (0.7 * np.minimum(pulls, 8 * usual).sum() + roughness) / n_rows
    # Heavy rows would otherwise start at their bounds, and block every step.
    own = rows.weights[: rows.n_own]
    unevenness = len(own) * (own @ own) / own.sum() ** 2
    if not mu > rounding / 4:
        return Point(start if part else _refined(form, start), np.zeros(n_rows)), 0
    # In a tail few rows are near the fit, so little slack in the others already moves it.
    undecided = min(10 * form.size + 20, n_rows / 4) * min(
        1, 8 * form.quantile * (1 - form.quantile)
    )
    steps = 0
    for patience, factor in STARTS[-1:] if cautious else STARTS:
        coef, dual, more, infeasibility = iterate(
            rows.padded,
            rows.residuals,
            rows.weights,
            form.curvature,
            start,
            form.quantile,
            mu * unevenness * (1 if cautious else factor),
            form.far(rows.residuals),
            GAP_AIMED,
            form.n_rows * rounding / 16 + 1e-20 * mu,
            undecided if rough else -1,
            patience,
            MAX_STEPS,
        )
        steps += more
        if infeasibility < 1e-4:
            break
    return Point(coef, dual), steps
