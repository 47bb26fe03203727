"""From the fits of a stack, and their working model, to what a model keeps of each."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._model.model import EXACT, QuantileFit
from fqrc._rows.source import Progress
from fqrc._sampling.draws import Sample
from fqrc._solvers.problem import Optimum
from fqrc._statistics.across import Evidence, Viewpoint, equal_effects, evidence_of
from fqrc._statistics.inference import Inference, Inferred, infer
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
        self._central, self._intervals = settings.central, settings.intervals
        self._compares = settings.intervals and len(self.choices) > 1
        self._fits: dict[int, QuantileFit] = {}
        self._optima: dict[int, Optimum] = {}
        self._evidence: list[Evidence | None] = [None] * len(self.choices)
        self._viewpoint: Viewpoint | None = None
        self._bounded: Sample | None = None
        self._unsettled: list[int] = []

    @property
    def fits(self) -> list[QuantileFit]:
        return [self._fits[k] for k in range(len(self.choices))]

    def _infer(
        self, numbers: Sequence[int], optima: list[Optimum], smoother_of: Callable[[], Smoother]
    ) -> list[Inferred]:
        undetermined = optima[0].undetermined
        if not self._intervals:
            bare = Inference.bare(self.design, self.n_fitted, self.design.size)
            return [Inferred(bare, undetermined)] * len(optima)
        inferred = infer(smoother := smoother_of(), undetermined)
        if self._compares:
            self._keep_evidence(numbers, smoother)
        return inferred

    def add(
        self, numbers: Sequence[int], optima: list[Optimum], smoother_of: Callable[[], Smoother]
    ) -> None:
        """``smoother_of`` makes the fits' working model, should that be needed."""
        constraints, inferred = self.design.constraints, self._infer(numbers, optima, smoother_of)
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

    def fit_of(self, number: int) -> QuantileFit:
        return self._fits[number]

    def bound(self, clearest: int, sample: Sample) -> None:
        """Say that each quantile will fit its own part of these rows, and which has the most."""
        self._central, self._bounded = clearest, sample

    def set_objective(
        self, number: int, objective: float, settled: bool = True, collinear: Array | None = None
    ) -> None:
        """Of a bounded fit. Only what is ``collinear`` in all the rows deserves a warning."""
        self._fits[number] = replace(self._fits[number], objective=objective)
        self._unsettled += [] if settled else [number]
        if collinear is not None:
            self._optima[number] = replace(self._optima[number], undetermined=collinear)

    def add_at_bound(self, number: int, limit: float, objective: float, resolution: float) -> None:
        design, choice = self.design, self.choices[number]
        if limit and not design.fit_intercept:
            raise ValueError(
                f"Quantile {choice.quantile:g} lies at a bound in nearly every row, but with "
                "fit_intercept=False the model cannot say so. Fit an intercept, or other quantiles."
            )
        self._fits[number] = QuantileFit.at_bound(
            design, choice, limit, objective, resolution, self.n_fitted
        )

    def _keep_evidence(self, numbers: Sequence[int], smoother: Smoother) -> None:
        shared = self.method not in ALL_ROWS
        for k, evidence in enumerate(evidence_of(smoother.model, shared)):
            self._evidence[number := numbers[k]] = evidence
            if number == self._central and evidence:
                scores = self.choices[number].scores
                self._viewpoint = Viewpoint.of(smoother.model.one(k), scores, shared)

    def equal_effects(self) -> Array | None:
        if not self._compares:
            return None
        viewpoint = self._viewpoint
        if viewpoint and self._bounded and self.design.limits:
            viewpoint = viewpoint.within(
                self._bounded, self.design.limits, self.method not in ALL_ROWS
            )
        evidence = [self._evidence[k] for k in sorted(self._optima)]
        return equal_effects(evidence, viewpoint, self.design)

    def warn(self, rule: str) -> None:
        """In the caller's thread, and in the order of the quantiles."""
        scores = self.choices[self._central].scores
        cautions.warn_of_fits(
            self.fits,
            [(self.choices[k], self._optima[k]) for k in sorted(self._optima)],
            [self.choices[k].quantile for k in sorted(self._unsettled)],
            self.design,
            confined=scores.confined if scores else None,
            method=self.method,
            rule=rule,
            intervals=self._intervals,
        )
