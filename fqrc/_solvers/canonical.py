"""The problem in the form that both solvers work on, and the gap that judges them."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fqrc._kernels.fits import FAR, ROUNDING, losses, middle, typical
from fqrc._solvers.frame import column_lengths, diagonalise
from fqrc._solvers.gram import Gram, White, leverage_of
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import GAP_AIMED, Optimum, Problem
from fqrc._types import Array

# The gap allows for the rounding of so many more rows: a few rows' errors do not average out.
SPARE_ROWS = 8
# Beside a row this many times the typical one, the others keep only four digits.
LOPSIDED = 1e12
# From a close start, so many rows a coefficient, and so many more, hold all that change side.
NEAR_PER_COEFFICIENT = 12
MIN_NEAR = 150
# Setting the other rows aside pays once all the rows are this many times as many.
LARGE = 3
# A residual is zero under this share of the mean one, plus this many times its rounding.
RESOLUTION = 1e-7
ROUNDINGS = 64
# Some rows can use the coordinates of all, unless an unpenalised direction has a mean square under
# this in them. They may then have lost it.
LEAST_MEAN_SQUARE = 1e-3
# A direction whose information is under this share of its penalty is left to the penalty alone.
LEAST_INFORMATION = 1e-200
# A gain along such directions is ignored if it is under this share of the gap that is aimed at.
NEGLIGIBLE_GAIN = 0.01


class Stack(NamedTuple):
    """Fits of one response in one form. Each has its quantile, and a multiple of the penalty.

    A residual counts in the gap for at most ``far``.
    """

    response: Array
    far: float
    quantiles: Array
    strengths: Array

    @classmethod
    def of(cls, response: Array, quantiles: Array, strengths: Array | None = None) -> "Stack":
        response = np.require(response, np.float64, ("C", "A"))
        centre = middle(response)
        spread = typical(response, centre=centre) or abs(centre)
        if strengths is None:
            strengths = np.ones(len(quantiles))
        return cls(response, FAR * spread, quantiles, strengths)

    def some(self, fits: slice | list[int]) -> "Stack":
        return Stack(self.response, self.far, self.quantiles[fits], self.strengths[fits])


class Point(NamedTuple):
    """Canonical coefficients and dual variables, with a row for each fit."""

    coef: Array
    dual: Array


class Canonical:
    """Minimise  Σ wᵢ ρτ(yᵢ − uᵢ'γ) + Σ eⱼγⱼ² / 2,  with θ = Tγ.

    The columns of U are orthogonal with mean square 1, and the weights have mean 1. None of that
    depends on y, on τ or on the penalty's strength, so one form serves many stacks. Only a large
    problem has ``classes``. See ``Problem`` for the ``linear_term``.
    """

    def __init__(self, gram: Gram, penalty: Penalty, linear_term: bool = False) -> None:
        self.design = gram.design
        self.linear_term = linear_term
        self.n_rows = len(gram.design)
        self.unit_weight = gram.total / self.n_rows
        self.weights = gram.weights / self.unit_weight

        root = gram.mean_root
        self.frame = diagonalise(root, penalty)
        frame = self.frame
        seen = frame.gram > LEAST_INFORMATION * frame.penalty / self.unit_weight
        self._dropped = frame.transform[:, ~seen]
        self.undetermined = frame.undetermined
        self.transform = np.ascontiguousarray(frame.transform[:, seen] / np.sqrt(frame.gram[seen]))
        self.size = self.transform.shape[1]
        self.lengths = column_lengths(root)
        self.curvature = frame.penalty[seen] / frame.gram[seen] / self.unit_weight

        self.white = White.of(gram.design, root, self.transform)
        self.padded = self.white.padded
        self.rows = self.padded[:, : self.size]

        self.n_near = NEAR_PER_COEFFICIENT * self.size + MIN_NEAR
        self.classes = None
        self.leverage = leverage_of(self.white.lengths)
        if self.size > 0 and self.n_rows > LARGE * self.n_near:
            self.classes = gram.classes

    @classmethod
    def of(cls, problem: Problem) -> "Canonical":
        gram = problem.gram or Gram(problem.design, problem.weights)
        return cls(gram, problem.penalty, problem.linear_term)

    def times(self, strength: float) -> "Canonical":
        """The form under this multiple of the penalty. It shares the rows."""
        scaled = copy(self)
        scaled.curvature = self.curvature * strength
        scaled._dropped = self._dropped / np.sqrt(strength)
        return scaled

    def on_rows(self, kept: Array, gram: Gram) -> "Canonical | None":
        """These coordinates for the rows ``kept``, which have this ``gram``; or None.

        That spares a factorisation, but U is no longer quite orthogonal. So the fits only guide.
        """
        part = copy(self)
        part.design = gram.design
        part.n_rows = len(gram.design)
        part.unit_weight = gram.total / part.n_rows
        part.weights = gram.weights / part.unit_weight
        part.curvature = self.curvature * (self.unit_weight / part.unit_weight)
        part.padded = self.padded.compress(kept, axis=0)
        part.rows = part.padded[:, : self.size]
        part.leverage = self.leverage[kept]
        part.classes = None
        if part.n_rows > LARGE * self.n_near:
            part.classes = gram.classes

        free = part.rows[:, self.curvature == 0]
        mean_squares = np.linalg.eigvalsh((free.T * gram.shares) @ free)
        if self.size == 0 or mean_squares.min(initial=1) < LEAST_MEAN_SQUARE:
            return None
        return part

    def curvatures(self, stack: Stack) -> Array:
        return stack.strengths[:, None] * self.curvature

    def to_canonical(self, stack: Stack, coefs: Array) -> Array:
        """As starts. No optimum has a penalty that pulls harder than all the rows could."""
        most = self.n_rows / np.maximum(self.curvatures(stack)[: len(coefs)], 1e-200)
        return np.minimum(np.maximum(coefs @ self.white.back.T, -most), most)

    def residuals(self, stack: Stack, coefs: Array) -> Array:
        return stack.response - coefs @ self.rows.T

    def refined(self, stack: Stack, coef: Array) -> Array:
        """A fit through every row, less the rounding that these coordinates added to it."""
        residuals = stack.response - self.design @ (self.transform @ coef)
        return coef + (self.curvature == 0) * ((self.weights * residuals) @ self.rows) / self.n_rows

    @cached_property
    def is_lopsided(self) -> bool:
        """Whether one row so outweighs the rest that rounding hides them, gap and all."""
        sizes = self.weights
        if self.size < len(self.transform):
            sizes = sizes * column_lengths(self.design.T)
        return bool(sizes.max() > LOPSIDED * typical(sizes))

    def _gain_along_dropped(
        self, stack: Stack, duals: Array, gradients: Array, sizes: Array
    ) -> Array:
        """How far each objective could fall along the directions that only the penalty sees.

        A faint penalty makes these directions long, and their length multiplies the
        rounding of the slope along them. Only a slope beyond that is evidence of a gap.
        """
        # Nearly always the plain product shows that there is nothing to look into.
        gains = np.square(gradients @ self._dropped).sum(axis=1) / stack.strengths
        if (gains <= NEGLIGIBLE_GAIN * GAP_AIMED * sizes * self.unit_weight).all():
            return 0 * sizes
        # Row by row, because the rounding of Z'a grows with the rows when they are sorted.
        slopes = np.abs(duals @ (self.design @ self._dropped))
        rounding = ROUNDING * (np.abs(duals) @ np.abs(self.design) @ np.abs(self._dropped))
        gains = np.square((slopes - rounding).clip(0)).sum(axis=1) / stack.strengths
        return gains * self.unit_weight / 2

    def judge(self, stack: Stack, point: Point, steps: Array | int = 0) -> list[Optimum]:
        """Measure each fit's objective and gap on the problem as it was posed.

        For a dual a inside its bounds, let s = U'a − eγ. The objective is above the
        minimum by at most  Σ (wᵢρτ(rᵢ) − aᵢrᵢ) + Σ sⱼ² / 2eⱼ.  Where e is zero or tiny
        that term is |sⱼ| times the distance to the optimum, for which the mean absolute
        residual stands in. What rounding alone would cause is not counted.
        """
        unit = self.unit_weight
        curvatures = self.curvatures(stack)
        coefs = point.coef @ self.transform.T
        residuals = stack.response - coefs @ self.design.T
        duals, (far, whole, loss, absolute, excess) = losses(
            residuals, self.weights, point.dual, stack.quantiles, stack.far
        )
        # Not θ'Pθ, in which a large λ would multiply the rounding of θ.
        roughness = np.vecdot(curvatures, point.coef**2) / 2
        sizes = loss + roughness
        gradients = duals @ self.design * unit

        # How far the optimum may be, and what rounding does to a residual.
        distances = (absolute + roughness) / self.n_rows
        rounding = ROUNDING * (np.abs(coefs) @ self.lengths)
        resolutions = RESOLUTION * distances + ROUNDINGS * rounding
        if self.linear_term:
            distances -= self.weights[-1] * np.minimum(abs(residuals[:, -1]), far) / self.n_rows

        # The gap: the first sum is the ``excess``, and the second has the ``bounds`` as its terms.
        imbalances = np.abs(duals @ self.rows - curvatures * point.coef)
        bounds = imbalances * distances[:, None]
        curved = imbalances < 2 * distances[:, None] * curvatures
        np.divide(imbalances**2, 2 * curvatures, out=bounds, where=curved)
        gaps = excess + bounds.sum(axis=1)
        if self._dropped.size:
            gaps += self._gain_along_dropped(stack, duals, gradients, sizes)
        gaps = np.minimum(gaps, sizes) - (self.n_rows + SPARE_ROWS) * rounding
        gaps = np.where(np.isfinite(gaps), np.maximum(gaps, 0), np.inf)

        # Back to the weights' own units.
        duals *= unit
        in_units = np.array([whole, roughness, gaps, sizes]) * unit
        loss_of, roughness_of, gap_of, size_of = in_units.tolist()
        resolution_of = resolutions.tolist()
        n_iter_of = (np.zeros(len(coefs), int) + steps).tolist()
        return [
            Optimum(
                coef=coefs[k],
                dual=duals[k],
                gradient=gradients[k],
                loss=loss_of[k],
                roughness=roughness_of[k],
                gap=gap_of[k],
                size=size_of[k],
                resolution=resolution_of[k],
                n_iter=n_iter_of[k],
                undetermined=self.undetermined,
            )
            for k in range(len(coefs))
        ]
