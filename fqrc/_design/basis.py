"""B-splines on evenly spaced knots, with their exact integrals."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fqrc._checks import check_finite, check_integer, show
from fqrc._inputs.grids import check_grid, rounding_at_ends
from fqrc._inputs.numbers import as_floats, finite_array
from fqrc._kernels import bspline
from fqrc._kernels.operators import Operator
from fqrc._limits import (
    MAX_COEFFICIENTS,
    MAX_DEGREE,
    MAX_GRID_POINTS,
    MAX_MODEL_CELLS,
    check_limit,
)
from fqrc._rows.data import Data
from fqrc._rows.reading import Reading
from fqrc._types import Array

# An operator of up to so many cells takes longer to make than a small fit, and little room to keep.
KEPT_CELLS = 2**15


def check_size(n_points: int, n_coefficients: int) -> None:
    fewer = "Use fewer knots or terms."
    check_limit("The number of coefficients", n_coefficients, MAX_COEFFICIENTS, fewer)
    check_limit("The number of grid points", n_points, MAX_GRID_POINTS, "Thin the grid.")
    check_limit("Grid points times coefficients", n_points * n_coefficients, MAX_MODEL_CELLS, fewer)


_legendre = functools.cache(np.polynomial.legendre.leggauss)


def quadrature(breaks: Array, n_nodes: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, one row for each interval between breaks."""
    nodes, weights = _legendre(n_nodes)
    half = np.diff(breaks)[:, None] / 2
    return breaks[:-1, None] + half * (nodes + 1), half * weights


