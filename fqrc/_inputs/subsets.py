"""Some rows of any container: in that container, or left in their file."""

import math
from typing import Any

import numpy as np

from fqrc._inputs.libraries import belongs_to, is_lazy, is_stored, refuse_query
from fqrc._inputs.stored import STORED_BLOCK_CELLS
from fqrc._types import Array

# Arrow cannot take rows of these types, but can of others that hold the same values.
_ARROW_VIEWS = {"string_view": "large_string", "binary_view": "large_binary"}


def count_rows(name: str, values: Any) -> int:
    refuse_query(name, values)
    if is_lazy(values) and not (hasattr(type(values), "chunks") and values.shape[0] >= 0):
        raise ValueError(
            f"{name} is a Dask collection whose rows cannot be taken by position. Pass "
            f"{name}.compute(), or a Dask array whose chunks are known."
        )
    return len(values) if hasattr(values, "__len__") else int(values.shape[0])


def stays_stored(values: Any) -> bool:
    """Whether it is a table in a file, and too large to be read in one block."""
    return (
        is_stored(values)
        and len(values.shape) == 2
        and math.prod(values.shape) > STORED_BLOCK_CELLS
    )


class StoredRows:
    """Some rows of a stored table, which are read only when they are indexed."""

    stays_in_file = True
    ndim = 2

    def __init__(self, array: Any, rows: Array) -> None:
        self._array = array
        self._rows = rows
        self.shape = (len(rows), array.shape[1])
        self.dtype = array.dtype
        self.chunks = getattr(array, "chunks", None)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> Any:
        rows, *columns = np.index_exp[key]
        chosen = self._rows[rows]
        if not chosen.ndim:
            return self._array[(int(chosen), *columns)]
        return _read(self._array, chosen, *columns)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:], dtype)


def take_rows(values: Any, rows: Array) -> Any:
    """A run of rows in memory is taken as a slice, which costs no copy."""
    if is_stored(values):
        if stays_stored(values) and len(rows) * values.shape[1] > STORED_BLOCK_CELLS:
            return StoredRows(values, rows)
        return _read(values, rows)
    index = _as_slice(rows) or rows
    if hasattr(type(values), "iloc"):
        return values.iloc[index]
    if isinstance(index, slice):
        return values[index]
    if isinstance(values, list | tuple | range):
        return [values[row] for row in rows.tolist()]
    if belongs_to(values, "pyarrow"):
        return _without_views(values).take(rows)
    return values[rows]


def _as_slice(rows: Array) -> slice | None:
    if not len(rows):
        return slice(0, 0)
    if (np.diff(rows) == 1).all():
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return None


def _read(array: Any, rows: Array, *columns: Any) -> Any:
    """Rows in any order, by slices of a block at most. HDF5 itself takes only rising positions."""
    run = _as_slice(rows)
    if run:
        return array[(run, *columns)]
    order = np.argsort(rows)
    rising = rows[order]
    block_rows = max(1, STORED_BLOCK_CELLS // math.prod(array.shape[1:]))
    starts = np.flatnonzero(np.diff(rising // block_rows)) + 1
    parts = []
    for wanted in np.split(rising, starts):
        block = array[(slice(int(wanted[0]), int(wanted[-1]) + 1), *columns)]
        parts.append(block[wanted - wanted[0]])
    join: Any = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
    return join(parts)[np.argsort(order)]


def _without_views(values: Any) -> Any:
    """An Arrow table or column whose rows can be taken."""
    if not hasattr(values, "schema"):
        other_type = _ARROW_VIEWS.get(str(values.type))
        return values.cast(other_type) if other_type else values
    columns = [_without_views(column) for column in values.columns]
    return values.from_arrays(columns, values.schema.names, metadata=values.schema.metadata)
