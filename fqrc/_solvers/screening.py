"""Solve a large problem on the rows near a close start, and check all the others.

The rows above the start are added up into one, and so are those below it. That can only lower
the objective, and leaves it as it is wherever none of them has changed side.
"""

import numpy as np

from fqrc._solvers.canonical import Canonical, Point, pad
from fqrc._solvers.interior import Part, interior_point
from fqrc._solvers.problem import slopes
from fqrc._types import Array

MAX_ROUNDS = 5


def _part(form: Canonical, residuals: Array, near: Array) -> Part:
    index = np.flatnonzero(near)
    rows, values, weights = [form.rows(index)], [residuals[index]], [form.weights[index]]
    for side in (residuals >= 0, residuals < 0):
        own = form.weights * (side & ~near)
        if total := own.sum():
            rows.append(form.gradient(own / total)[None])
            values.append(np.array([own @ residuals / total]))
            weights.append(np.array([total]))
    return Part(pad(np.vstack(rows)), np.concatenate(values), np.concatenate(weights))


def solve_near(form: Canonical, start: Array, residuals: Array) -> tuple[Point | None, int]:
    """The optimum, or None if that would need half the rows; and the steps taken."""
    distances, count, steps = np.abs(residuals) / form.gram.leverage, form.n_near, 0
    near, sides = np.zeros(form.n_rows, dtype=bool), form.weights * slopes(residuals, form.quantile)
    for _ in range(MAX_ROUNDS):
        if 2 * count > form.n_rows:
            break
        near[np.argpartition(distances, count)[:count]] = True
        point, more = interior_point(form, start, part=_part(form, residuals, near))
        steps += more
        moved = form.residuals(point.coef)
        crossed = ~near & (np.where(residuals < 0, moved, -moved) > form.rounding(point.coef))
        if not crossed.any():
            sides[near] = point.dual[: np.count_nonzero(near)]
            return Point(point.coef, sides), steps
        if np.count_nonzero(crossed) < count / 4:
            near |= crossed
        else:
            count *= 2
    return None, steps
