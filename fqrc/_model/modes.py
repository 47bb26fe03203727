"""The smoother along s, in the basis that makes it diagonal (that of Demmler and Reinsch).

Values θ̂ with relative variances v are smoothed to the minimiser of

    ∫ (θ − θ̂)² / v ds + μ ∫ θ″² ds.

That keeps the share 1 / (1 + μ r) of a mode whose roughness is r.
"""

from typing import NamedTuple

import numpy as np

from fqrc._model.grid import Grid
from fqrc._types import Array

# μ runs from keeping this share of the roughest mode to keeping that share of the smoothest, in so
# many steps. The risk is too flat for a finer grid to matter.
ROUGHEST = 0.9
SMOOTHEST = 0.02
CANDIDATES = 40
# If a periodic grid has both ends, they lie this share of a step apart.
JOINED = 0.01


def _second_differences(s: Array, period: float | None) -> Array:
    """The matrix D for which ∫θ″² is about |Dθ|². The positions are in steps of the grid."""
    values = np.eye(len(s))
    if period:
        wrap = max(s[0] + period - s[-1], JOINED)
        s = np.r_[s[0] - wrap, s, s[-1] + wrap]
        values = np.vstack([values[-1], values, values[0]])
    gaps = np.diff(s)[:, None]
    slopes = np.diff(values, axis=0) / gaps
    return np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)


class Modes(NamedTuple):
    """Over some ``points``, θ = ``back`` c and c = ``forth`` θ, and ∫θ″² = Σ ``roughness`` c²."""

    points: Array
    forth: Array
    back: Array
    roughness: Array

    @classmethod
    def of(cls, grid: Grid, variances: Array) -> "Modes":
        """Points whose variance is 0 are left out. The others are in the order of s."""
        order = np.argsort(grid.values)
        points = order[variances[order] > 0]
        if len(points) < 3:
            return cls(points[:0], np.eye(0), np.eye(0), np.zeros(0))
        step = np.ptp(grid.values) / (len(order) - 1)
        s = (grid.values[points] - grid.values.min()) / step
        differences = _second_differences(s, grid.period and grid.period / step)
        spreads = np.sqrt(variances[points])
        _, singular, axes = np.linalg.svd(differences * spreads)
        # A constant has no roughness, and nor has a straight line, unless s is periodic.
        n_rough = len(points) - (1 if grid.period else 2)
        roughness = np.zeros(len(points))
        roughness[:n_rough] = singular[:n_rough] ** 2 / step**4
        return cls(points, axes / spreads, (axes * spreads).T, roughness)

    @classmethod
    def of_terms(cls, grid: Grid, variances: Array) -> list["Modes"]:
        """For each column of ``variances``. Most columns are alike, and are decomposed once."""
        distinct, numbers = np.unique(variances, axis=1, return_inverse=True)
        modes = [cls.of(grid, column) for column in distinct.T]
        return [modes[number] for number in numbers.ravel()]

    def kept(self, smoothing: Array | float) -> Array:
        """The share of each mode that is left, with a last axis for them."""
        return 1 / (1 + np.multiply.outer(smoothing, self.roughness))

    def candidates(self) -> Array:
        """Values of μ, from 0 upwards."""
        rough = self.roughness[self.roughness > 0]
        if not len(rough):
            return np.zeros(CANDIDATES)
        least = (1 / ROUGHEST - 1) / rough.max()
        most = (1 / SMOOTHEST - 1) / rough.min()
        return np.append(0, np.geomspace(least, most, CANDIDATES - 1))

    def of_values(self, values: Array) -> Array:
        """The modes of an array with a first axis for all the points."""
        return np.tensordot(self.forth, values[self.points], 1)

    def scaled(self, values: Array, shares: Array) -> Array:
        """Those values, with these shares of their modes."""
        scaled = values.copy()
        if (shares != 1).any():
            table = values[self.points].reshape(len(self.points), -1)
            product = np.linalg.multi_dot([self.back * shares, self.forth, table])
            scaled[self.points] = product.reshape(len(self.points), *values.shape[1:])
        return scaled
