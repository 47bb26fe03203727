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


class _Try(NamedTuple):
    """A way to begin again, and the relative gap above which that is worth its cost."""

    how: int
    gap: float
    walk: bool = False


class _Descent(NamedTuple):
    """For each fit: its canonical coefficients, its optimum, and how it got there.

    It was ``walked`` to; or Newton's steps came ``close``, and a rough fit ``settled`` there.
    """

    coefs: Array
    optima: list[Optimum]
    pivots: Array
    walked: Array
    close: Array
    settled: Array


def _descend(
    form: Canonical, stack: Stack, starts: Array, how: int, rough: bool = False, walk: bool = False
) -> _Descent:
    coefs, duals, notes = descend(form, stack, starts, how, rough, walk, GAP_AIMED, MAX_STEPS)
    steps, pivots, walked, close, settled, through_every_row = notes
    for k in np.flatnonzero(through_every_row):
        coefs[k] = form.refined(stack, coefs[k])
    optima = form.judge(stack, Point(coefs, duals), steps)
    return _Descent(coefs, optima, pivots, walked, close, settled)


def _tries(found: _Descent, number: int, wanted: float, tight: float) -> list[_Try]:
    """A stall calls for a fresh start, and the steps' rounding for going on from the best point.

    Going on is cheap, and HiGHS is quick from a tight start.
    """
    if found.walked[number]:
        return [_Try(WARM, tight), _Try(CAUTIOUS, wanted), _Try(WARM, tight)]
    if found.close[number]:
        tries = [_Try(CLOSE, tight), _Try(CAUTIOUS, wanted), _Try(CLOSE, tight)]
    else:
        tries = [_Try(CAUTIOUS, wanted), _Try(WARM, tight), _Try(WARM, tight)]
    return [*tries, _Try(WARM, wanted, walk=True)]


def _try_again(
    form: Canonical, stack: Stack, coef: Array, best: Optimum, tries: list[_Try]
) -> tuple[Array, Optimum]:
    steps = best.n_iter
    for how, gap, walk in tries:
        if best.relative_gap <= gap:
            continue
        start = np.zeros_like(coef) if how == CAUTIOUS else coef
        again = _descend(form, stack, start[None], how, walk=walk)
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


def _solve_chain(
    form: Canonical, stack: Stack, starts: Array, solver: str | None, rough: bool, walk: bool
) -> _Descent:
    """Whatever the gap does not prove is tried again in other ways."""
    found = _descend(form, stack, starts, WARM if len(starts) else COLD, rough, walk)
    wanted = _gap_wanted(solver, rough)
    tight = FINAL_GAP if solver == "highs" else wanted
    for k, optimum in enumerate(found.optima):
        if optimum.relative_gap > tight and not found.settled[k]:
            tries = _tries(found, k, wanted, tight)
            again = _try_again(form, stack.some([k]), found.coefs[k], optimum, tries)
            found.coefs[k], found.optima[k] = again
            found.walked[k] = False
    return found


def _by_interior_point(form: Canonical, stack: Stack, starts: Array) -> list[Optimum]:
    """It solves the first fit, and the others are continued from that."""
    solver = "interior-point"
    first = _solve_chain(form, stack.some([0]), starts[:1], solver, rough=False, walk=False)
    if len(stack.quantiles) == 1:
        return first.optima
    starts = starts[1:] if len(starts) > 1 else first.coefs
    others = _solve_chain(form, stack.some(slice(1, None)), starts, solver, rough=False, walk=True)
    return first.optima + others.optima


def _by_highs(form: Canonical, stack: Stack, starts: Array, continued: bool) -> list[Optimum]:
    """It finishes the first fit, and any other that is not already a proved vertex."""
    found = _solve_chain(form, stack, starts, "highs", rough=False, walk=True)
    optima = found.optima
    proved = (found.walked > 0) & [optimum.relative_gap <= GAP_AIMED for optimum in optima]
    proved[0] &= continued
    left = np.flatnonzero(~proved).tolist()
    if not left:
        return optima
    finished = finish_by_highs(form, stack.some(left), found.coefs[left], [optima[k] for k in left])
    for k, optimum in zip(left, finished, strict=True):
        optima[k] = optimum
    return optima


def solve_stack(
    form: Canonical,
    stack: Stack,
    solver: str | None = None,
    starts: Sequence[Array] = (),
    rough: bool = False,
    continued: bool = False,
) -> list[Optimum]:
    """Solve a chain of fits, each by a walk from its start, or else by the interior point.

    ``starts`` are guesses at the first fits' coefficients; each later fit starts from the one
    before it. With no ``solver`` the answers only guide other fits, and ``rough`` ones need not
    even pass through any rows. A chain is ``continued`` if the solver gave its first start.
    """
    guesses = np.empty((0, form.size))
    if len(starts):
        guesses = form.to_canonical(stack, np.array(starts))
    if solver is None or rough:
        return _solve_chain(form, stack, guesses, solver, rough, walk=not rough).optima
    if solver == "highs":
        optima = _by_highs(form, stack, guesses, continued)
    elif continued:
        optima = _solve_chain(form, stack, guesses, solver, rough=False, walk=True).optima
    else:
        optima = _by_interior_point(form, stack, guesses)
    if form.is_lopsided:
        return [replace(optimum, gap=np.inf) for optimum in optima]
    return optima


def solve_dense(
    problem: Problem,
    solver: str | None = None,
    start: Array | None = None,
    rough: bool = False,
    form: Canonical | None = None,
) -> Optimum:
    """One problem, as a stack of one. Its ``form`` may be known."""
    stack = Stack.of(problem.response, np.array([problem.quantile]))
    starts = [] if start is None else [start]
    return solve_stack(form or Canonical.of(problem), stack, solver, starts, rough)[0]
