"""The problem in the form that both solvers work on, and the gap that judges them."""

from typing import NamedTuple

import numpy as np

from fqrc._kernels.interior import PAD, weighted_gram
from fqrc._kernels.residuals import losses, middle, typical
from fqrc._solvers.frame import column_lengths, diagonalise
from fqrc._solvers.gram import Gram, product
from fqrc._solvers.problem import GAP_AIMED, Optimum, Problem
from fqrc._types import Array

# The relative error of a short sum of products.
ROUNDING = 4 * np.finfo(float).eps
# The gap allows for the rounding of so many more rows: a few rows' errors do not average out.
SPARE_ROWS = 8
# A residual counts in the gap for at most this many times the responses' spread.
FAR = 1e3
# Beside a row this many times the typical one, the others keep only four digits.
LOPSIDED = 1e12
# From a close start, so many rows for each coefficient hold all that change side.
NEAR_PER_COEFFICIENT, MIN_NEAR = 12, 150
# Setting the other rows aside pays once all the rows are this many times as many.
LARGE = 3


class Point(NamedTuple):
    """Canonical coefficients and dual variables."""

    coef: Array
    dual: Array


def pad(matrix: Array) -> Array:
    padded = np.zeros((len(matrix), max(PAD, matrix.shape[1] + -matrix.shape[1] % PAD)))
    padded[:, : matrix.shape[1]] = matrix
    return padded


