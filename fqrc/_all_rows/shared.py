"""What the fits of all rows share: a plan, a pilot, and every pass."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fqrc._all_rows.exact import exact_fit
from fqrc._all_rows.leverage import Leverage
from fqrc._all_rows.one_pass import one_pass_fit
from fqrc._all_rows.plan import Plan, make_plan
from fqrc._all_rows.search import fit_pilot
from fqrc._all_rows.state import Found, Search, Task
from fqrc._all_rows.sweep import Probe, sweep
from fqrc._kernels.operators import Operator
from fqrc._kernels.workers import check_halt, side_by_side
from fqrc._rows.passes import Passes, in_step
from fqrc._rows.source import Rows
from fqrc._solvers.canonical import Canonical
from fqrc._solvers.classes import Levels, dummies
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum
from fqrc._statistics.dependence import ScoreRequest, SumScores
from fqrc._types import Array

# On the pilot, each quantile starts from the one below it. Chains of up to so many leave work for
# several threads.
CHAIN_LENGTH = 13
# A chain's first costs about twice what the others do, so fewer than this are not cut in two.
FEW_QUANTILES = 4


class Aim(NamedTuple):
    """One fit that is wanted. While λ is still to be chosen, the ``rule`` says by what."""

    point: int
    quantile: float
    penalty: Penalty
    rule: str | None = None


def _chains(aims: Mapping[int, Aim]) -> list[list[int]]:
    """They depend on the aims alone, so the number of threads cannot change a result."""
    by_point: dict[int, list[int]] = {}
    for number in sorted(aims, key=lambda number: aims[number].quantile):
        by_point.setdefault(aims[number].point, []).append(number)
    chains = []
    for numbers in by_point.values():
        count = 1
        if len(numbers) >= FEW_QUANTILES:
            count = 2 * math.ceil(len(numbers) / (2 * CHAIN_LENGTH))
        chains += [chain.tolist() for chain in np.array_split(numbers, count)]
    return chains


class SharedPasses:
    """With an ``rng`` the fits take one pass. Without, they are exact, and no seed changes them."""

    def __init__(
        self,
        rows: Rows,
        operator: Operator,
        plan: Plan,
        solver: str,
        sum_scores: SumScores | None,
    ) -> None:
        self.rows = rows
        self.pilot = plan.pilot
        self._operator = operator
        self._plan = plan
        self._solver = solver
        self._sum_scores = sum_scores
        self._leverage = Leverage(plan.pilot)
        if plan.room:
            self._leverage.too_coarse = True
            self._leverage.settle()
        self._pilot_leverage = self._leverage(plan.pilot.design)
        self._magnitudes = plan.pilot.gram.shares @ np.abs(plan.pilot.design)
        self._next_seed = int(plan.rng.integers(2**63))

    @classmethod
    def planned(
        cls,
        rows: Rows,
        operator: Operator,
        quantiles: Array,
        solver: str,
        rarity: Callable[[int], Operator | None] = lambda _: None,
        levels: Levels = dummies,
        sum_scores: SumScores | None = None,
        rng: np.random.Generator | None = None,
    ) -> Passes["SharedPasses"]:
        plan = yield from make_plan(rows, operator, quantiles, rarity, levels, rng)
        return cls(rows, operator, plan, solver, sum_scores)

    def searches(
        self, aims: Mapping[int, Aim], form_of: Callable[[int], Canonical]
    ) -> dict[int, Search]:
        """Each begins at its fit of the pilot. ``form_of`` gives that problem's canonical form."""
        budget = self._plan.budget
        found: dict[int, Search] = {}

        def begin_chain(chain: list[int]) -> None:
            task = self._task(aims[chain[0]].point)
            start = None
            for number in chain:
                check_halt()
                _, quantile, penalty, rule = aims[number]
                form = form_of(number)
                found[number] = fit_pilot(task, quantile, penalty, rule, budget, start, form)
                start = found[number].focus.at.centre

        side_by_side(begin_chain, _chains(aims))
        return found

    def _task(self, point: int) -> Task:
        rehearsal = self._plan.rehearsal
        return Task(
            point=point,
            n_rows=self.rows.n_usable,
            size=self.pilot.design.shape[1],
            pilot=self.pilot.at(point),
            pilot_leverage=self._pilot_leverage,
            magnitudes=self._magnitudes,
            leverage=self._leverage,
            solver=self._solver,
            dependent=self._sum_scores is not None,
            rehearsed=rehearsal.share if rehearsal else 0,
            room=self._plan.room,
        )

    def stages(self, search: Search) -> Passes[Found]:
        if self._plan.exact:
            return exact_fit(search)
        return one_pass_fit(search)

    def serve(self, waiting: dict[int, Any]) -> Passes[dict[int, Any]]:
        """Rehearsals come first, then whole passes, and scores once every search has asked.

        A search that has paused is not answered.
        """
        probes = [number for number, asked in waiting.items() if isinstance(asked, Probe)]
        rehearsals = [number for number in probes if waiting[number].rehearsal]
        scores = [number for number, asked in waiting.items() if isinstance(asked, ScoreRequest)]
        served = rehearsals or probes or scores
        if not served:
            return {}
        served.sort(key=lambda number: (waiting[number].point, waiting[number].quantile))
        requests = [waiting.pop(number) for number in served]
        seed = self._next_seed
        self._next_seed = int(self._plan.rng.integers(2**63))
        found: list[Any]
        if probes:
            self._leverage.settle()
            part = self._plan.rehearsal if rehearsals else None
            found = yield from sweep(
                self.rows, self._operator, self._leverage, requests, seed, part
            )
        else:
            assert self._sum_scores is not None
            found = yield from self._sum_scores(requests)
        return dict(zip(served, found, strict=True))


def _optimum(stages: Passes[Found]) -> Passes[Optimum]:
    found = yield from stages
    return found.optimum


def exact_fits(
    rows: Rows, operator: Operator, aims: list[Aim], solver: str
) -> Passes[list[Optimum]]:
    """Of independent rows, under given penalties."""
    quantiles = np.array([aim.quantile for aim in aims])
    shared = yield from SharedPasses.planned(rows, operator, quantiles, solver)

    def form_of(number: int) -> Canonical:
        return Canonical(shared.pilot.gram, aims[number].penalty)

    searches = shared.searches(dict(enumerate(aims)), form_of)
    jobs = {number: _optimum(shared.stages(searches.pop(number))) for number in range(len(aims))}
    found = yield from in_step(jobs, shared.serve)
    return [found[number] for number in range(len(aims))]
