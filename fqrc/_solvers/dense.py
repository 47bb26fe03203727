"""Solve a problem whose rows are all at hand."""

from dataclasses import replace

import numpy as np

from fqrc._solvers.canonical import Canonical, Point
from fqrc._solvers.highs import solve_by_highs
from fqrc._solvers.interior import interior_point, robust_start
from fqrc._solvers.newton import approach
from fqrc._solvers.problem import GAP_ACCEPTED, Optimum, Problem
from fqrc._solvers.screening import solve_near
from fqrc._types import Array

# The relative gaps at which the interior point is not run again: for a rough answer, and for one
# that HiGHS finishes or that only guides the choice of λ.
ROUGH_GAP, GUIDING_GAP = 0.01, 1e-6


def _from(form: Canonical, start: Array, residuals: Array | None, rough: bool) -> tuple[Point, int]:
    """The interior point; on the rows near the start, if it is close and has these residuals."""
    point, steps = (None, 0) if residuals is None else solve_near(form, start, residuals)
    if point is not None:
        return point, steps
    point, more = interior_point(form, start, rough=rough)
    return point, steps + more


def solve_dense(
    problem: Problem, solver: str | None = None, start: Array | None = None, rough: bool = False
) -> Optimum:
    """Solve by interior point and then, if it is the ``solver``, by HiGHS.

    ``start`` is a guess at the coefficients. With no ``solver`` the answer only guides
    another fit, and a ``rough`` one need not even pass through any rows.
    """
    form = Canonical(problem)
    first = robust_start(form) if start is None else form.to_canonical(start)
    close = approach(form, first, 1e3 * form.rounding(first)) if form.large else None
    if close and close.settled and rough:
        return form.judge(close.point, close.steps)
    if close:
        point, steps = _from(form, close.point.coef, close.residuals, rough)
        steps += close.steps
    else:
        point, steps = _from(form, first, None, rough)
    optimum = form.judge(point, steps)
    enough = (
        ROUGH_GAP if rough else GAP_ACCEPTED / 10 if solver == "interior-point" else GUIDING_GAP
    )
    # A stall calls for a fresh start. The steps' rounding calls for going on from the best
    # point, with its residuals computed anew.
    for afresh in (False, True, False) if close else (True, False, False):
        # HiGHS is quick from a tight start, so a cheap second try is worth making for it.
        cheap = solver == "highs" and not afresh
        if optimum.relative_gap <= (GAP_ACCEPTED / 10 if cheap else enough):
            continue
        if afresh:
            again, more = interior_point(form, np.zeros(form.size), cautious=True)
        else:
            again, more = _from(form, point.coef, close and form.residuals(point.coef), False)
        steps += more
        other = form.judge(again, steps)
        if other.gap < optimum.gap:
            point, optimum = again, other
    if solver == "highs" and not rough:
        vertex = solve_by_highs(form, point.coef, optimum)
        optimum = replace(vertex, n_iter=optimum.n_iter + vertex.n_iter)
    return replace(optimum, gap=np.inf) if solver and form.is_lopsided() else optimum
