"""Solve a problem whose rows are all at hand."""

from dataclasses import replace

import numpy as np

from fqrc._solvers.canonical import Canonical, Point
from fqrc._solvers.highs import solve_by_highs
from fqrc._solvers.interior import interior_point, robust_start
from fqrc._solvers.newton import approach
from fqrc._solvers.screening import solve_near
from fqrc._solvers.problem import GAP_ACCEPTED, Optimum, Problem
from fqrc._types import Array


def _first_point(form: Canonical, start: Array, rough: bool) -> tuple[Point, int]:
    steps = 0
    if form.large and form.size and (close := approach(form, start, 1e3 * form.rounding(start))):
        if rough:
            return close.point, close.steps
        start = close.point.coef
        point, steps = solve_near(form, start, close.residuals)
        steps += close.steps
        if point is not None:
            return point, steps
    point, more = interior_point(form, start, rough=rough)
    return point, steps + more


def solve_dense(
    problem: Problem,
    solver: str = "interior-point",
    start: Array | None = None,
    rough: bool = False,
) -> Optimum:
    """Solve by interior point and then, if it is the ``solver``, by HiGHS.

    ``start`` is a guess at the coefficients. A ``rough`` answer is not held to a gap.
    """
    form = Canonical(problem)
    first = robust_start(form) if start is None else form.to_canonical(start)
    point, steps = _first_point(form, first, rough)
    optimum = form.judge(point, steps)
    # A stall calls for a fresh start. The steps' rounding calls for going on from the best
    # point, with its residuals computed anew.
    for afresh in (True, False, False):
        if optimum.relative_gap <= (0.01 if rough else GAP_ACCEPTED / 10):
            break
        again, more = interior_point(form, point.coef * (not afresh), cautious=afresh)
        steps += more
        other = form.judge(again, steps)
        if other.gap < optimum.gap:
            point, optimum = again, other
    if solver == "highs" and not rough:
        vertex = solve_by_highs(form, point.coef, optimum)
        optimum = replace(vertex, n_iter=optimum.n_iter + vertex.n_iter)
    return replace(optimum, gap=np.inf) if form.is_lopsided() else optimum
