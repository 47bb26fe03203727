"""Grids that fall, or that hold times."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor

STAMPS = pd.date_range("2024-03-01", periods=30, freq="30min")
SECONDS = 1800.0 * np.arange(30)
TIMES = {
    "datetimes": STAMPS,
    "zoned": STAMPS.tz_localize("Asia/Tokyo"),
    "durations": STAMPS - STAMPS[0],
    "minutes": 30 * np.arange(30).astype("m8[m]"),
    "list": list(STAMPS - STAMPS[0]),
    "times of day": STAMPS.time,
}


@pytest.mark.parametrize("n_fourier", [None, 11])
def test_a_falling_grid_gives_the_fit_of_the_reversed_curves(curves, n_fourier, tmp_path):
    grid, X = 4000 - 3600 * curves.grid**1.2, curves.X.copy()
    X[::7, 4] = np.nan
    options = {"missing": "interpolate", "n_fourier": n_fourier, "smoothing": 1e16}
    Regressor(grid=grid, **options).fit(X, curves.y).save(tmp_path / "model")
    falling = fqrc.load(tmp_path / "model")
    rising = Regressor(grid=grid[::-1], **options).fit(X[:, ::-1], curves.y)
    assert_allclose(falling.predict(X), rising.predict(X[:, ::-1]), atol=1e-8)
    for whole in (False, True):
        assert_allclose(*(m.slope_interval(grid, 0.9, whole) for m in (falling, rising)), rtol=1e-4)
    assert falling.plot_slope().get_xlim() == (4000, 400)


@pytest.mark.parametrize("kind", TIMES)
def test_times_are_taken_and_shown_as_they_were_given(curves, kind, tmp_path):
    grid, plain = TIMES[kind], Regressor(grid=SECONDS).fit(curves.X, curves.y)
    Regressor(grid=grid).fit(curves.X, curves.y).save(tmp_path / "model")
    model = pickle.loads(pickle.dumps(fqrc.load(tmp_path / "model")))
    assert_allclose(model.slope_(grid), plain.slope_(SECONDS), rtol=1e-6)
    assert_allclose(model.slope_interval(grid[3]), plain.slope_interval(SECONDS[3]), rtol=1e-6)
    ax = model.plot_slope()
    ax.figure.canvas.draw()
    assert any(tick.get_text().endswith(":00") for tick in ax.get_xticklabels())
    assert_array_equal(model.coef_, model.fit(curves.X, curves.y).coef_)


def test_times_are_refused_on_a_grid_of_numbers(curves):
    with pytest.raises(ValueError, match="t holds durations, but the grid holds numbers"):
        Regressor().fit(curves.X, curves.y).slope_interval(np.timedelta64(1, "s"))
