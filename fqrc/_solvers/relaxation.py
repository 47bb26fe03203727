"""One round of the HiGHS route: a linear program on the rows near each fit of a stack.

The program is the dual, with one equation a coefficient:  U'a = eγ.  Rows outside the working set
keep their dual value and move to the right-hand side. The penalty is replaced by its tangents, each
of which is one bounded column. Both changes can only lower the objective. The fits share nothing,
but are solved as one program, because starting HiGHS costs more than a small solve.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fqrc._solvers.canonical import Canonical, Point, Stack
from fqrc._solvers.simplex import BASIC, LOWER, UPPER, Program, solve_program
from fqrc._types import Array

# In the program's units: rows this near the centre are guessed to be those that the fit passes by.
ON_THE_FIT = 1e-6
# This trace of curvature holds still any direction along which the objective is flat.
TRACE = 1e-9
# A longer step than this comes of a singular system, and is not taken.
LONGEST_STEP = 1e50


class Round(NamedTuple):
    """Each array has a first axis for the fits.

    ``scale`` is a typical residual. No coefficient moves farther than ``radius``. HiGHS's
    tolerances are absolute, so the program is posed in units of ``zoom``.
    """

    stack: Stack
    centre: Point
    rows: Array
    tangents: Array
    scale: Array
    radius: Array
    zoom: Array


class Relaxed(NamedTuple):
    """The program's own optimum, and the exact one if its rows and their sides are right."""

    point: Point
    finished: Point


def _tangent_columns(form: Canonical, at: Round) -> tuple[Array, Array, Array, Array]:
    """Cost, bounds and equation of the columns that stand for eγ, less its value at the centre.

    Between two tangents the slope of the model jumps at their midpoint. The last column on each
    side has no bound, which keeps the step within the radius and the program feasible.
    """
    zoom = at.zoom[:, None, None]
    radius = (at.radius / at.zoom)[:, None, None]
    centre = at.centre.coef[:, None]
    points = (np.concatenate([at.tangents, centre], axis=1) - centre) / zoom
    points = np.sort(points.clip(-radius, radius), axis=1)
    spans = (points[:, 1:] - points[:, :-1]) * form.curvatures(at.stack)[:, None] * zoom
    used = (spans > 0).nonzero()
    fits, _, columns = used
    midpoints = (points[:, 1:] + points[:, :-1])[used] / 2
    edges = np.repeat(radius, form.size)
    every = np.arange(centre.size)
    cost = np.concatenate([midpoints, edges, -edges])
    spans = np.concatenate([spans[used], np.full(2 * len(edges), np.inf)])
    equations = np.concatenate([fits * form.size + columns, every, every])
    return cost, np.where(cost < 0, -spans, 0), np.where(cost < 0, 0, spans), equations


def _guess(form: Canonical, cost: Array, gains: Array) -> Array:
    """A basis of the rows on the fit. The most penalised equations' slacks fill it up.

    Every other column is at the bound that its cost prefers.
    """
    on_the_fit = np.abs(gains) < ON_THE_FIT
    on_the_fit &= on_the_fit.sum(axis=1, keepdims=True) <= form.size
    ranks = form.curvature.argsort().argsort()
    slack = ranks >= on_the_fit.sum(axis=1, keepdims=True)
    columns = np.where(cost <= 0, UPPER, LOWER)
    columns[on_the_fit.ravel().nonzero()] = BASIC
    return np.concatenate([columns, np.where(slack, BASIC, LOWER).ravel()])


def _program(form: Canonical, at: Round, design: Array, lengths: Array, rhs: Array) -> Program:
    count, n_rows, size = design.shape
    residuals = at.stack.response[at.rows] - np.vecdot(design, at.centre.coef[:, None])
    # Within the radius a farther row cannot change side, so its distance is immaterial.
    beyond = (2 * size**0.5 * at.radius / at.zoom)[:, None]
    gains = (residuals / lengths / at.zoom[:, None]).clip(-beyond, beyond)
    spans = form.weights[at.rows] * lengths
    upper = spans * at.stack.quantiles[:, None]
    cost, lowest, highest, equations = _tangent_columns(form, at)
    cost = np.concatenate([-gains.ravel(), cost])
    own_equations = np.arange(count * size).reshape(count, 1, size).repeat(n_rows, axis=1)
    return Program(
        cost=cost,
        lower=np.concatenate([(upper - spans).ravel(), lowest]),
        upper=np.concatenate([upper.ravel(), highest]),
        rhs=rhs.ravel(),
        starts=np.concatenate(
            [np.arange(0, design.size, size), design.size + np.arange(len(equations) + 1)]
        ),
        rows=np.concatenate([own_equations.ravel(), equations]),
        values=np.concatenate([(design / lengths[..., None]).ravel(), -np.ones(len(equations))]),
        basis=_guess(form, cost, gains),
    )


def _finish(form: Canonical, at: Round, point: Point, design: Array, basic: Array) -> Point:
    """Solve the conditions of optimality, with the ``basic`` rows on the fit."""
    size = form.size
    scale = at.scale[:, None]
    curvatures = form.curvatures(at.stack)
    # Each coordinate is shrunk so that its curvature is under 1, however stiff the penalty.
    held = curvatures * scale + TRACE
    shrink = 1 / np.sqrt(1 + held)
    diagonals = held * shrink**2
    active = design * shrink[:, None]
    pulls = (point.dual @ form.rows - curvatures * point.coef) * shrink
    misses = (at.stack.response[at.rows] - np.vecdot(design, point.coef[:, None])) / scale
    finished = Point(point.coef.copy(), point.dual.copy())
    for k, chosen in enumerate(basic):
        rows = active[k, chosen]
        system = np.zeros((size + len(rows),) * 2, order="F")
        system[size:, :size] = rows
        system[:size, size:] = -rows.T
        np.fill_diagonal(system[:size, :size], diagonals[k])
        rhs = np.concatenate([pulls[k], misses[k, chosen]])
        _, _, step, failed = lapack.dgesv(system, rhs, overwrite_a=True)
        if not failed and np.abs(step).max() < LONGEST_STEP:
            finished.coef[k] += scale[k] * shrink[k] * step[:size]
            finished.dual[k, at.rows[k, chosen]] += step[size:]
    return finished


def relax(form: Canonical, at: Round, budget: float) -> tuple[Relaxed | None, float]:
    """None if HiGHS fails within the ``budget`` of work for each fit. Also the work spent."""
    fits = np.arange(len(at.rows))[:, None]
    dual = at.centre.dual.copy()
    dual[fits, at.rows] = 0
    rhs = form.curvatures(at.stack) * at.centre.coef - dual @ form.rows
    design = form.rows[at.rows]
    lengths = np.sqrt(np.vecdot(design, design))
    lengths[lengths == 0] = 1
    program = _program(form, at, design, lengths, rhs)
    # A pivot touches one fit's entries.
    entries = len(program.values) / len(fits)
    vertex, pivots = solve_program(program, int(len(fits) * budget / entries))
    work = (pivots + 1) * entries
    if vertex is None:
        return None, work

    dual[fits, at.rows] = vertex.values[: lengths.size].reshape(lengths.shape) / lengths
    steps = at.zoom[:, None] * vertex.multipliers.reshape(rhs.shape)
    point = Point(at.centre.coef - steps, dual)
    basic = np.zeros(len(program.cost), dtype=bool)
    basic[vertex.basic] = True
    finished = _finish(form, at, point, design, basic[: lengths.size].reshape(lengths.shape))
    return Relaxed(point, finished), work
