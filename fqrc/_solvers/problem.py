"""What the solvers are asked, and what they answer."""

from dataclasses import dataclass

import numpy as np

from fqrc._solvers.gram import Gram
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array

SOLVERS = ("highs", "interior-point")
# The solvers aim at the first relative gap, and a fit warns above the second.
GAP_AIMED = 1e-11
GAP_ACCEPTED = 1e-8


@dataclass(frozen=True)
class Problem:
    """Minimise  Σ wᵢ ρτ(yᵢ − zᵢ'θ) + θ'Pθ / 2.  All weights are positive.

    With ``linear_term``, the last row is no observation. It lies far off, to add a linear term.
    Problems with one design and one set of weights may share their ``gram``.
    """

    design: Array
    response: Array
    weights: Array
    quantile: float
    penalty: Penalty
    linear_term: bool = False
    gram: Gram | None = None


@dataclass(frozen=True)
class Optimum:
    """A solution, with the evidence for it.

    ``gap`` bounds how far ``objective`` is above the minimum, and ``size`` is the
    objective with far responses drawn in, so that they cannot hide a gap. ``gradient``
    is Z' dual. A residual under ``resolution`` is zero as far as the solver can tell.
    """

    coef: Array
    dual: Array
    gradient: Array
    loss: float
    roughness: float
    gap: float
    size: float
    resolution: float
    n_iter: int
    undetermined: Array

    @classmethod
    def exact(cls, coef: Array, loss: float, resolution: float, undetermined: Array) -> "Optimum":
        """One that is known without solving."""
        return cls(
            coef=coef,
            dual=np.empty(0),
            gradient=np.zeros(len(coef)),
            loss=loss,
            roughness=0.0,
            gap=0.0,
            size=loss,
            resolution=resolution,
            n_iter=0,
            undetermined=undetermined,
        )

    @property
    def objective(self) -> float:
        return self.loss + self.roughness

    @property
    def relative_gap(self) -> float:
        if self.gap <= 0:
            return 0.0
        return self.gap / self.size if self.gap < self.size else 1.0


def slopes(residuals: Array, quantile: float | Array) -> Array:
    """ψτ, the slope of the check loss."""
    return quantile - (residuals < 0)


def check_loss(residuals: Array, quantile: float | Array) -> Array:
    return residuals * slopes(residuals, quantile)
