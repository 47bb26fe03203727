"""Checks of arguments. Each error names the argument, the value and the remedy."""

import importlib
import math
import numbers
import reprlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from fqrc._types import Array, Seed

show = reprlib.repr


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if not (is_number(value) and isinstance(value, numbers.Integral) and low <= int(value) <= high):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}; got {show(value)}.")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {show(value)}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}; got {show(value)}."
        )
    return value


def check_fraction(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < value < 1):
        remedy = (
            f"For {value:g}%, pass {value / 100:g}." if is_number(value) and 1 < value < 100 else ""
        )
        raise ValueError(
            f"{name} must be a number strictly between 0 and 1; got {show(value)}. "
            + (remedy or "Pass a fraction such as 0.9.")
        )
    return float(value)


def check_finite(name: str, array: Array, offset: int = 0, remedy: str = "") -> None:
    with np.errstate(all="ignore"):
        if math.isfinite(array.sum()):
            return
    finite = np.isfinite(array)
    if not finite.all():
        first = np.unravel_index(np.argmin(finite), array.shape)
        place = ", ".join(str(i + offset * (axis == 0)) for axis, i in enumerate(first))
        value = "NaN" if np.isnan(array[first]) else array[first]
        raise ValueError(
            f"{name} must be finite, but {name}[{place}] is {value}. "
            + (remedy or "Mend or remove that value.")
        )


def check_weights(name: str, weights: Array, offset: int = 0) -> None:
    check_finite(name, weights, offset)
    if weights.size and weights.min() < 0:
        row = int(np.argmax(weights < 0))
        raise ValueError(
            f"{name} must not be negative, but {name}[{row + offset}] is {weights[row]:g}. "
            "Use 0 to leave a row out."
        )


def no_weight(name: str) -> ValueError:
    return ValueError(f"{name} is zero for every row. Give at least one row a non-zero weight.")


def check_weight_scale(name: str, weights: Array) -> None:
    largest = weights.max(initial=0)
    if largest == 0:
        raise no_weight(name)
    if not 1e-100 < largest < 1e100:
        raise ValueError(
            f"{name} is at most {largest:g}, and its square is out of range. "
            "Rescale it, and any fixed smoothing with it."
        )


def make_generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(
        check_integer("random_state, unless None, a Generator or a RandomState,", random_state, 0)
    )


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which comes with fqrc's {extra!r} extra. "
            f'From a checkout of fqrc, run: pip install ".[{extra}]"'
        ) from error
