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

# From the interior point one round is usual. This bounds a start that is far off.
MAX_ROUNDS = 200
# So many rounds in a row may gain nothing. One in which HiGHS fails counts as so many more.
STALLED_ROUNDS = 12
FAILURE_ROUNDS = 3
# A round gains if it cuts the gap to this share, or the objective by this share of its size.
GAINING_GAP = 0.9
LEAST_GAIN = 1e-9
# HiGHS's work is pivots times entries. It gets n d² of it and this many d³ more, which is about
# the time of ten interior-point steps: where many rows are tied on the fit, a vertex may take all
# of them to find, and would add nothing to a start that is already proved.
CUBES = 10
MIN_WORK = 1e5
# A start that is not proved gets this many times as much, and at least about a second's worth.
RESCUE = 30
MIN_RESCUE = 5e8
# In typical residuals: a row this near the fit may be tied on it.
TIED = 1e-5
# It is, if its dual is farther from its bound than this many times its distance.
UNDECIDED = 1e-3
# The least zoom, in typical residuals, and the first tangents' distance, in zooms.
FINE = 1e-4
# In typical residuals, what a row must lose by being on the wrong side to count as there.
REGRET = 1e-13
# The radius grows so many times when a step reaches it, and the zoom when HiGHS fails.
GROWTH = 8
# A step of this share of the radius has reached it.
REACHED = 0.99
# The zoom is kept to at least this share of a grown radius, which bounds the program's costs.
LEAST_ZOOM = 1e-6


def _budget(form: Canonical, proved: bool) -> float:
    work = form.size**2 * (form.n_rows + CUBES * form.size) + MIN_WORK
    if proved:
        return work
    return max(RESCUE * work, MIN_RESCUE)


def _nearest(distances: Array, count: int) -> Array:
    return distances.argpartition(min(count, distances.shape[-1] - 1))[..., :count]


def _first_round(form: Canonical, stack: Stack, coefs: Array, starts: list[Optimum]) -> Round:
    residuals = form.residuals(stack, coefs)
    distances = np.abs(residuals)
    sides = form.weights * slopes(residuals, stack.quantiles[:, None])
    scale = np.array(
        [
            typical(distances[k], start.resolution) or typical(stack.response) or 1.0
            for k, start in enumerate(starts)
        ]
    )
    scaled = distances / scale[:, None]

    # Rows on the fit keep their share; snapping them would unbalance a tied solution.
    duals = np.array([start.dual for start in starts]) / form.unit_weight
    tied = (scaled < TIED) & (np.abs(duals - sides) > UNDECIDED * form.weights * scaled)
    centre = Point(coefs, np.where(tied, duals, sides))

    # A fit passes through at most as many rows as it has coefficients. A few more are spare.
    n_working = form.size + form.size // 4 + 2
    rows = np.sort(_nearest(distances, n_working))
    farthest = scaled[np.arange(len(rows))[:, None], rows].max(axis=1)
    zoom = scale * farthest.clip(FINE, 1)
    tangents = coefs[:, None] + np.array([[-FINE], [FINE]]) * zoom[:, None, None]
    return Round(stack, centre, rows, tangents, scale=scale, radius=scale, zoom=zoom)


def _wrong_rows(form: Canonical, at: Round, point: Point) -> Array:
    """Of the rows left out that the point has on the wrong side, the nearest to the centre."""
    (residuals,) = form.residuals(at.stack, point.coef)
    (dual,) = point.dual
    regret = form.weights * check_loss(residuals, at.stack.quantiles[0]) - dual * residuals
    regret[at.rows[0]] = 0
    wrong = np.flatnonzero(regret > REGRET * at.scale[0])
    if not len(wrong):
        return wrong
    distances = np.abs(form.residuals(at.stack, at.centre.coef)[0, wrong])
    return wrong[_nearest(distances, at.rows.size)]


def solve_by_highs(form: Canonical, stack: Stack, coef: Array, start: Optimum) -> Optimum:
    """Solve a stack of one from any coefficients, whose objective and dual are the ``start``'s."""
    at = _first_round(form, stack, coef[None], [start])
    best = start
    lowest = start.objective
    rounds = 0
    stalled = 0
    spent = 0.0
    while rounds < MAX_ROUNDS and stalled < STALLED_ROUNDS:
        check_halt()
        left = _budget(form, proved=best.relative_gap <= GAP_ACCEPTED) - spent
        if left <= 0:
            break
        relaxed, work = relax(form, at, left)
        rounds += 1
        stalled += 1
        spent += work
        if relaxed is None:
            at = at._replace(zoom=GROWTH * at.zoom)
            stalled += FAILURE_ROUNDS
            continue
        point, finished = relaxed
        at_the_edge = np.abs(point.coef - at.centre.coef).max() > REACHED * at.radius[0]

        # Keep the answer with the least gap, and centre the next round on the lowest point.
        for candidate in (finished, point):
            (optimum,) = form.judge(stack, candidate, start.n_iter + rounds)
            if optimum.relative_gap <= GAP_AIMED:
                return optimum
            if optimum.gap < best.gap:
                if optimum.gap <= GAINING_GAP * best.gap:
                    stalled = 0
                best = optimum
            if optimum.objective < lowest:
                if optimum.objective <= lowest - LEAST_GAIN * optimum.size:
                    stalled = 0
                at = at._replace(centre=Point(candidate.coef, at.centre.dual))
                lowest = optimum.objective

        # Grow the program: by the rows on the wrong side or else by its radius, and by tangents.
        wrong = _wrong_rows(form, at, point)
        if len(wrong):
            at = at._replace(rows=np.union1d(at.rows, wrong)[None])
            stalled = 0
        elif at_the_edge:
            radius = GROWTH * at.radius
            at = at._replace(radius=radius, zoom=np.maximum(at.zoom, LEAST_ZOOM * radius))
            stalled = 0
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
        at = _first_round(form, stack, coefs, starts)
        relaxed, _ = relax(form, at, _budget(form, proved=True))
        if relaxed:
            steps = np.array([start.n_iter + 1 for start in starts])
            for k, optimum in enumerate(form.judge(stack, relaxed.finished, steps)):
                if optimum.relative_gap <= GAP_AIMED:
                    found[k] = optimum
    return [
        optimum or solve_by_highs(form, stack.some([k]), coefs[k], starts[k])
        for k, optimum in enumerate(found)
    ]
