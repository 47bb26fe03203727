"""The paper's criterion for λ."""

from dataclasses import replace

import numpy as np

from fqrc._kernels.fits import typical
from fqrc._sampling.draws import Sample
from fqrc._solvers.frame import diagonalise
from fqrc._solvers.gram import Gram
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, Problem, check_loss, slopes

# Beyond this many typical residuals a response is drawn in. Otherwise its size, which
# changes no fit, would decide between the fits.
FAR = 500


class Gacv:
    """The loss over (rows − df), with df the trace of the PIRLS hat matrix at the optimum.

    The loss is that of ``sample`` at the ``reference`` fit, plus its change on ``problem``.
    """

    def __init__(
        self, problem: Problem, sample: Sample, reference: Optimum, quantile: float, n_rows: int
    ) -> None:
        problem = replace(problem, quantile=quantile)
        self.problem, self._coef, self._n_rows = problem, reference.coef, n_rows
        residuals = sample.response - sample.design @ reference.coef
        far = FAR * typical(residuals, reference.resolution)
        self._residuals = (problem.response - problem.design @ reference.coef).clip(-far, far)
        self._offset = sample.weights @ check_loss(residuals.clip(-far, far), problem.quantile)
        self._offset -= problem.weights @ check_loss(self._residuals, problem.quantile)

    def __call__(self, penalty: Penalty, optimum: Optimum) -> float:
        problem = self.problem
        residuals = self._residuals - problem.design @ (optimum.coef - self._coef)
        floored = np.maximum(np.abs(residuals), optimum.resolution + 1e-300)
        weights = problem.weights * np.abs(slopes(residuals, problem.quantile)) / floored
        frame = diagonalise(
            Gram(problem.design, weights).mean_root * np.sqrt(weights.sum()), penalty
        )
        free = self._n_rows - frame.df
        loss = problem.weights @ check_loss(residuals, problem.quantile) + self._offset
        return float(loss / free) if free > 0.5 else np.inf
