import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fqrc import FitWarning, curves_from_long


@pytest.mark.parametrize("kind", ["i8", "u2", ">i4", "f4", "g"])
def test_unsorted_readings_land_in_their_cells(kind):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((40, 9)) < 0.2, np.nan, rng.normal(size=(40, 9)))
    rows, columns = rng.permutation(np.argwhere(~np.isnan(X))).T
    found, grid, ids = curves_from_long((10 * rows).astype(kind), columns / 4, X[rows, columns])
    assert_array_equal(found, X)
    assert_array_equal(grid, np.arange(9) / 4)
    assert_array_equal(ids, 10 * np.arange(40))


def test_each_curve_is_interpolated_from_its_own_times():
    rng = np.random.default_rng(1)
    ids, t, values = rng.choice(list("abcdef"), 60), rng.random(60), rng.normal(size=60)
    values[::7] = np.nan
    values[np.isin(ids, ["a", "d", "f"])] = np.nan
    grid = np.sort(np.r_[-1, t[:5], 0.5, 2])
    X, _, names = curves_from_long(ids, t, values, grid)
    for row, name in zip(X, names, strict=True):
        own = np.flatnonzero((ids == name) & ~np.isnan(values))
        own = own[np.argsort(t[own])]
        assert_allclose(row, np.interp(grid, t[own], values[own]) if len(own) else np.nan)


HOURS = pd.Series(pd.to_datetime(["2020-01-01 02:00", "2020-01-01 00:00"]))
ZONED = HOURS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
NAIVE = [datetime.datetime(2020, 1, 1, 2), datetime.datetime(2020, 1, 1)]


@pytest.mark.parametrize(
    "t", [HOURS, ZONED, list(ZONED), NAIVE, pl.Series(NAIVE), HOURS.to_numpy("M8[m]")]
)
def test_datetimes_become_seconds(t):
    X, grid, _ = curves_from_long(
        [1, 1], t, [3, 1], pd.date_range("2020-01-01", periods=3, freq="h")
    )
    assert_array_equal(X, [[1, 2, 3]])
    assert_array_equal(grid, 1577836800 + 3600 * np.arange(3))


def test_durations_become_seconds():
    assert_array_equal(curves_from_long([1, 1], HOURS - HOURS[1], [3, 1])[1], [0, 7200])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            (list("baaba"), [1, 0, 0, 1, 0], range(5)),
            "'a' has two readings at t = 0.*positions 1 and 2",
        ),
        (([1, 2], [0], [1, 2]), "one length"),
        (([1, np.nan], [0, 1], [1, 2]), "ids.*missing"),
        ((["a", np.nan], [0, 1], [1, 2]), "ids.*missing"),
        (([1, 1], [HOURS[0], pd.NaT], [1, 2]), r"t\[1\] is NaN"),
        (([1, 1], np.array([0, 1], "m8[M]"), [1, 2]), "months or years"),
        (([1, 1], np.array([2**60, 2**60 + 9], "M8[ns]"), [1, 2]), "too close"),
        ((["a", None], [0, 1], [1, 2]), "ids.*missing"),
        (([1, 1], [0, np.nan], [1, 2]), r"t\[1\] is NaN"),
        (([1, 1], np.array([0, "NaT"], "M8[s]"), [1, 2]), r"t\[1\] is NaN"),
        (([1, 1], ["0", "1"], [1, 2]), "t must hold real numbers"),
        (([1, 1], [0, 1], [1, np.inf]), r"values\[1\] is inf"),
        (([1, 1], [0, 1], [1, 2], [1, 0, 1]), "grid must be strictly increasing"),
        (([1, 1], HOURS, [1, 2], [0, 1]), "units of t"),
        (("home", "hour", "use"), r"ids must hold a column.*table\['home'\]"),
        ((np.arange(50_000), np.arange(50_000), np.ones(50_000)), "limit.*coarser grid"),
    ],
)
def test_bad_readings(arguments, message):
    with pytest.raises(ValueError, match=message):
        curves_from_long(*arguments)


def test_times_of_day_become_seconds_since_midnight():
    assert_array_equal(curves_from_long([1, 1], HOURS.dt.time, [3, 1])[1], [0, 7200])


@pytest.mark.parametrize("grid", [None, [2, 1, 0]])
def test_repeated_readings_can_be_averaged(grid):
    readings = ([1] * 6, [0, 1, 1, 1, 2, 0], [1, 2, 4, np.nan, 5, np.nan])
    X, _, _ = curves_from_long(*readings, grid, duplicates="mean")
    assert_array_equal(X, [[5, 3, 1] if grid else [1, 3, 5]])
    with pytest.raises(ValueError, match='duplicates="mean"'):
        curves_from_long(*readings, grid)


@pytest.mark.parametrize(("t", "grid"), [(HOURS - HOURS[1], [0, 1, 2]), ([2, 0], [0, 3600, 7200])])
def test_a_grid_in_other_units_warns(t, grid):
    with pytest.warns(FitWarning, match="almost none"):
        curves_from_long([1, 1], t, [3, 1], grid)


def test_whole_timestamps_for_daily_curves_are_refused():
    stamps = np.arange(24 * 3000).astype("M8[h]")
    with pytest.raises(ValueError, match=r"nearly all empty.*time of day"):
        curves_from_long(stamps.astype("M8[D]"), stamps, np.ones(len(stamps)))
