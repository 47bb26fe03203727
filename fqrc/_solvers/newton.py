"""Come close to a large problem's optimum, by Newton's steps on a smoothed loss.

The check loss is rounded off within a window about the fit. Only the rows in the window enter
the Hessian, so a step costs little more than reading the rows. The window narrows as the steps
shorten. Nothing here is proved: the result is a start, or a rough fit.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fqrc._solvers.canonical import Canonical, Point
from fqrc._types import Array

# Newton's steps, and the trials of each one's length. Past these the interior point is quicker.
MAX_STEPS, MAX_TRIALS = 12, 6
# The fit is close once a step moves no row by more than this many of the narrowest windows.
CLOSE = 1.2
# The window narrows no faster than this, and widens as fast after a step that overshot it.
NARROWING = 4
# The share of an even density that is added to the Hessian, for directions the window lacks.
DAMPING = 0.01
# A step is long enough once the slope along it has fallen to this share.
FLAT = 0.3


class Approach(NamedTuple):
    point: Point
    residuals: Array
    steps: int
    settled: bool


def _dual(form: Canonical, scaled: Array) -> Array:
    """``scaled`` is each residual over the whole width of its window."""
    return form.weights * (scaled.clip(-0.5, 0.5) + (form.quantile - 0.5))


def _length(form: Canonical, scaled: Array, moves: Array, widths: Array, *line: float) -> float:
    """How far to go, by the secant method. ``line`` is the slope at the start, and the penalty's
    slope and curvature there."""
    first, penalty, curvature = line
    shifts, length = moves / widths, 1.0
    low, high = (0.0, first), None
    for _ in range(MAX_TRIALS):
        slope = penalty + length * curvature - _dual(form, scaled - length * shifts) @ moves
        if abs(slope) <= FLAT * -first:
            break
        low, high = ((length, slope), high) if slope < 0 else (low, (length, slope))
        if high is None:
            length *= min(first / min(first - slope, 0.1 * first), 10)
        else:
            length = low[0] + (high[0] - low[0]) * np.clip(low[1] / (low[1] - high[1]), 0.1, 0.9)
    return length


def approach(form: Canonical, coef: Array, resolution: float) -> Approach | None:
    """None if there is no window to be had, as when many rows are tied on the fit."""
    leverage, classes, residuals = form.gram.leverage, form.gram.classes, form.residuals(coef)
    # A window that reached past the tail would shift the fit.
    tail = max(0.9 * min(form.quantile, 1 - form.quantile), 3 * form.size / form.n_rows)
    windows = np.zeros(len(classes.sizes))
    for steps in range(1, MAX_STEPS + 1):
        narrowest = classes.windows(np.abs(residuals) / leverage, form.n_near, tail)
        if not narrowest[np.argmax(classes.sizes)] > resolution:
            return None
        # A class of a row or two lies on the fit.
        narrowest[narrowest <= resolution] = narrowest.max()
        windows = np.maximum(windows, narrowest)
        widths = 2 * classes.spread(windows) * leverage
        scaled = residuals / widths
        near = np.flatnonzero(np.abs(scaled) <= 0.5)
        if not len(near):
            # The nearest rows are all tied at the window's edge, and rounding put them outside.
            return None
        every = max(1, len(near) // form.n_near)
        near = near[::every]
        densities = every * form.weights[near] / widths[near]
        hessian = form.hessian(near, densities)
        even = form.weights[near].sum() * every / widths[near].mean()
        hessian[np.diag_indices(form.size)] += form.curvature + DAMPING * even
        pull = form.curvature * coef
        descent = form.gradient(_dual(form, scaled)) - pull
        _, step, failed = lapack.dposv(hessian, descent)
        if failed or not 0 < descent @ step < np.inf:
            return None
        moves = form.fitted(step)
        line = -descent @ step, pull @ step, form.curvature @ step**2
        length = _length(form, scaled, moves, widths, *line)
        coef, residuals = coef + length * step, residuals - length * moves
        moved = 2 * max(length, 1) * np.abs(moves) / widths
        settled = bool((windows <= 1.5 * narrowest).all() and moved.max() < CLOSE)
        if settled or steps == MAX_STEPS:
            break
        means = np.array([moved[rows].mean() for rows in classes.members])
        windows *= means.clip(1 / NARROWING, NARROWING)
    return Approach(Point(coef, _dual(form, residuals / widths)), residuals, steps, settled)
