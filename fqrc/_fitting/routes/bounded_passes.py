"""The route under bounds, for many rows: a sample finds the way, and a few rounds on all follow.

Each round is an ordinary fit of the rows inside, by one of the other routes, and then a pass that
finds which rows are inside now. λ is chosen in the first. A fit ends when few rows have changed.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._all_rows.plan import is_tall
from fqrc._fitting.routes.bounded import UnderBounds
from fqrc._fitting.routes.censoring import uncensored
from fqrc._fitting.routes.gates import Count, count_inside, scores_inside, view_inside
from fqrc._fitting.routes.memory import InMemory
from fqrc._fitting.routes.passes import InPasses
from fqrc._fitting.routes.powell import Gate, has_settled
from fqrc._fitting.routes.reopening import reopened
from fqrc._fitting.routes.route import Group, Route, Steps
from fqrc._fitting.settings import Settings
from fqrc._rows.passes import Passes, no_pass
from fqrc._sampling.sample import Sample, gather
from fqrc._solvers.problem import Optimum
from fqrc._statistics.batch import Batch
from fqrc._statistics.dependence import ScoreSums
from fqrc._statistics.local import LocalProblem
from fqrc._types import Array

# From the sample's fit, the second round nearly always settles.
MAX_ROUNDS = 8
# A round that has settled is preferred to one that has not, unless it is worse by this share.
NEARLY = 1e-4
# One pass moves about 1% of the sample's rows in or out. Past this share it goes on in rounds.
STRAYED = 0.05
# To fit the rows inside in memory, all the rows are projected, and no other quantile shares the
# factorisation. That costs about this many times a plain solve of those rows.
IN_MEMORY_COST = 2


class _Begun(NamedTuple):
    """A round that is under way. If it ``trusts_the_sample``, that placed every level."""

    route: Route
    gate: Gate
    inside: Count
    trusts_the_sample: bool


class _Ended(NamedTuple):
    """The ``optimum``'s loss is Powell's. It is ``steady`` if few rows changed."""

    optimum: Optimum
    local: LocalProblem
    scores: ScoreSums | None
    steady: bool


class UnderBoundsInPasses(Route):
    """For one point. The ``guide`` has fitted its quantiles to a sample."""

    def __init__(self, group: Group, batch: Batch, settings: Settings, guide: UnderBounds) -> None:
        super().__init__(batch, settings)
        self.leader = guide.leader
        self._group = group
        self._guide = guide
        self._powell = guide.powell
        self._begun: dict[int, _Begun] = {}

    @property
    def unequal_rows(self) -> Sample:
        return self._powell.sample

    def collinear(self, fit: int) -> Array:
        return self._guide.collinear(fit)

    def pilot(self) -> LocalProblem:
        return self._guide.pilot()

    def approach(self) -> Passes[None]:
        """Each quantile has its own rows inside, so they share no pass."""
        return no_pass(None)

    def for_each_stack(self, fits: Array, steps: Steps) -> Passes[None]:
        first, above, below = self._guide.in_order(fits)
        for fit in first + below[::-1] + above:
            yield from steps(np.array([fit]))

    def _count(self, fit: int, gate: Gate, before: Gate) -> Passes[Count]:
        return count_inside(self._group, self._powell, self.batch.quantiles[fit], gate, before)

    def _round(
        self, fit: int, gate: Gate, n_inside: int, push: float, choosing: bool
    ) -> Passes[Route]:
        """The route for the rows inside the gate, once it has come near their fit."""
        batch = self.batch
        design = self._group.design
        view = view_inside(self._group, gate, self._powell, push)
        view.n_weighted = n_inside
        inside = replace(self._group, rows=view)
        if inside.sum_scores:
            max_lag = self.settings.max_lag
            sum_scores = scores_inside(self._group, gate, self._powell, self._powell.push, max_lag)
            inside = replace(inside, sum_scores=sum_scores)
        batch.forget_rows(fit)
        batch.starts[fit] = gate.coef
        fits = np.array([fit])
        route: Route
        if is_tall(IN_MEMORY_COST * n_inside, design.size):
            route = yield from InPasses.planned(inside, batch, self.settings, fits, choosing)
        else:
            sample, _ = yield from gather(view, design.operator, design.levels_in)
            route = InMemory(replace(inside, sample=sample), batch, self.settings, fits, choosing)
        yield from route.approach()
        return route

    def _first_round(self, fit: int, choosing: bool) -> Passes[_Begun]:
        if fit not in self._begun:
            guide = self._guide.inside_the_bounds[fit]
            # The sample may have too few rows of a level to tell whether it belongs outside.
            moved = reopened(self._powell, guide, self.batch.quantiles[fit], guide.undetermined)
            coef = guide.coef if moved is None else moved
            gate = self._powell.gate(coef, guide.resolution)
            count = yield from self._count(fit, gate, gate)
            route = yield from self._round(fit, gate, count.n_inside, self._powell.push, choosing)
            self._begun[fit] = _Begun(route, gate, count, moved is None)
        return self._begun[fit]

    def _with_censoring(self, local: LocalProblem) -> LocalProblem:
        """No round is the whole problem, so none has a solver."""
        return replace(local, solver=None, uncensor=partial(uncensored, self._powell.limits))

    def near(self, fits: Array) -> Passes[LocalProblem | None]:
        fit = int(fits[0])
        if fit not in self._guide.inside_the_bounds:
            return None
        begun = yield from self._first_round(fit, choosing=True)
        local = yield from begun.route.near(fits)
        return None if local is None else self._with_censoring(local)

    def _end_round(self, fit: int, route: Route, gate: Gate) -> Passes[_Ended]:
        """Its loss is still that of the rows inside."""
        found = []

        def finish(fits: Array) -> Passes[None]:
            found.append((yield from route.finish(fits)))

        yield from route.for_each_stack(np.array([fit]), finish)
        (local,) = found
        assert local is not None
        optimum = self._powell.carried(self.batch.optimum(fit), gate.coef)
        return _Ended(optimum, self._with_censoring(local), self.batch.scores[fit], steady=True)

    def _strayed(self, fit: int, optimum: Optimum) -> bool:
        guide = self._guide.inside_the_bounds[fit]
        then = self._powell.inside(guide.coef, guide.resolution)
        now = self._powell.inside(optimum.coef, optimum.resolution)
        return bool(np.mean(now != then) >= STRAYED)

    def _rounds(self, fit: int) -> Passes[_Ended]:
        """The best of them."""
        route, gate, count, trusts_the_sample = yield from self._first_round(fit, choosing=False)
        del self._begun[fit]
        ended = yield from self._end_round(fit, route, gate)
        del route
        one_pass = self.settings.method == "one-pass"
        if one_pass and trusts_the_sample and not self._strayed(fit, ended.optimum):
            # Its rows are the sample's, which errs as little as the pass does.
            loss = ended.optimum.loss + count.excess
            return ended._replace(optimum=replace(ended.optimum, loss=loss))

        push = self._powell.push
        best = None
        for rounds_left in reversed(range(MAX_ROUNDS)):
            before = gate
            gate = self._powell.gate(ended.optimum.coef, ended.optimum.resolution)
            count = yield from self._count(fit, gate, before)
            steady = has_settled(count.n_changed, self._group.rows.n_weighted, len(gate.coef))
            ended = ended._replace(optimum=replace(ended.optimum, loss=count.loss), steady=steady)
            allowance = 1 + NEARLY if steady else 1
            if best is None or ended.optimum.objective < best.optimum.objective * allowance:
                best = ended
            else:
                # Newton's steps have begun to swing between two sets of rows.
                push = 0.0
            if steady or not count.n_inside or not rounds_left:
                break
            route = yield from self._round(fit, gate, count.n_inside, push, choosing=False)
            ended = yield from self._end_round(fit, route, gate)
            del route
        assert best is not None
        return best

    def _in_memory(self, fit: int, best: Optimum) -> Passes[LocalProblem | None]:
        """Rounds that swing may still settle on all the rows at once, where they can be slower."""
        design = self._group.design
        whole, _ = yield from gather(self._group.rows, design.operator, design.levels_in)
        in_memory = UnderBounds(
            replace(self._group, sample=whole), self.batch, self.settings, self._powell.limits
        )
        guide = self._guide.inside_the_bounds[fit]
        quantile = self.batch.quantiles[fit]
        penalty = self.batch.penalty(fit)
        found = in_memory.powell.settle(quantile, penalty, guide.coef, guide.resolution)
        if found is None or found.objective >= best.objective * (1 + NEARLY):
            return None
        local = yield from in_memory.solve_settled(fit, found)
        self.unsettled |= in_memory.unsettled
        return local

    def finish(self, fits: Array) -> Passes[LocalProblem | None]:
        fit = int(fits[0])
        if fit not in self._guide.inside_the_bounds:
            at_bound = self._guide.batch.optimum(fit)
            gate = Gate(at_bound.coef, *self._powell.limits)
            count = yield from self._count(fit, gate, gate)
            self.batch.keep(fits, [replace(at_bound, loss=count.loss)], finished=True)
            return None
        best = yield from self._rounds(fit)
        if not best.steady and not self._group.rows.stored:
            local = yield from self._in_memory(fit, best.optimum)
            if local is not None:
                return local
        if not best.steady:
            self.unsettled.add(fit)
        self.batch.forget_rows(fit)
        self.batch.keep(fits, [best.optimum], finished=True)
        self.batch.scores[fit] = best.scores
        return best.local
