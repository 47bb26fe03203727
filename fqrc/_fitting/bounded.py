"""Fit a response that is recorded at its bounds: from quantile to quantile, and then on all rows.

The fits begin at the quantile that is least censored, where an ordinary fit is nearly right. Each
of the others starts from its neighbour. With many rows that is done on a sample, which leaves few
rounds to make on all of them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fqrc._all_rows.plan import is_tall
from fqrc._all_rows.route import fit_all_rows
from fqrc._all_rows.state import Found
from fqrc._fitting.powell import Gate, Powell, Settled, fingerprint, has_settled, least, pushed
from fqrc._fitting.results import Results
from fqrc._fitting.settings import Settings
from fqrc._fitting.stacks import ScoresAt
from fqrc._kernels.operators import Operator
from fqrc._kernels.workers import side_by_side
from fqrc._rows.block import Block, Targets
from fqrc._rows.source import Rows
from fqrc._rows.view import View
from fqrc._sampling.draws import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, check_loss
from fqrc._statistics.dependence import Request, Scores, scores_at
from fqrc._statistics.smoothing import smoother_at
from fqrc._statistics.tuner import Tuner
from fqrc._types import Array

# No step in τ is longer than this. Past it, a start has too many rows on the wrong side.
MAX_STEP = 0.15
# Rounds on all rows. From the sample's fit the second nearly always settles.
MAX_PASSING_ROUNDS = 8
# A round that has settled is preferred to one that has not, unless it is worse by this share.
NEARLY = 1e-4
# One pass moves about 1% of the sample's rows in or out. Past this share it goes on in rounds.
STRAYED = 0.05
# With no more rows than this for each coefficient, local minima differ enough to try more starts.
FEW_ROWS = 300
# The best of those is then moved by so many spreads of y, to take in other rows, and settled again.
NUDGES = (-2, -1, -0.4, 0.4, 1)
# In the sums of scores, rows outside keep this much weight. It moves no sum, but every quantile
# then has the same groups and times, as the test across them needs.
TRACE = 1e-60


def _gated(
    gate: Gate, fit: Operator, limits: tuple[float, float], push: float, trace: float, block: Block
) -> Targets:
    weights = np.where(gate.admits(block.predict(fit)[:, 0]), 1, trace) * block.counted
    return Targets(pushed(block.response, limits, push), weights, block.present)


def _census(
    gate: Gate,
    before: Gate,
    fits: Operator,
    quantile: float,
    limits: tuple[float, float],
    push: float,
    block: Block,
) -> Array:
    """Powell's loss, its excess over the convex one, the rows inside, and the rows changed."""
    fitted, earlier, prints = np.nan_to_num(block.predict(fits).T, copy=False)
    weights = block.counted
    losses = weights * check_loss(block.response - fitted.clip(*limits), quantile)
    inside, counted = gate.admits(fitted), weights > 0
    changed = counted & (inside != before.admits(earlier))
    counts = np.count_nonzero(counted & inside), len(np.unique(prints[changed]))
    convex = (weights * inside) @ check_loss(
        pushed(block.response, limits, push) - fitted, quantile
    )
    return np.array([losses.sum(), losses.sum() - convex, *counts])


