"""Coordinates in which a Gram matrix and a penalty are both diagonal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr, svd

from fqrc._kernels.fits import invert
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array

# A direction this small beside the columns that form it is rounding error.
NEGLIGIBLE = 1e-13
# Past so many columns, QR is several times quicker than the SVD.
MANY_COLUMNS = 24
# QR does not reveal the rank, so it serves only if its factor's inverse has no entry this large.
FAR_FROM_NEGLIGIBLE = 1e9
# A Gram matrix squares the condition number, and half the digits must survive.
MAX_CONDITION = 1e4
# An eigenvalue of a Gram matrix that is this share of the largest still has about five digits.
LEAST_EIGENVALUE = 1e-11
# In a null vector of length 1, a smaller entry than this is rounding.
LEAST_ENTRY = 1e-6


class Frame(NamedTuple):
    """With T = ``transform``: T'GT = diag(gram) and T'PT = diag(penalty).

    An unpenalised direction has gram 1 and penalty 0. A penalised one has penalty 1,
    and gram 0 if the data says nothing of it. ``undetermined`` holds the directions
    that neither the data nor the penalty sees, and those that the penalty holds still.
    """

    transform: Array
    gram: Array
    penalty: Array
    undetermined: Array

    @property
    def df(self) -> float:
        """The trace of (G + P)⁻¹G."""
        return float(np.sum(self.gram / (self.gram + self.penalty)))


def column_lengths(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def tame_inverse(upper: Array) -> Array | None:
    """The inverse of a triangular matrix, if it is well conditioned whatever its columns' units."""
    if not upper.diagonal().all():
        return None
    inverse = invert(upper.T[None])[0].T
    with np.errstate(over="ignore", invalid="ignore"):
        tame = (np.abs(inverse) * column_lengths(upper)[:, None] < MAX_CONDITION).all()
    if tame:
        return inverse
    return None


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _principal_axes(matrix: Array) -> tuple[Array, Array]:
    """Singular values and right vectors; by the cheaper eigenproblem where that is accurate."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    if len(values) and values[0] > LEAST_EIGENVALUE * values[-1]:
        return np.sqrt(values[::-1]), vectors.T[::-1]
    _, singular, right = _svd(matrix)
    return singular, right


def _orthonormal(matrix: Array) -> tuple[Array, Array, Array]:
    """Q and A, with Q = ``matrix @ A`` orthonormal; and the directions that the matrix loses."""
    if matrix.shape[1] > MANY_COLUMNS:
        left, upper = qr(matrix, mode="economic", check_finite=False)
        inverse, failed = lapack.dtrtri(upper)
        if not failed and np.abs(inverse).max() < FAR_FROM_NEGLIGIBLE:
            return left, inverse, inverse[:, :0]
    left, singular, right = _svd(matrix)
    seen = singular > NEGLIGIBLE * max(1.0, singular.max(initial=0))
    return left[:, seen], right[seen].T / singular[seen], right[~seen].T


def diagonalise(root: Array, penalty: Penalty, ranks: Sequence[int] = ()) -> Frame:
    """The frame for G = root' root, where ``root`` is upper triangular or taller than wide.

    The penalty is the identity in the coordinates ``penalty.inverse`` and only
    rotations are applied to those, so it stays exact whatever the data's conditioning.
    With the ``ranks`` of the penalty's blocks, each block is rotated alone. Then every block's
    penalty is diagonal by itself, but G is so only within each.
    """
    size = root.shape[1]
    if penalty.free.shape[1] == size and len(root) == size:
        inverse = tame_inverse(root)
        if inverse is not None:
            return Frame(inverse, np.ones(size), np.zeros(size), root[:, :0])

    # The unpenalised directions, made orthonormal under G.
    lengths = column_lengths(root)
    # An entry of a null vector is known only to rounding beside the others in its row.
    envelope = (penalty.free != 0) * np.linalg.norm(penalty.free, axis=1, keepdims=True)
    scale = column_lengths(lengths[:, None] * envelope)
    free = penalty.free / np.where(scale > 0, scale, 1.0)
    left, axes, unseen = _orthonormal(root @ free)
    transform = free @ axes
    undetermined = free @ np.where(np.abs(unseen) > LEAST_ENTRY, unseen, 0.0)
    if penalty.held is not None:
        undetermined = np.hstack([undetermined, penalty.held])

    if not len(penalty.root):
        return Frame(transform, np.ones(left.shape[1]), np.zeros(left.shape[1]), undetermined)

    # The penalised directions, less what the unpenalised can fit, on their principal axes.
    rough = root @ penalty.inverse
    overlap = left.T @ rough
    beyond = rough - left @ overlap
    n_penalised = len(penalty.root)
    singular = np.zeros(n_penalised)
    right = np.zeros((n_penalised, n_penalised))
    first = 0
    for rank in ranks or [n_penalised]:
        if rank:
            block = slice(first, first + rank)
            singular[block], right[block, block] = _principal_axes(beyond[:, block])
            first += rank
    penalised = (penalty.inverse - transform @ overlap) @ right.T

    # The data says nothing of a direction whose singular value is only rounding.
    negligible = NEGLIGIBLE * column_lengths(lengths[:, None] * penalty.inverse @ right.T)
    rounding = np.finfo(float).eps * (np.abs(right) @ column_lengths(rough))
    information = np.where(singular > np.maximum(negligible, rounding), singular**2, 0.0)
    n_free = transform.shape[1]
    return Frame(
        transform=np.hstack([transform, penalised]),
        gram=np.concatenate([np.ones(n_free), information]),
        penalty=np.concatenate([np.zeros(n_free), np.ones(n_penalised)]),
        undetermined=undetermined,
    )


def compact(root: Array) -> Array:
    """A lower triangular matrix L, no wider than it is tall, with L L' = root root'."""
    return np.asarray(np.linalg.qr(root.T, mode="r")).T
