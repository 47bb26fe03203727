"""The exact fit of all rows, in a few passes.

A pilot gives a first fit. Each pass then sums the gradient there and samples the rows
near it, and the small problem that they make gives a better fit. Once the fit is so
close that all the rows which may still change side can be kept, the small problem goes
to the chosen solver, and a last pass checks every row's side.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fqrc._fitting.near import Answer, Near, Probe, Reach, sweep
from fqrc._fitting.reduced import Reduced
from fqrc._fitting.smoothing import Smoother
from fqrc._kernels.operators import Operator
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample, draw
from fqrc._sampling.probabilities import weight_scores
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.problem import GAP_AIMED, Optimum, Problem, check_loss, typical
from fqrc._types import Array

ROWS_PER_COEFFICIENT = 70
# The band, in standard errors of a fitted value, inside which every row is kept.
BAND = 5.0
# The width, in the same unit, of the bell by which rows are sampled until then.
WIDTH = 1.8
# After this many passes the kept rows triple with each, until they are all the rows.
PATIENCE = 6


def is_tall(n_rows: int, size: int) -> bool:
    """Whether the passes beat a plain solve of all rows."""
    return n_rows > max(6 * ROWS_PER_COEFFICIENT * size, 8000)


def _budget(n_rows: int, size: int) -> float:
    """The rows in a sample: more when a pass costs more, so that fewer passes are needed."""
    return max(ROWS_PER_COEFFICIENT * size, 1000.0, 0.9 * np.sqrt(n_rows * size))


class Exact(NamedTuple):
    """The optimum of all rows, and a sample from which to estimate its variance."""

    optimum: Optimum
    sample: Sample


class Search:
    """One quantile's fit. ``run`` yields what it needs of each pass."""

    def __init__(
        self,
        n_rows: int,
        pilot: Sample,
        reach: Reach,
        quantile: float,
        smoother: Smoother,
        solver: str,
    ) -> None:
        self.n_rows, self.reach, self.quantile = n_rows, reach, quantile
        self.smoother, self.solver = smoother, solver
        self.size = pilot.design.shape[1]
        self.budget = _budget(n_rows, self.size)
        self.steps = self.passes = 0
        self.sample = pilot

    def _solve(self, problem: Problem, start: Array | None, final: bool = False) -> Optimum:
        optimum = solve_dense(problem, self.solver, start, rough=not final)
        self.steps += optimum.n_iter
        return optimum

    def begin(self, start: Array | None) -> Array:
        """Fit the pilot, and size the dither that breaks ties."""
        pilot = self.sample
        if not self.smoother.settled:
            self.smoother.begin(pilot)
        problem = Problem(
            pilot.design, pilot.response, pilot.weights, self.quantile, self.smoother.penalty
        )
        optimum = self._solve(problem, start)
        distances = np.abs(pilot.response - pilot.design @ optimum.coef)
        level = float(
            np.average(np.abs(pilot.design) @ np.abs(optimum.coef), weights=pilot.weights)
        )
        self.scale = typical(distances, optimum.resolution)
        self.dither = max(1e-6 * self.scale, 1e-11 * level) or 1e-6
        self.rounding = 1e-14 * level
        offsets = np.random.default_rng(0).uniform(-1, 1, len(distances))
        if np.count_nonzero(distances < 10 * self.dither) > 2 * self.size:
            dithered = replace(problem, response=pilot.response + self.dither * offsets)
            optimum = self._solve(dithered, optimum.coef)
        chance = np.minimum(pilot.own_weights / pilot.weights, 1)
        assert pilot.indices is not None
        near = Near(
            pilot.indices,
            pilot.design,
            pilot.response,
            pilot.weights * chance,
            chance,
            offsets,
            offsets < 0,
        )
        reach = self.reach(pilot.design)
        self._own_noise = (
            self.quantile * (1 - self.quantile) * (pilot.weights * pilot.own_weights) @ reach**2
        )
        self._move(optimum, near, reach, float(np.sum((optimum.dual * reach) ** 2)))
        return optimum.coef

    def _move(self, optimum: Optimum, near: Near, reach: Array, noise: float) -> None:
        """Centre on a fit whose gradient has variance ``noise``, and estimate its error.

        Such a fit leaves rows of total weight 2 sqrt(d noise) within one standard error
        of it. Reading the error off the sample's ranks this way needs no density.
        """
        self.centre, self.noise = optimum.coef, noise
        residuals = near.response + self.dither * near.dither - near.design @ self.centre
        distances = np.abs(residuals) / reach
        order = np.argsort(distances)[min(self.size, len(distances) // 2) :]
        self.distances, self.counts = distances[order], 1 / near.chance[order]
        self.masses = (near.weights * reach)[order]
        if not self.smoother.settled:
            noise += self._own_noise
        target = max(2 * np.sqrt(self.size * noise), 1e-300)
        shares = np.minimum(self.masses * self.counts / target, 1 / (self.size + 4))
        ranks = np.searchsorted(np.cumsum(shares), [1.0, WIDTH, BAND]).clip(max=len(order) - 1)
        error, width, band = np.maximum(self.distances[ranks], 1e-6 * self.dither)
        # Where rows thin out, or lie in clumps, distance and weight disagree. Trust the nearer.
        self.width, self.band = min(width, WIDTH * error), min(band, BAND * error)

    def _widen(self, factor: float) -> None:
        self.width *= factor
        self.band *= factor

    def _next_probe(self) -> Probe:
        room = self.budget + 2 * np.sqrt(self.n_rows * self.size)
        probe = Probe(self.quantile, self.centre, self.dither, most=4 * room)
        if self.budget >= self.n_rows / 2:
            return probe._replace(band=np.inf, most=np.inf)
        inside = self.counts[self.distances < self.band].sum()
        if self.smoother.settled and self.passes and inside <= room:
            return probe._replace(band=self.band)
        # The first sample also serves the intervals, which need rows at every distance.
        far_share = 0.1 if self.passes else 0.35
        bell = 1 / (1 + np.minimum(self.distances / self.width, 1e50) ** 2) ** 2
        pulls = self.counts * self.masses
        floor = far_share / (1 - far_share) * (pulls @ bell) / self._total_mass(pulls)
        scores = self.masses * (floor + bell)
        rate = self.budget / (self.counts @ scores)
        for _ in range(3):
            rate *= min(2, self.budget / (self.counts @ np.minimum(rate * scores, 1)))
        return probe._replace(width=self.width, rate=rate, floor=floor, most=4 * self.budget)

    def _total_mass(self, pulls: Array) -> float:
        return max(float(pulls.sum()), float(self.sample.weights.sum()))

    def _retreat(self) -> None:
        """The kept rows were not enough: look farther, and at whole rows' leverage."""
        self.reach.refine()
        self._widen(3)
        self.budget *= 1.5

    def _ask(self, probe: Probe) -> Generator[Probe, Answer, Answer]:
        self.passes += 1
        if self.passes >= PATIENCE:
            self.budget *= 3
        return (yield probe)

    def run(self) -> Generator[Probe, Answer, Exact]:
        while True:
            probe = self._next_probe()
            answer = yield from self._ask(probe)
            if probe.band == np.inf:
                return self._solve_whole(answer.near)
            if answer.too_many or len(answer.near.indices) <= self.size:
                self.budget *= 2
                self._widen(0.25 if answer.too_many else 4)
                continue
            reduced = Reduced(probe, answer)
            del answer
            if self.passes == 1:
                self.sample = reduced.near.as_sample()
            if reduced.certain:
                optimum = yield from self._prove(reduced)
                if optimum is not None:
                    return Exact(optimum, self.sample)
            self._improve(reduced)
            del reduced

    def _improve(self, reduced: Reduced) -> None:
        optimum = self._solve(reduced.problem(self.smoother.penalty), self.centre)
        if not reduced.holds(optimum):
            self._retreat()
            return
        near, reach = reduced.near, self.reach(reduced.near.design)
        noise = reduced.noise(optimum, reach)
        if not self.smoother.settled and noise < 0.1 * self._own_noise:
            problem = reduced.problem(self.smoother.penalty)
            self.smoother.choose(problem, self.sample, optimum.coef, self.n_rows, reduced.offset)
            smoothed = self._solve(reduced.problem(self.smoother.penalty), optimum.coef)
            if reduced.holds(smoothed):
                optimum, noise = smoothed, reduced.noise(smoothed, reach)
        moved = np.sqrt(np.mean((near.design @ (optimum.coef - self.centre) / reach) ** 2))
        self._move(optimum, near, reach, noise)
        if reduced.certain:
            # A band that failed: rows outside it, unseen, have moved the optimum.
            self._widen(max(2, 2 * moved / self.band))
            self.budget *= 1.5

    def _prove(self, reduced: Reduced) -> Generator[Probe, Answer, Optimum | None]:
        """Solve, and check every row. Returns None if the band was much too narrow."""
        start, penalty = self.centre, self.smoother.penalty
        for _ in range(3):
            optimum = self._solve(reduced.problem(penalty, dithered=False), start, final=True)
            on_the_fit = 1e-10 * self.scale + self.rounding
            probe = Probe(
                self.quantile,
                self.centre,
                self.dither,
                len(optimum.dual),
                on_the_fit,
                candidate=optimum.coef,
            )
            answer = yield from self._ask(probe)
            kept = np.isin(answer.near.indices, reduced.near.indices)
            wrong, known = answer.near.take(~kept), answer.near.take(kept)
            # The small problem allowed for its own rows' changes of side, but for no others'.
            regret = answer.regret - known.weights @ np.abs(
                known.response - known.design @ optimum.coef
            )
            regret -= self.rounding * self.sample.weights.sum()
            size = min(max(self._size(optimum.coef), optimum.size), answer.loss)
            size += penalty.value(optimum.coef)
            if regret <= (
                1e-15 if len(wrong.indices) else 100 * GAP_AIMED
            ) * size and reduced.holds(optimum):
                return replace(
                    optimum,
                    objective=answer.loss + penalty.value(optimum.coef),
                    gap=optimum.gap + max(0.0, regret),
                    size=size,
                    n_iter=self.steps,
                )
            if not 0 < len(wrong.indices) <= len(optimum.dual):
                break
            start = optimum.coef if reduced.holds(optimum) else self.centre
            reduced.add(wrong)
        self.reach.refine()
        return None

    def _size(self, coef: Array) -> float:
        """The loss of all rows, estimated with far responses drawn in."""
        residuals = self.sample.response - self.sample.design @ coef
        far = 1e3 * (self.scale + self.dither)
        return float(self.sample.weights @ check_loss(residuals.clip(-far, far), self.quantile))

    def _solve_whole(self, near: Near) -> Exact:
        sample = near.as_sample()
        problem = Problem(
            near.design, near.response, near.weights, self.quantile, self.smoother.penalty
        )
        if not self.smoother.settled:
            self.smoother.choose(problem, sample, self.centre, self.n_rows, 0.0)
        optimum = self._solve(replace(problem, penalty=self.smoother.penalty), None, final=True)
        return Exact(replace(optimum, n_iter=self.steps), sample)


def fit_all_rows(
    rows: Rows,
    operator: Operator,
    quantiles: Sequence[float],
    smoothers: Sequence[Smoother],
    solver: str,
    finish: Callable[[int, Exact], Any],
) -> list[Any]:
    """Fit each quantile, sharing every pass. Returns ``finish(number, result)`` for each."""
    size = operator.matrix.shape[1]
    tail = min(min(quantiles), 1 - max(quantiles))
    n_pilot = int(min(max(_budget(rows.n_usable, size), 3 * size / tail), rows.n_usable / 4))
    # The optimum does not depend on the draws, so they need no seed from the user.
    rng = np.random.default_rng(0)
    pilot = draw(rows, operator, weight_scores, n_pilot, rng, purpose="drawing a pilot")
    reach = Reach(pilot, operator)

    runs, start = {}, None
    for k in np.argsort(quantiles).tolist():
        search = Search(rows.n_usable, pilot, reach, quantiles[k], smoothers[k], solver)
        start = search.begin(start)
        runs[k] = search.run()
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