class BoundedFit:
    """If the rows are ``tall``, the ``sample`` only finds the way for fits of all of them."""

    def __init__(
        self, rows: Rows, sample: Sample, results: Results, settings: Settings, tall: bool
    ) -> None:
        assert results.design.limits is not None
        self.rows, self.results, self.settings, self.tall = rows, results, settings, tall
        self.design, self.choices, self.limits = (
            results.design,
            results.choices,
            results.design.limits,
        )
        self.powell = Powell(sample, self.design, self.limits)
        low, high = (sample.gram.shares @ at for at in self._at_limits(sample.response))
        self.clearest = float(np.clip((1 + low - high) / 2, 0.01, 0.99))
        self.order = sorted(range(len(self.choices)), key=lambda k: self.choices[k].quantile)
        self.leader = min(self.order, key=lambda k: abs(self.choices[k].quantile - self.clearest))
        self.tuners = self._new_tuners()
        results.bound(self.leader, sample)

    def _at_limits(self, response: Array) -> tuple[Array, Array]:
        return response <= self.limits[0], response >= self.limits[1]

    def _new_tuners(self) -> list[Tuner]:
        for choice in self.choices:
            choice.open = self.design.tuned
        return Tuner.for_all(self.design, self.settings.rule, self.choices, self.leader)

    def run(self) -> None:
        sample, leader = self.powell.sample, self.tuners[self.leader]
        for tuner in (leader, *(tuner for tuner in self.tuners if tuner is not leader)):
            tuner.begin(sample)
        self._ordinary = solve_dense(sample.problem(self.clearest, leader.penalty))
        self._found: dict[int, Settled] = {}
        start = self._follow([self.leader], (self.clearest, self._ordinary))
        place = self.order.index(self.leader)
        chains = [chain for chain in (self.order[place + 1 :], self.order[:place][::-1]) if chain]
        if self.rows.tag_names and not self.tall:
            # Their scores take passes, which do not run side by side.
            for chain in chains:
                self._follow(chain, start)
        else:
            side_by_side(partial(self._follow, last=start), chains)
        self.tuners = self._new_tuners() if self.tall else self.tuners
        for number in sorted(self.order, key=lambda k: k != self.leader) if self.tall else ():
            self._on_all_rows(number)

    def _follow(self, chain: list[int], last: tuple[float, Optimum]) -> tuple[float, Optimum]:
        """Fit these quantiles in turn, from a quantile and its fit. Returns the last of those."""
        for number in chain:
            (tuner := self.tuners[number]).follow()
            (begin, guide), end = last, self.choices[number].quantile
            for quantile in np.linspace(begin, end, int(abs(end - begin) / MAX_STEP) + 2)[1:-1]:
                found = self._from(guide, quantile, tuner.penalty)
                guide = found[0].optimum if found else guide
            if settled := self._on_sample(number, guide):
                last = end, settled.optimum
            tuner.release()
        return last

    def _from(
        self, guide: Optimum, quantile: float, penalty: Penalty
    ) -> tuple[Settled, Array] | None:
        start = self.powell.shifted(guide.coef, quantile)
        return self.powell.settle(quantile, penalty, start, guide.resolution)

    def _best(
        self, guide: Optimum, quantile: float, penalty: Penalty
    ) -> tuple[Settled, Array] | None:
        """From the neighbour. Few rows also start from plain fits of all and of the uncensored."""
        found, sample = [self._from(guide, quantile, penalty)], self.powell.sample
        if len(sample.response) <= FEW_ROWS * penalty.free.shape[1]:
            uncensored = ~np.logical_or(*self._at_limits(sample.response))
            for rows in filter(np.any, (uncensored, uncensored | True)):
                start = self.powell.fit(rows, quantile, penalty, None).optimum
                found.append(self.powell.settle(quantile, penalty, start.coef, start.resolution))
                found.append(self._from(start, quantile, penalty))
            if (best := least(found)) and self.design.fit_intercept:
                optimum, step = best[0].optimum, self.powell.push * self.design.operator.bias
                for coef in optimum.coef + np.outer(NUDGES, step):
                    if (rows := self.powell.inside(coef, optimum.resolution)).any():
                        start = self.powell.fit(rows, quantile, penalty, coef).optimum
                        found.append(
                            self.powell.settle(quantile, penalty, start.coef, start.resolution)
                        )
        return least(found)

    def _pinned(self, number: int, objective: float = np.inf) -> bool:
        """Whether a bound itself fits as well as ``objective``. It is then the result."""
        quantile = self.choices[number].quantile
        limits = [limit for limit in self.limits if np.isfinite(limit)]
        loss, limit = min((self.powell.loss(limit, quantile), limit) for limit in limits)
        if loss > objective * (1 + 1e-9):
            return False
        self.results.add_at_bound(number, limit, loss, self._ordinary.resolution)
        return True

    def _scores_at(self, gate: Gate) -> ScoresAt | None:
        view = self._view(gate, self.powell.push * self.tall, TRACE)
        asked = partial(scores_at, view, self.design.operator, self.settings.max_lag)
        return asked if self.rows.tag_names else None

    def _scores(self, number: int, optimum: Optimum, gate: Gate | None = None) -> Scores | None:
        quantile, penalty = self.choices[number].quantile, self.tuners[number].penalty
        request = Request(quantile, optimum.coef, optimum.resolution, penalty)
        ask = self._scores_at(gate or self.powell.gate(optimum.coef, optimum.resolution))
        return ask([request])[0] if ask else None

    def _view(self, gate: Gate, push: float, trace: float = 0.0) -> View:
        fit = self.design.operator.then(gate.coef[:, None])
        return View(self.rows, partial(_gated, gate, fit, self.limits, push, trace))

    def _on_sample(self, number: int, guide: Optimum) -> Settled | None:
        choice, tuner = self.choices[number], self.tuners[number]
        found = self._best(guide, choice.quantile, tuner.penalty)
        found = self.powell.revived(found, choice.quantile, tuner.penalty)
        if found and self.design.tuned:
            (optimum, rows, *_), before = found[0], choice.values.copy()
            scores = None if self.tall else self._scores(number, optimum)
            problem = rows.problem(choice.quantile, tuner.penalty)
            tuner.choose(problem, rows, len(rows.response), optimum.coef, scores)
            if (choice.values != before).any():
                found = self.powell.settle(
                    choice.quantile, tuner.penalty, optimum.coef, optimum.resolution
                )
        if self._pinned(number, found[0].objective if found else np.inf) or not found:
            return None
        self._found[number] = found[0]
        if not self.tall:
            self._finish_in_memory(number, self.powell, *found)
        return found[0]

    def _finish_in_memory(self, number: int, powell: Powell, found: Settled, inside: Array) -> None:
        quantile, penalty = self.choices[number].quantile, self.tuners[number].penalty
        optimum, rows, objective, _ = powell.fit(
            inside, quantile, penalty, found.optimum.coef, self.settings.solver
        )
        final = Found(optimum, rows, self._scores(number, optimum))
        self._finish(number, final, objective, powell.is_steady(optimum, inside))

    def _count(self, gate: Gate, before: Gate, quantile: float) -> list[float]:
        coefs = np.column_stack([gate.coef, before.coef, fingerprint(self.design.size)])
        fits = self.design.operator.then(coefs)
        task = partial(_census, gate, before, fits, quantile, self.limits, self.powell.push)
        return np.sum(self.rows.map("finding the rows inside the bounds", task), axis=0).tolist()

    def _fit_inside(self, number: int, view: View, tuner: Tuner | None, gate: Gate) -> Found:
        design, settings, quantile = self.design, self.settings, self.choices[number].quantile
        if is_tall(view.n_weighted, design.size):
            return fit_all_rows(
                view,
                design.operator,
                [quantile],
                penalties=[tuner or self.tuners[number].penalty],
                solver=settings.solver,
                finish=lambda _, found: found,
                rarity=design.rarity,
                levels=design.levels_in,
                scores_at=self._scores_at(gate),
                rng=None if self.results.method == "full" else settings.rng,
            )[0]
        sample = Sample.whole(*view.gather(design.operator)[:3], design.levels_in)
        problem = sample.problem(quantile, self.tuners[number].penalty)
        start, scores = gate.coef, None
        if view.tag_names:
            scores = self._scores(number, solve_dense(problem, start=start), gate)
        if tuner:
            tuner.choose(problem, sample, len(sample.response), start, scores)
            problem = replace(problem, penalty=tuner.penalty)
        return Found(solve_dense(problem, settings.solver, start), sample, scores)

    def _on_all_rows(self, number: int) -> None:
        """One pass stops at the first round: its rows are the sample's, which errs as little."""
        quantile, tuner = self.choices[number].quantile, self.tuners[number]
        if number not in self._found:
            tuner.release()
            limit = float(self.results.fit_of(number).coef @ self.design.operator.bias)
            gate = Gate(self.design.operator.bias * limit, *self.limits)
            return self.results.set_objective(number, self._count(gate, gate, quantile)[0])
        guide = self._found.pop(number).optimum
        gate, best = self.powell.gate(guide.coef, guide.resolution), None
        # The sample may have too few rows of a level to tell whether it belongs outside.
        reopened = self.powell.reopened(guide, quantile, guide.undetermined)
        if reopened is not None:
            gate = self.powell.gate(reopened, guide.resolution)
        _, outside, n_inside, _ = self._count(gate, gate, quantile)
        push = self.powell.push
        for round_number in range(MAX_PASSING_ROUNDS):
            (view := self._view(gate, push)).n_weighted = int(n_inside)
            tuning = tuner if self.design.tuned and not round_number else None
            found = self._fit_inside(number, view, tuning, gate)
            found = found._replace(
                optimum=(optimum := self.powell.carried(found.optimum, gate.coef))
            )
            tuner.release()
            if self.results.method == "one-pass" and not round_number and reopened is None:
                now, then = (self.powell.inside(x.coef, x.resolution) for x in (optimum, guide))
                if np.mean(now != then) < STRAYED:
                    return self._finish(number, found, optimum.objective + outside, True)
            before, gate = gate, self.powell.gate(optimum.coef, optimum.resolution)
            loss, _, n_inside, n_changed = self._count(gate, before, quantile)
            steady = has_settled(int(n_changed), self.rows.n_weighted, self.design.size)
            objective = loss + optimum.roughness
            if best is None or objective < best[1] * (1 + NEARLY * steady):
                best = found, objective, steady
            else:
                # Newton's steps have begun to swing between two sets of rows.
                push = 0.0
            if steady or not n_inside:
                break
        assert best is not None
        if not (best[2] or self.rows.stored):
            whole = Sample.whole(*self.rows.gather(self.design.operator)[:3], self.design.levels_in)
            powell = Powell(whole, self.design, self.limits)
            settled = powell.settle(quantile, tuner.penalty, guide.coef, guide.resolution)
            if settled and settled[0].objective < best[1] * (1 + NEARLY):
                return self._finish_in_memory(number, powell, *settled)
        return self._finish(number, *best)

    def _finish(self, number: int, found: Found, objective: float, steady: bool) -> None:
        choice, tuner, optima = self.choices[number], self.tuners[number], [found.optimum]
        choice.scores, choice.hessian = found.scores, None
        setting = tuner.setting_for(found.sample)
        self.results.add([number], optima, partial(smoother_at, setting, [choice], optima))
        self.results.set_objective(number, objective, steady, self._ordinary.undetermined)
        tuner.release()
