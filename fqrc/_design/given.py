"""The λ that a user gives, in any of the shapes that ``smoothing_`` has."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fqrc._checks import is_number, show
from fqrc._types import Array


class GivenSmoothing:
    """The estimator's ``smoothing``. ``n_quantiles`` is None unless they came as a sequence."""

    def __init__(self, smoothing: Any, n_quantiles: int | None) -> None:
        self._n_quantiles = n_quantiles
        self._by_name = smoothing if isinstance(smoothing, Mapping) else {}
        self._for_all = None if isinstance(smoothing, Mapping | str) else self._check(smoothing)

    def _check(self, value: Any) -> float | Array:
        several = isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1
        values = list(value) if several and len(value) == self._n_quantiles else [value]
        if not all(is_number(own) and 0 <= own < math.inf for own in values):
            each = (
                f", or one for each of the {self._n_quantiles} quantiles"
                if self._n_quantiles
                else ""
            )
            raise ValueError(
                f"smoothing must be a finite number, at least 0{each}; got {show(value)}. To have "
                'it chosen, give the estimator smoothing="auto" or "gacv"; for a value for each '
                "term, give it a dict by name."
            )
        return np.array(values, dtype=float) if several else float(value)

    def of(self, name: str, own: Any = None, otherwise: Any = None) -> float | Array:
        """A term's λ: its ``own``, or else the estimator's. NaN if it is to be chosen."""
        if own is not None or name in self._by_name:
            return self._check(self._by_name[name] if own is None else own)
        if otherwise is not None:
            return otherwise
        return math.nan if self._for_all is None else self._for_all

    def named(self, name: str) -> float | Array:
        """The λ of a term that takes only one given to it by name."""
        return self.of(name) if name in self._by_name else math.nan

    def check_names(self, names: list[str]) -> None:
        if unknown := [name for name in self._by_name if name not in names]:
            raise ValueError(
                f"smoothing has a value for {show(unknown)}, but the terms with a penalty are "
                f"{show(names)}. Use those names."
            )
