"""The surrogate: a small problem that stands for all rows near one fit.

At the centre every row's loss is replaced by its tangent, and the tangents add up to
one linear term. What a tangent misses is zero until its row changes side. Kept rows
restore that part, each weighted by the inverse of its chance. If every row that does
change side was kept for certain, the surrogate's optimum is that of all rows.
"""

from dataclasses import replace

import numpy as np

from fqrc._all_rows.sweep import Answer, Kept, Probe
from fqrc._solvers.gram import Gram
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, Problem, check_loss
from fqrc._types import Array

# The row that carries the linear term lies this many mean residuals off, so it keeps its side.
FAR = 1e3
# That row has kept its side if its dual has this share of its bound, which a rough solve reaches.
AT_BOUND = 0.999
# Its residual must also keep this share of that distance, as a dual may be at its bound on the fit.
CLEAR = 1e-3


class Surrogate:
    """The kept rows, and a last, far row that carries the linear term."""

    def __init__(self, probe: Probe, answer: Answer, like: Gram) -> None:
        self.quantile = probe.quantile
        self.centre = probe.centre
        self.dither = probe.dither
        self.certain = probe.rate == 0
        self._gradient = answer.gradient
        self._loss = answer.loss
        self._like = like
        self._build(answer.kept)

    def _build(self, kept: Kept) -> None:
        weights = kept.weights / kept.chance
        self._pull = weights * (self.quantile - kept.below)
        linear = self._gradient - kept.design.T @ self._pull
        # The far row lies on the side that most rows do, where the loss's slope is least.
        slope = self.quantile - (self.quantile > 0.5)
        weight = weights.sum() or 1.0
        row = linear / (weight * slope)
        self._design = np.vstack([kept.design, row])
        self._weights = np.append(weights, weight)
        residuals = kept.dithered(self.dither) - kept.design @ self.centre
        distance = FAR * (weights @ np.abs(residuals) / weight + self.dither) / abs(slope)
        self._far_residual = np.sign(slope) * distance
        self._far_response = row @ self.centre + self._far_residual
        self._far_pull = weight * slope
        self.kept = replace(kept, design=self._design[:-1])
        self.sample = self.kept.as_sample(self._like)
        self._gram = self.sample.gram.with_row(self._design, self._weights)

    def add(self, rows: Kept) -> None:
        self._build(Kept.join([self.kept, rows]))

    def problem(self, penalty: Penalty, dithered: bool = True) -> Problem:
        response = self.kept.response
        if dithered:
            response = self.kept.dithered(self.dither)
        response = np.append(response, self._far_response)
        return Problem(
            design=self._design,
            response=response,
            weights=self._weights,
            quantile=self.quantile,
            penalty=penalty,
            linear_term=True,
            gram=self._gram,
        )

    def holds(self, optimum: Optimum) -> bool:
        """Whether the far row stayed far. If not, the kept rows did not bound the fit."""
        left = (self._far_response - self._design[-1] @ optimum.coef) / self._far_residual
        return bool(optimum.dual[-1] / self._far_pull > AT_BOUND and left > CLEAR)

    def variances(self, optimum: Optimum) -> Array:
        """Sampling added  Σ variancesᵢ zᵢzᵢ'  to the variance of the gradient at this optimum."""
        return (1 - self.kept.chance) * (optimum.dual[:-1] - self._pull) ** 2

    def noise(self, optimum: Optimum, leverage: Array) -> float:
        """The same as one number: the variance per coefficient."""
        return float(self.variances(optimum) @ leverage**2)

    def loss(self, coef: Array) -> float:
        """An unbiased estimate of all rows' loss: the tangents, and what they miss."""
        residuals = self.kept.response - self.kept.design @ coef
        missed = self._weights[:-1] @ check_loss(residuals, self.quantile) - self._pull @ residuals
        tangents = self._loss - self._gradient @ (coef - self.centre)
        return float(max(tangents + missed, 0))
