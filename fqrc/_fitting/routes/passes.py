"""The route for all the rows of a large table, in a few passes that the fits share.

Each fit has a search of its own, which keeps the rows near it; see ``_all_rows/search.py``. A
search pauses when it is close enough for λ to be chosen, and is taken up again to finish.
"""

from dataclasses import replace

import numpy as np

from fqrc._all_rows.shared import Aim, SharedPasses
from fqrc._all_rows.state import Found, Search, Start
from fqrc._fitting.routes.route import Group, Route, Steps
from fqrc._fitting.settings import Settings
from fqrc._rows.passes import Passes, in_step, no_pass
from fqrc._sampling.sample import Sample
from fqrc._solvers.family import Family
from fqrc._statistics.batch import Batch
from fqrc._statistics.local import LocalProblem
from fqrc._statistics.workspace import Workspace
from fqrc._types import Array


class InPasses(Route):
    """Each fit is a stack of one. Use ``planned``, which draws the pilot."""

    def __init__(
        self, shared: SharedPasses, batch: Batch, settings: Settings, fits: Array, choosing: bool
    ) -> None:
        super().__init__(batch, settings)
        self._shared = shared
        self._fits = fits
        self._choosing = choosing
        self._searches: dict[int, Search] = {}
        self._stages: dict[int, Passes[Found]] = {}
        self._ended: dict[int, Found] = {}
        self._problems: dict[int, LocalProblem] = {}
        self._families: dict[int, Family] = {}

    @classmethod
    def planned(
        cls, group: Group, batch: Batch, settings: Settings, fits: Array, choosing: bool
    ) -> Passes["InPasses"]:
        """For these of the batch's fits. Unless their λ are still being chosen, none pauses."""
        shared = yield from SharedPasses.planned(
            group.rows,
            group.design.operator,
            batch.quantiles[fits],
            settings.solver,
            rarity=group.design.rarity,
            levels=group.design.levels_in,
            sum_scores=group.sum_scores,
            rng=None if settings.method == "full" else settings.rng,
        )
        return cls(shared, batch, settings, fits, choosing)

    def pilot(self) -> LocalProblem:
        smoothed = self.batch.smoothing[self._fits[0]] > 0
        return LocalProblem.of(self._shared.pilot, self.batch.design, smoothed)

    def _begin(self, aims: dict[int, Aim]) -> dict[int, Search]:
        """The fits' first λ are usually in one proportion, so that one form serves every pilot."""
        family = Family(self._shared.pilot.gram, self.batch.design.penalty)
        return self._shared.searches(aims, lambda fit: family.form_under(self.batch.smoothing[fit]))

    def approach(self) -> Passes[None]:
        batch = self.batch
        rule = self.rule if self._choosing else None
        aims = {
            fit: Aim(int(batch.points[fit]), float(batch.quantiles[fit]), batch.penalty(fit), rule)
            for fit in self._fits.tolist()
        }
        self._searches = self._begin(aims)
        self._stages = {fit: self._shared.stages(search) for fit, search in self._searches.items()}
        if self._choosing:
            self._ended = yield from in_step(self._stages, self._shared.serve)

    def for_each_stack(self, fits: Array, steps: Steps) -> Passes[None]:
        jobs = {fit: steps(np.array([fit])) for fit in fits.tolist()}
        yield from in_step(jobs, self._shared.serve)

    def _estimating_from(self, fit: int, sample: Sample) -> LocalProblem:
        """The sample as a local problem. The last one's workspace serves if it has those rows."""
        last = self._problems.pop(fit, None)
        rows = sample.without_response()
        if last is not None and last.workspace.rows.gram is sample.gram:
            workspace = last.workspace.for_variances(rows)
        else:
            # An H from other rows is in their white coordinates, and means nothing in these.
            self.batch.hessians[fit] = None
            workspace = Workspace(rows, self.batch.design, self.batch.smoothing[fit] > 0)
        family = Family(sample.gram, self.batch.design.penalty)
        responses = sample.response_at
        return LocalProblem(workspace, responses, family, responses, self._shared.rows.n_usable)

    def near(self, fits: Array) -> Passes[LocalProblem | None]:
        fit = int(fits[0])
        search = self._searches[fit]
        if search.paused_at is None:
            return no_pass(None)
        surrogate, start = search.paused_at
        assert surrogate.gram is not None
        self.batch.starts[fit] = start.coef
        self.batch.scores[fit] = search.scores
        self._problems[fit] = self._estimating_from(fit, search.sample)
        family = Family(surrogate.gram, self.batch.design.penalty, surrogate.linear_term)
        self._families[fit] = family
        local = replace(self._problems[fit], family=family, targets=lambda _: surrogate.response)
        return no_pass(local)

    def _resume(self, fit: int, search: Search) -> None:
        """Under the λ that was chosen, in the form on which that was done."""
        form = self._families.pop(fit).form_under(self.batch.smoothing[fit])
        search.resume_under(self.batch.penalty(fit), Start(self.batch.optimum(fit).coef, form))

    def finish(self, fits: Array) -> Passes[LocalProblem | None]:
        fit = int(fits[0])
        search = self._searches.pop(fit)
        stages = self._stages.pop(fit)
        if search.paused_at is not None:
            self._resume(fit, search)
        found = self._ended.pop(fit, None) or (yield from stages)
        self.batch.keep(fits, [found.optimum], finished=True)
        self.batch.scores[fit] = found.scores
        return self._estimating_from(fit, found.sample)
