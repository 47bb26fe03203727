"""The scale on which y is fitted, and the bounds at which it is recorded.

A quantile of a rising function of y is that function of the quantile. Transforms rise, and so does
clipping to the bounds. So the model is of a latent response, and all else follows from it exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import check_choice, is_number, show
from fqrc._rows.block import Block, Targets
from fqrc._types import Array

# Arithmetic leaves 1e-16 for 0. So a y is on a bound if it lies within this share of y's range.
ROUNDING = 4 * float(np.finfo(np.float64).eps)
# One vast outlier must not stretch that distance without limit, so it is never more than this.
MOST_ROUNDING = 1e-10
# A prediction is far if it lies beyond the fitted responses by so many times their range. A trend
# gets there only when it is carried on for ten times as long as it was seen.
FAR_RANGES = 10


class Transform(NamedTuple):
    """It takes values over ``least``, or from it on if it is ``closed``."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    least: float
    closed: bool
    remedy: str = ""


def _square_if_positive(values: Array) -> Array:
    return np.maximum(values, 0) ** 2


TRANSFORMS = {
    "log": Transform(
        np.log, np.exp, 0, False, 'Use "log1p" or "sqrt" for zeros, and "asinh" for any sign.'
    ),
    "log1p": Transform(np.log1p, np.expm1, -1, False, 'Use "asinh".'),
    "sqrt": Transform(np.sqrt, _square_if_positive, 0, True, 'Use "asinh".'),
    "asinh": Transform(np.arcsinh, np.sinh, -math.inf, False),
}


