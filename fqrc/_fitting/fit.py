"""From rows and a design to a fitted model."""

from dataclasses import replace

import numpy as np

from fqrc._all_rows.exact import Found
from fqrc._all_rows.route import fit_all_rows, is_tall
from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.forms import choose_forms
from fqrc._fitting.precision import hold_noise_still
from fqrc._fitting.settings import Settings
from fqrc._fitting.subsample import draw_subsample
from fqrc._kernels.threads import serial_blas
from fqrc._model.model import EXACT, Model, QuantileFit
from fqrc._rows.source import Progress, Rows
from fqrc._sampling.draws import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._statistics.inference import infer
from fqrc._statistics.smoothing import Tuner


def merge_copies(sample: Sample) -> Sample:
    """Add up identical rows, so that repeating a row is the same as weighting it."""
    key = (sample.design * np.sqrt(np.arange(2, sample.design.shape[1] + 2))).sum(axis=1)
    order = np.lexsort((key, sample.response))
    design, response = sample.design[order], sample.response[order]
    new = np.append(True, (response[1:] != response[:-1]) | (design[1:] != design[:-1]).any(axis=1))
    weights = np.add.reduceat(sample.weights[order], np.flatnonzero(new))
    copies = np.diff(np.append(np.flatnonzero(new), len(new)))
    return replace(Sample.whole(design[new], response[new], weights), copies=copies)


class Fitter:
    """The fits of all quantiles under one design."""

    def __init__(self, design: Design, settings: Settings, method: str, progress: Progress) -> None:
        self.design, self.settings, self.method, self.progress = design, settings, method, progress
        self.tuners = [Tuner(design, settings.rule, k) for k in range(len(settings.quantiles))]

    def fit_rows(self, rows: Rows) -> list[QuantileFit]:
        quantiles, solver = self.settings.quantiles, self.settings.solver
        penalties = [tuner if self.design.tuned else tuner.penalty for tuner in self.tuners]
        return fit_all_rows(
            rows,
            self.design.operator,
            quantiles,
            penalties,
            solver,
            self._finish,
            self.design.rarity,
        )

    def fit_sample(self, sample: Sample) -> list[QuantileFit]:
        """Fit the quantiles in order, each starting from its neighbour."""
        if self.method == "full" and self.design.tuned:
            sample = merge_copies(sample)
        fits, start = {}, None
        for k in np.argsort(self.settings.quantiles).tolist():
            tuner, quantile = self.tuners[k], self.settings.quantiles[k]
            problem = sample.problem(quantile, tuner.penalty)
            if self.design.tuned:
                self.progress.say(f"choosing the smoothing for quantile {quantile:g}")
                tuner.begin(sample)
                start = tuner.choose(problem, sample, start, len(sample.response))[0].coef
            optimum = solve_dense(
                replace(problem, penalty=tuner.penalty), self.settings.solver, start
            )
            fits[k], start = self._finish(k, Found(optimum, sample)), optimum.coef
        return [fits[k] for k in sorted(fits)]

    def _finish(self, number: int, found: Found) -> QuantileFit:
        optimum, tuner = found.optimum, self.tuners[number]
        quantile = self.settings.quantiles[number]
        self.progress.say(f"fitted quantile {quantile:g}, duality gap {optimum.relative_gap:.1e}")
        cautions.warn_if_open(optimum, quantile)
        cautions.warn_of_rough_edge(tuner, quantile)
        cautions.warn_if_undetermined(optimum, self.design, self.method)
        inference, undetermined = infer(found.sample, optimum, quantile, self.design, tuner.values)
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
        )


def fit_model(rows: Rows, design: Design, settings: Settings) -> Model:
    method = "full" if settings.subsample_size >= rows.n_weighted else settings.method
    # A subsample was asked for, and the weights select so few rows that they are it.
    selected = method != settings.method and settings.subsample_size < rows.n_usable
    indices = weights = None
    with serial_blas():
        design = choose_forms(rows, design, settings)
        design = hold_noise_still(rows, design)
        n_fitted = rows.n_weighted if method == "full" else settings.subsample_size
        fitter = Fitter(design, settings, method, rows.progress)
        if method != "full":
            sample = draw_subsample(rows, design, settings)
            cautions.warn_of_missed_levels(design, sample.design)
            cautions.warn_of_collapse(len(sample.weights), settings.subsample_size)
            fits, indices, weights = fitter.fit_sample(sample), sample.indices, sample.weights
        elif is_tall(rows.n_weighted, design.size) and not selected:
            fits = fitter.fit_rows(rows)
        else:
            *gathered, positions = rows.gather(design.operator)
            fits = fitter.fit_sample(Sample.whole(*gathered))
            indices, weights = (positions, gathered[2]) if selected else (None, None)
    rows.conclude()
    fits = [replace(fit, n_fitted=n_fitted) for fit in fits]
    cautions.warn_of_thin_tails(fits, method)
    n_dropped = rows.n_rows - rows.n_usable
    return Model(
        design, tuple(fits), method, settings.rule, rows.n_usable, n_dropped, indices, weights
    )
