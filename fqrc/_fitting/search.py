"""One quantile's way to the exact fit of all rows.

A pilot gives a first fit. Each pass then sums the gradient there and samples the rows
near it, and the small problem that they make gives a better fit. Once the fit is so
close that all the rows which may still change side can be kept, the small problem goes
to the chosen solver, and a last pass checks every row's side.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from fqrc._fitting.focus import Focus
from fqrc._fitting.near import Answer, Near, Probe, Reach
from fqrc._fitting.reduced import Reduced
from fqrc._fitting.smoothing import Tuner
from fqrc._kernels.residuals import typical
from fqrc._sampling.draws import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import GAP_ACCEPTED, GAP_AIMED, Optimum, Problem, check_loss
from fqrc._types import Array

# From this pass on the kept rows triple with each, until they are all the rows.
PATIENCE = 6
ROUNDING = 1e-14
T = TypeVar("T")
Passes: TypeAlias = Generator[Probe, Answer, T]


class Exact(NamedTuple):
    """The optimum of all rows, and a sample from which to estimate its variance."""

    optimum: Optimum
    sample: Sample


class Search:
    """``run`` yields what it needs of each pass, so that many searches can share one.

    ``budget`` is the number of rows that a sample should have.
    """

    def __init__(
        self,
        n_rows: int,
        budget: float,
        reach: Reach,
        quantile: float,
        penalty: Penalty | Tuner,
        solver: str,
    ) -> None:
        self.n_rows, self.budget, self.reach = n_rows, budget, reach
        self.quantile, self.solver = quantile, solver
        # There is a tuner only while λ is still to be chosen.
        self.tuner = penalty if isinstance(penalty, Tuner) else None
        self.penalty = penalty.penalty if isinstance(penalty, Tuner) else penalty
        self.steps = self.passes = 0

    def _solve(self, problem: Problem, start: Array | None, final: bool = False) -> Optimum:
        optimum = solve_dense(problem, self.solver, start, rough=not final)
        self.steps += optimum.n_iter
        return optimum

    def begin(self, pilot: Sample, start: Array | None) -> Array:
        """Fit the pilot, and size the dither.

        Every response is moved by a tiny amount of its own. Tied rows then have sides, and
        can be left out like any others. Only the final solve and check see the true values.
        """
        self.sample, self.size = pilot, pilot.design.shape[1]
        if self.tuner:
            self.tuner.begin(pilot)
            self.penalty = self.tuner.penalty
        problem = pilot.problem(self.quantile, self.penalty)
        optimum = self._solve(problem, start)
        distances = np.abs(pilot.response - pilot.design @ optimum.coef)
        level = np.average(np.abs(pilot.design) @ np.abs(optimum.coef), weights=pilot.weights)
        self.scale = typical(distances, optimum.resolution)
        self.dither = max(1e-6 * self.scale, 1e3 * ROUNDING * level) or 1e-6
        self.rounding = max(ROUNDING * level, 1e-9 * self.dither)
        self._allowance = self.rounding * pilot.weights.sum()
        self._noiseless = optimum if optimum.objective <= self._allowance else None

        near = Near.from_pilot(pilot)
        if np.count_nonzero(distances < 10 * self.dither) > 2 * self.size:
            optimum = self._solve(
                replace(problem, response=near.dithered(self.dither)), optimum.coef
            )
        reach = self.reach(pilot.design)
        variances = self.quantile * (1 - self.quantile) * pilot.weights * pilot.own_weights
        self._own_noise = float(variances @ reach**2)
        self._move(optimum.coef, near, reach, float(np.sum((optimum.dual * reach) ** 2)))
        return optimum.coef

    def _tune(self, problem: Problem, sample: Sample, start: Array) -> None:
        if self.tuner:
            self.tuner.choose(problem, sample, start, self.n_rows)
            self.penalty, self.tuner = self.tuner.penalty, None

    def _move(self, centre: Array, near: Near, reach: Array, noise: float) -> None:
        # Candidates for λ lie as far apart as the data's own noise puts them.
        noise += self._own_noise if self.tuner else 0
        self.focus = Focus(Probe(self.quantile, centre, self.dither, np.inf), near, reach, noise)

    def _next_probe(self) -> Probe:
        if self.budget >= self.n_rows / 2:
            return self.focus.at._replace(band=np.inf)
        room = self.budget + 2 * np.sqrt(self.n_rows * self.size)
        if not self.tuner and self.passes and self.focus.rows_in_band() <= room:
            return self.focus.keep_band(self.budget / 2, 4 * room)
        # The first sample also serves the intervals, which need rows at every distance.
        return self.focus.keep_sample(
            self.budget, 0.1 if self.passes else 0.35, self.sample.weights.sum()
        )

    def _ask(self, probe: Probe) -> Passes[Answer]:
        self.passes += 1
        if self.passes >= PATIENCE:
            self.budget *= 3
        return (yield probe)

    def run(self) -> Passes[Exact]:
        if self._noiseless is not None:
            # No objective is below zero, so a loss of zero on all rows is its own proof.
            answer = yield self.focus.at._replace(band=np.inf, candidate=self._noiseless.coef)
            if answer.loss + self._noiseless.roughness <= 2 * self._allowance:
                return Exact(replace(self._noiseless, loss=answer.loss, gap=0.0), self.sample)
        last_try = False
        while True:
            probe = self._next_probe()
            answer = yield from self._ask(probe)
            if probe.band == np.inf:
                return self._solve_whole(answer.near.as_sample())
            if answer.too_many or len(answer.near.indices) <= self.size:
                self.budget *= 2
                self.focus.widen(0.25 if answer.too_many else 4)
                continue
            reduced = Reduced(probe, answer)
            del answer
            if self.passes == 1:
                self.sample = reduced.near.as_sample()
            if reduced.certain and (optimum := (yield from self._prove(reduced))):
                if optimum.relative_gap <= GAP_ACCEPTED or last_try:
                    return Exact(optimum, self.sample)
                # From a poor centre the linear term is so large that it costs digits.
                last_try = True
            self._improve(reduced)
            del reduced

    def _improve(self, reduced: Reduced) -> None:
        optimum = self._solve(reduced.problem(self.penalty), reduced.centre)
        if reduced.certain or not reduced.holds(optimum):
            # The kept rows were not enough: keep more, and judge rows by their whole leverage.
            self.reach.refine()
            self.budget *= 1.5
        if not reduced.holds(optimum):
            self.focus.widen(3)
            return
        near, reach = reduced.near, self.reach(reduced.near.design)
        if self.tuner and reduced.noise(optimum, reach) < 0.1 * self._own_noise:
            self._tune(reduced.problem(self.penalty), self.sample, optimum.coef)
            smoothed = self._solve(reduced.problem(self.penalty), optimum.coef)
            optimum = smoothed if reduced.holds(smoothed) else optimum
        self._move(optimum.coef, near, reach, reduced.noise(optimum, reach))
        if reduced.certain:
            moved = np.sqrt(np.mean((near.design @ (optimum.coef - reduced.centre) / reach) ** 2))
            self.focus.widen(max(2, 2 * moved / self.focus.band))

    def _prove(self, reduced: Reduced) -> Passes[Optimum | None]:
        """Solve, and check every row. Returns None if the band was much too narrow."""
        start = reduced.centre
        for _ in range(3):
            problem = reduced.problem(self.penalty, dithered=False)
            optimum = self._solve(problem, start, final=True)
            on_the_fit, most = 1e-10 * self.scale + self.rounding, len(optimum.dual)
            probe = self.focus.at._replace(band=on_the_fit, most=most, candidate=optimum.coef)
            answer = yield from self._ask(probe)
            proved, wrong = self._judge(reduced, optimum, answer)
            if proved or not 0 < len(wrong.indices) <= most:
                return proved
            start = optimum.coef if reduced.holds(optimum) else reduced.centre
            reduced.add(wrong)
        return None

    def _judge(
        self, reduced: Reduced, optimum: Optimum, answer: Answer
    ) -> tuple[Optimum | None, Near]:
        """The optimum for all rows if the check proves it, and the rows that stand in the way.

        The small problem's lower bound holds for all rows. The true objective exceeds its
        objective only by the loss of rows that were left out and have changed side.
        """
        crossed = answer.near
        distances = np.abs(crossed.response - crossed.design @ optimum.coef)
        kept = np.isin(crossed.indices, reduced.near.indices)
        wrong = ~kept & (distances > ROUNDING * np.abs(crossed.design) @ np.abs(optimum.coef))
        regret = answer.regret - crossed.weights[kept] @ distances[kept]

        # The gap is relative to the objective with far responses drawn in.
        far = 1e3 * (self.scale + self.dither)
        residuals = (self.sample.response - self.sample.design @ optimum.coef).clip(-far, far)
        size = max(float(self.sample.weights @ check_loss(residuals, self.quantile)), optimum.size)
        roughness = optimum.roughness
        size, objective = min(size, answer.loss) + roughness, answer.loss + roughness
        if (
            crossed.weights[wrong] @ distances[wrong] > 1e-15 * size
            or regret > 100 * GAP_AIMED * size + self._allowance
            or not reduced.holds(optimum)
        ):
            return None, crossed.take(wrong)
        gap = max(0.0, min(optimum.gap + regret, objective) - self._allowance)
        proved = replace(optimum, loss=answer.loss, gap=gap, size=size, n_iter=self.steps)
        return proved, crossed.take(wrong)

    def _solve_whole(self, sample: Sample) -> Exact:
        self._tune(sample.problem(self.quantile, self.penalty), sample, self.focus.at.centre)
        optimum = self._solve(sample.problem(self.quantile, self.penalty), None, final=True)
        return Exact(replace(optimum, n_iter=self.steps), sample)
