"""The paper's criterion for λ."""

import numpy as np

from fqrc._kernels.fits import typical
from fqrc._solvers.frame import diagonalise
from fqrc._solvers.gram import Gram
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, check_loss, slopes
from fqrc._statistics.local import LocalProblem

# Beyond this many typical residuals a response is drawn in. Otherwise its size, which
# changes no fit, would decide between the fits.
FAR = 500
# A fit that leaves no more residual degrees of freedom than this interpolates the rows.
LEAST_RESIDUAL_DF = 0.5


class Gacv:
    """The loss over (rows − df), with df the trace of the PIRLS hat matrix at the optimum.

    The loss is the workspace's at the ``reference`` fit, plus its change on the rows solved.
    """

    def __init__(
        self, local: LocalProblem, point: int, quantile: float, reference: Optimum
    ) -> None:
        self._solved = local.family.gram
        self._quantile = quantile
        self._coef = reference.coef
        self._n_rows = local.n_rows

        residuals = local.responses(point) - local.workspace.fitted(reference.coef)
        far = FAR * typical(residuals, reference.resolution)
        whole = local.workspace.rows.weights @ check_loss(residuals.clip(-far, far), quantile)
        of_solved = local.targets(point) - self._solved.design @ reference.coef
        self._residuals = of_solved.clip(-far, far)
        self._offset = whole - self._solved.weights @ check_loss(self._residuals, quantile)

    def __call__(self, penalty: Penalty, optimum: Optimum) -> float:
        design = self._solved.design
        residuals = self._residuals - design @ (optimum.coef - self._coef)
        distances = np.maximum(np.abs(residuals), optimum.resolution + 1e-300)
        weights = self._solved.weights * np.abs(slopes(residuals, self._quantile)) / distances
        root = Gram(design, weights).mean_root * np.sqrt(weights.sum())
        residual_df = self._n_rows - diagonalise(root, penalty).df
        if residual_df <= LEAST_RESIDUAL_DF:
            return np.inf
        loss = self._solved.weights @ check_loss(residuals, self._quantile) + self._offset
        return float(loss / residual_df)
