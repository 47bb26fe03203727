"""Each method's way to its subsample."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fqrc._design.assembly import Design
from fqrc._fitting.settings import Settings
from fqrc._kernels.operators import Operator
from fqrc._rows.glimpse import Glimpse
from fqrc._rows.passes import Passes, glimpse_of
from fqrc._rows.source import Rows
from fqrc._sampling.draws import STARVED, Guard, draw
from fqrc._sampling.probabilities import (
    NormScores,
    ResidualScores,
    Scores,
    Sides,
    metric_of,
    uniform_scores,
    weight_scores,
)
from fqrc._sampling.sample import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.frame import diagonalise
from fqrc._solvers.problem import Optimum
from fqrc._statistics.batch import Batch
from fqrc._statistics.density import Sizes, estimate_densities
from fqrc._statistics.local import LocalProblem
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.smoothing import choose, start
from fqrc._types import Array

# The share of FLopt in two-step's probabilities, which bounds the weights.
FLOPT_SHARE = 0.1
# A row within this many standard errors of the pilot's fit may be on either side.
DOUBT = 2.0
# A pilot of this size gives H to about a fifth, which is all that the probabilities need.
FAOPT_PILOT = 1000
PILOT_ROWS_PER_COEFFICIENT = 20
PILOTING = "drawing a pilot"
# A fit of all rows may first find its way on so many, which misplace about one row in a hundred.
SCOUT_ROWS = 10_000
SCOUT_ROWS_PER_COEFFICIENT = 200


class CentralFit(NamedTuple):
    """The λ chosen, and the last fit made in choosing it, with its working model."""

    smoothing: Array
    optimum: Optimum
    smoother: Smoother


def fit_central_quantile(
    sample: Sample, design: Design, settings: Settings, point: int, guess: Array | None = None
) -> CentralFit:
    """The middle quantile alone, with a λ of its own."""
    batch = Batch(design, [point], settings.quantiles, np.arange(len(settings.quantiles)))
    central = settings.central
    batch.starts[central] = guess
    local = LocalProblem.of(sample, design, batch.smoothing[central] > 0)
    if design.tuned:
        start(local, batch)
    smoother = choose(local, batch, np.array([central]), settings.rule)
    return CentralFit(batch.smoothing[central], batch.optimum(central), smoother)


def column_scales(glimpse: Glimpse, design: Design) -> Array:
    """Factors that give each term's columns a typical size of 1, whatever their units.

    A term that is zero in the rows glimpsed has no known unit, and gets 0.
    """
    seen = glimpse.through(design.operator)
    shares = glimpse.weights / (glimpse.weights.sum() or 1)
    scales = np.ones(design.size)
    for columns in design.slices:
        largest = np.abs(seen[:, columns]).max(initial=0)
        size = largest * shares @ np.sqrt(np.mean((seen[:, columns] / (largest or 1)) ** 2, axis=1))
        scales[columns] = 1 / size if size else float(design.is_papers)
    return scales


def _balanced(design: Design, scales: Array) -> Operator:
    """The design in those units. A constant lets an all-zero row be drawn."""
    matrix = design.operator.matrix * scales
    bias = design.operator.bias
    if not design.fit_intercept and not design.is_papers:
        matrix = np.pad(matrix, ((0, 0), (0, 1)))
        bias = np.append(bias, 1.0)
    return Operator(matrix, bias)


class Pilot:
    """Fits of a first sample, from which FAopt and two-step take H."""

    def __init__(self, sample: Sample, design: Design, settings: Settings, point: int) -> None:
        self.sample = sample
        self.design = design
        self.quantiles = np.array(settings.quantiles)
        smoothing = design.smoothing(np.array([point]), np.array([settings.central]))[0]
        guess = None
        if design.tuned:
            chosen = fit_central_quantile(sample, design, settings, point)
            smoothing = chosen.smoothing
            guess = chosen.optimum.coef
        central = settings.quantiles[settings.central]
        self._central = sample.problem(central, design.penalty(smoothing))
        optimum = solve_dense(self._central, start=guess)
        self._coef = optimum.coef

        fitted = (sample.design @ optimum.coef)[None]
        self.densities = estimate_densities(
            sample,
            Sizes.of(sample.gram, sample.gram.white),
            fitted,
            residuals=sample.response - fitted,
            resolutions=np.array([optimum.resolution]),
            quantiles=np.array([central]),
        ).values[0]
        # A chosen λ is inversely proportional to the rows drawn.
        smoothing[design.tuned] *= len(sample.response) / settings.subsample_size
        self.penalty = design.penalty(smoothing)

    def coef_at(self, quantile: float) -> Array:
        if quantile == self._central.quantile:
            return self._coef
        problem = replace(self._central, quantile=quantile)
        return solve_dense(problem, start=self._coef, rough=True).coef

    def doubts(self, residuals: Array, norms: Array) -> Array:
        """For each quantile (column), ``DOUBT`` standard errors of a fitted value over its norm.

        A share sqrt(df τ(1 − τ) / n) of the rows lies within one standard error on each side
        of the fit, so the ranks of the residuals give it with no density.
        """
        root = self.sample.gram.root(self.sample.weights * self.densities)
        df = diagonalise(root, self._central.penalty).df
        doubts = []
        for quantile, errors in zip(self.quantiles, residuals.T, strict=True):
            tail = min(quantile, 1 - quantile)
            share = tail + DOUBT * np.sqrt(df * tail * (1 - tail) / len(errors))
            depths = (errors if quantile < 0.5 else -errors) / norms
            order = np.argsort(depths)
            masses = np.cumsum((self.sample.weights * norms)[order])
            doubts.append(depths[order[np.searchsorted(masses, min(share, 1) * masses[-1])]])
        return np.maximum(doubts, 0.0)

    def inverse_hessian(self, densities: Array, scales: Array, n_outputs: int) -> Array:
        """H⁻¹ for the balanced design, up to a factor."""
        root = self.sample.gram.root(self.sample.weights * densities)
        frame = diagonalise(root, self.penalty)
        units = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)[:, None]
        half = units * frame.transform / np.sqrt(frame.gram + frame.penalty)
        inverse = np.zeros((n_outputs, n_outputs))
        inverse[: len(half), : len(half)] = half @ half.T
        inverse /= np.abs(inverse).max() or 1.0
        # What the pilot did not see, and the constant, must still count.
        unseen = np.linalg.qr(units * frame.undetermined)[0]
        inverse[: len(half), : len(half)] += unseen @ unseen.T
        inverse[len(half) :, len(half) :] = np.diag(inverse).mean()
        return inverse

    def balanced_rows(self, scales: Array, n_outputs: int) -> Array:
        padding = ((0, 0), (0, n_outputs - self.design.size))
        return np.pad(self.sample.design * scales, padding, constant_values=1)


def _faopt(pilot: Pilot, balanced: Operator, scales: Array) -> tuple[Scores, Guard]:
    density = np.average(pilot.densities, weights=pilot.sample.weights)
    inverse = pilot.inverse_hessian(np.asarray(density), scales, len(balanced.bias))
    known = np.linalg.norm(pilot.balanced_rows(scales, len(inverse)) @ inverse, axis=1)
    return NormScores(balanced, metric_of(inverse)), Guard(known, pilot.sample.weights)


def _two_step(pilot: Pilot, balanced: Operator, scales: Array) -> tuple[Scores, Guard]:
    design = pilot.design
    sample = pilot.sample
    n_outputs = len(balanced.bias)
    roots = [term.norm() for term in design.terms]
    roots = [root * np.sqrt(len(root)) / np.linalg.norm(root) for root in roots]
    mass = block_diag(*roots, np.eye(n_outputs - design.slices[-1].stop))
    matrix = pilot.inverse_hessian(pilot.densities, scales, n_outputs) @ mass.T

    rows = pilot.balanced_rows(scales, n_outputs)
    coefs = np.column_stack([pilot.coef_at(quantile) for quantile in pilot.quantiles])
    residuals = sample.response[:, None] - sample.design @ coefs
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-100)
    sides = Sides(pilot.quantiles, pilot.doubts(residuals, norms))
    known = sides.factor(residuals, norms) * np.linalg.norm(rows @ matrix, axis=1)
    main = sample.weights @ known
    plain = sample.weights @ norms
    mix = FLOPT_SHARE / (1 - FLOPT_SHARE) * main / plain if main * plain > 0 else 1.0
    fits = design.operator.then(coefs)
    # Rows away from the tail are meant to be drawn seldom: down to FLopt's share.
    guard = Guard(known + mix * norms, sample.weights, STARVED / 2 / FLOPT_SHARE)
    return ResidualScores(balanced, metric_of(matrix), fits, sides, mix), guard


def draw_subsample(rows: Rows, design: Design, settings: Settings, point: int) -> Passes[Sample]:
    """One subsample, for all the quantiles."""
    method = settings.method
    size = settings.subsample_size
    from_rows = partial(draw, rows, design.operator, rng=settings.rng, levels=design.levels_in)
    if method == "uniform":
        return (yield from from_rows(uniform_scores, size, scheme=settings.sampling))

    def take(scores: Scores, count: int, guard: Guard | None, **options: Any) -> Passes[Sample]:
        guard = None if design.is_papers else guard
        return from_rows(scores, count, guard=guard, rarity=design.rarity(count), **options)

    glimpse = yield from glimpse_of(rows)
    scales = column_scales(glimpse, design)
    balanced = _balanced(design, scales)
    scores: Scores = NormScores(balanced)
    guard = Guard(np.linalg.norm(glimpse.through(balanced), axis=1), glimpse.weights)
    least = PILOT_ROWS_PER_COEFFICIENT * design.size
    if method == "faopt":
        # Its pilot is uniform, which needs no pass.
        first = yield from take(uniform_scores, max(FAOPT_PILOT, least), None, purpose=PILOTING)
        scores, guard = _faopt(Pilot(first, design, settings, point), balanced, scales)
    elif method == "two-step":
        # Its pilot must place the quantile.
        first = yield from take(scores, max(size, least), guard, purpose=PILOTING)
        scores, guard = _two_step(Pilot(first, design, settings, point), balanced, scales)
    sample = yield from take(scores, size, guard, scheme=settings.sampling)
    return replace(sample, informative=method == "two-step")


def draw_by_weight(rows: Rows, design: Design, count: int) -> Passes[Sample]:
    """Rows that stand for all, whatever y is. No seed changes them."""
    return draw(
        rows,
        design.operator,
        weight_scores,
        count,
        np.random.default_rng(0),
        rarity=design.rarity(count),
        levels=design.levels_in,
    )


def scout(rows: Rows, design: Design, size: int) -> Passes[Sample]:
    """Enough of those to guide fits with so many coefficients."""
    return draw_by_weight(rows, design, max(SCOUT_ROWS, SCOUT_ROWS_PER_COEFFICIENT * size))
