"""The exact fit of all rows in a few passes, which all the quantiles share."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from fqrc._fitting.near import Reach, sweep
from fqrc._fitting.search import Exact, Search
from fqrc._fitting.smoothing import Tuner
from fqrc._kernels.operators import Operator
from fqrc._rows.source import Rows
from fqrc._sampling.draws import draw
from fqrc._sampling.probabilities import uniform_scores, weight_scores
from fqrc._solvers.penalty import Penalty

ROWS_PER_COEFFICIENT = 70
T = TypeVar("T")


def is_tall(n_rows: int, size: int) -> bool:
    """Whether the passes beat a plain solve of all rows."""
    return n_rows > max(6 * ROWS_PER_COEFFICIENT * size, 8000)


def _budget(n_rows: int, size: int) -> float:
    """The rows in a sample: more when a pass costs more, so that fewer passes are needed."""
    return max(ROWS_PER_COEFFICIENT * size, 1000.0, 0.9 * np.sqrt(n_rows * size))


def fit_all_rows(
    rows: Rows,
    operator: Operator,
    quantiles: Sequence[float],
    penalties: Sequence[Penalty | Tuner],
    solver: str,
    finish: Callable[[int, Exact], T],
) -> list[T]:
    """Fit each quantile, sharing every pass. Returns ``finish(number, result)`` for each."""
    size = operator.matrix.shape[1]
    tail = min(min(quantiles), 1 - max(quantiles))
    budget = _budget(rows.n_usable, size)
    n_pilot = int(min(max(budget, 3 * size / tail), rows.n_usable / 4))
    # The optimum does not depend on the draws, so they need no seed from the user.
    rng = np.random.default_rng(0)
    for scores in (weight_scores, uniform_scores):
        pilot = draw(rows, operator, scores, n_pilot, rng, purpose="drawing a pilot")
        # If a few heavy rows took most of the draws, they say too little of the rest.
        if len(pilot.weights) > n_pilot / 5:
            break
    reach = Reach(pilot, operator)

    runs, start = {}, None
    for k in np.argsort(quantiles).tolist():
        search = Search(rows.n_usable, budget, reach, quantiles[k], penalties[k], solver)
        start = search.begin(pilot, start)
        runs[k] = search.run()
    del search
    probes = {k: next(run) for k, run in runs.items()}
    results = {}
    while probes:
        answers = sweep(rows, operator, reach, list(probes.values()), int(rng.integers(2**63)))
        for k in list(probes):
            try:
                probes[k] = runs[k].send(answers.pop(0))
            except StopIteration as done:
                del probes[k], runs[k]
                results[k] = finish(k, done.value)
    return [results[k] for k in range(len(quantiles))]
