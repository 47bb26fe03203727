"""Weighted Gram matrices of one design, each accurate however collinear its columns are.

Forming Z'wZ squares the condition number, and curves are nearly always collinear. So such a
design is turned to its principal axes, Z = U B. Scaled to length 1, the columns of U are far from
collinear, so U'wU loses nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fqrc._kernels.fits import cholesky, grams, pad
from fqrc._kernels.gram import weighted_gram
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import Matrix
from fqrc._kernels.threads import fit_threads
from fqrc._solvers.classes import Classes, Levels, dummies
from fqrc._solvers.frame import NEGLIGIBLE, Frame, diagonalise, tame_inverse
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array

# One turn parts the axes that are over 1e-8 of the longest, and a second parts the rest.
MAX_TURNS = 2
# With fewer rows than this for each column, Householder's reflections are as quick as a turn.
ROWS_PER_COLUMN = 8
# So they are with fewer products than this in all.
FEW_PRODUCTS = 2**18
# Fewer products than this take about as long as waking a thread.
SERIAL_PRODUCTS = 2**20
# A pivot that keeps less of its diagonal entry than this has too few digits left.
LEAST_PIVOT = 1e-9
# Added to each row's leverage, in units of the mean, to keep it away from zero.
LEAST_LEVERAGE = 0.05
# The rows that Householder's reflections copy at a time.
_CHUNK = 4096
# LAPACK applies so many reflections together, which is its own usual number.
_REFLECTIONS = 32


def product(rows: Array, matrix: Array) -> tuple[Array, Array]:
    """``rows @ matrix``, aligned for the kernels, and the length of each of its rows."""
    threads = 1
    if len(rows) * matrix.size > SERIAL_PRODUCTS:
        threads = fit_threads()
    scan = Matrix([rows], len(rows)).scan
    return scan(project=Operator(matrix), design=True, norms=True, threads=threads)[:2]


def leverage_of(lengths: Array) -> Array:
    """The root of each row's leverage, in units of the mean, from its length once whitened."""
    return lengths / (lengths.mean() or 1) + LEAST_LEVERAGE


def _upper_factor(gram: Array) -> Array | None:
    """None unless well conditioned. A column of zeros does not count against that."""
    empty = gram.diagonal() == 0
    (lower,), (pivot,) = cholesky((gram + np.diag(empty * 1.0))[None])
    if pivot > LEAST_PIVOT and tame_inverse(lower.T) is not None:
        return np.asarray(lower.T * ~empty)
    return None


