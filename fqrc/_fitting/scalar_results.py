"""What a model of one response a row keeps: covariances, and tests of each term."""

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting.results import Place, Results, padded_stack
from fqrc._fitting.routes.route import Route
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._model.fits import Fits
from fqrc._model.response import Response
from fqrc._progress import Progress
from fqrc._statistics.anchors import ServedFits
from fqrc._statistics.batch import Trace
from fqrc._statistics.equal_effects import CommonView, FitSummary, equal_effects, summaries_of
from fqrc._statistics.inference import TermStatistics, covariances_and_tests
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.workspace import Workspace
from fqrc._types import Array


class ScalarResults(Results):
    def __init__(
        self, design: Design, settings: Settings, response: Response, progress: Progress
    ) -> None:
        super().__init__(design, settings, 1, progress)
        count = len(settings.quantiles)
        self.terms = [TermStatistics.unknown(design)] * count
        self.traces: list[dict[int, Trace]] = [{}] * count
        self._response = response
        self._roots: dict[Place, Array] = {}
        self._compares = settings.intervals and count > 1
        self._summaries: dict[int, FitSummary | None] = {}
        self._view: CommonView | None = None

    @property
    def needs_variances(self) -> bool:
        return self.settings.intervals

    def keep_errors(
        self, route: Route, fits: Array, smoother: Smoother, served: ServedFits
    ) -> None:
        batch = route.batch
        roots, terms = covariances_and_tests(smoother, served, batch.optimum(fits[0]).undetermined)
        for number, of_fit in zip(batch.numbers[fits].tolist(), terms, strict=True):
            self.terms[number] = of_fit
        anchors = fits[: len(roots)]
        for fit, root in zip(anchors.tolist(), roots, strict=True):
            number = int(batch.numbers[fit])
            self._roots[0, int(self.arrays.slots[number])] = root
            self.traces[number] = batch.traces[fit]
        self._keep_fitted_errors(batch.numbers[fits], smoother.model.workspace)
        if self._compares:
            self._keep_for_comparison(route, anchors, smoother)

    def _keep_fitted_errors(self, numbers: Array, workspace: Workspace) -> None:
        """In white coordinates, the rows' mean square of zᵀE is a sum of squares."""
        slots = self.arrays.slots[numbers].tolist()
        back = workspace.white.back
        norms = {slot: np.linalg.norm(back @ self._roots[0, slot]) for slot in set(slots)}
        of_anchors = np.array([norms[slot] for slot in slots])
        self.arrays.fitted_error[0, numbers] = of_anchors * self.arrays.error_scale[0, numbers]

    def _keep_for_comparison(self, route: Route, fits: Array, smoother: Smoother) -> None:
        batch = route.batch
        model = smoother.model
        one_subsample = route.settings.method not in ALL_ROWS
        # The sums of dependent rows' scores cannot show which draws two quantiles share.
        apart = route.unequal_rows is not None and any(model.dependent)
        summaries = summaries_of(model, shared=one_subsample and not apart)
        for place, fit in enumerate(fits.tolist()):
            self._summaries[int(batch.numbers[fit])] = summaries[place]
            if batch.numbers[fit] == route.leader and summaries[place]:
                view = CommonView.of(model.one(place), batch.scores[fit], one_subsample)
                if route.unequal_rows is not None:
                    view = view.within(route.unequal_rows, self._response.is_inside, one_subsample)
                self._view = view

    def equal_effects(self) -> Array | None:
        if not self._compares:
            return None
        summaries = [self._summaries[number] for number in sorted(self._summaries)]
        return equal_effects(summaries, self._view, self.design)

    def all_fits(self) -> Fits:
        return self.fits(padded_stack(self._roots, self.arrays.anchor_errors.shape[:3], 1))
