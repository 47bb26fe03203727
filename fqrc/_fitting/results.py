"""From the fits of a stack, and their working model, to what a model keeps of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._model.model import EXACT, QuantileFit
from fqrc._rows.source import Progress
from fqrc._solvers.problem import Optimum
from fqrc._statistics.across import Evidence, Viewpoint, equal_effects, evidence_of
from fqrc._statistics.inference import infer
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.smoothing import Choice
from fqrc._types import Array


class Results:
    """Each quantile's choice of λ, and then its fit. Stacks may be added from several threads."""

    def __init__(
        self, design: Design, settings: Settings, method: str, n_fitted: int, progress: Progress
    ) -> None:
        self.design, self.method, self.n_fitted, self.progress = design, method, n_fitted, progress
        self.choices = [Choice.of(design, tau, k) for k, tau in enumerate(settings.quantiles)]
        self._central = settings.central
        self._fits: dict[int, QuantileFit] = {}
        self._optima: dict[int, Optimum] = {}
        self._evidence: list[Evidence | None] = [None] * len(self.choices)
        self._viewpoint: Viewpoint | None = None

    @property
    def fits(self) -> list[QuantileFit]:
        return [self._fits[k] for k in range(len(self.choices))]

    def add(self, numbers: Sequence[int], optima: list[Optimum], smoother: Smoother) -> None:
        constraints = self.design.constraints
        inferred = infer(smoother, optima[0].undetermined)
        for number, optimum, found in zip(numbers, optima, inferred, strict=True):
            choice, gap = self.choices[number], optimum.relative_gap
            self.progress.say(f"fitted quantile {choice.quantile:g}, duality gap {gap:.1e}")
            self._optima[number] = replace(optimum, dual=np.empty(0))
            self._fits[number] = QuantileFit(
                quantile=choice.quantile,
                coef=optimum.coef,
                smoothing=choice.values,
                objective=optimum.objective,
                duality_gap=gap,
                n_iter=optimum.n_iter,
                undetermined=found.undetermined,
                inference=found.inference,
                traces=choice.traces,
                tolerance=max(EXACT, constraints.tolerance if constraints else 0),
                n_fitted=self.n_fitted,
                resolution=optimum.resolution,
            )
        if len(self.choices) > 1:
            self._keep_evidence(numbers, smoother)

    def _keep_evidence(self, numbers: Sequence[int], smoother: Smoother) -> None:
        shared = self.method not in ALL_ROWS
        for k, evidence in enumerate(evidence_of(smoother.model, shared)):
            self._evidence[number := numbers[k]] = evidence
            if number == self._central and evidence:
                scores = self.choices[number].scores
                self._viewpoint = Viewpoint.of(smoother.model.one(k), scores, shared)

    def equal_effects(self) -> Array | None:
        several = len(self.choices) > 1
        return equal_effects(self._evidence, self._viewpoint, self.design) if several else None

    def warn(self, rule: str) -> None:
        """In the caller's thread, and in the order of the quantiles."""
        if scores := self.choices[0].scores:
            cautions.warn_if_confined(self.design, scores.confined)
        for number, choice in enumerate(self.choices):
            cautions.warn_if_open(self._optima[number], choice.quantile)
            cautions.warn_of_rough_edge(choice, self.design, rule)
            cautions.warn_if_undetermined(self._optima[number], self.design, self.method)
        fits = self.fits
        cautions.warn_of_thin_tails(fits, self.method)
        cautions.warn_of_few_groups(fits, self.design)
        cautions.warn_of_sampling_noise(fits, self.method)
