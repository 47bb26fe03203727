"""The rows that a response curve's points have in common, and the points whose own rows differ.

Gaps and bounds take rows from a point. If what is left is unlike the other points' rows, its fit is
an extrapolation for them, and smoothing along s would spread that error to its neighbours.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fqrc._design.pointwise import PointDesign
from fqrc._kernels.gram import weighted_gram
from fqrc._profiles.along import Geometry
from fqrc._profiles.results import Separate
from fqrc._sampling.draws import Sample
from fqrc._solvers.gram import Gram
from fqrc._types import Array

# A point is unlike the others if its fit varies so many times more at their rows than at its own.
UNLIKE = 2
# So much of the others' spread stands in for what a point's rows leave undetermined.
TRACE = 1e-9


class Common(NamedTuple):
    """Rows with every point's features and response. ``columns`` are each point's design."""

    sample: Sample
    columns: list[Array | slice]
    design: PointDesign

    def at(self, point: int) -> Sample:
        sample, columns = self.sample, self.columns[point]
        response = np.ascontiguousarray(sample.response[:, point])
        if not isinstance(columns, slice):
            rows = sample.design.take(columns, axis=1)
            sample = replace(
                sample, design=rows, gram=Gram(rows, sample.weights, levels=self.design.levels_in)
            )
        sample, gaps = replace(sample, response=response), np.isnan(response)
        if gaps.all():
            raise ValueError(
                f"none of the {len(gaps):,} rows drawn has a value. Raise subsample_size, or use "
                'method="full".'
            )
        return sample.take(~gaps) if gaps.any() else sample

    def geometry(self, shares: Array) -> Geometry:
        """Of the rows with these shares of the weight."""
        alike = isinstance(self.columns[0], slice)
        each = [
            Geometry.of_rows(self.sample.design[:, columns], shares, self.design.fit_intercept)
            for columns in self.columns[: 1 if alike else None]
        ]
        shape = len(self.columns), self.design.size, self.design.size
        means, grams = (np.concatenate([part[k] for part in each]) for k in (0, 1))
        return each[0]._replace(
            means=np.broadcast_to(means, shape[:2]), grams=np.broadcast_to(grams, shape)
        )

    def _used(self, point: int, coef: Array) -> Array:
        used = ~np.isnan(self.sample.response[:, point])
        if limits := self.design.limits:
            fitted = self.sample.design[:, self.columns[point]] @ coef
            used &= (limits[0] < fitted) & (fitted < limits[1])
        return used

    def _inflation(self, point: int, shares: Array, penalty: Array, geometry: Geometry) -> float:
        """The variance of its fit at the ``geometry``'s rows, over that at its own."""
        rows, others = self.sample.design[:, self.columns[point]], geometry.grams[point]
        rows = rows - geometry.centred * np.append(geometry.means[point, :-1], 0)
        gram, sizes = weighted_gram(rows, shares / shares.sum()), np.diag(others)
        inverse = np.linalg.inv(gram + penalty + TRACE * np.diag(np.where(sizes > 0, sizes, 1)))
        return float(np.vdot(inverse, others) / (np.vdot(inverse, gram) or 1))

    def compare(self, separate: Separate, number: int) -> tuple[Geometry, Array] | None:
        """For one quantile: the rows that the points used, and which points are unlike the rest.

        None if they all used every row.
        """
        points = np.flatnonzero(separate.variances[:, number]).tolist()
        shares = self.sample.gram.shares
        used = np.array([self._used(point, separate.coefs[point, number]) for point in points])
        if used.all() or not used.any():
            return None
        pooled = shares * used.sum(axis=0)
        geometry, unlike = self.geometry(pooled / pooled.sum()), np.zeros(len(self.columns), bool)
        for point, rows in zip(points, used, strict=True):
            root = self.design.penalty(separate.smoothing[point, number]).root
            penalty = root.T @ root / separate.levels[point, number]
            unlike[point] = not rows.any() or (
                self._inflation(point, shares * rows, penalty, geometry) > UNLIKE
            )
        return geometry, unlike
