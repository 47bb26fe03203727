"""The exact fit of all rows in a few passes, which all the quantiles share."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from fqrc._all_rows.exact import Found, exact_fit
from fqrc._all_rows.leverage import Leverage
from fqrc._all_rows.search import Task, fit_pilot
from fqrc._all_rows.sweep import Probe, sweep
from fqrc._kernels.operators import Operator
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample, draw
from fqrc._sampling.probabilities import uniform_scores, weight_scores
from fqrc._solvers.penalty import Penalty
from fqrc._statistics.dependence import Request, Scores
from fqrc._statistics.smoothing import Tuner

# A sample of this size fits every coefficient well enough to say which rows are near the fit.
ROWS_PER_COEFFICIENT, MIN_ROWS = 70, 1000.0
# The passes and their solves cost about as much as one plain solve of six samples, or of 8,000
# rows.
TALL_SAMPLES, TALL_ROWS = 6, 8000
# A pilot needs this many rows beyond the quantile for each coefficient.
TAIL_ROWS = 3
T = TypeVar("T")


def is_tall(n_rows: int, size: int) -> bool:
    """Whether the passes beat a plain solve of all rows."""
    return n_rows > max(TALL_SAMPLES * ROWS_PER_COEFFICIENT * size, TALL_ROWS)


def _budget(n_rows: int, size: int) -> float:
    """The rows in a sample: more when a pass costs more, so that fewer passes are needed."""
    return max(ROWS_PER_COEFFICIENT * size, MIN_ROWS, 0.9 * np.sqrt(n_rows * size))


def _draw_pilot(
    rows: Rows, operator: Operator, count: int, rng: np.random.Generator, rarity: Operator | None
) -> Sample:
    for scores in (weight_scores, uniform_scores):
        pilot = draw(rows, operator, scores, count, rng, purpose="drawing a pilot", rarity=rarity)
        # If a few heavy rows took most of the draws, they say too little of the rest.
        if len(pilot.weights) > count / 5:
            break
    return pilot


def fit_all_rows(
    rows: Rows,
    operator: Operator,
    quantiles: Sequence[float],
    penalties: Sequence[Penalty | Tuner],
    solver: str,
    finish: Callable[[int, Found], T],
    rarity: Callable[[int], Operator | None] = lambda _: None,
    scores_at: Callable[[list[Request]], list[Scores]] | None = None,
) -> list[T]:
    """Fit each quantile, sharing every pass. Returns ``finish(number, result)`` for each."""
    size = operator.matrix.shape[1]
    tail = min(min(quantiles), 1 - max(quantiles))
    budget = _budget(rows.n_usable, size)
    n_pilot = int(min(max(budget, TAIL_ROWS * size / tail), rows.n_usable / 4))
    # The optimum does not depend on the draws, so they need no seed from the user.
    rng = np.random.default_rng(0)
    pilot = _draw_pilot(rows, operator, n_pilot, rng, rarity(n_pilot))
    leverage = Leverage(pilot, operator)
    task = Task(rows.n_usable, size, leverage, solver, scores_at is not None)

    runs, start = {}, None
    for k in np.argsort(quantiles).tolist():
        search = fit_pilot(task, pilot, quantiles[k], penalties[k], budget, start)
        runs[k], start = exact_fit(search), search.focus.at.centre
    del search
    asked: dict[int, Any] = {k: next(run) for k, run in runs.items()}
    results = {}
    while asked:
        # Requests for scores wait until every quantile has made its own.
        served = [k for k, own in asked.items() if isinstance(own, Probe)]
        answers: list[Any]
        if served:
            probes, seed = [asked[k] for k in served], int(rng.integers(2**63))
            answers = sweep(rows, operator, leverage, probes, seed)
        else:
            assert scores_at is not None
            served, answers = list(asked), scores_at(list(asked.values()))
        for k in served:
            try:
                asked[k] = runs[k].send(answers.pop(0))
            except StopIteration as done:
                del asked[k], runs[k]
                results[k] = finish(k, done.value)
    return [results[k] for k in range(len(quantiles))]
