"""The rows that a response curve's points have in common, and the points whose own rows differ.

Gaps and bounds take rows from a point. If what is left is unlike the other points' rows, its fit is
an extrapolation for them, and smoothing along s would spread that error to its neighbours.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.pointwise import PointDesign
from fqrc._kernels.gram import weighted_gram
from fqrc._model.response import Response
from fqrc._rows.projection import Projection
from fqrc._sampling.sample import Sample
from fqrc._solvers.gram import Gram
from fqrc._types import Array

# A point is unlike the others if its fit varies so many times more at their rows than at its own.
UNLIKE = 2
# So much of the others' spread stands in for what a point's rows leave undetermined.
TRACE = 1e-9
# Rows that vary along a direction by under this share of their columns' sizes do not determine it.
FLAT = 1e-9


class Geometry(NamedTuple):
    """For each point: the mean row, and the Gram matrix of the rows once they are centred.

    With no intercept nothing is centred, and the ``means`` serve only for the fit of that row.
    """

    means: Array
    grams: Array


class CommonRows(NamedTuple):
    """Rows with every point's features and response. ``columns`` are each point's design."""

    sample: Sample
    columns: list[Array | slice]
    design: PointDesign
    response: Response

    @classmethod
    def of(
        cls,
        sample: Sample,
        whole: Design,
        design: PointDesign,
        projection: Projection,
        response: Response,
    ) -> "CommonRows":
        columns: list[Array | slice] = [slice(None)] * len(projection.columns)
        if whole.size > design.size:
            intercept = np.full(int(whole.fit_intercept), whole.size - 1)
            columns = [np.append(of_point, intercept) for of_point in projection.columns]
        return cls(sample, columns, design, response)

    def at(self, points: list[int]) -> Sample:
        """The rows that have a response at these points, which have the same design and gaps."""
        point = points[0]
        columns = self.columns[point]
        sample = self.sample.at(point) if len(points) == 1 else self.sample
        if not isinstance(columns, slice):
            rows = sample.design.take(columns, axis=1)
            sample = replace(sample, gram=Gram(rows, sample.weights, levels=self.design.levels_in))
        gaps = np.isnan(self.sample.response[:, point])
        if gaps.all():
            raise ValueError(
                f"none of the {len(gaps):,} rows drawn has a value. Raise subsample_size, or use "
                'method="full".'
            )
        if gaps.any():
            return sample.take(~gaps)
        return sample

    def _centred(self, point: int, mean: Array) -> Array:
        rows = self.sample.design[:, self.columns[point]]
        if self.design.fit_intercept:
            return rows - np.append(mean[:-1], 0)
        return rows

    def geometry(self, shares: Array) -> Geometry:
        """Of the rows with these shares of the weight."""
        n_points = len(self.columns)
        size = self.design.size
        # Without a Concurrent, all the points have one design.
        n_designs = 1 if isinstance(self.columns[0], slice) else n_points
        means = np.empty((n_designs, size))
        grams = np.empty((n_designs, size, size))
        for point in range(n_designs):
            means[point] = shares @ self.sample.design[:, self.columns[point]]
            rows = self._centred(point, means[point]) * np.sqrt(shares)[:, None]
            grams[point] = rows.T @ rows
        return Geometry(
            means=np.broadcast_to(means, (n_points, size)),
            grams=np.broadcast_to(grams, (n_points, size, size)),
        )

    def undetermined(self, points: list[int]) -> dict[int, Array]:
        """The directions (columns) that neither each point's rows nor any penalty would fix.

        A Concurrent's column is judged against its largest size at any point.
        """
        if not points:
            return {}
        of_columns = np.sqrt(np.mean(np.square(self.sample.design), axis=0))
        sizes = np.max([of_columns[columns] for columns in self.columns], axis=0)
        sizes[sizes == 0] = 1
        smoothing = np.nan_to_num(self.design.smoothing(np.array([0]), np.array([0]))[0], nan=1.0)
        free = np.linalg.qr(self.design.penalty(smoothing).free * sizes[:, None])[0]
        found = {}
        for point in points:
            present = ~np.isnan(self.sample.response[:, point])
            rows = self.sample.design[present][:, self.columns[point]] / sizes
            triangle = np.linalg.qr(rows @ free, mode="r")
            _, singular, axes = np.linalg.svd(triangle)
            rank = np.count_nonzero(singular > FLAT * np.sqrt(len(rows)))
            directions = free @ axes[rank:].T
            found[point] = directions * (np.abs(directions) > FLAT) / sizes[:, None]
        return found

    def _used(self, point: int, coef: Array) -> Array:
        """The rows that have a response at this point, and a fit inside the bounds."""
        used = ~np.isnan(self.sample.response[:, point])
        if self.response.is_bounded:
            used &= self.response.is_inside(self.sample.design[:, self.columns[point]] @ coef)
        return used

    def _inflation(self, point: int, shares: Array, penalty: Array, geometry: Geometry) -> float:
        """The variance of its fit at the ``geometry``'s rows, over that at its own."""
        own = weighted_gram(self._centred(point, geometry.means[point]), shares / shares.sum())
        others = geometry.grams[point]
        sizes = np.where(others.diagonal() > 0, others.diagonal(), 1)
        covariance = np.linalg.inv(own + penalty + TRACE * np.diag(sizes))
        return float(np.vdot(covariance, others) / (np.vdot(covariance, own) or 1))

    def compare(
        self, points: Array, coefs: Array, smoothing: Array, levels: Array
    ) -> tuple[Geometry, Array] | None:
        """For one quantile: the rows that these points used, and which points are unlike the rest.

        None if they all used every row. The arrays have each point's coefficients, its λ, and the
        mean of its Hessian's diagonal.
        """
        used = np.array([self._used(point, coefs[point]) for point in points])
        if used.all() or not used.any():
            return None
        shares = self.sample.gram.shares
        pooled = shares * used.sum(axis=0)
        geometry = self.geometry(pooled / pooled.sum())
        unlike = np.zeros(len(self.columns), dtype=bool)
        for point, rows in zip(points, used, strict=True):
            root = self.design.penalty(smoothing[point]).root
            penalty = root.T @ root / levels[point]
            if rows.any():
                unlike[point] = self._inflation(point, shares * rows, penalty, geometry) > UNLIKE
            else:
                unlike[point] = True
        return geometry, unlike
