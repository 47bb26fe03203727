"""The small problem that stands for all rows near one fit.

At the centre every row's loss is replaced by its tangent, and the tangents add up to
one linear term. What a tangent misses is zero until its row changes side. Kept rows
restore that part, each weighted by the inverse of its chance. If every row that does
change side was kept for certain, the small problem's optimum is that of all rows.
"""

from dataclasses import replace

import numpy as np

from fqrc._fitting.near import Answer, Near, Probe
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, Problem
from fqrc._types import Array


class Reduced:
    """The kept rows, and a last, far row that carries the linear term."""

    def __init__(self, probe: Probe, answer: Answer) -> None:
        self.quantile, self.centre, self.dither = probe.quantile, probe.centre, probe.dither
        self.certain = probe.rate == 0
        self._gradient = answer.gradient
        self._build(answer.near)

    def _build(self, near: Near) -> None:
        weights = near.weights / near.chance
        self._pull = weights * (self.quantile - near.below)
        linear = self._gradient - near.design.T @ self._pull
        # The far row lies on the side that most rows do, where the loss's slope is least.
        slope = self.quantile - (self.quantile > 0.5)
        weight = weights.sum() or 1.0
        row = linear / (weight * slope)
        self._design = np.vstack([near.design, row])
        self._weights = np.append(weights, weight)
        residuals = near.dithered(self.dither) - near.design @ self.centre
        distance = 1e3 * (weights @ np.abs(residuals) / weight + self.dither) / abs(slope)
        self._far_response = row @ self.centre + np.sign(slope) * distance
        self._far_pull = weight * slope
        self.near = replace(near, design=self._design[:-1])

    def add(self, rows: Near) -> None:
        self._build(Near.join([self.near, rows]))

    def problem(self, penalty: Penalty, dithered: bool = True) -> Problem:
        response = np.append(self.near.dithered(self.dither * dithered), self._far_response)
        return Problem(self._design, response, self._weights, self.quantile, penalty, True)

    def holds(self, optimum: Optimum) -> bool:
        """Whether the far row stayed far. If not, the kept rows did not bound the fit."""
        return bool(optimum.dual[-1] / self._far_pull > 0.999)

    def noise(self, optimum: Optimum, reach: Array) -> float:
        """The variance that sampling added to the gradient at this optimum, per coefficient."""
        change = (optimum.dual[:-1] - self._pull) * reach
        return float((1 - self.near.chance) @ change**2)
