"""Values as numbers."""

from typing import Any

import numpy as np

from fqrc._checks import check_finite, show
from fqrc._inputs.arrays import as_array
from fqrc._inputs.columns import floats_of
from fqrc._inputs.streams import collected
from fqrc._types import Array


def as_floats(name: str, values: Any) -> Array:
    """``values`` of any container and shape as float64, with every gap as NaN."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    values = collected(name, values)
    try:
        array = as_array(name, values)
        if array.dtype.kind in "biufO":
            return floats_of(array)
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
