"""The scale on which y is fitted, and the bounds at which it is recorded.

A quantile of a rising function of y is that function of the quantile. Transforms rise, and so does
clipping to the bounds. So the model is of a latent response, and all else follows from it exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fqrc._cached import cached_property
from fqrc._checks import check_choice, is_number, show
from fqrc._rows.block import Block, Targets
from fqrc._types import Array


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


@dataclass(frozen=True)
class Response:
    """The latent response is  transform((y − centre) / scale).  The bounds are on y's own scale.

    ``name`` is what the data calls y.
    """

    transform: str | None = None
    lower: float = -math.inf
    upper: float = math.inf
    centre: float = 0.0
    scale: float = 1.0
    name: str | None = field(default=None, compare=False)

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
        low, high = self.latent(np.array([self.lower, self.upper])).tolist()
        return (low, high) if math.isfinite(low) or math.isfinite(high) else None

    def latent(self, y: Array) -> Array:
        """A value under all that the transform takes is −∞."""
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

    def _refuse(self, block: Block, wrong: Array, rule: str) -> None:
        if block.weights is not None:
            wrong = (wrong.T & (block.weights > 0)).T
        if wrong.any():
            row, *others = place = np.unravel_index(wrong.argmax(), wrong.shape)
            where = ", ".join(map(str, [block.offset + row, *others]))
            raise ValueError(f"y[{where}] is {block.response[place]:g}, but {rule}")

    def check_bounds(self, block: Block) -> None:
        if self.lower > -math.inf or self.upper < math.inf:
            rule = (
                f"bounds says that y lies from {self.lower:g} to {self.upper:g}. Widen the bounds, "
                "or clip y to them."
            )
            self._refuse(block, (block.response < self.lower) | (block.response > self.upper), rule)

    def targets(self, block: Block) -> Targets:
        """The block's own, checked and on the latent scale. A row of no weight holds anything."""
        self.check_bounds(block)
        y = block.response
        if self.transform is None:
            return Targets(y, block.weights, block.present)
        _, _, least, closed, remedy = TRANSFORMS[self.transform]
        outside = y < least if closed else y <= least
        needs = f"of at least {least:g}" if closed else f"over {least:g}"
        self._refuse(
            block, outside, f'response_transform="{self.transform}" needs values {needs}. {remedy}'
        )
        return Targets(np.where(outside, 0.0, self.latent(y)), block.weights, block.present)
