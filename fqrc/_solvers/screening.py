"""Solve a large problem on the rows near a close start, and check all the others.

In each class of rows, those above the start are added up into one, and so are those below it.
That can only lower the objective, and leaves it as it is wherever none of them has changed side.
"""

import numpy as np
from scipy.sparse import csc_array

from fqrc._solvers.canonical import Canonical, Point, pad
from fqrc._solvers.interior import Part, interior_point
from fqrc._solvers.problem import slopes
from fqrc._types import Array

# The rows solved, over all the rounds, may come to this share of all. Then all are quicker.
PATIENCE = 0.5


def _part(form: Canonical, residuals: Array, near: Array) -> Part:
    index, classes = np.flatnonzero(near), form.gram.classes
    owners = 2 * classes.of_rows + (residuals < 0)
    totals = np.bincount(owners, form.weights * ~near, 2 * len(classes.sizes))
    shares = form.weights * ~near / np.where(totals > 0, totals, 1)[owners]
    places = np.arange(form.n_rows + 1)
    means = csc_array((shares, owners, places), (len(totals), form.n_rows))
    used = totals > 0
    return Part(
        pad(np.vstack([form.rows(index), form.gradient(means)[used]])),
        np.append(residuals[index], (means @ residuals)[used]),
        np.append(form.weights[index], totals[used]),
        len(index),
    )


def solve_near(form: Canonical, start: Array, residuals: Array) -> tuple[Point | None, int]:
    """The optimum, or None if screening does not pay; and the steps taken."""
    distances, classes = np.abs(residuals) / form.gram.leverage, form.gram.classes
    near, sides = np.zeros(form.n_rows, dtype=bool), form.weights * slopes(residuals, form.quantile)
    count, steps, solved = form.n_near, 0, 0
    while True:
        near |= distances <= classes.spread(classes.windows(distances, count))
        solved += int(np.count_nonzero(near))
        if solved > PATIENCE * form.n_rows:
            return None, steps
        part = _part(form, residuals, near)
        point, more = interior_point(form, start, part=part)
        steps += more
        moved = form.residuals(point.coef)
        crossed = ~near & (np.where(residuals < 0, moved, -moved) > form.rounding(point.coef))
        if not crossed.any():
            sides[near] = point.dual[: part.n_own]
            return Point(point.coef, sides), steps
        if np.count_nonzero(crossed) < count:
            near |= crossed
            count += count // 4
        else:
            count *= 3
