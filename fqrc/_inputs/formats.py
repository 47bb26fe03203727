"""Which kind of table an input is, judged without importing its library."""

from typing import Any

import numpy as np

from fqrc._checks import show
from fqrc._inputs.frames import FrameTable, library_of
from fqrc._inputs.grids import Positions, as_positions
from fqrc._inputs.stored import StoredTable
from fqrc._inputs.table import ArrayTable, Table, belongs_to

_STORES = ("zarr", "h5py", "netCDF4", "h5netcdf")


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
        coordinate = X.coords[X.dims[1]].values
        if coordinate.dtype.kind in "iufmM":
            table.grid = as_positions(f"{name}'s coordinate {X.dims[1]!r}", coordinate)
        else:
            table.names = coordinate.tolist()
    return table


def row_labels(values: Any) -> Any:
    """The pandas index of the rows, if they have one."""
    if belongs_to(values, "xarray") and values.ndim:
        return values.indexes.get(values.dims[0])
    return getattr(values, "index", None) if belongs_to(values, "pandas") else None


def as_table(X: Any, name: str = "X") -> Table:
    if library_of(X):
        return FrameTable(X, name)
    if hasattr(X, "data_matrix") and hasattr(X, "grid_points"):
        return _functional_table(X, name)
    if belongs_to(X, "xarray"):
        return _labelled_table(X, name)
    if hasattr(X, "nnz") and hasattr(X, "toarray"):
        raise TypeError(f"{name} is sparse, but dense data is required. Pass {name}.toarray().")
    if belongs_to(X, "polars") and hasattr(X, "collect"):
        raise ValueError(f"{name} is a lazy frame, {show(X)}. Pass {name}.collect().")
    if belongs_to(X, "pandas") and getattr(X, "ndim", None) == 1:
        raise ValueError(
            f"{name} must have two dimensions, but it is a {type(X).__name__}. Reshape your data: "
            "for one row of a frame pass frame.iloc[[row]], and for one column frame[[name]]."
        )
    if hasattr(X, "shape") and any(belongs_to(X, store) for store in _STORES):
        return StoredTable(X, name)
    return ArrayTable(X, name)
