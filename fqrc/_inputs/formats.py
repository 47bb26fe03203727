"""Which kind of table an input is, judged without importing its library."""

from typing import Any

import numpy as np

from fqrc._checks import show
from fqrc._inputs.arrays import as_array, curves_in, is_frame
from fqrc._inputs.frames import FrameTable
from fqrc._inputs.libraries import as_name, belongs_to, is_stored, refuse_query, row_labels
from fqrc._inputs.stored import StoredTable
from fqrc._inputs.streams import collected
from fqrc._inputs.table import ArrayTable, Table
from fqrc._inputs.times import Positions, as_positions, holds_times
from fqrc._warnings import warn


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
    along = X.dims[1]
    found = _positions_along(X, name)
    if along in X.coords and along not in found:
        table.axis = as_name(along)
        table.names = as_array(name, X.coords[along]).tolist()
    else:
        chosen = _grid_among(found, along)
        table.axis = as_name(chosen)
        table.grid = found.pop(chosen, None)
    # The levels of a MultiIndex are parts of the columns' names.
    table.other_grids = {label: found[label] for label in found if label not in X.indexes}
    return table


def _positions_along(X: Any, name: str) -> dict[Any, Positions]:
    """Each coordinate of a ``DataArray``'s columns that holds numbers or times."""
    found = {}
    for label, coordinate in X.coords.items():
        if coordinate.dims != X.dims[1:]:
            continue
        argument = f"{name}'s coordinate {label!r}"
        values = as_array(argument, coordinate)
        if values.dtype.kind in "iuf" or holds_times(values):
            found[label] = as_positions(argument, values)
    return found


def _grid_among(found: dict[Any, Positions], dimension: Any) -> Any:
    """The dimension's own coordinate; or else the only one, if it rises or falls throughout."""
    if dimension in found:
        return dimension
    if len(found) != 1:
        return None
    ((label, (values, _)),) = found.items()
    steps = np.diff(values)
    if np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all()):
        return label
    return None


def warn_of_other_grids(table: Table, name: str, argument: str) -> None:
    """For a fit that was given no grid by this ``argument``."""
    if not table.other_grids:
        return
    taken = "evenly spaced from 0 to 1"
    if table.grid is not None:
        taken = f"those of its coordinate {table.axis!r}"
    first = next(iter(table.other_grids))
    warn(
        f"{name}'s columns have the coordinates {show(list(table.other_grids))}, but its points "
        f"were taken to be {taken}. If one is the grid, pass it, as in {argument}={name}"
        f"[{first!r}]; if not, drop them by {name}.drop_vars."
    )


def as_table(X: Any, name: str = "X", by_type: bool = False) -> Table:
    """``by_type`` is for the parts of a Dask frame; see ``FrameTable``."""
    if type(X) is np.ndarray and X.ndim != 1:
        return ArrayTable(X, name)
    refuse_query(name, X)
    X = collected(name, X)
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
