"""The same values, with the same gaps, in every container. ``gaps`` is a mask, or None."""

import io

import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import xarray as xr
import zarr


def _nulled(values, gaps):
    """In NumPy alone, with NaN, NaT or None."""
    if gaps is None:
        return values
    kind = values.dtype.kind
    nulled = values.copy() if kind in "fmM" else values.astype(object)
    nulled[gaps] = {"f": np.nan, "m": "NaT", "M": "NaT"}.get(kind)
    return nulled


def _masked(values, gaps):
    """An ordinary value lies under each mask, so that losing the mask changes the result."""
    return np.ma.array(values, mask=False if gaps is None else gaps)


def _arrow(values, gaps):
    return pa.array(values.tolist() if values.dtype.kind in "US" else values, mask=gaps)


def _chunked(values, gaps, encode=False):
    """An encoded chunk has its own dictionary, with any null in it."""
    whole = _arrow(values, gaps)
    parts = [whole[:5], whole[5:5], whole[5:]]
    return pa.chunked_array([p.dictionary_encode("encode") if encode else p for p in parts])


def _nullable(values, gaps):
    return pd.Series(_nulled(values, gaps)).convert_dtypes()


def _storable(values, gaps):
    nulled = _nulled(values, gaps)
    return None if nulled.dtype == object else nulled


def _zarr(values, gaps):
    stored = _storable(values, gaps)
    return None if stored is None else zarr.array(stored, chunks=(32, *values.shape[1:]))


def _hdf5(values, gaps):
    stored = _storable(values, gaps)
    if stored is None or stored.dtype.kind in "mM":
        return None
    if stored.dtype.kind == "U":
        stored = stored.astype(h5py.string_dtype())
    return h5py.File(io.BytesIO(), "w").create_dataset("values", data=stored)


# These hold an array of any shape. One that cannot hold the values gives None.
ARRAYS = {
    "list": lambda values, gaps: _nulled(values, gaps).tolist(),
    "list of masked": lambda values, gaps: list(_masked(values, gaps)),
    "numpy": _nulled,
    "masked": _masked,
    "xarray": lambda values, gaps: xr.DataArray(_nulled(values, gaps)),
    "zarr": _zarr,
    "hdf5": _hdf5,
    "dask masked": lambda values, gaps: da.from_array(_masked(values, gaps), chunks=32),
}
# These hold a vector, and come with the way to make a frame of several.
COLUMNS = {
    "pandas": (lambda values, gaps: pd.Series(_nulled(values, gaps)), pd.DataFrame),
    "pandas nullable": (_nullable, pd.DataFrame),
    "pandas categories": (lambda v, gaps: pd.Series(_nulled(v, gaps)).astype("category"), None),
    "pandas arrow": (
        lambda values, gaps: pd.Series(pd.arrays.ArrowExtensionArray(_arrow(values, gaps))),
        pd.DataFrame,
    ),
    "polars": (lambda values, gaps: pl.Series(_arrow(values, gaps)), pl.DataFrame),
    "arrow": (_arrow, pa.table),
    "arrow chunked": (_chunked, pa.table),
    "arrow dictionary": (lambda values, gaps: _chunked(values, gaps, encode=True), None),
}
CATEGORIES = {"pandas categories": "pandas", "arrow dictionary": "arrow"}
CONTAINERS = [*ARRAYS, *COLUMNS, "dask frame"]


def vector(container, values, gaps=None):
    if container == "dask frame":
        return dd.from_pandas(vector("pandas", values, gaps), npartitions=2)
    return (ARRAYS.get(container) or COLUMNS[container][0])(values, gaps)


def table(container, last, gaps=None, before=()):
    """Columns of numbers, and then one that may be of any kind and have gaps."""
    if container == "dask frame":
        return dd.from_pandas(table("pandas", last, gaps, before), npartitions=2)
    if container in ARRAYS:
        mixed = len(before) and last.dtype.kind != "f"
        cells = np.column_stack([c.astype(object) if mixed else c for c in (*before, last)])
        mask = None if gaps is None else np.outer(gaps, np.arange(len(before) + 1) == len(before))
        return ARRAYS[container](cells, mask)
    column, frame = COLUMNS[CATEGORIES.get(container, container)]
    columns = [*(column(numbers, None) for numbers in before), vector(container, last, gaps)]
    return frame({f"c{k}": values for k, values in enumerate(columns)})
