"""Zarr, HDF5 and xarray, passed as they are."""

import tracemalloc

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._inputs import stored


@pytest.mark.parametrize("store", ["zarr", "hdf5", "xarray"])
def test_a_stored_array_is_read_a_block_at_a_time(store, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "STORED_BLOCK_CELLS", 2**17)
    data = fqrc.datasets.make_curves(40_000, n_points=200, random_state=0)
    model = Regressor(method="full", smoothing=1.0, n_interior_knots=2)
    expected = model.fit(data.X, data.y).predict(data.X)
    with h5py.File(tmp_path / "X.h5", "w") as file:
        if store == "hdf5":
            X = file.create_dataset("X", data=data.X)
        elif store == "zarr":
            da.from_array(data.X, (1000, 200)).to_zarr(str(tmp_path / "X.zarr"))
            X = zarr.open(str(tmp_path / "X.zarr"))
        else:
            X = xr.DataArray(da.from_array(data.X, (1000, 200)))
        tracemalloc.start()
        found = model.fit(X, data.y).predict(X)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert_allclose(found, expected, atol=1e-8)
    assert peak < 0.25 * data.X.nbytes


def test_a_coordinate_is_the_grid_and_is_checked(curves):
    grid = 850 + 200 * curves.grid**2
    X = xr.DataArray(curves.X, dims=["sample", "nm"], coords={"nm": grid})
    model = Regressor().fit(X, curves.y)
    assert_allclose(model.coef_, Regressor(grid=grid).fit(curves.X, curves.y).coef_)
    with pytest.raises(ValueError, match="grid differs"):
        model.predict(X[:, ::-1])


def test_a_coordinate_of_text_names_the_columns(curves):
    X = xr.DataArray(curves.X, dims=["row", "name"], coords={"name": [f"t{j}" for j in range(30)]})
    with pytest.raises(ValueError, match="same order"):
        Regressor().fit(X, curves.y).predict(X[:, ::-1])


def test_a_dataset_is_refused():
    with pytest.raises(ValueError, match="one DataArray"):
        Regressor().fit(xr.Dataset({"a": ("x", np.ones(3))}), np.ones(3))
