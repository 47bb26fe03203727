"""The route for rows that are all in memory: a subsample, or a small table whole."""

import math
from typing import Any

import numpy as np

from fqrc._fitting.routes.route import Group, Route, Steps
from fqrc._fitting.settings import Settings
from fqrc._rows.passes import Passes, in_step, no_pass
from fqrc._statistics.batch import Batch
from fqrc._statistics.local import LocalProblem
from fqrc._types import Array

# A fit's work is about n (d² + PER_ROW) + CUBES d³ products, several times over.
PER_ROW = 200
CUBES = 10
# A stack has no more work than this, which bounds its memory; nor more fits than this, past which
# Python's share is small already.
STACK_WORK = 6e7
STACK_FITS = 26
# Less work than this in all is done in about the time that threads would cost.
SERIAL_WORK = 8e6


def _from_the_median(batch: Batch, stack: Array) -> Array:
    """Each fit starts from the one before it, and the median is the easiest to begin at."""
    runs = []
    for run in batch.by_point(stack):
        below_the_median = batch.quantiles[run[-1]] <= 0.5
        runs.append(run[::-1] if below_the_median else run)
    return np.concatenate(runs)


def _stacks(batch: Batch, fits: Array, n_rows: int) -> list[Array]:
    """Equal runs of the fits, by point and then by τ."""
    if len(fits) == 1:
        return [fits]
    size = batch.design.size
    work = n_rows * (size**2 + PER_ROW) + CUBES * size**3
    longest = max(1, min(STACK_FITS, int(STACK_WORK / work)))
    count = math.ceil(len(fits) / longest)
    if work * len(fits) > SERIAL_WORK:
        # An even number keeps two threads busy.
        count = min(count + count % 2, len(fits))
    ordered = fits[np.lexsort((batch.quantiles[fits], batch.points[fits]))]
    ends = len(fits) * np.arange(count + 1) // count
    return [_from_the_median(batch, stack) for stack in np.split(ordered, ends[1:-1])]


class InMemory(Route):
    """All the fits share one local problem, which is the whole problem.

    Should a given λ be 0 in only some of them, those have their own.
    """

    def __init__(
        self, group: Group, batch: Batch, settings: Settings, fits: Array, choosing: bool
    ) -> None:
        """For these of the batch's fits. ``choosing`` says whether their λ are still open."""
        super().__init__(batch, settings)
        assert group.sample is not None
        self._fits = fits
        self._choosing = choosing
        self._sum_scores = group.sum_scores
        self._n_rows = len(group.sample.weights)
        self._kinds = np.zeros(len(batch.points), dtype=int)
        self._problems: list[LocalProblem] = []
        smoothed = batch.smoothing > 0
        waiting = np.zeros(len(smoothed), dtype=bool)
        waiting[fits] = True
        while waiting.any():
            pattern = smoothed[waiting.argmax()]
            alike = (smoothed == pattern).all(axis=1)
            self._kinds[alike] = len(self._problems)
            local = LocalProblem.of(group.sample, group.design, pattern, settings.solver)
            self._problems.append(local)
            waiting &= ~alike

    def _problem_of(self, fits: Array) -> LocalProblem:
        return self._problems[self._kinds[fits[0]]]

    def pilot(self) -> LocalProblem:
        return self._problems[0]

    def approach(self) -> Passes[None]:
        """The scores are those of a rough fit, which has little bias."""
        if self._sum_scores and self._choosing:
            anchors = self._fits[self.batch.is_anchor[self._fits]]
            yield from self.for_each_stack(anchors, self._solve_and_sum_scores)

    def _solve_and_sum_scores(self, fits: Array) -> Passes[None]:
        self._problem_of(fits).solve(self.batch, fits)
        yield from self._ask_for_scores(fits)

    def _ask_for_scores(self, fits: Array) -> Passes[None]:
        found = yield [self.batch.score_request(fit) for fit in fits]
        for fit, scores in zip(fits, found, strict=True):
            self.batch.scores[fit] = scores

    def _serve(self, waiting: dict[int, Any]) -> Passes[dict[int, Any]]:
        """Every stack's scores, in one pass."""
        assert self._sum_scores is not None
        asked = {stack: waiting.pop(stack) for stack in sorted(waiting)}
        every_request = [request for requests in asked.values() for request in requests]
        scores = yield from self._sum_scores(every_request)
        found = iter(scores)
        return {stack: [next(found) for _ in requests] for stack, requests in asked.items()}

    def for_each_stack(self, fits: Array, steps: Steps) -> Passes[None]:
        stacks = []
        for kind in range(len(self._problems)):
            alike = fits[self._kinds[fits] == kind]
            if len(alike):
                stacks += _stacks(self.batch, alike, self._n_rows)
        yield from in_step(dict(enumerate(map(steps, stacks))), self._serve)

    def near(self, fits: Array) -> Passes[LocalProblem | None]:
        return no_pass(self._problem_of(fits))

    def finish(self, fits: Array) -> Passes[LocalProblem | None]:
        local = self._problem_of(fits)
        unfinished = fits[~self.batch.finished[fits]]
        if len(unfinished):
            local.solve(self.batch, unfinished, finish=True)
        own_errors = self.batch.is_anchor[fits[0]] or not self.settings.lends_errors
        if self._sum_scores and own_errors and self.batch.scores[fits[0]] is None:
            yield from self._ask_for_scores(fits)
        return local