@dataclass(frozen=True)
class SplineBasis:
    """B-splines on evenly spaced knots, with the end knots repeated.

    Parameters
    ----------
    n_interior_knots : int
        Knots strictly inside the domain. There are ``n_interior_knots + degree + 1``
        basis functions.
    degree : int, default=3
        Degree of the polynomial pieces.
    domain : (float, float), default=(0, 1)
        The interval on which the basis lives.

    Examples
    --------
    >>> basis = SplineBasis(2)
    >>> basis([0.0, 0.5]).round(3)
    array([[1.   , 0.   , 0.   , 0.   , 0.   , 0.   ],
           [0.   , 0.031, 0.469, 0.469, 0.031, 0.   ]])
    >>> float(basis.project([[1.0, 1.0, 1.0]]).sum().round(12))
    1.0
    """

    n_interior_knots: int
    degree: int = 3
    domain: tuple[float, float] = (0.0, 1.0)

    def __post_init__(self) -> None:
        for name, high in (("n_interior_knots", np.inf), ("degree", MAX_DEGREE)):
            object.__setattr__(self, name, check_integer(name, getattr(self, name), 0, high))
        check_size(0, self.n_basis)
        ends = finite_array("domain", self.domain, 1)
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise ValueError(
                f"domain must be (start, end) with start < end; got {show(self.domain)}."
            )
        object.__setattr__(self, "domain", tuple(ends.tolist()))

    @property
    def n_basis(self) -> int:
        """The number of basis functions."""
        return self.n_interior_knots + self.degree + 1

    @property
    def knots(self) -> Array:
        """All the knots, as ``scipy.interpolate.BSpline`` takes them."""
        breaks = np.linspace(*self.domain, self.n_interior_knots + 2)
        return np.concatenate([breaks[[0] * self.degree], breaks, breaks[[-1] * self.degree]])

    def __call__(self, t: ArrayLike, derivative: int = 0) -> Array:
        """Evaluate every basis function, or a derivative of each.

        Parameters
        ----------
        t : float or array
            Positions in the domain.
        derivative : int, default=0
            The order of the derivative.

        Returns
        -------
        array
            It has the shape of ``t``, and then a last axis for the basis functions.
        """
        derivative = check_integer("derivative", derivative, 0)
        points = as_floats("t", t)
        unit = self._to_unit("t", points.ravel())
        values = self._dense(unit, min(derivative, self.degree + 1))
        if derivative <= self.degree:
            values /= self._length**derivative
        return values.reshape(*points.shape, self.n_basis)

    def penalty(self, order: int = 2) -> Array:
        """Return the matrix D for which θ'Dθ is the integral of a spline's squared derivative.

        Parameters
        ----------
        order : int, default=2
            The order of the derivative.

        Returns
        -------
        array of shape (n_basis, n_basis)
            Each entry is the integral of the product of two basis functions' derivatives.
        """
        root = self._penalty_factors(check_integer("order", order, 0, self.degree))[0]
        return root.T @ root

    def project(
        self, X: Any, grid: ArrayLike | None = None, *, n_fourier: int | None = None
    ) -> Any:
        """Integrate each curve against each basis function.

        Parameters
        ----------
        X : array, data frame or Dask collection of shape (n, m)
            One curve a row, joined by straight lines between its samples.
        grid : array of shape (m,), optional
            Where the curves were sampled. By default, evenly over the domain.
        n_fourier : int, optional
            First replace each curve by its least-squares fit on this odd number of
            Fourier functions, whose period is the span of the grid.

        Returns
        -------
        array of shape (n, n_basis)
            Lazy if ``X`` is.
        """
        data = Data(X)
        n_points = data.table.n_columns
        check_size(n_points, self.n_basis)
        if grid is None:
            carried = data.table.grid if data.table.grid_binds else None
            grid = np.linspace(*self.domain, n_points) if carried is None else carried.values
        operator = projection(self, grid, n_points, n_fourier)
        return data.rows(Reading(np.arange(n_points))).transform(
            lambda block: block.scan(project=operator, design=True).design, (self.n_basis,)
        )

    # Everything is computed on [0, 1], so that a grid in epoch seconds loses no digits.

    @property
    def _length(self) -> float:
        return self.domain[1] - self.domain[0]

    @property
    def _rounding(self) -> float:
        return rounding_at_ends(*self.domain) / self._length

    @property
    def _breaks(self) -> Array:
        return np.linspace(0, 1, self.n_interior_knots + 2)

    def _to_unit(self, name: str, points: Array) -> Array:
        check_finite(name, points)
        unit = (points - self.domain[0]) / self._length
        outside = np.abs(unit - 0.5) > 0.5 + self._rounding
        if outside.any():
            raise ValueError(
                f"{name} must lie in the domain {list(self.domain)}; got {points[outside][0]}. "
                "Give positions in the units of the grid."
            )
        return unit.clip(0, 1)

    def _sparse(self, unit: Array, derivative: int = 0) -> tuple[Array, Array]:
        knots = np.concatenate([np.zeros(self.degree), self._breaks, np.ones(self.degree)])
        first, values = bspline.evaluate(knots, self.degree, unit.ravel(), derivative)
        return first[:, None] + np.arange(self.degree + 1), values

    def _dense(self, unit: Array, derivative: int = 0) -> Array:
        dense = np.zeros((unit.size, self.n_basis))
        np.put_along_axis(dense, *self._sparse(unit, derivative), axis=1)
        return dense

    def _operator(self, grid: Array, n_fourier: int | None = None, wraps: bool = False) -> Array:
        """W, such that ``X @ W`` holds the exact integrals.

        A curve that ``wraps`` starts with the domain, and is back at its first value at the end.
        """
        if grid[0] > grid[-1]:
            return self._operator(grid[::-1], n_fourier, wraps)[::-1]
        unit = self._to_unit("grid", grid)
        wraps = wraps and unit[-1] < 1 - self._rounding
        if n_fourier is not None:
            return self._fourier_operator(unit, n_fourier, wraps) * self._length
        if wraps:
            matrix = self._operator(np.append(grid, self.domain[1]))
            matrix[0] += matrix[-1]
            return matrix[:-1]
        breaks = np.union1d(unit, self._breaks.clip(unit[0], unit[-1]))
        nodes, weights = quadrature(breaks, (self.degree + 3) // 2)
        left = np.searchsorted(unit, breaks[:-1], side="right")[:, None] - 1
        share = (nodes - unit[left]) / (unit[left + 1] - unit[left])
        columns, values = self._sparse(nodes)
        cells = np.broadcast_to(left, nodes.shape).reshape(-1, 1) * self.n_basis + columns
        size = len(grid) * self.n_basis
        operator = sum(
            np.bincount(cells.ravel() + shift, (hat.reshape(-1, 1) * values).ravel(), size)
            for shift, hat in ((0, weights * (1 - share)), (self.n_basis, weights * share))
        )
        return np.reshape(operator, (len(grid), self.n_basis)) * self._length

    def _fourier_operator(self, unit: Array, n_fourier: int, wraps: bool) -> Array:
        ends = unit[0], 1.0 if wraps else unit[-1]
        # If the grid has both ends, they are one point of the period.
        check_integer("n_fourier", n_fourier, 1, min(len(unit) - (not wraps), MAX_COEFFICIENTS))
        check_size(len(unit), n_fourier)
        if n_fourier % 2 == 0:
            raise ValueError(
                f"n_fourier must be odd, a constant and pairs of sines and cosines; got "
                f"{n_fourier}. Use {n_fourier - 1}."
            )

        def waves(points: Array) -> Array:
            phase = 2 * np.pi * (points.reshape(-1, 1) - ends[0]) / (ends[1] - ends[0])
            angles = phase * np.arange(1, n_fourier // 2 + 1)
            return np.hstack([np.ones_like(phase), np.sin(angles), np.cos(angles)])

        pieces = np.union1d(self._breaks.clip(*ends), np.linspace(*ends, n_fourier + 1))
        nodes, weights = quadrature(pieces, 12 + self.degree // 2)
        integrals = (waves(nodes) * weights.reshape(-1, 1)).T @ self._dense(nodes)
        return np.linalg.pinv(waves(unit), rcond=1e-12).T @ integrals

    def _penalty_factors(self, order: int) -> tuple[Array, Array, Array]:
        """L with D = L'L and full row rank, a right inverse of L, and D's null space."""
        singular, vectors = _penalty_svd(self.n_interior_knots, self.degree, order)
        rank = self.n_basis - order
        singular = singular[:rank] * self._length ** (0.5 - order)
        return singular[:, None] * vectors[:rank], vectors[:rank].T / singular, vectors[rank:].T


def projection(
    basis: SplineBasis, grid: Any, n_points: int | None = None, n_fourier: int | None = None
) -> Operator:
    """The map from a curve's values on a user's grid to its integrals against the basis."""
    points = check_grid(grid, n_points).values
    check_size(len(points), basis.n_basis)
    return Operator(basis._operator(points, n_fourier))


def integrals(basis: SplineBasis, grid: Array, n_fourier: Any, wraps: bool) -> Array:
    """``basis._operator``, read-only. Small ones are kept, as refits and searches ask again."""
    if len(grid) * basis.n_basis > KEPT_CELLS or not (n_fourier is None or type(n_fourier) is int):
        return basis._operator(grid, n_fourier, wraps)
    return _kept_integrals(basis, np.asarray(grid, float).tobytes(), n_fourier, wraps)


@functools.lru_cache(maxsize=16)
def _kept_integrals(basis: SplineBasis, grid: bytes, n_fourier: int | None, wraps: bool) -> Array:
    matrix = basis._operator(np.frombuffer(grid), n_fourier, wraps)
    matrix.flags.writeable = False
    return matrix


@functools.lru_cache(maxsize=8)
def _penalty_svd(n_interior_knots: int, degree: int, order: int) -> tuple[Array, Array]:
    # From the square root, not from D, whose smallest eigenvalues rounding would swamp.
    basis = SplineBasis(n_interior_knots, degree)
    nodes, weights = quadrature(basis._breaks, degree + 1)
    root = np.sqrt(weights).reshape(-1, 1) * basis._dense(nodes, order)
    _, singular, vectors = np.linalg.svd(np.linalg.qr(root, mode="r"))
    return singular, vectors
