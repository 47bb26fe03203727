"""Slopes and smooths over a grid of times. They take times, which SciPy would read as counts."""

from typing import Any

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

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        return super().__call__(in_unit("x", x, self.unit), nu, extrapolate)


class SmoothOfDatetimes(SmoothOfDurations):
    unit = "datetime"


def smooth_class(unit: str | None) -> Any:
    return {None: PPoly, "duration": SmoothOfDurations, "datetime": SmoothOfDatetimes}[unit]
