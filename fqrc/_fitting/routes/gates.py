"""The rows inside the bounds as a view of all the rows, so that passes can be made over them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._fitting.routes.powell import Gate, Powell, pushed
from fqrc._fitting.routes.route import Group
from fqrc._kernels.operators import Operator
from fqrc._rows.block import Block, Targets
from fqrc._rows.passes import Pass, Passes
from fqrc._rows.view import View
from fqrc._sampling.sample import fingerprint
from fqrc._solvers.problem import check_loss
from fqrc._statistics.dependence import SumScores, scores_at
from fqrc._types import Array

# In the sums of scores, rows outside keep this much weight. It moves no sum, but every quantile
# then has the same groups and times, as the test across them needs.
TRACE = 1e-60


def _gated(
    gate: Gate, fit: Operator, limits: tuple[float, float], push: float, trace: float, block: Block
) -> Targets:
    inside = gate.admits(block.predict(fit)[:, 0])
    weights = np.where(inside, 1, trace) * block.counted
    return Targets(pushed(block.response, limits, push), weights, block.present)


def view_inside(group: Group, gate: Gate, powell: Powell, push: float, trace: float = 0.0) -> View:
    """Rows outside the gate have the weight ``trace``, and censored responses are pushed."""
    fit = group.design.operator.then(gate.coef[:, None])
    return View.adjusting(group.rows, partial(_gated, gate, fit, powell.limits, push, trace))


def scores_inside(
    group: Group, gate: Gate, powell: Powell, push: float, max_lag: int | None
) -> SumScores:
    view = view_inside(group, gate, powell, push, TRACE)
    return partial(scores_at, view, group.design.operator, max_lag)


class Count(NamedTuple):
    """Of one fit on all rows: Powell's loss, and its excess over that of the pushed rows inside.

    ``n_changed`` counts the distinct rows that have crossed a bound since an earlier fit.
    """

    loss: float
    excess: float
    n_inside: int
    n_changed: int


def _count_block(
    gate: Gate,
    before: Gate,
    fits: Operator,
    quantile: float,
    limits: tuple[float, float],
    push: float,
    block: Block,
) -> Array:
    fitted, earlier, keys = np.nan_to_num(block.predict(fits).T, copy=False)
    weights = block.counted
    inside = gate.admits(fitted) & (weights > 0)
    changed = inside != (before.admits(earlier) & (weights > 0))
    loss = np.sum(weights * check_loss(block.response - fitted.clip(*limits), quantile))
    convex = (weights * inside) @ check_loss(
        pushed(block.response, limits, push) - fitted, quantile
    )
    return np.array([loss, loss - convex, np.count_nonzero(inside), len(np.unique(keys[changed]))])


def count_inside(
    group: Group, powell: Powell, quantile: float, gate: Gate, before: Gate
) -> Passes[Count]:
    design = group.design
    fits = design.operator.then(np.column_stack([gate.coef, before.coef, fingerprint(design.size)]))
    task = partial(_count_block, gate, before, fits, quantile, powell.limits, powell.push)
    parts = yield Pass.over(group.rows, "finding the rows inside the bounds", task)
    loss, excess, n_inside, n_changed = np.sum(parts, axis=0).tolist()
    return Count(loss, excess, int(n_inside), int(n_changed))
