"""The working model's fit under any λ: (H + P)⁻¹b, in a frame where P is diagonal."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fqrc._kernels.fits import cholesky, invert
from fqrc._solvers.gram import LEAST_PIVOT, triangular
from fqrc._statistics.paths import Path
from fqrc._statistics.working import WorkingModel
from fqrc._statistics.workspace import PenaltyFrame
from fqrc._types import Array

# Past so many, LAPACK's blocked loops are quicker than the kernels', though it takes one at a time.
MANY_COORDINATES = 64
# A step along a path takes a difference, which loses a digit for each tenfold stiffening.
MOST_STIFFENING = 1e6


class Quadratic(NamedTuple):
    """A stack's H and its root, the root of its J, and its b, in one frame."""

    model: WorkingModel
    frame: PenaltyFrame
    hessians: Array
    hessian_roots: Array
    variance_roots: Array
    scores: Array

    @classmethod
    def of(cls, model: WorkingModel, frame: PenaltyFrame) -> "Quadratic":
        roots = model.hessian_roots @ frame.loadings
        fitted = model.hessian_roots @ (model.coefs @ model.workspace.white.back.T)[..., None]
        scores = (roots.mT @ fitted)[..., 0] + model.gradients @ frame.transform
        return cls(
            model=model,
            frame=frame,
            hessians=roots.mT @ roots,
            hessian_roots=roots,
            variance_roots=model.variance_roots @ frame.loadings,
            scores=scores,
        )


def _inverse_factors(hessians: Array, penalties: Array) -> tuple[Array, Array]:
    """The inverse of each H + P's lower Cholesky factor, and the least share that a pivot kept."""
    count, size = penalties.shape
    precisions = hessians.copy()
    # A view, so that the sum below lands in the matrices.
    diagonals = precisions.reshape(count, -1)[:, :: size + 1]
    diagonals += penalties
    if size <= MANY_COORDINATES:
        lower, pivots = cholesky(precisions)
        return invert(lower), pivots
    pivots = np.zeros(count)
    before = diagonals.copy()
    for k, matrix in enumerate(precisions):
        # In place: LAPACK sees the transpose.
        _, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if not failed:
            pivots[k] = (diagonals[k] ** 2 / before[k]).min()
            lapack.dtrtri(matrix.T, overwrite_c=True)
    return precisions, pivots


class Smoother:
    """A quadratic with a row of λ for each fit. (H + P)⁻¹ is ``half.mT @ half``."""

    def __init__(self, quadratic: Quadratic, smoothing: Array) -> None:
        self.quadratic = quadratic
        self.smoothing = smoothing.copy()
        self.model = quadratic.model
        self.frame = quadratic.frame
        self.penalties = self.frame.diagonal(smoothing)
        self.half, pivots = _inverse_factors(quadratic.hessians, self.penalties)
        accurate = pivots >= LEAST_PIVOT
        for k in (~accurate).nonzero()[0]:
            # Terms that nearly repeat one another, under faint penalties, need a QR factorisation.
            stacked = np.vstack([quadratic.hessian_roots[k], np.diag(np.sqrt(self.penalties[k]))])
            self.half[k] = invert(triangular(stacked).T[None])[0]

    @classmethod
    def of(cls, model: WorkingModel, smoothing: Array) -> "Smoother":
        return cls(Quadratic.of(model, model.workspace.frame), smoothing)

    def at(self, smoothing: Array) -> "Smoother":
        if np.array_equal(smoothing, self.smoothing):
            return self
        return Smoother(self.quadratic, smoothing)

    @property
    def dfs(self) -> Array:
        """The trace of (H + P)⁻¹H."""
        return np.square(self.quadratic.hessian_roots @ self.half.mT).sum(axis=(1, 2))

    def influence(self, coefficients: slice = slice(None)) -> Array:
        """The map from b to these of the coefficients."""
        return self.frame.transform[coefficients] @ self.half.mT @ self.half

    def influence_at(self, smoothing: Array, coefficients: slice) -> Array:
        """The same at other λ. A change of one chosen λ moves the fit along its path alone."""
        changed = np.flatnonzero((smoothing != self.smoothing).any(axis=0)).tolist()
        if len(changed) == 1 and changed[0] in self.paths:
            (part,) = changed
            path = self.paths[part]
            before = path.halfway + self.smoothing[:, part, None]
            after = path.halfway + smoothing[:, part, None]
            if (after < MOST_STIFFENING * before).all():
                steps = path.directions[:, coefficients] * (1 / after - 1 / before)[:, None]
                return self.influence(coefficients) + steps @ path.moves.mT
        return self.at(smoothing).influence(coefficients)

    def path(self, part: int) -> Path:
        """Move this penalty's coordinates, and let the others follow as their best reply."""
        quadratic = self.quadratic
        moved = self.frame.blocks[part].coordinates
        columns = self.half.mT @ self.half[:, :, moved]
        lower, _ = cholesky(columns[:, moved])
        inverse = invert(lower)
        moves = columns @ inverse.mT @ inverse
        moves[:, moved] = np.eye(moves.shape[2])
        # The Schur complement as a sum of squares, in which nothing cancels.
        seen = quadratic.hessian_roots @ moves
        other_penalties = self.penalties * (self.frame.owners != part)
        complement = seen.mT @ seen + moves.mT @ (other_penalties[..., None] * moves)
        halfway, axes = np.linalg.eigh(complement)
        moves = moves @ axes
        return Path(
            halfway=halfway,
            scores=(quadratic.scores[:, None] @ moves)[:, 0],
            moves=moves,
            directions=self.frame.transform @ moves,
            dispersions=self.model.dispersions,
            smooths=self.model.workspace.design.parts[part].smooths,
        )

    @cached_property
    def paths(self) -> dict[int, Path]:
        """Of every penalty whose λ is chosen."""
        return {part: self.path(part) for part in self.model.workspace.design.tuned}
