"""A quadratic penalty in factored form, with its null space exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fqrc._inputs.numbers import finite_array
from fqrc._types import Array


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
        size, rank = sum(len(b.free) for b in blocks), sum(len(b.root) for b in blocks)
        joined = cls(np.zeros((rank, size)), np.zeros((size, rank)), np.zeros((size, size - rank)))
        i = j = 0
        for block in blocks:
            rows, ranks = slice(i, i + len(block.free)), slice(j, j + len(block.root))
            joined.root[ranks, rows] = block.root
            joined.inverse[rows, ranks] = block.inverse
            joined.free[rows, i - j : rows.stop - ranks.stop] = block.free
            i, j = rows.stop, ranks.stop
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
        if values[0] < -1e-9 * values[-1]:
            raise ValueError(
                "penalty must be positive semi-definite, but it has a negative eigenvalue "
                f"({values[0]:.3g} on a unit diagonal). Build it as L.T @ L."
            )
        kept = values > 16 * np.finfo(float).eps * values[-1]
        vectors[np.abs(vectors) < 1e-14] = 0
        lengths, embed = np.sqrt(values[kept]), np.eye(size)[:, used]
        return cls(
            (embed @ (vectors[:, kept] * lengths * scale[:, None])).T,
            embed @ (vectors[:, kept] / lengths / scale[:, None]),
            np.hstack(
                [embed @ (vectors[:, ~kept] / scale[:, None]), np.delete(np.eye(size), used, 1)]
            ),
        )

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
    if skew > 1e-8 * np.abs(matrix).max():
        raise ValueError(
            f"{name} must be symmetric, but it differs from its transpose by {skew:.3g}. "
            f"Pass ({name} + {name}.T) / 2."
        )
    return (matrix + matrix.T) / 2
