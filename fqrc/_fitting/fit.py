"""From rows and a design to a fitted model."""

from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

import numpy as np

from fqrc._all_rows.plan import is_tall
from fqrc._all_rows.route import fit_all_rows
from fqrc._all_rows.state import Found
from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.forms import choose_forms
from fqrc._fitting.precision import hold_noise_still
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._fitting.subsample import draw_subsample
from fqrc._kernels.threads import serial_blas
from fqrc._kernels.workers import along, chains_of
from fqrc._model.model import EXACT, Model, QuantileFit
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.problem import Optimum
from fqrc._statistics.across import Evidence, equal_effects
from fqrc._statistics.dependence import Request, scores_at
from fqrc._statistics.inference import infer
from fqrc._statistics.neighbours import neighbours_correlation
from fqrc._statistics.smoothing import Tuner
from fqrc._statistics.working import WorkingModel
from fqrc._types import Array


def merge_copies(sample: Sample) -> Sample:
    """Add up identical rows, so that repeating a row is the same as weighting it."""
    if np.diff(np.sort(sample.response)).all():
        return sample
    key = (sample.design * np.sqrt(np.arange(2, sample.design.shape[1] + 2))).sum(axis=1)
    order = np.lexsort((key, sample.response))
    design, response = sample.design[order], sample.response[order]
    new = np.append(True, (response[1:] != response[:-1]) | (design[1:] != design[:-1]).any(axis=1))
    weights = np.add.reduceat(sample.weights[order], np.flatnonzero(new))
    copies = np.diff(np.append(np.flatnonzero(new), len(new)))
    return replace(Sample.whole(design[new], response[new], weights), copies=copies)


class Fitter:
    """The fits of all quantiles under one design."""

    def __init__(self, rows: Rows, design: Design, settings: Settings, method: str) -> None:
        self.rows, self.design, self.settings, self.method = rows, design, settings, method
        self.tuners = [Tuner(design, settings.rule, k) for k in range(len(settings.quantiles))]
        self.chains = chains_of(settings.quantiles)
        for below, above in chain.from_iterable(map(pairwise, self.chains)):
            self.tuners[above].neighbour = self.tuners[below]
        self._optima: dict[int, Optimum] = {}
        self.evidence: list[Evidence | None] = [None] * len(self.tuners)
        self._confined = np.zeros(design.size, dtype=bool)
        self.scores_at = None
        if rows.tag_names:
            self.scores_at = partial(scores_at, rows, design.operator, settings.max_lag)

    def fit_rows(self) -> list[QuantileFit]:
        design, settings = self.design, self.settings
        penalties = [tuner if design.tuned else tuner.penalty for tuner in self.tuners]
        problems = (design.operator, settings.quantiles, penalties, settings.solver)
        rng = None if self.method == "full" else settings.rng
        return fit_all_rows(self.rows, *problems, self._finish, design.rarity, self.scores_at, rng)

    def fit_sample(self, sample: Sample) -> list[QuantileFit]:
        """Fit the quantiles, each starting from its neighbour."""
        quantiles, tuned = self.settings.quantiles, bool(self.design.tuned)
        if self.method == "full" and tuned and not self.scores_at:
            sample = merge_copies(sample)
        for k in chain.from_iterable(self.chains) if tuned else ():
            self.tuners[k].begin(sample)
        samples, first = dict.fromkeys(range(len(quantiles)), sample), dict[int, Optimum]()

        def fit_first(k: int, last: Optimum | None) -> Optimum:
            return self._solve(k, sample, last.coef if last else None, final=not tuned)

        def fit_last(k: int, last: QuantileFit | None) -> QuantileFit:
            own, tuner, guide = samples[k], self.tuners[k], first.get(k, last)
            start = guide.coef if guide else None
            if tuned:
                self.rows.progress.say(f"choosing the smoothing for quantile {quantiles[k]:g}")
                problem = sample.problem(quantiles[k], tuner.penalty)
                start = tuner.choose(problem, own, start, len(sample.response))[0].coef
                own = replace(own, hessian_root=tuner.hessian_root)
            optimum = first[k] if first and not tuned else self._solve(k, sample, start, final=True)
            return self._finish(k, Found(optimum, own))

        if self.scores_at:
            # With λ still to be chosen, the scores are those of a rough fit, which has little bias.
            first = along(self.chains, fit_first)
            requests = [
                Request(quantiles[k], own.coef, own.resolution, self.tuners[k].penalty)
                for k, own in first.items()
            ]
            summed = zip(first, self.scores_at(requests), strict=True)
            samples = {k: replace(sample, scores=scores) for k, scores in summed}
        fits = along(self.chains, fit_last)
        return [fits[k] for k in sorted(fits)]

    def warn(self) -> None:
        """In the caller's thread, and in the order of the quantiles."""
        cautions.warn_if_confined(self.design, self._confined)
        for number, optimum in sorted(self._optima.items()):
            quantile = self.settings.quantiles[number]
            cautions.warn_if_open(optimum, quantile)
            cautions.warn_of_rough_edge(self.tuners[number], quantile)
            cautions.warn_if_undetermined(optimum, self.design, self.method)

    def _solve(self, number: int, sample: Sample, start: Array | None, final: bool) -> Optimum:
        problem = sample.problem(self.settings.quantiles[number], self.tuners[number].penalty)
        return solve_dense(problem, self.settings.solver if final else None, start)

    def _finish(self, number: int, found: Found) -> QuantileFit:
        optimum, tuner = found.optimum, self.tuners[number]
        quantile = self.settings.quantiles[number]
        self.rows.progress.say(
            f"fitted quantile {quantile:g}, duality gap {optimum.relative_gap:.1e}"
        )
        self._optima[number] = replace(optimum, dual=np.empty(0))
        model = WorkingModel(found.sample, optimum, quantile)
        inference, undetermined = infer(model, optimum, self.design, tuner.values)
        if found.sample.scores:
            self._confined = found.sample.scores.confined
        if len(self.evidence) > 1:
            self.evidence[number] = Evidence.of(model, shared=self.method not in ALL_ROWS)
        return QuantileFit(
            quantile,
            optimum.coef,
            tuner.values,
            optimum.objective,
            optimum.relative_gap,
            optimum.n_iter,
            undetermined,
            inference,
            tuner.traces,
            max(EXACT, self.design.constraints.tolerance if self.design.constraints else 0),
            resolution=optimum.resolution,
        )


