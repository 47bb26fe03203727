"""Weighted Gram matrices of one design, each accurate however collinear its columns are.

Forming Z'wZ squares the condition number, and curves are nearly always collinear. So such a
design is turned once to its principal axes, Z = U B. Scaled to length 1, the columns of U are
far from collinear under any ordinary weights, so U'wU loses nothing.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fqrc._kernels import triangular
from fqrc._kernels.interior import weighted_gram
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import Matrix
from fqrc._kernels.threads import fit_threads
from fqrc._solvers.frame import Frame, compact, diagonalise
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.windows import Classes
from fqrc._types import Array

# One turn parts the axes that are over 1e-8 of the longest, and a second parts the rest.
MAX_TURNS = 2
# With fewer rows than this for each column, Householder's reflections are as quick as a turn.
ROWS_PER_COLUMN = 8
# Fewer products than this take about as long as waking a thread.
SERIAL_PRODUCTS = 2**20
_CHUNK = 4096


def _scan(rows: Array, matrix: Array, **outputs: bool) -> tuple[Array, ...]:
    threads = fit_threads() if len(rows) * matrix.size > SERIAL_PRODUCTS else 1
    return Matrix([rows], len(rows)).scan(project=Operator(matrix), threads=threads, **outputs)


def product(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix``, aligned for the kernels."""
    return _scan(rows, matrix, design=True)[0]


def lengths(rows: Array, matrix: Array) -> Array:
    """The length of each row of ``rows @ matrix``."""
    return _scan(rows, compact(matrix), norms=True)[1] if matrix.size else np.zeros(len(rows))


def _cholesky(gram: Array) -> Array | None:
    """None unless well conditioned. A column of zeros does not count against that."""
    empty = np.diag(gram) == 0
    if not empty.any():
        return triangular.cholesky(gram)
    upper = triangular.cholesky(gram + np.diag(empty * 1.0))
    return None if upper is None else upper * ~empty


def _householder(design: Array, weights: Array) -> Array:
    size = design.shape[1]
    upper = np.zeros((size, size))
    for start in range(0, len(design), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        stacked = np.vstack([upper, design[chunk] * np.sqrt(weights[chunk, None])])
        upper = np.triu(lapack.dgeqrt(min(size, 32), stacked)[0][:size])
    return upper


class Turned(NamedTuple):
    """Z = ``rows @ back``, or just ``rows``. ``upper`` is their Cholesky factor, if accurate."""

    rows: Array
    back: Array | None
    upper: Array | None

    def axes(self, transform: Array) -> Array:
        """The matrix A with ``rows @ A`` = Z ``transform``."""
        return transform if self.back is None else self.back @ transform


class Gram:
    """The Gram matrices of ``design``, under its own ``weights`` and under any others."""

    def __init__(self, design: Array, weights: Array) -> None:
        self.design, self.weights = design, weights

    @cached_property
    def turned(self) -> Turned:
        rows, back = self.design, np.eye(self.design.shape[1])
        shares = self.weights / (self.weights.sum() or 1)
        for turns in range(MAX_TURNS + 1):
            gram = weighted_gram(rows, shares)
            if (upper := _cholesky(gram)) is not None:
                return Turned(rows, back if turns else None, upper)
            few = len(rows) < ROWS_PER_COLUMN * len(gram)
            if turns == MAX_TURNS or few or not np.isfinite(gram).all():
                break
            scale = np.sqrt(np.diag(gram))
            used = np.ix_(scale > 0, scale > 0)
            scale[scale == 0] = 1
            axes = np.eye(len(gram))
            axes[used] = np.linalg.eigh((gram / scale / scale[:, None])[used])[1]
            rows, back = product(rows, axes / scale[:, None]), (axes.T * scale) @ back
        return Turned(self.design, None, None)

    def _triangular(self, upper: Array | None, weights: Array) -> Array:
        if upper is None:
            return _householder(self.design, weights)
        back = self.turned.back
        return upper if back is None else np.linalg.qr(upper @ back, mode="r")

    @cached_property
    def mean_root(self) -> Array:
        """``root`` of the design's own weights, scaled to add up to 1."""
        return self._triangular(self.turned.upper, self.weights / (self.weights.sum() or 1))

    def root(self, weights: Array) -> Array:
        """An upper triangular R with R'R = Z' diag(weights) Z."""
        rows, _, usable = self.turned
        upper = None if usable is None else _cholesky(weighted_gram(rows, weights))
        return self._triangular(upper, weights)

    @cached_property
    def classes(self) -> Classes:
        return Classes(self.design)

    @cached_property
    def sizes(self) -> Array:
        """Each row's sum of absolute values."""
        return np.abs(self.design) @ np.ones(self.design.shape[1])

    @cached_property
    def leverage(self) -> Array:
        """The root of each row's leverage, in units of the mean, and kept away from zero."""
        own = lengths(self.turned.rows, self.turned.axes(whiten(self.mean_root).transform))
        return own / (own.mean() or 1) + 0.05


def whiten(root: Array) -> Frame:
    """The frame with no penalty, in which the Gram matrix of this root is the identity."""
    return diagonalise(root, Penalty.none(root.shape[1]))
