"""The λ that a user gives, in any of the shapes that ``smoothing_`` has."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fqrc._checks import is_number, show
from fqrc._types import Array


class GivenSmoothing:
    """The estimator's ``argument``. ``n_quantiles`` is None unless they came as a sequence.

    With ``n_points``, the response is a curve, and a λ may be given for each of its points.
    """

    def __init__(
        self,
        smoothing: Any,
        n_quantiles: int | None,
        n_points: int | None = None,
        argument: str = "smoothing",
    ) -> None:
        self._argument = argument
        self._shapes = dict[tuple[int, ...], str]()
        if n_quantiles:
            self._shapes[(n_quantiles,)] = f"each of the {n_quantiles} quantiles"
        if n_points:
            shape = (n_points, n_quantiles) if n_quantiles else (n_points,)
            self._shapes[shape] = f"each point, in an array of shape {shape}"
        self._n_points = None if n_quantiles else n_points
        self._by_name = smoothing if isinstance(smoothing, Mapping) else {}
        self._for_all = None if isinstance(smoothing, Mapping | str) else self._check(smoothing)

    def _check(self, value: Any) -> float | Array:
        listed = isinstance(value, list | tuple | np.ndarray)
        cells = np.array(value if listed else None, dtype=object)
        several = cells.shape in self._shapes
        if not all(
            is_number(x) and 0 <= x < math.inf for x in (cells.flat if several else [value])
        ):
            each = "".join(f", or one for {words}" for words in self._shapes.values())
            raise ValueError(
                f"{self._argument} must be a finite number, at least 0{each}; got {show(value)}. "
                f'To have it chosen, give the estimator {self._argument}="auto"; for a value for '
                "each term, give it a dict by name."
            )
        if not several:
            return float(value)
        return cells.astype(float)[:, None] if self._n_points else cells.astype(float)

    def of(self, name: str, of_term: Any = None, otherwise: Any = None) -> float | Array:
        """A term's λ: ``of_term``, or else the estimator's. NaN if it is to be chosen."""
        if of_term is not None or name in self._by_name:
            return self._check(self._by_name[name] if of_term is None else of_term)
        if otherwise is not None:
            return otherwise
        return math.nan if self._for_all is None else self._for_all

    def named(self, name: str) -> float | Array:
        """The λ of a term that takes only one given to it by name."""
        return self.of(name) if name in self._by_name else math.nan

    def check_names(self, names: list[str]) -> None:
        unknown = [name for name in self._by_name if name not in names]
        if unknown:
            raise ValueError(
                f"{self._argument} has a value for {show(unknown)}, but the terms with a penalty "
                f"are {show(names)}. Use those names."
            )
