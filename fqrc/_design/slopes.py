"""Slopes and smooths over a grid of times. They take times, which SciPy would read as counts."""

from typing import Any, Self

from scipy.interpolate import BSpline, PPoly

from fqrc._inputs.grids import in_unit


class OverDurations(BSpline):
    unit = "duration"

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        return super().__call__(in_unit("t", x, self.unit), nu, extrapolate)


class OverDatetimes(OverDurations):
    unit = "datetime"


def slope_class(unit: str | None) -> Any:
    return {None: BSpline, "duration": OverDurations, "datetime": OverDatetimes}[unit]


class SmoothOfDurations(PPoly):
    unit = "duration"
    clock: str | None = None

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        return super().__call__(in_unit("x", x, self.unit, self.clock), nu, extrapolate)

    def on_clock(self, clock: str | None) -> Self:
        self.clock = clock
        return self

    def derivative(self, nu: int = 1) -> Self:
        return super().derivative(nu).on_clock(self.clock)

    def antiderivative(self, nu: int = 1) -> Self:
        return super().antiderivative(nu).on_clock(self.clock)


class SmoothOfDatetimes(SmoothOfDurations):
    unit = "datetime"


def smooth_class(unit: str | None) -> Any:
    return {None: PPoly, "duration": SmoothOfDurations, "datetime": SmoothOfDatetimes}[unit]
