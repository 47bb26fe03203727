"""Where the compiled interior-point method starts."""

import numpy as np

from fqrc._kernels.interior import iterate
from fqrc._kernels.residuals import middle, typical
from fqrc._solvers.canonical import Canonical, Point
from fqrc._solvers.problem import GAP_AIMED
from fqrc._types import Array

MAX_STEPS = 200


def robust_start(form: Canonical) -> Array:
    """One or two least-squares steps on clipped residuals, shrunk as the penalty would."""
    coef, spread = np.zeros(form.size), 0.0
    for _ in range(2):
        residuals = form.residuals(coef)
        centre = middle(residuals)
        spread = typical(residuals, centre=centre)
        clipped = residuals.clip(centre - 8 * spread, centre + 8 * spread)
        coef += form.design.T @ (form.weights * clipped) / form.n_rows
        if (clipped == residuals).all() and not form.curvature.any():
            break
    return coef / (1 + 4 * spread * form.curvature / form.n_rows)


def interior_point(
    form: Canonical, start: Array, *, rough: bool = False, cautious: bool = False
) -> tuple[Point, int]:
    """Solve from ``start``.

    A ``rough`` solve stops once the rows' sides are settled. A ``cautious`` one begins
    far enough from the bounds to let even the farthest row change side.
    """
    residuals = form.residuals(start)
    pulls = form.weights * np.abs(residuals)
    rounding = form.rounding(start)
    roughness = float(form.curvature @ start**2) / form.n_rows
    if cautious:
        mu = pulls.mean() + roughness
    else:
        usual = typical(pulls, 64 * rounding) or pulls.max()
        mu = (0.7 * np.minimum(pulls, 8 * usual).sum() + roughness) / form.n_rows
    if not mu > rounding / 4:
        return Point(start, np.zeros(form.n_rows)), 0
    # In a tail few rows are near the fit, so little slack in the others already moves it.
    undecided = min(10 * form.size + 20, form.n_rows / 4) * min(
        1, 8 * form.quantile * (1 - form.quantile)
    )
    coef, dual, steps = iterate(
        form.padded,
        residuals,
        form.weights,
        form.curvature,
        start,
        form.quantile,
        mu,
        form.far(residuals),
        GAP_AIMED,
        form.n_rows * rounding / 16 + 1e-20 * mu,
        undecided if rough else -1,
        MAX_STEPS,
    )
    return Point(coef, dual), steps
