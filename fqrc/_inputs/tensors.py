"""Arrow's fixed-shape tensors. Each is stored as a list of fixed size, and a curve is read so."""

import json
import math
from typing import Any

TENSOR = "arrow.fixed_shape_tensor"


def tensor_shape(dtype: Any) -> list[int] | None:
    """Of a type of Arrow or Polars; None if it is no tensor."""
    if getattr(dtype, "extension_name", None) == TENSOR:
        return list(dtype.shape)
    if hasattr(dtype, "ext_name") and dtype.ext_name() == TENSOR:
        return list(json.loads(dtype.ext_metadata())["shape"])
    return None


def curve_length(dtype: Any) -> int:
    """The points of a tensor that runs along one axis; 0 for any other type."""
    shape = tensor_shape(dtype)
    if not shape or max(shape) < math.prod(shape):
        return 0
    return max(shape)


def remedy_for_tensors(dtype: Any) -> str:
    """For those that are not read, as joining their channels would make one false curve."""
    flatten = ".cast(column.type.storage_type)"
    if hasattr(dtype, "ext_name"):
        flatten = ".ext.storage()"
    return (
        "A tensor must hold numbers along one axis. If it holds several curves, lay its values "
        f"side by side with column{flatten}, and give each curve its own Curve in terms=[...], or "
        "its own model if they are responses."
    )