class Canonical:
    """Minimise  Σ wᵢ ρτ(yᵢ − uᵢ'γ) + Σ eⱼγⱼ² / 2,  with θ = Tγ.

    The columns of U are orthogonal with mean square 1, and the weights have mean 1. For a
    ``large`` problem U is kept as a product of two matrices, since few of its rows are needed.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.quantile = problem, problem.quantile
        self.n_rows = n = len(problem.response)
        self.response = problem.response
        self.unit_weight = float(problem.weights.sum()) / n
        self.weights = problem.weights / self.unit_weight

        self.gram = problem.gram or Gram(problem.design, problem.weights)
        self._root = self.gram.mean_root
        frame = diagonalise(self._root, problem.penalty)
        seen = frame.gram > 1e-200 * frame.penalty / self.unit_weight
        self._dropped = frame.transform[:, ~seen]
        self.undetermined = frame.undetermined
        self.transform = frame.transform[:, seen] / np.sqrt(frame.gram[seen])
        self.size = self.transform.shape[1]
        self.curvature = frame.penalty[seen] / frame.gram[seen] / self.unit_weight

        self.n_near = NEAR_PER_COEFFICIENT * self.size + MIN_NEAR
        self.large = self.size > 0 and n > LARGE * self.n_near
        self.large &= self.gram.turned.upper is not None
        if self.large:
            self._rows, self._axes = self.gram.turned.rows, self.gram.turned.axes(self.transform)
        else:
            self._padded = product(problem.design, pad(self.transform))
            self._rows, self._axes = self._padded[:, : self.size], np.eye(self.size)

        centre = middle(self.response)
        self._far = FAR * (typical(self.response, centre=centre) or abs(centre))
        self._lengths = column_lengths(self._root)

    def to_canonical(self, coef: Array) -> Array:
        """As a start. No optimum has a penalty that pulls harder than all the rows could."""
        most = self.n_rows / np.maximum(self.curvature, 1e-200)
        return ((self._root @ self.transform).T @ (self._root @ coef)).clip(-most, most)

    def padded(self) -> Array:
        """All of U, with columns of zeros up to the kernels' width."""
        return product(self._rows, pad(self._axes)) if self.large else self._padded

    def rows(self, index: Array) -> Array:
        return self._rows[index] @ self._axes

    def fitted(self, coef: Array) -> Array:
        return self._rows @ (self._axes @ coef)

    def gradient(self, dual: Array) -> Array:
        """U' dual"""
        return dual @ self._rows @ self._axes

    def hessian(self, index: Array, weights: Array) -> Array:
        """U' diag(weights) U over these rows."""
        return self._axes.T @ weighted_gram(self._rows[index], weights) @ self._axes

    def residuals(self, coef: Array) -> Array:
        return self.response - self.fitted(coef)

    def rounding(self, coef: Array) -> float:
        """The error to expect in a residual from rounding alone."""
        return float(ROUNDING * (self._lengths @ np.abs(self.transform @ coef)))

    def far(self, residuals: Array) -> float:
        return max(self._far, FAR * middle(np.abs(residuals)))

    def is_lopsided(self) -> bool:
        """Whether one row so outweighs the rest that rounding hides them, gap and all."""
        sizes = self.weights
        if self.size < len(self.transform):
            sizes = sizes * self.gram.sizes
        return bool(sizes.max() > LOPSIDED * typical(sizes))

    def _gain_along_dropped(self, dual: Array, gradient: Array, size: float) -> float:
        """How far the objective could fall along the directions that only the penalty sees.

        A faint penalty makes these directions long, and their length multiplies the
        rounding of the slope along them. Only a slope beyond that is evidence of a gap.
        """
        # Nearly always the plain product shows that there is nothing to look into.
        if np.sum((gradient @ self._dropped) ** 2) <= 0.01 * GAP_AIMED * size * self.unit_weight:
            return 0.0
        design = self.problem.design
        # Row by row, because the rounding of Z'a grows with the rows when they are sorted.
        slope = np.abs(dual @ (design @ self._dropped))
        rounding = ROUNDING * (np.abs(dual) @ np.abs(design) @ np.abs(self._dropped))
        return float(np.sum((slope - rounding).clip(0) ** 2)) * self.unit_weight / 2

    def judge(self, point: Point, n_iter: int = 0) -> Optimum:
        """Measure a point's objective and gap on the problem as it was posed.

        For a dual a inside its bounds, let s = U'a − eγ. The objective is above the
        minimum by at most  Σ (wᵢρτ(rᵢ) − aᵢrᵢ) + Σ sⱼ² / 2eⱼ.  Where e is zero or tiny
        that term is |sⱼ| times the distance to the optimum, for which the mean absolute
        residual stands in. What rounding alone would cause is not counted.
        """
        problem = self.problem
        coef = self.transform @ point.coef
        residuals = problem.response - problem.design @ coef
        far = self.far(residuals)
        dual, whole, loss, absolute, excess = losses(
            residuals, self.weights, point.dual, self.quantile, far
        )
        # Not θ'Pθ, in which a large λ would multiply the rounding of θ.
        roughness = float(self.curvature @ point.coef**2) / 2
        size, pulls, back = loss + roughness, dual @ self._rows, self.gram.turned.back
        if self.large:
            gradient = pulls if back is None else pulls @ back
        else:
            gradient = dual @ problem.design
        gradient = gradient * self.unit_weight

        distance = (absolute + roughness) / self.n_rows
        resolution = 1e-7 * distance
        if problem.linear_term:
            distance -= self.weights[-1] * min(abs(residuals[-1]), far) / self.n_rows
        imbalance = np.abs(pulls @ self._axes - self.curvature * point.coef)
        bound = imbalance * distance
        curved = imbalance < 2 * distance * self.curvature
        bound[curved] = imbalance[curved] ** 2 / (2 * self.curvature[curved])
        dropped = self._gain_along_dropped(dual, gradient, size)
        rounding = self.rounding(point.coef)
        allowance = (self.n_rows + SPARE_ROWS) * rounding
        gap = min(excess + float(bound.sum() + dropped), size) - allowance
        return Optimum(
            coef=coef,
            dual=dual * self.unit_weight,
            gradient=gradient,
            loss=whole * self.unit_weight,
            roughness=roughness * self.unit_weight,
            gap=max(gap, 0.0) * self.unit_weight if np.isfinite(gap) else np.inf,
            size=size * self.unit_weight,
            resolution=resolution + 64 * rounding,
            n_iter=n_iter,
            undetermined=self.undetermined,
        )
