"""The steps that a pass may apply to each spectrum: standardising it, and its derivatives."""

import math
from typing import Any

import numpy as np

from fqrc._checks import show
from fqrc._rows.reading import Maker
from fqrc._types import Array

Steps = tuple[str, ...]

STEPS = ("snv", "d1", "d2")
DERIVATIVE_ORDERS = {"d1": 1, "d2": 2}
# What "auto" chooses from: the sequences that are usual in chemometrics.
CANDIDATES: tuple[Steps, ...] = (
    (),
    ("snv",),
    ("d1",),
    ("d2",),
    ("snv", "d1"),
    ("d1", "snv"),
    ("d2", "snv"),
)
# A derivative is that of the quadratic nearest to so many readings, as in Savitzky and Golay's
# filter. It is the field's usual width, and the kernel has room for no more than 16.
WINDOW = 11
DEGREE = 2


def check_steps(name: str, given: Any, n_points: int) -> Steps:
    """One step may come alone, and None is no step."""
    if given is None:
        return ()
    listed = [given] if isinstance(given, str) else given
    is_sequence = isinstance(listed, list | tuple)
    if not (is_sequence and all(isinstance(step, str) and step in STEPS for step in listed)):
        raise ValueError(
            f'The preprocess of {name!r} must be "auto", or a sequence of the steps "snv", "d1" '
            f'and "d2"; got {show(given)}. For example: preprocess=("snv", "d1"), or () for none.'
        )
    steps = tuple(map(str, listed))
    if has_derivative(steps) and n_points <= DEGREE:
        raise ValueError(
            f"{name!r} has preprocess={show(given)}, but a derivative needs at least {DEGREE + 1} "
            f"columns, and it has {n_points}. Leave that step out."
        )
    return steps


def has_derivative(steps: Steps) -> bool:
    return any(step in DERIVATIVE_ORDERS for step in steps)


def _derivative_table(grid: Array, order: int) -> Array:
    """A row for each point: its window's first point, and the weights of the window's readings.

    Near an end the window stays inside the grid, and so is not centred.
    """
    width = min(WINDOW, len(grid))
    firsts = np.clip(np.arange(len(grid)) - width // 2, 0, len(grid) - width)
    offsets = grid[firsts[:, None] + np.arange(width)] - grid[:, None]
    reach = np.abs(offsets).max(axis=1, keepdims=True)
    powers = (offsets / reach)[..., None] ** np.arange(DEGREE + 1)
    weights = np.linalg.pinv(powers)[:, order] * math.factorial(order) / reach**order
    return np.column_stack([firsts, weights])


def step_makers(steps: Steps, grid: Array, first: int) -> list[Maker]:
    """They work in place, on the features from ``first`` on."""
    makers = []
    for step in steps:
        if step in DERIVATIVE_ORDERS:
            table = _derivative_table(grid, DERIVATIVE_ORDERS[step])
            makers.append(Maker("derivative", first, first, len(grid), table.ravel()))
        else:
            makers.append(Maker("standardise", first, first, len(grid)))
    return makers
