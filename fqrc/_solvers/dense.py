"""Solve problems whose rows are all at hand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fqrc._kernels.fits import CAUTIOUS, CLOSE, COLD, WARM, descend
from fqrc._solvers.canonical import Canonical, Point, Stack
from fqrc._solvers.highs import finish_by_highs
from fqrc._solvers.problem import GAP_ACCEPTED, GAP_AIMED, Optimum, Problem
from fqrc._types import Array

# The relative gaps at which the interior point is not run again: for a rough answer, for one that
# HiGHS finishes or that only guides the choice of λ, and for one that stands.
ROUGH_GAP, GUIDING_GAP, FINAL_GAP = 0.01, 1e-6, GAP_ACCEPTED / 10
# A solve takes ten to thirty steps, and a stall is given up long before this.
MAX_STEPS = 200


def _descend(
    form: Canonical, stack: Stack, starts: Array, how: int, rough: bool = False
) -> tuple[Array, list[Optimum], Array, Array]:
    """Canonical coefficients and their optima; whether each came close, and whether it settled."""
    coefs, duals, (steps, close, settled, through) = descend(
        form, stack.quantiles, form.curvatures(stack), starts, how, rough, GAP_AIMED, MAX_STEPS
    )
    for k in through.nonzero()[0]:
        coefs[k] = form.refined(coefs[k])
    return coefs, form.judge(stack, Point(coefs, duals), steps), close, settled


def _try_again(
    form: Canonical, stack: Stack, coef: Array, best: Optimum, close: bool, gaps: dict[bool, float]
) -> tuple[Array, Optimum]:
    """A stall calls for a fresh start. The steps' rounding calls for going on from the best point,
    with its residuals computed anew. ``gaps`` says when each is worth its cost."""
    steps = best.n_iter
    for afresh in (False, True, False) if close else (True, False, False):
        if best.relative_gap > gaps[afresh]:
            how = CAUTIOUS if afresh else CLOSE if close else WARM
            (again,), (other,), *_ = _descend(form, stack, coef[None] * (not afresh), how)
            steps += other.n_iter
            if other.gap < best.gap:
                coef, best = again, other
    return coef, replace(best, n_iter=steps)


def solve_stack(
    form: Canonical,
    stack: Stack,
    solver: str | None = None,
    starts: Sequence[Array] = (),
    rough: bool = False,
) -> list[Optimum]:
    """Solve by interior point and then, if it is the ``solver``, by HiGHS.

    ``starts`` are guesses at the first fits' coefficients; each later fit starts from the one
    before it. With no ``solver`` the answers only guide other fits, and ``rough`` ones need not
    even pass through any rows.
    """
    first = form.to_canonical(stack, np.array(starts)) if len(starts) else np.empty((0, form.size))
    coefs, optima, close, settled = _descend(
        form, stack, first, WARM if len(first) else COLD, rough
    )
    enough = ROUGH_GAP if rough else FINAL_GAP if solver == "interior-point" else GUIDING_GAP
    # HiGHS is quick from a tight start, so a cheap second try is worth making for it.
    gaps = {True: enough, False: FINAL_GAP if solver == "highs" else enough}
    for k, optimum in enumerate(optima):
        if optimum.relative_gap > gaps[False] and not settled[k]:
            coefs[k], optima[k] = _try_again(form, stack.one(k), coefs[k], optimum, close[k], gaps)
    if solver == "highs" and not rough:
        optima = finish_by_highs(form, stack, coefs, optima)
    return [replace(each, gap=np.inf) for each in optima] if solver and form.is_lopsided else optima


def solve_dense(
    problem: Problem, solver: str | None = None, start: Array | None = None, rough: bool = False
) -> Optimum:
    """One problem, as a stack of one."""
    starts = [] if start is None else [start]
    return solve_stack(Canonical(problem), Stack.of(problem), solver, starts, rough)[0]