def check_bounds(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -math.inf, math.inf
    listed = isinstance(bounds, tuple | list) or (isinstance(bounds, np.ndarray) and bounds.ndim)
    pair = list(bounds) if listed else []
    if len(pair) != 2 or not all(end is None or (is_number(end) and end == end) for end in pair):
        raise ValueError(
            f"bounds must be (lower, upper), each a number or None; got {show(bounds)}. For a "
            "response that is never negative, pass (0, None)."
        )
    lower = -math.inf if pair[0] is None else float(pair[0])
    upper = math.inf if pair[1] is None else float(pair[1])
    if not lower < upper:
        raise ValueError(
            f"bounds must have lower < upper; got {show(bounds)}. Put the lower first."
        )
    return lower, upper


def _in_other_precision(value: float) -> float:
    """0.699999988 for 0.7, which is the single float nearest to it; and 0.7 for that."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if not 0 < abs(single) < np.inf:
        return value
    if float(single) == value:
        return float(str(single))
    return float(single)


def _widened(ends: Array) -> Array:
    return ends + FAR_RANGES * (ends[1] - ends[0]) * np.array([-1, 1])


def _written(value: float) -> str:
    """With all the digits that it needs, so that two values never look alike."""
    return repr(float(value)).removesuffix(".0")


@dataclass(frozen=True)
class Response:
    """The latent response is  transform((y − centre) / scale).  The bounds are on y's own scale.

    ``name`` is what the data calls y. ``fitted_range`` holds the least and the greatest y of the
    fit, on y's own scale. It is None if they were equal, and in models from before format 4.
    """

    transform: str | None = None
    lower: float = -math.inf
    upper: float = math.inf
    centre: float = 0.0
    scale: float = 1.0
    name: str | None = field(default=None, compare=False)
    fitted_range: tuple[float, float] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, transform: Any, bounds: Any, name: str | None = None) -> "Response":
        if transform is not None:
            check_choice("response_transform, unless None,", transform, list(TRANSFORMS))
        return cls(transform, *check_bounds(bounds), name=name)

    @property
    def is_plain(self) -> bool:
        return self.transform is None and self.limits is None

    @cached_property
    def limits(self) -> tuple[float, float] | None:
        """The bounds on the latent scale, unless neither can be reached."""
        low, high = self._transformed(np.array([self.lower, self.upper])).tolist()
        return (low, high) if math.isfinite(low) or math.isfinite(high) else None

    @property
    def is_bounded(self) -> bool:
        return self.limits is not None

    def sides(self, latent: Array) -> tuple[Array, Array]:
        """Which values lie at or beyond the lower bound, and which at or beyond the upper."""
        low, high = self.limits or (-math.inf, math.inf)
        return latent <= low, latent >= high

    def is_inside(self, latent: Array) -> Array:
        at_lower, at_upper = self.sides(latent)
        return ~(at_lower | at_upper)

    @cached_property
    def plausible_range(self) -> tuple[float, float]:
        """A prediction outside it is far from the fitted responses, on y's scale or the latent."""
        if self.fitted_range is None:
            return -math.inf, math.inf
        ends = np.array(self.fitted_range)
        with np.errstate(over="ignore"):
            own = _widened(ends)
            latent = self.observed(_widened(self.latent(ends)))
        return float(max(own[0], latent[0])), float(min(own[1], latent[1]))

    def with_exact_bounds(self, values: Array) -> Array:
        """With the bound itself for a value that is the bound in another precision."""
        for bound in filter(math.isfinite, (self.lower, self.upper)):
            values = np.where(values == _in_other_precision(bound), bound, values)
        return values

    def snapped(self, y: Array) -> Array:
        """With the bound itself for a response that differs from it only by rounding."""
        y = self.with_exact_bounds(y)
        # To a logarithm, 1e-16 is far from 0.
        if self.fitted_range is None or self.transform == "log":
            return y
        width = self.fitted_range[1] - self.fitted_range[0]
        tolerance = min(ROUNDING * width, MOST_ROUNDING)
        for bound in filter(math.isfinite, (self.lower, self.upper)):
            y = np.where(np.abs(y - bound) <= tolerance, bound, y)
        return y

    def is_on_bound(self, y: Array) -> Array:
        y = self.snapped(y)
        return (y == self.lower) | (y == self.upper)

    def latent(self, y: Array) -> Array:
        """A value under all that the transform takes is −∞."""
        return self._transformed(self.snapped(y))

    def _transformed(self, y: Array) -> Array:
        if self.transform is None:
            return y
        transform = TRANSFORMS[self.transform]
        with np.errstate(divide="ignore", invalid="ignore"):
            values = transform.forward((y - self.centre) / self.scale)
        return np.where(y < transform.least, -np.inf, values)

    def clipped(self, latent: Array) -> Array:
        return latent if self.limits is None else latent.clip(*self.limits)

    def observed(self, latent: Array) -> Array:
        """As y would be recorded. At a limit it is exactly the bound."""
        if self.transform is None:
            return self.clipped(latent)
        with np.errstate(over="ignore"):
            values = self.centre + self.scale * TRANSFORMS[self.transform].inverse(latent)
        if self.limits:
            values[latent <= self.limits[0]] = max(self.lower, TRANSFORMS[self.transform].least)
            values[latent >= self.limits[1]] = self.upper
        return values.clip(self.lower, self.upper) if self.limits else values

    def from_scale_of(self, other: "Response", latent: Array) -> Array:
        """Another fit's latent values on this scale, by way of y's own units and with no bounds."""
        if other == self:
            return latent
        unbounded = replace(other, lower=-math.inf, upper=math.inf)
        return self._transformed(unbounded.observed(latent))

    def _refuse(self, block: Block, wrong: Array, rule: str) -> None:
        if block.weights is not None:
            wrong = (wrong.T & (block.weights > 0)).T
        if wrong.any():
            place = np.unravel_index(wrong.argmax(), wrong.shape)
            row, *others = place
            where = ", ".join(map(str, [block.offset + row, *others]))
            raise ValueError(f"y[{where}] is {_written(block.response[place])}, but {rule}")

    def check_bounds(self, block: Block) -> None:
        if self.lower > -math.inf or self.upper < math.inf:
            rule = (
                f"bounds says that y lies from {_written(self.lower)} to {_written(self.upper)}. "
                "Widen the bounds, or clip y to them."
            )
            y = self.snapped(block.response)
            self._refuse(block, (y < self.lower) | (y > self.upper), rule)

    def targets(self, block: Block) -> Targets:
        """The block's own, checked and on the latent scale. A row of no weight holds anything."""
        self.check_bounds(block)
        y = self.snapped(block.response)
        if self.transform is None:
            return Targets(y, block.weights, block.present)
        _, _, least, closed, remedy = TRANSFORMS[self.transform]
        outside = y < least if closed else y <= least
        needs = f"of at least {least:g}" if closed else f"over {least:g}"
        self._refuse(
            block, outside, f'response_transform="{self.transform}" needs values {needs}. {remedy}'
        )
        return Targets(np.where(outside, 0.0, self._transformed(y)), block.weights, block.present)
