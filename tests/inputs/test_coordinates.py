"""The coordinates of a DataArray's columns that are not its index."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from fqrc import Curve, FitWarning, FunctionalResponseRegressor
from fqrc import FunctionalQuantileRegressor as Regressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 6))
Y = X.sum(axis=1) + RNG.normal(size=80)
WAVES = np.array([400.0, 410, 450, 600, 620, 900])


def labelled(**coordinates):
    along = {name: ("band", values) for name, values in coordinates.items()}
    return xr.DataArray(X, dims=["row", "band"], coords=along | {"age": ("row", Y), "run": 3})


@pytest.mark.parametrize("grid", [WAVES, WAVES.astype("m8[s]")])
def test_the_only_coordinate_is_the_grid(grid):
    curves = labelled(wave=grid, name=list("abcdef"))
    model = Regressor().fit(curves, Y)
    assert_allclose(model.slope_(WAVES), Regressor(grid=WAVES).fit(X, Y).slope_(WAVES))
    with pytest.raises(ValueError, match="grid differs"):
        model.predict(curves[:, ::-1])
    assert_allclose(FunctionalResponseRegressor().fit(X[::-1], curves).response_grid_, WAVES)


@pytest.mark.parametrize(
    ("coordinates", "grid"),
    [
        ({"wave": WAVES, "width": WAVES[::-1]}, None),
        ({"wave": WAVES, "band": list("abcdef")}, None),
        ({"wave": WAVES, "band": np.arange(6)}, np.arange(6)),
        ({"wave": [1, 1, 0, 0, 1, 1]}, None),
    ],
)
def test_any_other_is_warned_of_unless_a_grid_is_given(coordinates, grid):
    curves = labelled(**coordinates)
    with pytest.warns(FitWarning, match=r"grid=X\['wave'\]"):
        model = Regressor().fit(curves, Y)
    expected = Regressor(grid=grid).fit(X, Y).predict(X)
    assert_allclose(model.predict(curves), expected)
    with pytest.warns(FitWarning, match=r"response_grid=y\['wave'\]"):
        FunctionalResponseRegressor().fit(X[::-1], curves)

    expected = Regressor(grid=WAVES).fit(X, Y).predict(X)
    for model in (Regressor(grid=WAVES), Regressor(terms=[Curve(slice(0, 6), grid=WAVES)])):
        assert_allclose(model.fit(curves, Y).predict(curves), expected)
