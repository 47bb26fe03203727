"""The one route from any container to NumPy: whole, or as a column to read in runs."""

from typing import Any

import numpy as np

from fqrc._inputs.columns import ArraysColumn, Column, NumpyColumn, holds_arrays, library_of
from fqrc._inputs.labels import as_label
from fqrc._inputs.libraries import in_memory
from fqrc._inputs.tensors import remedy_for_tensors, tensor_shape
from fqrc._types import Array


def _from_sequence(values: Any, exact: bool) -> Array:
    """NumPy alone would drop the items' masks, and turn a number or a NaN among text into text."""
    types = set(map(type, values))
    if np.ma.MaskedArray in types:
        return np.ma.stack(values)
    if type(np.ma.masked) in types:
        return np.array([None if item is np.ma.masked else item for item in values], dtype=object)
    if exact and len(types) > 1:
        return np.array(values, dtype=object)
    array = np.asarray(values)
    if array.dtype.kind in "US" and types not in ({str}, {bytes}):
        cells = np.array(values, dtype=object)
        return array if all(isinstance(cell, str | bytes) for cell in cells.flat) else cells
    return array


def is_vector(values: Any) -> bool:
    """Whether it is one column of pandas, Polars or Arrow."""
    return bool(library_of(values)) and hasattr(values, "__len__") and not is_frame(values)


def is_frame(values: Any) -> bool:
    """Asked of the class, as a series answers for any attribute that labels a row."""
    return bool(library_of(values)) and hasattr(type(values), "columns")


def _side_by_side(columns: list[Array]) -> Array:
    if len({column.dtype.kind in "biuf" or column.dtype for column in columns}) > 1:
        columns = [column.astype(object) for column in columns]
    masked = any(map(np.ma.isMaskedArray, columns))
    return (np.ma.column_stack if masked else np.column_stack)(columns)


def as_array(name: str, values: Any, exact: bool = False) -> Array:
    """Of any shape. A gap is masked, NaN, NaT or a null object, and zoned times are in UTC.

    If ``exact``, a list's integers are not rounded to the floats beside them.
    """
    if type(values) is np.ndarray or np.ma.isMaskedArray(values):
        return values
    if isinstance(values, list | tuple):
        return _from_sequence(values, exact)
    values = in_memory(name, values)
    library = library_of(values)
    if is_frame(values):
        count = values.shape[1]
        columns = [library.of(library.native(values, k)).array() for k in range(count)]
        return _side_by_side(columns) if count else np.empty(values.shape)
    if is_vector(values):
        return library.of(values).array()
    return values if np.ma.isMaskedArray(values) else np.asarray(values)


def curves_in(name: str, values: Any) -> Array | None:
    """The table that a vector of arrays or lists stands for; None for anything else."""
    column: Column
    if is_vector(values):
        column = library_of(values).of(values)
        if tensor_shape(column.dtype) is not None:
            raise ValueError(f"{name} has type {column.dtype}. {remedy_for_tensors(column.dtype)}")
        if "list" in str(column.dtype).lower() and not column.numeric:
            # These lists may differ in length, so they are looked at one by one.
            column = ArraysColumn(np.fromiter(_as_lists(values), object, column.size))
    elif isinstance(values, np.ndarray) and values.ndim == 1 and holds_arrays(values):
        column = ArraysColumn(values)
    else:
        return None
    try:
        if not column.numeric or column.numbers(0, 0).ndim == 1:
            return None
        return column.numbers(0, column.size)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} cannot be read as a table of curves: {error}. Give each row an array of "
            "numbers of one length, with NaN where it has no value."
        ) from None


def _as_lists(vector: Any) -> list[Any]:
    if hasattr(type(vector), "to_pylist"):
        return vector.to_pylist()
    return vector.to_list()


def as_column(name: str, values: Any) -> Column:
    """A vector, whose categories and text stay in the form that its library has for them."""
    values = in_memory(name, values)
    if is_frame(values) and values.shape[1] == 1:
        # A query gives even one column as a table.
        values = library_of(values).native(values, 0)
    if is_vector(values):
        return library_of(values).of(values)
    if isinstance(values, list) and values and all(type(item) is tuple for item in values):
        return NumpyColumn(np.fromiter(values, object, len(values)))
    array = as_array(name, values, exact=True)
    if array.ndim != 1:
        raise ValueError(
            f"{name} must be a vector with one label a row; got a {type(values).__name__} of "
            f"shape {array.shape}. Pass one column, or join several into one."
        )
    return NumpyColumn(array)


def labels_in(name: str, values: Any) -> tuple[list[Any], tuple[int, ...]]:
    """Every label of one value or of an array, and its shape. A gap is None."""
    values = in_memory(name, values)
    if is_vector(values):
        labels = as_column(name, values).labels(0, len(values))
        meanings = [*labels.meanings(), None]
        return [meanings[code] for code in labels.codes], (len(values),)
    listed = isinstance(values, list | tuple)
    array = np.array(values, dtype=object) if listed else as_array(name, values)
    return list(map(as_label, array.flat)), array.shape
