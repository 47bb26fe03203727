"""The argument ``quantile``, which is one number or several."""

from typing import Any

import numpy as np

from fqrc._checks import check_fraction, show
from fqrc._limits import MAX_QUANTILES, check_limit


def is_sequence(quantile: Any) -> bool:
    return np.iterable(quantile) and not isinstance(quantile, str)


def check_quantiles(quantile: Any) -> tuple[float, ...]:
    if not is_sequence(quantile):
        return (check_fraction("quantile", quantile),)
    if not hasattr(quantile, "__len__") or isinstance(quantile, set | dict):
        raise ValueError(f"quantile must be a number or an ordered list; got {show(quantile)}.")
    check_limit("The number of quantiles", len(quantile), MAX_QUANTILES, "Fit them in batches.")
    values = tuple(check_fraction("quantile", value) for value in quantile)
    if not values or len(set(values)) < len(values):
        raise ValueError(f"quantile must list at least one value, each once; got {show(quantile)}.")
    return values
