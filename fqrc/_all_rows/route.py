"""The fits of all rows, in one pass or exactly. All the quantiles share the passes."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from fqrc._all_rows.exact import exact_fit
from fqrc._all_rows.leverage import Leverage
from fqrc._all_rows.one_pass import one_pass_fit
from fqrc._all_rows.search import Found, Search, Task, fit_pilot
from fqrc._all_rows.sweep import Part, Probe, sweep
from fqrc._kernels.chains import along, chains_of
from fqrc._kernels.operators import Operator
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample, draw
from fqrc._sampling.probabilities import uniform_scores, weight_scores
from fqrc._solvers.penalty import Penalty
from fqrc._statistics.dependence import Request, Scores
from fqrc._statistics.smoothing import Tuner
from fqrc._types import Array

# A sample of this size fits every coefficient well enough to say which rows are near the fit.
ROWS_PER_COEFFICIENT, MIN_ROWS = 70, 1000.0
# The passes and their solves cost about as much as one plain solve of six samples, or of 8,000
# rows.
TALL_SAMPLES, TALL_ROWS = 6, 8000
# One pass has no second to mend its noise, so it keeps this many rows for each coefficient.
ONE_PASS_ROWS, ONE_PASS_RANGE = 250, (6000, 14_000)
# A pilot needs this many rows beyond the quantile for each coefficient.
TAIL_ROWS = 3
# A rehearsal reads one row in so many, which leaves the next pass about a tenth of the data's own
# noise. It is worth making if that is this many pilots.
REHEARSED, PILOTS = 16, 6
# Of stored blocks it reads no fewer than this, so that an order in the rows is less likely to
# mislead it.
MIN_BLOCKS = 4
T = TypeVar("T")


def is_tall(n_rows: int, size: int) -> bool:
    """Whether the passes beat a plain solve of all rows."""
    return n_rows > max(TALL_SAMPLES * ROWS_PER_COEFFICIENT * size, TALL_ROWS)


def _budget(n_rows: int, size: int) -> float:
    """The rows in a sample: more when a pass costs more, so that fewer passes are needed."""
    return max(ROWS_PER_COEFFICIENT * size, MIN_ROWS, 0.9 * np.sqrt(n_rows * size))


def _draw_pilot(
    rows: Rows,
    operator: Operator,
    count: int,
    rng: np.random.Generator,
    rarity: Operator | None,
    among: Array | None,
) -> Sample:
    options = {"purpose": "drawing a pilot", "rarity": rarity, "among": among}
    for scores in (weight_scores, uniform_scores):
        pilot = draw(rows, operator, scores, count, rng, **options)  # type: ignore[arg-type]
        # If a few heavy rows took most of the draws, they say too little of the rest.
        if len(pilot.weights) > count / 5:
            break
    return pilot


def _some_blocks(rows: Rows, rng: np.random.Generator) -> Array:
    return rows.some_blocks(max(MIN_BLOCKS, -(-len(rows.sizes) // REHEARSED)), rng)


def _rehearsed(rows: Rows, n_pilot: int, exact: bool, rng: np.random.Generator) -> Part | None:
    """The exact fit rehearses only where that is much cheaper than the pass which it saves."""
    share = max(1 / REHEARSED, PILOTS * n_pilot / rows.n_weighted)
    if share > 1 / 2 or (exact and (rows.stored or share > 2 / REHEARSED)):
        return None
    blocks = _some_blocks(rows, rng)
    theirs = rows.sizes[blocks].sum() / rows.n_rows
    return Part(blocks, min(1, share / theirs), min(share, theirs))


def fit_all_rows(
    rows: Rows,
    operator: Operator,
    quantiles: Sequence[float],
    penalties: Sequence[Penalty | Tuner],
    solver: str,
    finish: Callable[[int, Found], T],
    rarity: Callable[[int], Operator | None] = lambda _: None,
    scores_at: Callable[[list[Request]], list[Scores]] | None = None,
    rng: np.random.Generator | None = None,
) -> list[T]:
    """Fit each quantile, sharing every pass. Returns ``finish(number, result)`` for each.

    With ``rng`` the fits take one pass. Without, they are exact, and no seed can change them.
    """
    size, exact, rng = operator.matrix.shape[1], rng is None, rng or np.random.default_rng(0)
    tail = min(min(quantiles), 1 - max(quantiles))
    budget = _budget(rows.n_usable, size)
    n_pilot = int(min(max(budget, TAIL_ROWS * size / tail), rows.n_usable / 4))
    if not exact:
        budget = max(budget, min(np.clip(ONE_PASS_ROWS * size, *ONE_PASS_RANGE), rows.n_usable / 8))
    among = _some_blocks(rows, rng) if rows.stored and not exact else None
    pilot = _draw_pilot(rows, operator, n_pilot, rng, rarity(n_pilot), among)
    part = _rehearsed(rows, n_pilot, exact, rng)
    if among is not None and np.count_nonzero(np.ptp(pilot.design, axis=0) == 0) > 1:
        # Some blocks cannot stand for all if they lack a level, or a column's other values.
        pilot, part = _draw_pilot(rows, operator, n_pilot, rng, rarity(n_pilot), None), None
    leverage = Leverage(pilot)
    task = Task(
        rows.n_usable, size, pilot, leverage, solver, bool(scores_at), part.share if part else 0
    )

    def start(k: int, last: Search | None) -> Search:
        centre = last.focus.at.centre if last else None
        return fit_pilot(task, quantiles[k], penalties[k], budget, centre)

    chains, stages = chains_of(quantiles), exact_fit if exact else one_pass_fit
    runs = {k: stages(search) for k, search in along(chains, start).items()}
    answers: dict[int, Any] = dict.fromkeys(runs)
    asked: dict[int, Any] = {}
    results = {}

    def resume(k: int, _: None) -> None:
        try:
            asked[k] = runs[k].send(answers.pop(k))
        except StopIteration as done:
            del runs[k]
            results[k] = finish(k, done.value)

    while runs:
        along([[k for k in chain if k in answers] for chain in chains], resume)
        # Rehearsals come first, and requests for scores wait until every quantile has made its own.
        probes = {k: asked[k] for k in asked if isinstance(asked[k], Probe)}
        rehearsals = {k: probe for k, probe in probes.items() if probe.rehearsal}
        served = sorted(rehearsals or probes or asked, key=quantiles.__getitem__)
        wanted, seed = [asked.pop(k) for k in served], int(rng.integers(2**63))
        if probes:
            leverage.settle()
            found = sweep(rows, operator, leverage, wanted, seed, part if rehearsals else None)
            answers.update(zip(served, found, strict=True))
            del found
        elif served and scores_at:
            answers.update(zip(served, scores_at(wanted), strict=True))
    return [results[k] for k in range(len(quantiles))]
