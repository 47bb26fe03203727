"""Which library made a value, judged without importing any."""

from typing import Any

from fqrc._inputs.streams import collected

_STORES = ("zarr", "h5py", "netCDF4", "h5netcdf")


def belongs_to(value: Any, *packages: str) -> bool:
    """Whether ``value``'s class comes from one of these packages."""
    return any(kind.__module__.partition(".")[0] in packages for kind in type(value).__mro__)


def is_lazy(value: Any) -> bool:
    return belongs_to(value, "dask", "dask_expr")


def is_stored(value: Any) -> bool:
    """Whether it is an array that stays in its file, or some rows of one."""
    if hasattr(type(value), "stays_in_file"):
        return True
    return belongs_to(value, *_STORES) and hasattr(value, "shape")


def refuse_query(name: str, value: Any) -> None:
    """Any attribute of a Polars query may run it, so this is asked first."""
    if belongs_to(value, "polars") and hasattr(type(value), "collect"):
        raise ValueError(f"{name} is a lazy frame, which holds no rows yet. Pass {name}.collect().")


def in_memory(name: str, values: Any) -> Any:
    """The values with their gaps, out of any wrapper, stream, file or task graph."""
    refuse_query(name, values)
    values = collected(name, values)
    if belongs_to(values, "xarray") and hasattr(values, "dtype"):
        values = values.data
    if is_lazy(values):
        return values.compute()
    return values[...] if is_stored(values) else values


def as_name(label: Any) -> str | None:
    return str(label) if isinstance(label, str) and label else None


def name_of(values: Any) -> str | None:
    """What a series, an index or a labelled array calls itself. A frame has no name."""
    named = hasattr(type(values), "name") and not hasattr(type(values), "chunksize")
    return as_name(values.name) if named and not is_stored(values) else None


def row_labels(values: Any) -> Any:
    """The pandas index of the rows, if they have one."""
    if belongs_to(values, "xarray") and values.ndim:
        return values.indexes.get(values.dims[0])
    return getattr(values, "index", None) if belongs_to(values, "pandas") else None


def in_another_order(index: Any, values: Any) -> bool:
    """Whether the rows of ``values`` have the labels of this index, but not in its order."""
    other = None if index is None else row_labels(values)
    if other is None or len(index) != len(other) or index.equals(other):
        return False
    return bool(index.nlevels == other.nlevels and index.isin(other).all())
