"""Which kind of table an input is, judged without importing its library."""

from typing import Any

import numpy as np

from fqrc._inputs.arrays import as_array, curves_in, is_frame
from fqrc._inputs.frames import FrameTable
from fqrc._inputs.libraries import as_name, belongs_to, is_stored, refuse_query, row_labels
from fqrc._inputs.stored import StoredTable
from fqrc._inputs.table import ArrayTable, Table
from fqrc._inputs.times import Positions, as_positions, holds_times


def _functional_table(X: Any, name: str) -> Table:
    """A scikit-fda ``FDataGrid``, known by its attributes."""
    if len(X.grid_points) != 1 or X.data_matrix.shape[2:] != (1,):
        raise ValueError(
            f"{name} must hold real-valued curves of one variable; got an FDataGrid of shape "
            f"{X.data_matrix.shape}. Put its coordinates side by side and describe them with terms."
        )
    table = ArrayTable(X.data_matrix[:, :, 0], name)
    table.grid = Positions(np.asarray(X.grid_points[0], dtype=np.float64), None)
    table.grid_binds = True
    table.axis = as_name(getattr(X, "argument_names", [None])[0])
    return table


def _labelled_table(X: Any, name: str) -> Table:
    """An xarray ``DataArray``. Its columns' coordinate is their grid or, if text, their names."""
    if not hasattr(X, "dtype"):
        raise ValueError(
            f"{name} must be one DataArray; got a {type(X).__name__}. Pass {name}['variable']."
        )
    in_memory = getattr(X, "_in_memory", False)
    table = ArrayTable(X.data, name) if in_memory else StoredTable(X, name)
    table.index = row_labels(X)
    if X.dims[1] in X.coords:
        table.axis = as_name(X.dims[1])
        argument = f"{name}'s coordinate {X.dims[1]!r}"
        coordinate = as_array(argument, X.coords[X.dims[1]])
        if coordinate.dtype.kind in "iuf" or holds_times(coordinate):
            table.grid = as_positions(argument, coordinate)
        else:
            table.names = coordinate.tolist()
    return table


def as_table(X: Any, name: str = "X", by_type: bool = False) -> Table:
    """``by_type`` is for the parts of a Dask frame; see ``FrameTable``."""
    if type(X) is np.ndarray and X.ndim != 1:
        return ArrayTable(X, name)
    refuse_query(name, X)
    curves = curves_in(name, X)
    if curves is not None:
        table = ArrayTable(curves, name)
        table.index = row_labels(X)
        return table
    if is_frame(X):
        return FrameTable(X, name, by_type)
    if hasattr(X, "data_matrix") and hasattr(X, "grid_points"):
        return _functional_table(X, name)
    if belongs_to(X, "xarray"):
        return _labelled_table(X, name)
    if hasattr(X, "nnz") and hasattr(X, "toarray"):
        raise TypeError(f"{name} is sparse, but dense data is required. Pass {name}.toarray().")
    if belongs_to(X, "pandas") and getattr(X, "ndim", None) == 1:
        raise ValueError(
            f"{name} must have two dimensions, but it is a {type(X).__name__}. Reshape your data: "
            "for one row of a frame pass frame.iloc[[row]], and for one column frame[[name]]."
        )
    if is_stored(X):
        return StoredTable(X, name)
    return ArrayTable(X, name)
