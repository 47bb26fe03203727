"""The HiGHS route: a linear program on the rows near the fit, grown until it is exact.

The program can only lower the objective; see relaxation.py. So adding the rows that end on the
wrong side, and a tangent of the penalty at each new point, closes the gap from any start.
"""

from dataclasses import replace

import numpy as np

from fqrc._kernels.fits import typical
from fqrc._kernels.workers import check_halt
from fqrc._solvers.canonical import Canonical, Point, Stack
from fqrc._solvers.problem import GAP_ACCEPTED, GAP_AIMED, Optimum, check_loss, slopes
from fqrc._solvers.relaxation import Round, relax
from fqrc._types import Array

# From the interior point one round is usual. These bound a start that is far off: the rounds in
# all, and those in a row that gain nothing.
MAX_ROUNDS, STALLED_ROUNDS = 200, 12
# HiGHS's work is pivots times entries. It gets n d² of it and this many d³ more, which is about
# the time of ten interior-point steps: where many rows are tied on the fit, a vertex may take all
# of them to find, and would add nothing to a start that is already proved.
CUBES, MIN_WORK = 10, 1e5
# A start that is not proved gets this many times as much, and at least about a second's worth.
RESCUE, MIN_RESCUE = 30, 5e8
# In typical residuals: a row this near the fit may be tied on it. It is, if its dual is farther
# from its bound than this many times its distance.
TIED, UNDECIDED = 1e-5, 1e-3
# The least zoom, in typical residuals, and the first tangents' distance, in zooms.
FINE = 1e-4
# In typical residuals, what a row must lose by being on the wrong side to count as there.
REGRET = 1e-13
# The radius grows so many times when a step reaches it, and the zoom when HiGHS fails.
GROWTH = 8


def _budget(form: Canonical, proved: bool) -> float:
    work = form.size**2 * (form.n_rows + CUBES * form.size) + MIN_WORK
    return work if proved else max(RESCUE * work, MIN_RESCUE)


def _nearest(distances: Array, count: int) -> Array:
    return distances.argpartition(min(count, distances.shape[-1] - 1))[..., :count]


def _first_round(form: Canonical, stack: Stack, coefs: Array, starts: list[Optimum]) -> Round:
    residuals = form.residuals(stack, coefs)
    distances, sides = np.abs(residuals), form.weights * slopes(residuals, stack.quantiles[:, None])
    scale = np.array(
        [
            typical(distances[k], start.resolution) or typical(stack.response) or 1.0
            for k, start in enumerate(starts)
        ]
    )
    # Rows on the fit keep their share; snapping them would unbalance a tied solution.
    duals, scaled = (
        np.array([s.dual for s in starts]) / form.unit_weight,
        distances / scale[:, None],
    )
    tied = (scaled < TIED) & (np.abs(duals - sides) > UNDECIDED * form.weights * scaled)
    rows = np.sort(_nearest(distances, form.size + form.size // 4 + 2))
    zoom = scale * scaled[np.arange(len(rows))[:, None], rows].max(axis=1).clip(FINE, 1)
    tangents = coefs[:, None] + np.array([[-FINE], [FINE]]) * zoom[:, None, None]
    centre = Point(coefs, np.where(tied, duals, sides))
    return Round(stack, centre, rows, tangents, scale=scale, radius=scale, zoom=zoom)


def _wrong_rows(form: Canonical, at: Round, point: Point) -> Array:
    """Of the rows left out that the point has on the wrong side, the nearest to the centre."""
    (moved,), (dual,) = form.residuals(at.stack, point.coef), point.dual
    regret = form.weights * check_loss(moved, at.stack.quantiles[0]) - dual * moved
    regret[at.rows[0]] = 0
    wrong = np.flatnonzero(regret > REGRET * at.scale[0])
    distances = np.abs(form.residuals(at.stack, at.centre.coef)[0, wrong])
    return wrong[_nearest(distances, at.rows.size)] if len(wrong) else wrong


def solve_by_highs(form: Canonical, stack: Stack, coef: Array, start: Optimum) -> Optimum:
    """Solve a stack of one from any coefficients, whose objective and dual are the ``start``'s."""
    at = _first_round(form, stack, coef[None], [start])
    best, lowest, stalled, rounds, spent = start, start.objective, 0, 0, 0.0
    while rounds < MAX_ROUNDS and stalled < STALLED_ROUNDS:
        check_halt()
        if (left := _budget(form, best.relative_gap <= GAP_ACCEPTED) - spent) <= 0:
            break
        relaxed, work = relax(form, at, left)
        rounds, spent, stalled = rounds + 1, spent + work, stalled + 1
        if relaxed is None:
            at, stalled = at._replace(zoom=GROWTH * at.zoom), stalled + STALLED_ROUNDS // 4
            continue
        point, finished = relaxed
        at_the_edge = np.abs(point.coef - at.centre.coef).max() > 0.99 * at.radius[0]
        for candidate in (finished, point):
            (optimum,) = form.judge(stack, candidate, start.n_iter + rounds)
            if optimum.relative_gap <= GAP_AIMED:
                return optimum
            if optimum.gap < best.gap:
                stalled *= optimum.gap > 0.9 * best.gap
                best = optimum
            if optimum.objective < lowest:
                stalled *= optimum.objective > lowest - 1e-9 * optimum.size
                at = at._replace(centre=Point(candidate.coef, at.centre.dual))
                lowest = optimum.objective

        if len(wrong := _wrong_rows(form, at, point)):
            at, stalled = at._replace(rows=np.union1d(at.rows, wrong)[None]), 0
        elif at_the_edge:
            radius, stalled = GROWTH * at.radius, 0
            at = at._replace(radius=radius, zoom=np.maximum(at.zoom, 1e-6 * radius))
        tangents = [at.tangents, point.coef[None], finished.coef[None]]
        at = at._replace(tangents=np.concatenate(tangents, axis=1))
    return replace(best, n_iter=start.n_iter + rounds)


def finish_by_highs(
    form: Canonical, stack: Stack, coefs: Array, starts: list[Optimum]
) -> list[Optimum]:
    """One round for the whole stack, and then more for any fit that it left unproved."""
    if form.size == 0:
        return starts
    found: list[Optimum | None] = [None] * len(starts)
    if len(starts) > 1:
        relaxed, _ = relax(form, _first_round(form, stack, coefs, starts), _budget(form, True))
        if relaxed:
            optima = form.judge(stack, relaxed.finished, np.array([s.n_iter + 1 for s in starts]))
            found = [optimum if optimum.relative_gap <= GAP_AIMED else None for optimum in optima]
    return [
        optimum or solve_by_highs(form, stack.some([k]), coefs[k], starts[k])
        for k, optimum in enumerate(found)
    ]
