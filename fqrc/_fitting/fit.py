"""From rows and a design to a fitted model."""

from dataclasses import dataclass, replace

import numpy as np

from fqrc._checks import show
from fqrc._design.design import Design
from fqrc._fitting.full import fit_all_rows, is_tall
from fqrc._fitting.inference import infer
from fqrc._fitting.model import Model, QuantileFit
from fqrc._fitting.search import Exact
from fqrc._fitting.smoothing import Tuner
from fqrc._fitting.solve import warn_if_open
from fqrc._fitting.subsample import draw_subsample
from fqrc._kernels.threads import serial_blas
from fqrc._rows.source import Progress, Rows
from fqrc._sampling.draws import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.problem import Optimum
from fqrc._warnings import warn

METHODS = ("flopt", "faopt", "uniform", "two-step", "full")


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit. ``rule`` chooses every λ that the design leaves open."""

    quantiles: tuple[float, ...]
    method: str
    subsample_size: int
    sampling: str
    rule: str
    solver: str
    rng: np.random.Generator


def merge_copies(sample: Sample) -> Sample:
    """Add up identical rows, so that repeating a row is the same as weighting it."""
    key = (sample.design * np.sqrt(np.arange(2, sample.design.shape[1] + 2))).sum(axis=1)
    order = np.lexsort((key, sample.response))
    design, response = sample.design[order], sample.response[order]
    new = np.append(True, (response[1:] != response[:-1]) | (design[1:] != design[:-1]).any(axis=1))
    weights = np.add.reduceat(sample.weights[order], np.flatnonzero(new))
    return Sample.whole(design[new], response[new], weights)


class Fitter:
    """The fits of all quantiles under one design."""

    def __init__(self, design: Design, settings: Settings, method: str, progress: Progress) -> None:
        self.design, self.settings, self.method, self.progress = design, settings, method, progress
        self.tuners = [Tuner(design, settings.rule) for _ in settings.quantiles]

    def fit_rows(self, rows: Rows) -> list[QuantileFit]:
        quantiles, solver = self.settings.quantiles, self.settings.solver
        return fit_all_rows(
            rows, self.design.operator, quantiles, self.tuners, solver, self._finish
        )

    def fit_sample(self, sample: Sample) -> list[QuantileFit]:
        """Fit the quantiles in order, each starting from its neighbour."""
        merged = merge_copies(sample) if self.method == "full" and self.design.tuned else sample
        fits, start = {}, None
        for k in np.argsort(self.settings.quantiles).tolist():
            tuner, quantile = self.tuners[k], self.settings.quantiles[k]
            problem = merged.problem(quantile, tuner.penalty)
            if not tuner.settled:
                self.progress.say(f"choosing the smoothing for quantile {quantile:g}")
                tuner.begin(merged)
                start = tuner.choose(problem, merged, start, len(merged.response)).coef
            optimum = solve_dense(
                replace(problem, penalty=tuner.penalty), self.settings.solver, start
            )
            fits[k], start = self._finish(k, Exact(optimum, sample)), optimum.coef
        return [fits[k] for k in sorted(fits)]

    def _finish(self, number: int, exact: Exact) -> QuantileFit:
        optimum, tuner, quantile = (
            exact.optimum,
            self.tuners[number],
            self.settings.quantiles[number],
        )
        self.progress.say(f"fitted quantile {quantile:g}, duality gap {optimum.relative_gap:.1e}")
        self._warn(optimum, tuner, quantile)
        return QuantileFit(
            quantile,
            optimum.coef,
            tuner.values,
            optimum.objective,
            optimum.relative_gap,
            optimum.n_iter,
            optimum.undetermined,
            infer(exact.sample, optimum, quantile, self.design, tuner.values),
            tuner.traces,
        )

    def _warn(self, optimum: Optimum, tuner: Tuner, quantile: float) -> None:
        warn_if_open(optimum, quantile)
        for term in sorted(tuner.at_rough_edge):
            warn(
                f"The smoothing chosen for {self.design.terms[term].name!r} at quantile "
                f"{quantile:g}, {tuner.values[term]:.3g}, is at the rough edge of its range. "
                "Either the basis is too coarse (raise n_interior_knots), or the fit follows noise "
                '(give smoothing a number, or "auto" in place of "gacv").'
            )
        if optimum.undetermined.size:
            names = self.design.names_in(optimum.undetermined)
            curves = {self.design.terms[k].name for k in self.design.curves}
            causes = ["The columns are zero or collinear: drop some"]
            if curves.intersection(names):
                causes = [
                    "β is not determined where, or in ways that, the curves do not vary: use "
                    "smoothing > 0, a lower penalty_order or fewer knots"
                ]
            if self.method != "full":
                causes.append(
                    'the subsample missed rare rows: raise subsample_size or use method="full"'
                )
            warn(
                f"The fitted rows do not determine the coefficients of {show(names)}; their fitted "
                f"values are optimal all the same. {'. Or '.join(causes)}."
            )


def _warn_of_thin_tails(quantiles: tuple[float, ...], n_fitted: int, method: str) -> None:
    quantile = min(quantiles, key=lambda value: min(value, 1 - value))
    tail = min(quantile, 1 - quantile)
    if tail < 0.2 and tail * n_fitted < 5:
        remedy = (
            "Fit more rows"
            if method == "full"
            else f"Raise subsample_size to {20 / tail:.0f} or more"
        )
        warn(
            f"Only about {tail * n_fitted:.2g} of the {n_fitted} fitted rows lie in the tail "
            f"beyond quantile {quantile:g}, so the fit is unreliable. {remedy}, or fit a less "
            "extreme quantile."
        )


def _warn_of_collapse(n_distinct: int, n_draws: int) -> None:
    if n_distinct < n_draws / 5 and n_draws >= 50:
        warn(
            f"The {n_draws} draws fell on only {n_distinct} distinct rows, because a few rows have "
            "far larger values or weights than the rest. Check those rows, or use "
            'method="uniform" or "full".'
        )


def fit_model(rows: Rows, design: Design, settings: Settings) -> Model:
    method = "full" if settings.subsample_size >= rows.n_usable else settings.method
    n_fitted = rows.n_usable if method == "full" else settings.subsample_size
    _warn_of_thin_tails(settings.quantiles, n_fitted, method)
    indices = weights = None
    with serial_blas():
        fitter = Fitter(design, settings, method, rows.progress)
        if method != "full":
            sample = draw_subsample(
                rows,
                design,
                settings.quantiles,
                method,
                n_fitted,
                settings.sampling,
                settings.rule,
                settings.rng,
            )
            _warn_of_collapse(len(sample.weights), n_fitted)
            fits, indices, weights = fitter.fit_sample(sample), sample.indices, sample.weights
        elif is_tall(rows.n_usable, design.size):
            fits = fitter.fit_rows(rows)
        else:
            fits = fitter.fit_sample(Sample.whole(*rows.gather(design.operator)))
    n_dropped = rows.n_rows - rows.n_usable
    return Model(
        design, tuple(fits), method, settings.rule, rows.n_usable, n_dropped, indices, weights
    )
