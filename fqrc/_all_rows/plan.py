"""How many rows a fit of all rows keeps, its pilot, and the part that it rehearses on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fqrc._all_rows.sweep import Rehearsal
from fqrc._kernels.operators import Operator
from fqrc._rows.passes import Passes
from fqrc._rows.points import POINTS_A_PASS
from fqrc._rows.source import Rows
from fqrc._rows.view import View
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
# For a reserve it reads one row in so many, as the rows to hold fall with the root of those read.
# The exact fit makes no longer rehearsal, which would cost too much beside the pass that it saves.
REHEARSED_FOR_RESERVE = 8
# The length of r standard normal errors exceeds √r by this much less than once in 400 times.
MARGIN = 2.0
# Holding more than this share of the rows, for all the fits together, costs as much as the two
# passes that it saves.
MOST_HELD = 0.4
# The reserves may have this share of the data's cells, so that a fit adds little to its memory.
HELD_CELLS = 0.05
# However large the data, they have no more than 560 MB.
MOST_HELD_CELLS = 7 * 10**7
# Of each row they hold the design, and this many numbers more.
HELD_BESIDE = 5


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


def reach(pilot: Sample) -> float:
    """The most that an average row's fitted value moves, in standard errors of one direction.

    With r directions, the row and the coefficients' error are each about √r long.
    """
    root = math.sqrt(len(pilot.gram.whitening.gram))
    return root * (root + MARGIN)


def _side_by_side(rows: Rows) -> int:
    """The most plans that share these rows' passes. Each point of a curve may have its own."""
    if not isinstance(rows, View):
        return 1
    while isinstance(rows, View):
        rows = rows.source
    return min(rows.reading.n_responses or 1, POINTS_A_PASS)


def _room(rows: Rows, operator: Operator, pilot: Sample, quantiles: Array) -> float:
    """The rows that a fit's reserve may hold, over √(τ(1 − τ)); or 0 if it would need more."""
    n_features, size = operator.matrix.shape
    cells = min(HELD_CELLS * rows.n_rows * n_features, MOST_HELD_CELLS)
    cells /= _side_by_side(rows)
    in_all = min(cells / (size + HELD_BESIDE), MOST_HELD * rows.n_weighted)
    room = in_all / np.sqrt(quantiles * (1 - quantiles)).sum()
    # On the same scale, one standard error of the rehearsal moves the fit across so many rows.
    crossed = np.sqrt(REHEARSED_FOR_RESERVE * rows.n_weighted)
    if 2 * crossed * reach(pilot) > room:
        return 0.0
    return float(room)


def _some_blocks(rows: Rows, one_in: int, rng: np.random.Generator) -> Array:
    count = max(MIN_BLOCKS, math.ceil(len(rows.sizes) / one_in))
    return rows.some_blocks(count, rng)


def _rehearsed(
    rows: Rows, n_pilot: int, exact: bool, one_in: int, rng: np.random.Generator
) -> Rehearsal | None:
    share = max(1 / one_in, PILOTS * n_pilot / rows.n_weighted)
    if share > 1 / 2 or (exact and share > 1 / REHEARSED_FOR_RESERVE):
        return None
    blocks = _some_blocks(rows, one_in, rng)
    theirs = rows.sizes[blocks].sum() / rows.n_rows
    return Rehearsal(blocks, min(1, share / theirs), min(share, theirs))


class Plan(NamedTuple):
    """A sample has ``budget`` rows, and a fit's reserve may hold ``room`` · √(τ(1 − τ))."""

    pilot: Sample
    rehearsal: Rehearsal | None
    budget: float
    room: float
    exact: bool
    rng: np.random.Generator


def make_plan(
    rows: Rows,
    operator: Operator,
    quantiles: Array,
    rarity: Callable[[int], Operator | None],
    levels: Levels,
    rng: np.random.Generator | None,
) -> Passes[Plan]:
    """``quantiles`` has an entry for each fit.

    With no ``rng`` the plan is for exact fits, and the same on every run.
    """
    exact = rng is None
    rng = rng or np.random.default_rng(0)
    size = operator.matrix.shape[1]
    budget = _budget(rows.n_usable, size)
    tail = float(min(quantiles.min(), 1 - quantiles.max()))
    n_pilot = int(min(max(budget, TAIL_ROWS * size / tail), rows.n_usable / 4))
    if not exact:
        for_one_pass = np.clip(ONE_PASS_ROWS * size, *ONE_PASS_RANGE)
        budget = max(budget, min(for_one_pass, rows.n_usable / 8))
    among = None
    if rows.stored:
        among = _some_blocks(rows, REHEARSED, rng)
    pilot = yield from _draw_pilot(rows, operator, n_pilot, rng, rarity(n_pilot), among, levels)
    room = 0.0
    if exact:
        room = _room(rows, operator, pilot, quantiles)
    one_in = REHEARSED_FOR_RESERVE if room else REHEARSED
    rehearsal = _rehearsed(rows, n_pilot, exact, one_in, rng)
    if among is not None and np.count_nonzero(np.ptp(pilot.design, axis=0) == 0) > 1:
        # Some blocks cannot stand for all if they lack a level, or a column's other values.
        pilot = yield from _draw_pilot(rows, operator, n_pilot, rng, rarity(n_pilot), None, levels)
        rehearsal = None
    if rehearsal is None:
        # The pilot's fit is too far off to be the centre of a reserve.
        room = 0.0
    return Plan(pilot, rehearsal, budget, room, exact, rng)
