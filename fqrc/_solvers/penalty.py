"""A quadratic penalty in factored form, with its null space exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fqrc._inputs.numbers import finite_array
from fqrc._types import Array

# A user's matrix may differ from its transpose by this share of its largest entry, from rounding.
MOST_SKEW = 1e-8
# And it may have a negative eigenvalue of this share of the largest.
MOST_NEGATIVE = 1e-9
# An eigenvalue under this share of the largest is a zero, to within the eigensolver's error.
LEAST_EIGENVALUE = 16 * np.finfo(float).eps
# So is a smaller entry than this of an eigenvector.
LEAST_ENTRY = 1e-14


class Constraints(NamedTuple):
    """``normals.T @ θ`` must be zero, which takes ``directions`` (columns) out of the problem.

    The data is constant along them only to the relative ``tolerance``.
    """

    normals: Array
    directions: Array
    tolerance: float


@dataclass(frozen=True)
class Penalty:
    """P = root' root, where ``root @ inverse`` is the identity and ``root @ free`` is zero.

    θ lies in the span of ``inverse`` and ``free``, which leaves out any ``held`` directions.
    """

    root: Array
    inverse: Array
    free: Array
    held: Array | None = None

    @classmethod
    def none(cls, size: int) -> "Penalty":
        return cls(np.zeros((0, size)), np.zeros((size, 0)), np.eye(size))

    @classmethod
    def join(cls, blocks: Sequence["Penalty"]) -> "Penalty":
        size = sum(len(block.free) for block in blocks)
        rank = sum(len(block.root) for block in blocks)
        joined = cls(np.zeros((rank, size)), np.zeros((size, rank)), np.zeros((size, size - rank)))
        n_coefs = 0
        n_penalised = 0
        for block in blocks:
            coefs = slice(n_coefs, n_coefs + len(block.free))
            penalised = slice(n_penalised, n_penalised + len(block.root))
            free = slice(coefs.start - penalised.start, coefs.stop - penalised.stop)
            joined.root[penalised, coefs] = block.root
            joined.inverse[coefs, penalised] = block.inverse
            joined.free[coefs, free] = block.free
            n_coefs = coefs.stop
            n_penalised = penalised.stop
        return joined

    @classmethod
    def from_matrix(cls, penalty: Any, size: int) -> "Penalty":
        if penalty is None:
            return cls.none(size)
        matrix = check_symmetric("penalty", penalty, size)
        used = np.flatnonzero(matrix.any(axis=0))
        if not len(used):
            return cls.none(size)
        # On a unit diagonal, so that the rank does not depend on the columns' units.
        scale = np.sqrt(np.abs(np.diag(matrix)[used]))
        scale[scale == 0] = scale.max() or 1.0
        values, vectors = np.linalg.eigh(matrix[np.ix_(used, used)] / scale / scale[:, None])
        if values[0] < -MOST_NEGATIVE * values[-1]:
            raise ValueError(
                "penalty must be positive semi-definite, but it has a negative eigenvalue "
                f"({values[0]:.3g} on a unit diagonal). Build it as L.T @ L."
            )
        kept = values > LEAST_EIGENVALUE * values[-1]
        vectors[np.abs(vectors) < LEAST_ENTRY] = 0
        lengths = np.sqrt(values[kept])
        embed = np.eye(size)[:, used]
        root = (embed @ (vectors[:, kept] * lengths * scale[:, None])).T
        inverse = embed @ (vectors[:, kept] / lengths / scale[:, None])
        null_space = embed @ (vectors[:, ~kept] / scale[:, None])
        unused = np.delete(np.eye(size), used, axis=1)
        return cls(root, inverse, np.hstack([null_space, unused]))

    def holding(self, constraints: Constraints) -> "Penalty":
        """This penalty, with some of its unpenalised directions taken out."""
        # By elimination, not rotation, so that columns in other units are not mixed in.
        free = self.free
        for normal, direction in zip(constraints.normals.T, constraints.directions.T, strict=True):
            reach = normal @ free
            pivot = int(np.argmax(np.abs(reach * (direction @ free))))
            free = np.delete(free - np.outer(free[:, pivot], reach / reach[pivot]), pivot, axis=1)
        return Penalty(self.root, self.inverse, free, constraints.directions)

    def times(self, factor: float) -> "Penalty":
        return Penalty(self.root * np.sqrt(factor), self.inverse / np.sqrt(factor), self.free)


def check_symmetric(name: str, values: Any, size: int) -> Array:
    matrix = finite_array(name, values, 2)
    if matrix.shape != (size, size):
        raise ValueError(
            f"{name} must have shape ({size}, {size}), to match the design's columns; "
            f"got {matrix.shape}."
        )
    skew = np.abs(matrix - matrix.T).max()
    if skew > MOST_SKEW * np.abs(matrix).max():
        raise ValueError(
            f"{name} must be symmetric, but it differs from its transpose by {skew:.3g}. "
            f"Pass ({name} + {name}.T) / 2."
        )
    return (matrix + matrix.T) / 2
