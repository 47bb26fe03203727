"""The HiGHS route: a linear program on the rows near the fit, grown until it is exact.

The program is the dual, with one equation a coefficient:  U'a = eγ.  Rows outside
the working set keep their dual value and move to the right-hand side. The penalty is
replaced by its tangents, each of which is one bounded column. Both changes can only
lower the objective, so adding the rows that end on the wrong side, and a tangent at
each new point, closes the gap from any start.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from fqrc._kernels.residuals import typical
from fqrc._kernels.workers import check_halt
from fqrc._solvers.canonical import Canonical, Point
from fqrc._solvers.problem import GAP_ACCEPTED, GAP_AIMED, Optimum, check_loss, slopes
from fqrc._solvers.simplex import BASIC, LOWER, UPPER, Program, solve_program
from fqrc._types import Array

# From the interior point one round is usual. These bound a start that is far off: the rounds in
# all, and those in a row that gain nothing.
MAX_ROUNDS, STALLED_ROUNDS = 200, 12
# HiGHS's work is pivots times entries. It gets n d² of it and this many d³ more, which is about
# the time of ten interior-point steps: where many rows are tied on the fit, a vertex may take all
# of them to find, and would add nothing to a start that is already proved.
CUBES = 10
# A start that is not proved gets this many times as much, and at least about a second's worth.
RESCUE, MIN_RESCUE = 30, 5e8


def _budget(form: Canonical, proved: bool) -> float:
    work = form.size**2 * (form.n_rows + CUBES * form.size) + 1e5
    return work if proved else max(RESCUE * work, MIN_RESCUE)


def _program(cost: Array, bounds: Array, columns: Array, owners: Array, rhs: Array) -> Program:
    """Minimise cost'x within bounds, with  columns' x₁ − (x₂ summed by owner) = rhs."""
    n, size = columns.shape
    starts = np.concatenate([np.arange(n) * size, n * size + np.arange(len(owners) + 1)])
    index = np.concatenate([np.tile(np.arange(size), n), owners])
    values = np.concatenate([columns.ravel(), np.full(len(owners), -1.0)])
    on_the_fit, basis = np.abs(cost[:n]) < 1e-6, None
    if on_the_fit.sum() == size:
        basis = np.append(np.where(cost <= 0, UPPER, LOWER), np.full(size, LOWER))
        basis[:n][on_the_fit] = BASIC
    return Program(cost, bounds[0], bounds[1], rhs, starts, index, values, basis)


def _tangent_columns(
    tangents: Array, curvature: Array, radius: float
) -> tuple[Array, Array, Array]:
    """Cost, bounds and equation of the columns that stand for eγ, less its value at 0.

    ``tangents`` has one row a round, relative to the centre. Between two tangents the
    slope of the model jumps at their midpoint. The last column on each side has no
    bound, which keeps the step within ``radius`` and the program feasible.
    """
    size = len(curvature)
    points = np.sort(np.vstack([tangents, np.zeros(size)]).clip(-radius, radius), axis=0)
    spans = np.diff(points, axis=0) * curvature
    used = spans > 0
    cost, spans = ((points[1:] + points[:-1]) / 2)[used], spans[used]
    edge, zero, free = np.full(size, radius), np.zeros(size), np.full(size, np.inf)
    return (
        np.concatenate([cost, edge, -edge]),
        np.array(
            [
                np.concatenate([np.where(cost < 0, -spans, 0), zero, -free]),
                np.concatenate([np.where(cost < 0, 0, spans), free, zero]),
            ]
        ),
        np.concatenate([np.nonzero(used)[1], np.arange(size), np.arange(size)]),
    )


def _relaxation(
    form: Canonical,
    centre: Point,
    rows: Array,
    tangents: Array,
    radius: float,
    zoom: float,
    budget: float,
) -> tuple[tuple[Point, Array] | None, float]:
    """Solve the program. Returns its point and the rows that it interpolates; and the work."""
    dual = centre.dual.copy()
    dual[rows] = 0
    rhs = form.curvature * centre.coef - form.gradient(dual)
    design = form.rows(rows)
    lengths = np.linalg.norm(design, axis=1)
    lengths[lengths == 0] = 1
    cost, bounds, owners = _tangent_columns(
        (tangents - centre.coef) / zoom, form.curvature * zoom, radius / zoom
    )
    gain = (form.response[rows] - design @ centre.coef) / lengths / zoom
    # Within the radius a farther row cannot change side, so its distance is immaterial.
    beyond = 2 * np.sqrt(form.size) * radius / zoom
    program = _program(
        np.concatenate([-gain.clip(-beyond, beyond), cost]),
        np.hstack(
            [np.outer([form.quantile - 1, form.quantile], form.weights[rows] * lengths), bounds]
        ),
        design / lengths[:, None],
        owners,
        rhs,
    )
    vertex, pivots = solve_program(program, int(budget / len(program.values)))
    work = (pivots + 1.0) * len(program.values)
    if vertex is None:
        return None, work
    values, multipliers, basic = vertex
    dual[rows] = values[: len(rows)] / lengths
    interpolated = rows[basic[basic < len(rows)]]
    return (Point(centre.coef - zoom * multipliers, dual), interpolated), work


def _finish(form: Canonical, point: Point, interpolated: Array, scale: float) -> Point:
    """The exact optimum if the interpolated rows and the others' sides are right."""
    size, active = form.size, form.rows(interpolated)
    # The trace of curvature holds still any direction along which the objective is flat.
    curvature = form.curvature * scale + 1e-9
    shrink = 1 / np.sqrt(1 + curvature)
    system = np.diag(np.concatenate([curvature * shrink**2, np.zeros(len(active))]))
    system[size:, :size] = active * shrink
    system[:size, size:] = -system[size:, :size].T
    rhs = np.concatenate(
        [
            (form.gradient(point.dual) - form.curvature * point.coef) * shrink,
            (form.response[interpolated] - active @ point.coef) / scale,
        ]
    )
    _, _, step, failed = lapack.dgesv(system, rhs)
    if failed or not np.abs(step).max() < 1e50:
        return point
    dual = point.dual.copy()
    dual[interpolated] += step[size:]
    return Point(point.coef + scale * shrink * step[:size], dual)


