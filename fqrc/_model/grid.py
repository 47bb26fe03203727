"""The positions s of a response curve, and what lies between them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fqrc._checks import check_finite
from fqrc._inputs.grids import SAME_SHARE, in_unit, rounding_at_ends
from fqrc._types import Array


class Grid(NamedTuple):
    """The response's positions s, which rise or fall, and what the data calls them."""

    values: Array
    unit: str | None
    period: float | None
    name: str | None

    @property
    def domain(self) -> tuple[float, float]:
        start = float(self.values.min())
        return start, start + self.period if self.period else float(self.values.max())

    def positions(self, s: Any) -> Array:
        """Within the domain, and NaN beyond it."""
        values = in_unit("s", s, self.unit)
        check_finite("s", np.atleast_1d(values))
        start, end = self.domain
        slack = rounding_at_ends(start, end)
        inside = (start - slack <= values) & (values <= end + slack)
        beyond = start + (values - start) % self.period if self.period else np.nan
        return np.where(inside, np.clip(values, start, end), beyond)

    @property
    def knots(self) -> tuple[Array, Array]:
        """The positions in order, and their points. A periodic grid ends with its first again."""
        order = np.argsort(self.values)
        start, end = self.domain
        if self.values.max() >= end - SAME_SHARE * (end - start):
            return self.values[order], order
        return np.append(self.values[order], end), np.append(order, order[0])

    def beside(self, position: float) -> dict[int, float]:
        """The point at this position, or the two on its sides, with their weights in a line."""
        knots, points = self.knots
        slack = SAME_SHARE * np.ptp(self.values)
        left = np.searchsorted(knots, position + slack, side="right") - 1
        if position <= knots[left] + slack or left == len(knots) - 1:
            return {int(points[left]): 1.0}
        share = (position - knots[left]) / (knots[left + 1] - knots[left])
        return {int(points[left]): 1 - share, int(points[left + 1]): share}

    def broken_line(self, values: Array) -> Callable[[float], Array]:
        """Through an array with a first axis for the points."""

        def at(position: float) -> Array:
            weights = self.beside(position)
            return np.tensordot(list(weights.values()), values[list(weights)], 1)

        return at

    def spline(self, values: Array) -> Callable[[float], Array]:
        """Through an array with a first axis for the points."""
        knots, points = self.knots
        if len(knots) == 1:
            return lambda _: values[0]
        ends = "periodic" if len(knots) > len(values) else "natural"
        return CubicSpline(knots, values[points], bc_type=ends)
