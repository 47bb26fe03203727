"""The fits of all rows, in one pass or exactly. All the quantiles share the passes."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from fqrc._all_rows.exact import exact_fit
from fqrc._all_rows.leverage import Leverage
from fqrc._all_rows.one_pass import one_pass_fit
from fqrc._all_rows.plan import make_plan
from fqrc._all_rows.search import fit_pilot
from fqrc._all_rows.state import Found, Search, Task
from fqrc._all_rows.sweep import Probe, sweep
from fqrc._kernels.operators import Operator
from fqrc._kernels.workers import along, chains_of
from fqrc._rows.source import Rows
from fqrc._solvers.classes import Levels, dummies
from fqrc._solvers.penalty import Penalty
from fqrc._statistics.dependence import Request, Scores
from fqrc._statistics.tuner import Tuner

T = TypeVar("T")


def fit_all_rows(
    rows: Rows,
    operator: Operator,
    quantiles: Sequence[float],
    penalties: Sequence[Penalty | Tuner],
    solver: str,
    finish: Callable[[int, Found], T],
    rarity: Callable[[int], Operator | None] = lambda _: None,
    levels: Levels = dummies,
    scores_at: Callable[[list[Request]], list[Scores]] | None = None,
    rng: np.random.Generator | None = None,
) -> list[T]:
    """Fit each quantile, sharing every pass. Returns ``finish(number, result)`` for each.

    With ``rng`` the fits take one pass. Without, they are exact, and no seed can change them.
    """
    size, exact, rng = operator.matrix.shape[1], rng is None, rng or np.random.default_rng(0)
    tail = min(min(quantiles), 1 - max(quantiles))
    pilot, part, budget = make_plan(rows, operator, tail, rarity, levels, exact, rng)
    leverage = Leverage(pilot)
    task = Task(
        rows.n_usable, size, pilot, leverage, solver, bool(scores_at), part.share if part else 0
    )

    tuners = {k: tuner for k, tuner in enumerate(penalties) if isinstance(tuner, Tuner)}
    leaders = [k for k, tuner in tuners.items() if tuner.leads]
    for tuner in sorted(tuners.values(), key=lambda tuner: not tuner.leads):
        tuner.begin(pilot)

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
        # A leader goes first and alone, so that what the others see of it is never a race.
        along([[k for k in leaders if k in answers and tuners[k].leads]], resume)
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
