"""Solve problems whose rows are all at hand."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fqrc._kernels.fits import CAUTIOUS, CLOSE, COLD, WARM, descend
from fqrc._solvers.canonical import Canonical, Point, Stack
from fqrc._solvers.highs import finish_by_highs
from fqrc._solvers.problem import GAP_ACCEPTED, GAP_AIMED, Optimum, Problem
from fqrc._types import Array

# The relative gaps at which the interior point is not run again: for a rough answer, for one that
# HiGHS finishes or that only guides the choice of λ, and for one that stands.
ROUGH_GAP = 0.01
GUIDING_GAP = 1e-6
FINAL_GAP = GAP_ACCEPTED / 10
# A solve takes ten to thirty steps, and a stall is given up long before this.
MAX_STEPS = 200


class _Descent(NamedTuple):
    """For each fit: its canonical coefficients and its optimum.

    Also whether Newton's steps came ``close``, and whether a rough fit ``settled`` there.
    """

    coefs: Array
    optima: list[Optimum]
    close: Array
    settled: Array


def _descend(
    form: Canonical, stack: Stack, starts: Array, how: int, rough: bool = False
) -> _Descent:
    coefs, duals, notes = descend(form, stack, starts, how, rough, GAP_AIMED, MAX_STEPS)
    steps, close, settled, through_every_row = notes
    for k in np.flatnonzero(through_every_row):
        coefs[k] = form.refined(stack, coefs[k])
    return _Descent(coefs, form.judge(stack, Point(coefs, duals), steps), close, settled)


def _try_again(
    form: Canonical, stack: Stack, coef: Array, best: Optimum, tries: list[tuple[int, float]]
) -> tuple[Array, Optimum]:
    """Each try is a way to begin, and the gap above which that is worth its cost."""
    steps = best.n_iter
    for how, gap in tries:
        if best.relative_gap <= gap:
            continue
        start = np.zeros_like(coef) if how == CAUTIOUS else coef
        again = _descend(form, stack, start[None], how)
        steps += again.optima[0].n_iter
        if again.optima[0].gap < best.gap:
            coef = again.coefs[0]
            best = again.optima[0]
    return coef, replace(best, n_iter=steps)


def _gap_wanted(solver: str | None, rough: bool) -> float:
    if rough:
        return ROUGH_GAP
    if solver == "interior-point":
        return FINAL_GAP
    return GUIDING_GAP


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
    if len(starts):
        found = _descend(form, stack, form.to_canonical(stack, np.array(starts)), WARM, rough)
    else:
        found = _descend(form, stack, np.empty((0, form.size)), COLD, rough)
    coefs, optima, close, settled = found

    # A stall calls for a fresh start. The steps' rounding calls for going on from the best point,
    # with its residuals computed anew. That is cheap, and HiGHS is quick from a tight start.
    wanted = _gap_wanted(solver, rough)
    tight = FINAL_GAP if solver == "highs" else wanted
    for k, optimum in enumerate(optima):
        if optimum.relative_gap <= tight or settled[k]:
            continue
        if close[k]:
            tries = [(CLOSE, tight), (CAUTIOUS, wanted), (CLOSE, tight)]
        else:
            tries = [(CAUTIOUS, wanted), (WARM, tight), (WARM, tight)]
        coefs[k], optima[k] = _try_again(form, stack.some([k]), coefs[k], optimum, tries)

    if solver == "highs" and not rough:
        optima = finish_by_highs(form, stack, coefs, optima)
    if solver and form.is_lopsided:
        return [replace(optimum, gap=np.inf) for optimum in optima]
    return optima


def solve_dense(
    problem: Problem, solver: str | None = None, start: Array | None = None, rough: bool = False
) -> Optimum:
    """One problem, as a stack of one."""
    stack = Stack.of(problem.response, np.array([problem.quantile]))
    starts = [] if start is None else [start]
    return solve_stack(Canonical.of(problem), stack, solver, starts, rough)[0]
