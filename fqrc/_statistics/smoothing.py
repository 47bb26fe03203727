"""Choosing λ: by the posterior of the working model ("auto") or by GACV."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from fqrc._design.assembly import Design
from fqrc._kernels.residuals import middle, typical
from fqrc._sampling.draws import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.problem import Optimum, Problem
from fqrc._statistics.gacv import Gacv
from fqrc._statistics.working import Path, WorkingModel
from fqrc._types import Array

RULES = ("auto", "gacv")
# λ nearly always settles in two or three refits. This ends a swing between two values.
MAX_REFITS = 8
# λ has settled once its degrees of freedom move by less than this, plus this share of them.
SETTLED_DF, SETTLED_SHARE = 0.25, 0.1
# Each costs a solve, and the criterion is too flat for a finer grid to matter.
GACV_CANDIDATES = 17
# λ varies slowly with τ, so a quantile this near in log odds starts from its neighbour's.
NEIGHBOURLY = 0.75


class Trace(NamedTuple):
    """The criterion over one term's candidates."""

    values: Array
    criterion: Array


class Tuner:
    """A design's penalty at the quantile of one ``number``. Some λ may be left to a rule.

    Once they are chosen, ``hessian_root`` is H's, if the last fit was close to the chosen one.
    ``neighbour`` is the tuner of the next quantile down.
    """

    def __init__(self, design: Design, rule: str, number: int) -> None:
        self.design, self.rule = design, rule
        self.values = np.nan_to_num(design.smoothing(number))
        self.traces: dict[int, Trace] = {}
        self.at_rough_edge: set[int] = set()
        self.penalty = self.tried = design.penalty(self.values)
        self.neighbour: Tuner | None = None
        self.hessian_root: Array | None = None
        self._settled_at: float | None = None

    def _set(self, term: int, value: float) -> None:
        self.values[term] = value
        self.penalty = self.design.penalty(self.values)

    def _follow(self, values: Array) -> None:
        self.values[self.design.tuned] = values[self.design.tuned]
        self.penalty = self.design.penalty(self.values)

    def begin(self, sample: Sample) -> None:
        """Set a provisional penalty from the sample's scale."""
        if self.neighbour:
            return self._follow(self.neighbour.values)
        # Rough, so that the residuals show the errors' scale, yet far from interpolating.
        spread = typical(sample.response, centre=middle(sample.response)) or 1.0
        root = sample.gram.mean_root * np.sqrt(sample.weights.sum() / (4 * spread))
        room = len(sample.response) / (8 * len(self.design.tuned))
        for _ in range(min(2, len(self.design.tuned))):
            for term in self.design.tuned:
                path = Path.of(root, self.design, self.values, term)
                self._set(term, path.at_df(min(0.7 * len(path.halfway), room)))

    def choose(
        self, problem: Problem, sample: Sample, start: Array | None, n_rows: int
    ) -> tuple[Optimum, WorkingModel]:
        """Settle the penalty for ``n_rows`` rows, whose loss is ``problem``'s plus a constant.

        ``sample`` stands for the same rows. Returns the last fit made, under the penalty
        ``tried``, and its working model.
        """
        near = self.neighbour and self.neighbour._settled_at
        if self.neighbour and near and logit(problem.quantile) - logit(near) < NEIGHBOURLY:
            self._follow(self.neighbour.values)
        for _ in range(MAX_REFITS):
            self.tried = self.penalty
            optimum = solve_dense(replace(problem, penalty=self.penalty), start=start)
            start = optimum.coef
            model = WorkingModel(sample, optimum, problem.quantile)
            if model.exact or model.dispersion == 0:
                break
            if self.rule == "gacv":
                return self._by_gacv(Gacv(problem, sample, optimum, n_rows), model, optimum), model
            if self._by_posterior(model, n_rows):
                self.hessian_root, self._settled_at = model.hessian_root, problem.quantile
                break
        return optimum, model

    def _by_posterior(self, model: WorkingModel, n_rows: int) -> bool:
        """Move each λ to where its fit is nearest the posterior mean. True if little moved."""
        before, steady = self.values.copy(), True
        for _ in range(1 if len(self.design.tuned) == 1 else 3):
            steady = True
            for term in self.design.tuned:
                path = Path.of(model.hessian_root, self.design, self.values, term)
                posterior = model.posterior(path)
                values = posterior.values
                errors = posterior.fits - posterior.probabilities @ posterior.fits
                moves = errors @ path.frame.transform[self.design.slices[term]].T
                distances = np.sum(moves**2, axis=1)
                # With few rows, a rougher fit would leave no residuals to judge it by.
                allowed = path.df(values) <= n_rows / (2 * len(self.design.tuned))
                first = min(int(np.argmax(allowed)), len(values) - 1)
                self._set(term, values[first + np.argmin(distances[first:])])
                self._record(term, values[first:], posterior.criterion[first:], len(path.halfway))
                old, new = path.df(np.array([before[term], self.values[term]]))
                steady &= abs(new - old) <= SETTLED_DF + SETTLED_SHARE * new
        return steady

    def _record(self, term: int, values: Array, criterion: Array, n_directions: int) -> None:
        self.traces[term] = Trace(values, criterion)
        self.at_rough_edge.discard(term)
        if (
            n_directions
            and self.design.terms[term].smooths
            and self.values[term] <= 1.5 * values[0]
        ):
            self.at_rough_edge.add(term)

    def _by_gacv(self, gacv: Gacv, model: WorkingModel, best: Optimum) -> Optimum:
        for term in self.design.tuned * min(2, len(self.design.tuned)):
            path = Path.of(model.hessian_root, self.design, self.values, term)
            low, *_, high = path.grid()
            values = np.geomspace(low, high, GACV_CANDIDATES)
            fits: list[Optimum] = []
            criterion = []
            for value in values:
                self._set(term, value)
                candidate = replace(gacv.problem, penalty=self.penalty)
                fits.append(solve_dense(candidate, start=(fits or [best])[-1].coef))
                criterion.append(gacv(self.penalty, fits[-1]))
            # Of candidates that rounding alone tells apart, the smoothest.
            chosen = np.flatnonzero(np.array(criterion) <= min(criterion) * (1 + 1e-10))[-1]
            self._set(term, values[chosen])
            self._record(term, values, np.array(criterion), len(path.halfway))
            best = fits[chosen]
        return best
