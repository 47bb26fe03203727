"""Some rows of any container, in that container."""

from typing import Any

import numpy as np

from fqrc._inputs.libraries import belongs_to, is_lazy, refuse_query
from fqrc._types import Array


def count_rows(name: str, values: Any) -> int:
    refuse_query(name, values)
    if is_lazy(values) and not (hasattr(type(values), "chunks") and values.shape[0] >= 0):
        raise ValueError(
            f"{name} is a Dask collection whose rows cannot be taken by position. Pass "
            f"{name}.compute(), or a Dask array whose chunks are known."
        )
    return len(values) if hasattr(values, "__len__") else int(values.shape[0])


def take_rows(values: Any, rows: Array) -> Any:
    """A run of rows is taken as a slice, which costs no copy."""
    run = len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
    index = slice(int(rows[0]), int(rows[-1]) + 1) if run else rows
    if hasattr(type(values), "iloc"):
        return values.iloc[index]
    if run or isinstance(values, np.ndarray):
        return values[index]
    if isinstance(values, list | tuple | range):
        return [values[row] for row in rows.tolist()]
    return values.take(rows) if belongs_to(values, "pyarrow") else values[rows]
