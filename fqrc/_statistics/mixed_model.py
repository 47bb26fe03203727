"""The Gaussian mixed model of a response, by whose likelihood a penalty's shape is chosen.

    y = (fixed columns) a + Σₖ Aₖ uₖ + errors,    errors ~ N(0, σ²),    uₖ ~ N(0, σ² / λₖ)

Each Aₖ is a run of penalised columns. The criterion is −2 log of the restricted likelihood (REML),
with σ² at its best. It compares any models that have the same y and the same fixed columns.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from fqrc._types import Array

# λ is sought over these multiples of the value that halves a run's strongest direction. Spectra
# vary a million times less in their weakest useful directions, and λ goes with the square of that.
RELATIVE_SMOOTHING = np.logspace(-16, 3, 115)
# Beyond this share of the rows, too few residuals are left to tell the errors from the signal.
MOST_DF_SHARE = 0.9
# A direction this much weaker than the strongest is rounding.
NEGLIGIBLE = 1e-11
# Several λ are moved in turn so many times, after which the criterion hardly changes.
SWEEPS = 2


def triangle_of(matrix: Array) -> Array:
    """Upper triangular, with the same inner products of columns, and no more rows than before."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def orthonormal(columns: Array, lengths: Array | None = None) -> Array:
    """A basis of their span. Rounding is judged against the columns' own ``lengths``, or these."""
    if lengths is None:
        lengths = np.linalg.norm(columns, axis=0)
    used = lengths > 0
    left, singular, _ = np.linalg.svd(columns[:, used] / lengths[used], full_matrices=False)
    return left[:, singular > NEGLIGIBLE]


class Ridge(NamedTuple):
    """One run's fit at its best λ.

    Its posterior variance is less than the prior's by ``axes diag(influences) axesᵀ``, in units of
    the prior's. So the ``influences`` add up to its degrees of freedom.
    """

    smoothing: float
    criterion: float
    variance: float
    coef: Array
    axes: Array
    influences: Array


class Conditional(NamedTuple):
    """A run's columns and the response, once the other runs have had their best reply.

    The ``determinant`` is the other runs' part of the criterion.
    """

    columns: Array
    response: Array
    n_residuals: int
    determinant: float

    def ridge(self) -> Ridge:
        left, singular, right = np.linalg.svd(self.columns, full_matrices=False)
        scores = left.T @ self.response
        unexplained = np.sum((self.response - left @ scores) ** 2)
        grid = RELATIVE_SMOOTHING[:, None] * (singular[0] or 1.0) ** 2
        left_over = grid / (singular**2 + grid)
        squares = left_over @ scores**2 + unexplained
        variances = np.maximum(squares / self.n_residuals, np.finfo(float).tiny)
        criteria = self.n_residuals * np.log(variances) - np.log(left_over).sum(axis=1)
        influences = singular**2 / (singular**2 + grid)
        criteria[influences.sum(axis=1) > MOST_DF_SHARE * self.n_residuals] = np.inf
        best = int(criteria.argmin())
        smoothing = float(grid[best, 0])
        return Ridge(
            smoothing=smoothing,
            criterion=float(criteria[best]) + self.determinant,
            variance=float(variances[best]),
            coef=right.T @ (singular * scores / (singular**2 + smoothing)),
            axes=right.T,
            influences=influences[best],
        )


class MixedModel:
    """The fixed columns have been projected out of the ``runs`` and the ``response``.

    That leaves ``n_residuals`` degrees of freedom. A run's prior precision is λ RᵀR, for R in
    ``roots``, which start as the identity.
    """

    def __init__(self, runs: list[Array], response: Array, n_residuals: int) -> None:
        # Only their inner products matter, so the rows are reduced to a triangle.
        triangle = triangle_of(np.column_stack([*runs, response]))
        ends = np.cumsum([run.shape[1] for run in runs])
        *self._runs, last = np.split(triangle, ends, axis=1)
        self._response = last[:, 0]
        self._n_residuals = n_residuals
        self.roots = [np.eye(run.shape[1]) for run in runs]
        self._white = list(self._runs)
        # Each starts with about half of its directions free.
        self.smoothing = [float(np.median(np.sum(run**2, axis=0))) or 1.0 for run in self._runs]

    def reshape(self, run: int, root: Array) -> None:
        """Give this run another prior."""
        self.roots[run] = root
        self._white[run] = solve_triangular(root, self._runs[run].T, trans="T").T

    def _scaled(self, runs: list[int]) -> Array:
        """These runs' columns, for coefficients whose prior is that of the errors."""
        return np.hstack([self._white[k] / np.sqrt(self.smoothing[k]) for k in runs])

    def _conditional(self, run: int) -> Conditional:
        others = [k for k in range(len(self._runs)) if k != run]
        if not others:
            return Conditional(self._white[run], self._response, self._n_residuals, 0.0)
        scaled = self._scaled(others)
        count = scaled.shape[1]
        data = np.column_stack([scaled, self._white[run], self._response])
        triangle = triangle_of(np.vstack([data, np.eye(count, data.shape[1])]))
        determinant = 2 * float(np.log(np.abs(triangle.diagonal()[:count])).sum())
        rest = triangle[count:, count:]
        return Conditional(rest[:, :-1], rest[:, -1], self._n_residuals, determinant)

    def update(self, run: int) -> Ridge:
        """Move this run's λ to its best. The fit's coefficients are R u."""
        ridge = self._conditional(run).ridge()
        self.smoothing[run] = ridge.smoothing
        return ridge

    def settle(self) -> Ridge:
        """Move every λ. Returns the last run's fit, whose criterion is the whole model's."""
        runs = list(range(len(self._runs)))
        if len(runs) > 1:
            runs *= SWEEPS
        return [self.update(run) for run in runs][-1]

    def coefficients(self) -> Array:
        """The posterior mean of all the u, in the runs' order."""
        pairs = zip(self.roots, self.smoothing, strict=True)
        prior = block_diag(*(np.sqrt(smoothing) * root for root, smoothing in pairs))
        data = np.column_stack([*self._runs, self._response])
        triangle = triangle_of(np.vstack([data, np.pad(prior, ((0, 0), (0, 1)))]))
        count = len(prior)
        return solve_triangular(triangle[:count, :count], triangle[:count, count])
