"""A forecaster's arguments, checked."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from fqrc._checks import check_flag, check_fraction, check_integer, is_number, show
from fqrc._forecaster.clock import DAY, pandas
from fqrc._forecaster.readings import Levels
from fqrc._types import Array

# The fewest periods that are fitted: two of each weekday, and one more of each to calibrate on.
FEWEST_ROWS = 21
FEWEST_ERRORS = 7


@dataclass(frozen=True)
class Settings:
    """``levels`` are the quantiles as a vector. ``period`` is in microseconds."""

    levels: Array
    several: bool
    period: int
    lead: int
    nonlinear: tuple[str, ...]
    window: int
    bounds: tuple[float, float]
    calibration: int | None
    n_jobs: int | None
    verbose: bool

    @classmethod
    def of(cls, params: dict[str, Any]) -> "Settings":
        calibration = params["calibration"]
        if calibration is not None:
            calibration = check_integer("calibration, unless None,", calibration, FEWEST_ERRORS)
        return cls(
            levels=_levels(params["quantile"]),
            several=np.ndim(params["quantile"]) > 0,
            period=_period(params["period"]),
            lead=check_integer("lead", params["lead"], 1),
            nonlinear=_names(params["nonlinear"]),
            window=check_integer("window", params["window"], FEWEST_ROWS),
            bounds=_bounds(params["bounds"]),
            calibration=calibration,
            n_jobs=params["n_jobs"],
            verbose=check_flag("verbose", params["verbose"]),
        )

    def check_nonlinear(self, levels: Levels) -> None:
        numeric = [name for name, labels in levels.items() if labels is None]
        for name in self.nonlinear:
            if name not in numeric:
                raise ValueError(
                    f"nonlinear names {name!r}, but known's columns of numbers are {numeric}. "
                    "Name only those."
                )


def _levels(quantile: Any) -> Array:
    given = np.atleast_1d(np.asarray(quantile, dtype=object))
    levels = [check_fraction("quantile", level) for level in given]
    if not levels or len(set(levels)) < len(levels):
        raise ValueError(f"quantile must list one or more levels, each once; got {show(quantile)}.")
    return np.array(levels)


def _period(period: Any) -> int:
    refusal = ValueError(
        "period must be a duration that divides a day or is a whole number of days, such as "
        f"'1D' or '7D'; got {show(period)}."
    )
    if not isinstance(period, str | datetime.timedelta | np.timedelta64):
        raise refusal
    try:
        length = int(pandas().Timedelta(period) / pandas().Timedelta(microseconds=1))
    except ValueError as error:
        raise refusal from error
    if length <= 0 or (length % DAY and DAY % length):
        raise refusal
    return length


def _names(nonlinear: Any) -> tuple[str, ...]:
    if isinstance(nonlinear, str):
        return (nonlinear,)
    if not np.iterable(nonlinear):
        raise ValueError(f"nonlinear must list columns of known; got {show(nonlinear)}.")
    return tuple(dict.fromkeys(map(str, nonlinear)))


def _bounds(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -np.inf, np.inf
    if isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2:
        lower = -np.inf if bounds[0] is None else bounds[0]
        upper = np.inf if bounds[1] is None else bounds[1]
        if is_number(lower) and is_number(upper) and lower < upper:
            return float(lower), float(upper)
    raise ValueError(
        f"bounds must be (lower, upper), with lower < upper; got {show(bounds)}. "
        "Either may be None, as in (0, None)."
    )
