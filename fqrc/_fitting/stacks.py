"""Fit every quantile on one sample: as stacks that share its design's work, side by side."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from fqrc._fitting.results import Results
from fqrc._fitting.settings import Settings
from fqrc._kernels.workers import side_by_side
from fqrc._sampling.draws import Sample
from fqrc._solvers.family import Family
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum
from fqrc._statistics.dependence import Request, Scores
from fqrc._statistics.setting import Setting
from fqrc._statistics.sharing import Consensus, objectors
from fqrc._statistics.smoothing import Choice, begin, choose, smoother_at, solve_choices

# A fit's work is about n (d² + PER_ROW) + CUBES d³ products, several times over.
PER_ROW, CUBES = 200, 10
# A stack has no more work than this, which bounds its memory; nor more fits than this, past which
# Python's share is small already. Neither depends on the threads, so no result does.
STACK_WORK, STACK_FITS = 6e7, 26
# Less work than this in all is done in about the time that threads would cost.
SERIAL_WORK = 2e6

ScoresAt = Callable[[list[Request]], list[Scores]]


def _pattern(choice: Choice) -> tuple[bool, ...]:
    return tuple((choice.values > 0).tolist())


def stacks_of(choices: list[Choice], n_rows: int, size: int, alone: bool) -> list[list[int]]:
    """The fits' numbers, neighbours in τ together, each stack from the median outwards."""
    work, by_pattern = n_rows * (size**2 + PER_ROW) + CUBES * size**3, dict[object, list[int]]()
    for number in sorted(range(len(choices)), key=lambda k: choices[k].quantile):
        by_pattern.setdefault(_pattern(choices[number]), []).append(number)
    stacks = []
    for numbers in by_pattern.values():
        count = -(-len(numbers) // max(1, min(STACK_FITS, int(STACK_WORK / work))))
        if alone and work * len(numbers) > SERIAL_WORK:
            count = min(count + count % 2, len(numbers))
        for k in range(count):
            stack = numbers[len(numbers) * k // count : len(numbers) * (k + 1) // count]
            stacks.append(stack[::-1] if choices[stack[-1]].quantile <= 0.5 else stack)
    return stacks


class StackedFit:
    """The steps of ``run`` are those of the method: scores, λ at the leader, and then every fit."""

    def __init__(self, sample: Sample, results: Results, settings: Settings) -> None:
        self.results, self.settings, self.choices = results, settings, results.choices
        self.design, self.n_rows = results.design, len(sample.response)
        self.stacks = stacks_of(self.choices, self.n_rows, self.design.size, settings.alone)
        self.family = Family(sample.problem(0.5, Penalty.none(0)), self.design.penalty)
        # Quantiles nearly always agree on which λ are 0, and then there is one setting.
        self._settings = {}
        for pattern in sorted({_pattern(self.choices[stack[0]]) for stack in self.stacks}):
            smoothed = np.array(pattern)
            alone = sum(pattern) <= 1 and not self.design.constraints
            form = self.family.form_for(smoothed * 1.0) if alone else None
            self._settings[pattern] = Setting(sample, self.design, smoothed, form)
        self._final: dict[int, list[Optimum]] = {}

    def _setting(self, choice: Choice) -> Setting:
        return self._settings[_pattern(choice)]

    def run(self, scores_at: ScoresAt | None) -> None:
        leader = self.choices[self.settings.leader]
        if self.design.tuned:
            begin(self._setting(leader), self.choices)
        if scores_at:
            self._sum_scores(scores_at)
        if self.design.tuned and self.settings.rule == "auto":
            self._lead(leader)
        self.family.form_for(leader.values)
        side_by_side(self._fit_stack, self.stacks)

    def _sum_scores(self, scores_at: ScoresAt) -> None:
        """With λ still to be chosen, the scores are those of a rough fit, which has little bias."""
        solver = None if self.design.tuned else self.settings.solver
        self.family.form_for(self.choices[self.settings.leader].values)

        def solve(stack: list[int]) -> list[Optimum]:
            return solve_choices(copy(self.family), [self.choices[k] for k in stack], solver)

        requests = {}
        for stack, optima in zip(self.stacks, side_by_side(solve, self.stacks), strict=True):
            self._final[stack[0]] = optima if solver else []
            for k, optimum in zip(stack, optima, strict=True):
                choice = self.choices[k]
                penalty = self.design.penalty(choice.values)
                requests[k] = Request(choice.quantile, optimum.coef, optimum.resolution, penalty)
        for k, scores in zip(requests, scores_at(list(requests.values())), strict=True):
            self.choices[k].scores = scores

    def _lead(self, leader: Choice) -> None:
        self.results.progress.say(f"choosing the smoothing at quantile {leader.quantile:g}")
        last = choose(self._setting(leader), self.family, [leader], "auto", self.n_rows)
        followers = [choice for choice in self.choices if choice is not leader]
        if followers and (consensus := Consensus.of(leader, last)):
            consensus.hand_to(followers)
        for first in (self.choices[stack[0]] for stack in self.stacks):
            first.coef = leader.coef if first.coef is None else first.coef

    def _fit_stack(self, numbers: list[int]) -> None:
        choices = [self.choices[k] for k in numbers]
        rule, solver = self.settings.rule, self.settings.solver
        setting, family = self._setting(choices[0]), copy(self.family)
        leader = self.choices[self.settings.leader] if rule == "auto" else None
        if alone := [choice for choice in choices if choice.open and choice is not leader]:
            choose(setting, family, alone, rule, self.n_rows)
        optima = self._final.pop(numbers[0], None) or solve_choices(family, choices, solver)
        if self.design.tuned and not all(choice.open for choice in choices):
            smoother = smoother_at(setting, choices, optima)
            if not (places := objectors(smoother, choices, self.n_rows)):
                return self.results.add(numbers, optima, lambda: smoother)
            choose(setting, family, alone := [choices[k] for k in places], rule, self.n_rows)
            for k, optimum in zip(places, solve_choices(family, alone, solver), strict=True):
                optima[k] = optimum
        self.results.add(numbers, optima, partial(smoother_at, setting, choices, optima))