def _nearest(distances: Array, count: int) -> Array:
    return np.argpartition(distances, min(count, len(distances) - 1))[:count]


def solve_by_highs(form: Canonical, coef: Array, warm: Optimum | None = None) -> Optimum:
    """Solve from any coefficients. Their ``warm`` optimum's dual makes one round enough."""
    residuals = form.residuals(coef)
    sides = form.weights * slopes(residuals, form.quantile)
    if form.size == 0:
        return form.judge(Point(coef, sides))
    best = warm or form.judge(Point(coef, sides))
    scale = typical(residuals, best.resolution) or typical(form.response) or 1.0
    if warm is not None:
        dual = warm.dual / form.unit_weight
        # Rows on the fit keep their share; snapping them would unbalance a tied solution.
        undecided = np.abs(dual - sides) > 1e-3 * form.weights * np.abs(residuals) / scale
        undecided &= np.abs(residuals) < 1e-5 * scale
        sides = np.where(undecided, dual, sides)
    centre, lowest = Point(coef, sides), best.objective
    working = np.zeros(form.n_rows, dtype=bool)
    working[_nearest(np.abs(residuals), form.size + form.size // 4 + 2)] = True
    # HiGHS's tolerances are absolute, so the program is posed in units of these residuals.
    zoom = min(max(float(np.abs(residuals[working]).max()), 1e-4 * scale), scale)
    tangents = coef + np.array([[-1e-4], [1e-4]]) * zoom
    radius, stalled, rounds = scale, 0, 0

    spent = 0.0
    while rounds < MAX_ROUNDS and stalled < STALLED_ROUNDS:
        check_halt()
        if (left := _budget(form, best.relative_gap <= GAP_ACCEPTED) - spent) <= 0:
            break
        rounds, rows = rounds + 1, np.flatnonzero(working)
        answer, work = _relaxation(form, centre, rows, tangents, radius, zoom, left)
        spent += work
        if answer is None:
            zoom, stalled = 10 * zoom, stalled + STALLED_ROUNDS // 3
            continue
        point, interpolated = answer
        finished = _finish(form, point, interpolated, scale)
        stalled += 1
        previous = centre.coef
        for candidate in (finished, point):
            optimum = form.judge(candidate)
            if optimum.relative_gap <= GAP_AIMED:
                return replace(optimum, n_iter=rounds)
            if optimum.gap < best.gap:
                stalled *= optimum.gap > 0.9 * best.gap
                best = optimum
            if optimum.objective < lowest:
                stalled *= optimum.objective > lowest - 1e-9 * optimum.size
                centre, lowest = Point(candidate.coef, centre.dual), optimum.objective

        moved = form.residuals(point.coef)
        regret = form.weights * check_loss(moved, form.quantile) - point.dual * moved
        wrong = np.flatnonzero(~working & (regret > 1e-13 * scale))
        if len(wrong):
            closeness = np.abs(form.residuals(centre.coef)[wrong])
            working[wrong[_nearest(closeness, int(working.sum()))]] = True
            stalled = 0
        elif np.abs(point.coef - previous).max() > 0.99 * radius:
            radius, stalled = 8 * radius, 0
            zoom = max(zoom, 1e-6 * radius)
        tangents = np.vstack([tangents, point.coef, finished.coef])
    return replace(best, n_iter=rounds)
