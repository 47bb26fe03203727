"""How many rows a fit of all rows keeps, its pilot, and the part that it rehearses on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fqrc._all_rows.sweep import Rehearsal
from fqrc._kernels.operators import Operator
from fqrc._rows.passes import Passes
from fqrc._rows.source import Rows
from fqrc._sampling.draws import draw
from fqrc._sampling.probabilities import uniform_scores, weight_scores
from fqrc._sampling.sample import Sample
from fqrc._solvers.classes import Levels
from fqrc._types import Array

# A sample with this many rows for each coefficient fits well enough to say which rows are near.
ROWS_PER_COEFFICIENT = 70
# A sample of fewer rows than this is no quicker to solve.
MIN_ROWS = 1000.0
# A band holds a few times sqrt(n d) rows, and a sample of about this many times that finds it.
ROOT_ROWS = 0.9
# The passes and their solves cost about as much as one plain solve of this many samples.
TALL_SAMPLES = 6
# However few the coefficients, they cost as much as a plain solve of this many rows.
TALL_ROWS = 8000
# In a plain solve quantiles share their form and start from each other, so it wins up to about the
# root of their number times as many rows. Past this many, they gain no more.
SHARING_QUANTILES = 16
# One pass has no second to mend its noise, so it keeps this many rows for each coefficient.
ONE_PASS_ROWS = 250
# Fewer rows in all than these would be noisy, and more would cost as much to solve as the pass.
ONE_PASS_RANGE = (6000, 14_000)
# A pilot needs this many rows beyond the quantile for each coefficient.
TAIL_ROWS = 3
# A rehearsal reads one row in so many, which leaves the next pass about a tenth of the data's own
# noise.
REHEARSED = 16
# It reads at least this many pilots' worth of rows, or it would improve too little on the pilot.
PILOTS = 6
# Of stored blocks it reads no fewer than this, so that an order in the rows is less likely to
# mislead it.
MIN_BLOCKS = 4


def is_tall(n_rows: int, size: int, n_quantiles: int = 1) -> bool:
    """Whether the passes beat a plain solve of all rows."""
    least = TALL_ROWS * min(n_quantiles, SHARING_QUANTILES) ** 0.5
    return bool(n_rows > max(TALL_SAMPLES * ROWS_PER_COEFFICIENT * size, least))


def _budget(n_rows: int, size: int) -> float:
    """The rows in a sample: more when a pass costs more, so that fewer passes are needed."""
    return max(ROWS_PER_COEFFICIENT * size, MIN_ROWS, ROOT_ROWS * np.sqrt(n_rows * size))


def _draw_pilot(
    rows: Rows,
    operator: Operator,
    count: int,
    rng: np.random.Generator,
    rarity: Operator | None,
    among: Array | None,
    levels: Levels,
) -> Passes[Sample]:
    for scores in (weight_scores, uniform_scores):
        pilot = yield from draw(
            rows,
            operator,
            scores,
            count,
            rng,
            purpose="drawing a pilot",
            rarity=rarity,
            among=among,
            levels=levels,
        )
        # If a few heavy rows took most of the draws, they say too little of the rest.
        if len(pilot.weights) > count / 5:
            break
    return pilot


def _some_blocks(rows: Rows, rng: np.random.Generator) -> Array:
    count = max(MIN_BLOCKS, math.ceil(len(rows.sizes) / REHEARSED))
    return rows.some_blocks(count, rng)


def _rehearsed(rows: Rows, n_pilot: int, exact: bool, rng: np.random.Generator) -> Rehearsal | None:
    """The exact fit rehearses only where that is much cheaper than the pass which it saves."""
    share = max(1 / REHEARSED, PILOTS * n_pilot / rows.n_weighted)
    if share > 1 / 2 or (exact and (rows.stored or share > 2 / REHEARSED)):
        return None
    blocks = _some_blocks(rows, rng)
    theirs = rows.sizes[blocks].sum() / rows.n_rows
    return Rehearsal(blocks, min(1, share / theirs), min(share, theirs))


class Plan(NamedTuple):
    pilot: Sample
    rehearsal: Rehearsal | None
    budget: float
    exact: bool
    rng: np.random.Generator


def make_plan(
    rows: Rows,
    operator: Operator,
    tail: float,
    rarity: Callable[[int], Operator | None],
    levels: Levels,
    rng: np.random.Generator | None,
) -> Passes[Plan]:
    """``tail`` is the least share of the rows that lies beyond any of the quantiles.

    With no ``rng`` the plan is for exact fits, and the same on every run.
    """
    exact = rng is None
    rng = rng or np.random.default_rng(0)
    size = operator.matrix.shape[1]
    budget = _budget(rows.n_usable, size)
    n_pilot = int(min(max(budget, TAIL_ROWS * size / tail), rows.n_usable / 4))
    if not exact:
        for_one_pass = np.clip(ONE_PASS_ROWS * size, *ONE_PASS_RANGE)
        budget = max(budget, min(for_one_pass, rows.n_usable / 8))
    among = None
    if rows.stored and not exact:
        among = _some_blocks(rows, rng)
    pilot = yield from _draw_pilot(rows, operator, n_pilot, rng, rarity(n_pilot), among, levels)
    rehearsal = _rehearsed(rows, n_pilot, exact, rng)
    if among is not None and np.count_nonzero(np.ptp(pilot.design, axis=0) == 0) > 1:
        # Some blocks cannot stand for all if they lack a level, or a column's other values.
        pilot = yield from _draw_pilot(rows, operator, n_pilot, rng, rarity(n_pilot), None, levels)
        rehearsal = None
    return Plan(pilot, rehearsal, budget, exact, rng)