def fit_model(rows: Rows, design: Design, settings: Settings) -> Model:
    few = settings.subsample_size >= rows.n_weighted and settings.method not in ALL_ROWS
    # A subsample was asked for, and the weights select so few rows that they are it.
    selected = few and settings.subsample_size < rows.n_usable
    indices = weights = None
    with serial_blas(settings.n_jobs):
        design = choose_forms(rows, design, settings)
        design = hold_noise_still(rows, design)
        tall = is_tall(rows.n_weighted, design.size) and not selected
        method = "full" if few or (settings.method == "one-pass" and not tall) else settings.method
        n_fitted = rows.n_weighted if method in ALL_ROWS else settings.subsample_size
        fitter = Fitter(rows, design, settings, method)
        if method not in ALL_ROWS:
            sample = draw_subsample(rows, design, settings)
            cautions.warn_of_missed_levels(design, sample.design)
            cautions.warn_of_collapse(len(sample.weights), settings.subsample_size)
            fits, indices, weights = fitter.fit_sample(sample), sample.indices, sample.weights
        elif tall:
            fits = fitter.fit_rows()
        else:
            *gathered, positions = rows.gather(design.operator)
            fits = fitter.fit_sample(Sample.whole(*gathered))
            indices, weights = (positions, gathered[2]) if selected else (None, None)
        equal = equal_effects(fitter.evidence, design) if len(fits) > 1 else None
    rows.conclude()
    fitter.warn()
    fits = [replace(fit, n_fitted=n_fitted) for fit in fits]
    cautions.warn_of_thin_tails(fits, method)
    cautions.warn_of_few_groups(fits, design)
    cautions.warn_of_sampling_noise(fits, method)
    central = fits[settings.central].coef
    neighbours = (
        None if rows.tag_names else neighbours_correlation(rows.glimpse, design.operator, central)
    )
    n_dropped = rows.n_rows - rows.n_usable
    return Model(
        design,
        tuple(fits),
        method,
        settings.rule,
        rows.n_usable,
        n_dropped,
        indices,
        weights,
        neighbours,
        equal,
    )
