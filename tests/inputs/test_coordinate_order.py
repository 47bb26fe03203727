"""Any coordinate of a DataArray can show that its columns are not in the fitted order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fqrc

xr = pytest.importorskip("xarray")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 16)).cumsum(axis=1)
Y = X[:, 5:9] + RNG.normal(size=(150, 4))
NM = np.geomspace(400, 900, 16)
ONE = xr.DataArray(X, dims=("row", "band"), coords={"nm": ("band", NM)})
TWO = ONE.assign_coords(wavenumber=("band", 1e7 / NM))
NAMED = ONE.assign_coords(band=list("abcdefghijklmnop"))


@pytest.mark.parametrize(
    ("fitted", "grid", "new"), [(ONE, None, TWO), (ONE, None, NAMED), (TWO, TWO["nm"], TWO)]
)
def test_reversed_curves_are_refused_beside_other_coordinates(fitted, grid, new):
    model = fqrc.FunctionalQuantileRegressor(grid=grid).fit(fitted, Y[:, 0])
    assert_allclose(model.predict(new), model.predict(X))
    with pytest.raises(ValueError, match="coordinate 'nm' is the fitted grid in another order"):
        model.predict(new[:, ::-1])


def test_one_reversed_curve_is_refused():
    curves = xr.DataArray(Y, dims=("row", "point"), coords={"hour": ("point", [1, 2, 4, 8])})
    model = fqrc.FunctionalResponseRegressor([0.3, 0.7]).fit(ONE, curves)
    assert_allclose(model.contrast(ONE[:1], ONE[1]), model.contrast(X[:1], X[1]))
    with pytest.raises(ValueError, match="grid differs"):
        model.contrast(ONE[:1], ONE[1, ::-1])
    assert_allclose(model.predict_cdf(ONE[:1], curves[0]), model.predict_cdf(X[:1], Y[0]))
    with pytest.raises(ValueError, match="in another order"):
        model.predict_cdf(ONE[:1], curves[0, ::-1])


def test_a_coordinate_in_no_order_is_not_taken_for_the_grid():
    gains = xr.DataArray(X, dims=("row", "band"), coords={"gain": ("band", np.cos(NM))})
    with pytest.warns(fqrc.FitWarning, match="evenly spaced from 0 to 1"):
        model = fqrc.FunctionalQuantileRegressor().fit(gains, Y[:, 0])
    expected = fqrc.FunctionalQuantileRegressor().fit(X, Y[:, 0]).predict(X)
    assert_allclose(model.predict(gains), expected)