def householder(design: Array, weights: Array) -> Array:
    """An upper triangular R with R'R = Z' diag(weights) Z."""
    size = design.shape[1]
    upper = np.zeros((size, size))
    if not size:
        return upper
    for start in range(0, len(design), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        stacked = np.vstack([upper, design[chunk] * np.sqrt(weights[chunk, None])])
        reflected, _, _ = lapack.dgeqrt(min(size, _REFLECTIONS), stacked)
        upper = np.triu(reflected[:size])
    return upper


def triangular(root: Array) -> Array:
    """The square, upper triangular root with the same Gram matrix."""
    return householder(root, np.ones(len(root)))


class _Turn(NamedTuple):
    """Z = (Z ``forth``) ``back``, so long as Z ``idle`` holds only rounding."""

    forth: Array
    back: Array
    idle: Array


def _root_by(turn: _Turn, design: Array, shares: Array) -> Array | None:
    if not shares @ (design @ turn.idle) ** 2 < NEGLIGIBLE**2:
        return None
    turned, _ = product(design, turn.forth)
    upper = _upper_factor(weighted_gram(turned, shares))
    if upper is None:
        return None
    return triangular(upper @ turn.back)


def _root_and_turn(design: Array, shares: Array) -> tuple[Array, _Turn | None]:
    """The root, and the one turn that gave it, if other rows of the design may try that first."""
    gram = weighted_gram(design, shares)
    upper = _upper_factor(gram)
    if upper is not None:
        return upper, None

    rows = design
    back = np.eye(design.shape[1])
    for n_turns in range(MAX_TURNS):
        few = len(rows) < ROWS_PER_COLUMN * len(gram) or len(rows) * gram.size < FEW_PRODUCTS
        if few or not np.isfinite(gram).all():
            break

        # Turn the rows to the principal axes of their correlations.
        scale = np.sqrt(np.diag(gram))
        used = scale > 0
        correlations = gram[used][:, used] / np.outer(scale[used], scale[used])
        axes = np.zeros((len(gram), np.count_nonzero(used)))
        axes[used] = np.linalg.eigh(correlations).eigenvectors
        forth = axes / np.where(used, scale, 1)[:, None]
        back = (axes.T * scale) @ back
        rows, _ = product(rows, forth)
        gram = weighted_gram(rows, shares)

        turn = None
        if n_turns == 0:
            # The axes come shortest first. Those that hold only rounding cost time for nothing.
            n_idle = int(np.argmax(np.diag(gram) > NEGLIGIBLE**2))
            rows = rows[:, n_idle:]
            gram = gram[n_idle:, n_idle:]
            back = back[n_idle:]
            if used.all():
                turn = _Turn(forth[:, n_idle:], back, forth[:, :n_idle].sum(axis=1))

        upper = _upper_factor(gram)
        if upper is not None:
            return triangular(upper @ back), turn
    return householder(design, shares), None


class White(NamedTuple):
    """The design in coordinates where its columns are orthonormal under its shares.

    The rows V = Z ``transform`` are ``padded`` for the kernels, and Z = V ``back``.
    """

    padded: Array
    lengths: Array
    transform: Array
    back: Array

    @classmethod
    def of(cls, design: Array, mean_root: Array, transform: Array) -> "White":
        padded, lengths = product(design, pad(transform))
        back = (mean_root @ transform).T @ mean_root
        return cls(padded, lengths, transform, back)

    @property
    def rank(self) -> int:
        return len(self.back)

    def roots(self, weights: Array) -> Array:
        """For each row of ``weights``, an upper triangular R with R'R = V' diag(weights) V."""
        rank = self.rank
        lower, pivots = cholesky(grams(self.padded, rank, weights)[:, :rank, :rank])
        for k in np.flatnonzero((pivots < LEAST_PIVOT) & weights.any(axis=1)):
            lower[k] = householder(self.padded[:, :rank], weights[k]).T
        return lower.mT


class _Factor(NamedTuple):
    root: Array
    turn: _Turn | None


class Gram:
    """All that depends only on some rows of a design and their weights.

    It takes the ``levels`` of a design that it is ``like``, and tries that one's axes first. Each
    part is worked out when it is first needed.
    """

    def __init__(
        self, design: Array, weights: Array, like: "Gram | None" = None, levels: Levels = dummies
    ) -> None:
        self.design = design
        self.weights = weights
        self.total = float(weights.sum())
        self.shares = weights / (self.total or 1)
        self.levels = levels
        self._known_turn: _Turn | None = None
        if like:
            self.levels = like.levels
            self._known_turn = like._factored().turn
        self._factor: _Factor | None = None
        self._classes: Classes | None = None
        self._whitening: Frame | None = None
        self._white: White | None = None

    def _factored(self) -> _Factor:
        if self._factor is None and self._known_turn is not None:
            root = _root_by(self._known_turn, self.design, self.shares)
            if root is not None:
                self._factor = _Factor(root, self._known_turn)
        if self._factor is None:
            self._factor = _Factor(*_root_and_turn(self.design, self.shares))
        return self._factor

    @property
    def mean_root(self) -> Array:
        """An upper triangular R with R'R = Z' diag(shares) Z."""
        return self._factored().root

    @property
    def classes(self) -> Classes:
        if self._classes is None:
            self._classes = Classes.of(self.design, self.levels)
        return self._classes

    @property
    def whitening(self) -> Frame:
        if self._whitening is None:
            self._whitening = whiten(self.mean_root)
        return self._whitening

    @property
    def white(self) -> White:
        if self._white is None:
            self._white = White.of(self.design, self.mean_root, self.whitening.transform)
        return self._white

    def release_white(self) -> None:
        """It is a copy of all the rows, and is made again if it is needed."""
        self._white = None

    def root(self, weights: Array) -> Array:
        """An upper triangular R with R'R = Z' diag(weights) Z."""
        return triangular(self.white.roots(weights[None])[0] @ self.white.back)

    def with_row(self, design: Array, weights: Array) -> "Gram":
        """That of these rows and one more, which ``design`` and ``weights`` have last."""
        longer = Gram(design, weights, self)
        stacked = np.vstack([self.mean_root, design[-1]])
        shares = np.append(np.full(len(stacked) - 1, self.total), weights[-1]) / longer.total
        longer._factor = _Factor(householder(stacked, shares), self._factored().turn)
        longer._classes = self.classes.with_row()
        return longer


def whiten(root: Array) -> Frame:
    """The frame with no penalty, in which the Gram matrix of this root is the identity."""
    return diagonalise(root, Penalty.none(root.shape[1]))
