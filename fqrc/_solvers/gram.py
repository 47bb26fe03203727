"""Weighted Gram matrices of one design, each accurate however collinear its columns are.

Forming Z'wZ squares the condition number, and curves are nearly always collinear. So such a
design is turned once to its principal axes, Z = U B. Scaled to length 1, the columns of U are
far from collinear under any ordinary weights, so U'wU loses nothing.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import lapack

from fqrc._kernels import triangular
from fqrc._kernels.interior import weighted_gram
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import Matrix
from fqrc._kernels.threads import fit_threads
from fqrc._solvers.frame import NEGLIGIBLE, Frame, compact, diagonalise
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.windows import Classes
from fqrc._types import Array

# One turn parts the axes that are over 1e-8 of the longest, and a second parts the rest.
MAX_TURNS = 2
# With fewer rows than this for each column, Householder's reflections are as quick as a turn.
ROWS_PER_COLUMN = 8
# Fewer products than this take about as long as waking a thread.
SERIAL_PRODUCTS = 2**20
# The rows that Householder's reflections copy at a time.
_CHUNK = 4096
T = TypeVar("T")


def _scan(rows: Array, matrix: Array, **outputs: Any) -> tuple[Array, ...]:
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
    """Z = ``rows @ back``, or just ``rows``. ``upper`` is their Cholesky factor, if accurate.

    After one turn, Z ``forth`` is the rows, but for a first column that mixes the idle axes.
    """

    rows: Array
    back: Array | None
    upper: Array | None
    forth: Array | None = None

    def axes(self, transform: Array) -> Array:
        """The matrix A with ``rows @ A`` = Z ``transform``."""
        return transform if self.back is None else self.back @ transform


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Work ``function(gram, *arrays)`` out once for each Gram, and for those very arrays."""

    @wraps(function)
    def recall(gram: "Gram", *arrays: Array) -> T:
        # No lock: threads that race find the same value. Holding the arrays keeps their ids.
        key = (function, *map(id, arrays))
        if key not in gram.memory:
            gram.memory[key] = function(gram, *arrays), arrays
        return gram.memory[key][0]

    return recall


class Gram:
    """The Gram matrices of ``design``, under its own ``weights`` and under any others.

    The axes of a design that it is ``like`` are tried first.
    """

    def __init__(self, design: Array, weights: Array, like: "Gram | None" = None) -> None:
        self.design, self.shares, self._like = design, weights / (weights.sum() or 1), like
        self.memory: dict[Any, Any] = {}

    @property
    @remembered
    def turned(self) -> Turned:
        if self._like and (known := self._like.turned).forth is not None:
            rows = product(self.design, known.forth[:, 1:])
            idle = self.shares @ (self.design @ known.forth[:, 0]) ** 2
            upper = _cholesky(weighted_gram(rows, self.shares))
            if upper is not None and idle < NEGLIGIBLE**2:
                return known._replace(rows=rows, upper=upper)
        rows, back, forth = self.design, np.eye(self.design.shape[1]), None
        gram = weighted_gram(rows, self.shares)
        for turns in range(MAX_TURNS + 1):
            if (upper := _cholesky(gram)) is not None:
                return Turned(rows, back if turns else None, upper, forth if turns == 1 else None)
            few = len(rows) < ROWS_PER_COLUMN * len(gram)
            if turns == MAX_TURNS or few or not np.isfinite(gram).all():
                break
            scale = np.sqrt(np.diag(gram))
            used = scale > 0
            axes = np.zeros((len(gram), np.count_nonzero(used)))
            axes[used] = np.linalg.eigh(gram[used][:, used] / np.outer(scale[used], scale[used]))[1]
            forth, back = axes / np.where(used, scale, 1)[:, None], (axes.T * scale) @ back
            rows = product(rows, forth)
            gram = weighted_gram(rows, self.shares)
            # The axes come shortest first. Those that hold only rounding cost time for nothing.
            idle = 0 if turns else int(np.argmax(np.diag(gram) > NEGLIGIBLE**2))
            rows, gram = map(np.ascontiguousarray, (rows[:, idle:], gram[idle:, idle:]))
            forth = np.column_stack([forth[:, :idle].sum(axis=1), forth[:, idle:]])
            forth, back = forth if used.all() else None, back[idle:]
        return Turned(self.design, None, None)

    def moments(self, weights: Array, index: Array | None = None) -> Array:
        """The Gram matrix of the turned rows, or of some. ``root`` takes sums of these."""
        rows = slice(None) if index is None else index
        return weighted_gram(self.turned.rows[rows], weights[rows])

    def _triangular(self, upper: Array | None, weights: Array) -> Array:
        if upper is None:
            return _householder(self.design, weights)
        if (back := self.turned.back) is None:
            return upper
        root = np.zeros((back.shape[1],) * 2)
        root[: len(back)] = np.linalg.qr(upper @ back, mode="r")
        return root

    @property
    @remembered
    def mean_root(self) -> Array:
        """``root`` of the design's own weights, scaled to add up to 1."""
        return self._triangular(self.turned.upper, self.shares)

    def root(self, weights: Array, moments: Array | None = None) -> Array:
        """An upper triangular R with R'R = Z' diag(weights) Z."""
        if self.turned.upper is None:
            return _householder(self.design, weights)
        moments = self.moments(weights) if moments is None else moments
        return self._triangular(_cholesky(moments), weights)

    @property
    @remembered
    def classes(self) -> Classes:
        return Classes(self.design)

    @property
    @remembered
    def sizes(self) -> Array:
        """Each row's length."""
        return np.sqrt(np.einsum("ij,ij->i", self.design, self.design))

    @property
    @remembered
    def whitening(self) -> Frame:
        return whiten(self.mean_root)

    @property
    @remembered
    def white_lengths(self) -> Array:
        return lengths(self.turned.rows, self.turned.axes(self.whitening.transform))

    @property
    @remembered
    def leverage(self) -> Array:
        """The root of each row's leverage, in units of the mean, and kept away from zero."""
        return self.white_lengths / (self.white_lengths.mean() or 1) + 0.05


def whiten(root: Array) -> Frame:
    """The frame with no penalty, in which the Gram matrix of this root is the identity."""
    return diagonalise(root, Penalty.none(root.shape[1]))
