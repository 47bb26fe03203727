"""Values as numbers."""

from typing import Any

import numpy as np

from fqrc._checks import check_finite, show
from fqrc._types import Array


def as_floats(name: str, values: Any) -> Array:
    """``values`` as float64, with masked and null entries as NaN."""
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(name, values.data))
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and hasattr(values, "isna"):
            array = np.where(np.asarray(values.isna()), np.nan, array)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
        cause = f"values of type {array.dtype}"
        if array.dtype.kind == "c":
            cause += ". Complex data not supported"
    except (TypeError, ValueError) as error:
        cause = f"{show(values)} ({error})"
    raise ValueError(f"{name} must hold real numbers; got {cause}. Convert it to floats first.")


def finite_array(name: str, values: Any, ndim: int) -> Array:
    array = as_floats(name, values)
    if array.ndim != ndim:
        raise ValueError(
            f"{name} must have {ndim} dimension{'s' * (ndim > 1)}; got shape {array.shape}. "
            "Reshape it."
        )
    check_finite(name, array)
    return array
