"""A label, a time or an axis means the same after a file or a library has changed its type."""

import datetime
import io
from decimal import Decimal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fqrc
from fqrc import Curve, Factor, FitWarning
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._rows import source

RNG = np.random.default_rng(0)
CODE = np.arange(240) % 8
X = RNG.normal(size=(240, 6))
Y = X.sum(axis=1) + 3.0 * CODE + RNG.normal(size=240)
DAYS = pd.date_range("2024-03-28", periods=8)[CODE]
LABELS = {
    "ids with zeros": np.char.add("00", CODE.astype(str)),
    "dates": DAYS.date,
    "stamps": DAYS + pd.Timedelta("90min"),
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "durations": pd.to_timedelta(7 * CODE - 9, "h").as_unit("ns"),
    "times of day": [datetime.time(k, 30) for k in CODE],
    "bytes": [b"site %d" % k for k in CODE],
    "decimals": [Decimal(f"{k}.10") for k in CODE],
    "float32": (CODE / 10 + 0.01).astype("f4"),
    "booleans": CODE > 3,
}


def shrunk(values):
    model = Regressor(terms=[Factor("site", shrink=True)], smoothing={"site": 0.1})
    return model.fit(pd.DataFrame({"site": values}), Y)


@pytest.mark.parametrize("kind", LABELS)
def test_levels_survive_other_libraries_a_csv_file_and_saving(kind, tmp_path):
    frame = pd.DataFrame({"site": LABELS[kind]})
    model = shrunk(LABELS[kind])
    expected = model.predict(frame)
    assert np.ptp(expected) > 8
    model.save(tmp_path / "model")
    loaded = fqrc.load(tmp_path / "model")
    assert list(loaded.effects_["site"]) == list(model.effects_["site"])
    read = pd.read_csv(io.StringIO(frame.to_csv(index=False)))
    for other in (pl.from_pandas(frame), pa.table(frame), frame.astype("category"), read):
        assert_array_equal(loaded.predict(other), expected)
        assert_allclose(loaded.fit(other, Y).predict(frame), expected, atol=1e-6)
        loaded = fqrc.load(tmp_path / "model")


def test_float32_finds_the_double_that_it_rounds():
    doubles = pd.DataFrame({"site": CODE / 10 + 0.01})
    for fitted, new in ((doubles, doubles.astype("f4")), (doubles.astype("f4"), doubles)):
        model = shrunk(fitted["site"])
        assert_array_equal(model.predict(new), model.predict(fitted))


def test_different_ids_stay_different():
    model = shrunk(np.array(["07", "7", "1.10", "a", "b", "c", "d", "e"])[CODE])
    for label in (7, "1.1"):
        assert model.predict(pd.DataFrame({"site": [label]})) == model.intercept_


def test_a_level_is_a_value_and_is_found_by_its_text():
    text = "2024-03-30 00:00:00"
    frame = pd.DataFrame(X).add_prefix("h").assign(day=DAYS, lag=LABELS["durations"])
    model = Regressor(terms=[Factor("day", reference=text)]).fit(frame, Y)
    effects = model.effects_["day"]
    assert next(iter(effects)) == datetime.datetime(2024, 3, 28)
    for form in (text, "2024-03-30", datetime.date(2024, 3, 30), np.datetime64(text), DAYS[2]):
        assert form in effects
        assert effects[form] == effects.get(form) == 0
        assert model.effect_interval(form) == (0, 0)
    with pytest.raises(KeyError):
        effects["2023-03-30"]
    for column in (DAYS, DAYS.date, LABELS["durations"], LABELS["zoned"]):
        by = pd.Categorical(column)
        model = Regressor(terms=[Curve(slice(6), "load", by="day")], smoothing=1.0)
        assert list(model.fit(frame.assign(day=by), Y).slopes_) == [
            f"load[{level}]" for level in by.categories
        ]


def test_hardly_any_known_label_warns_once_and_changes_no_value(monkeypatch):
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 50)
    model = shrunk(np.char.add("s", CODE.astype(str)))
    new = pd.DataFrame({"site": ["s7", *np.char.add("S", CODE.astype(str))]})
    with pytest.warns(FitWarning, match="Hardly any label in column 'site'.* 1 of 241") as caught:
        together = model.predict(new)
    assert len(caught) == 1
    assert_array_equal(together[:3], [model.predict(new[k : k + 1])[0] for k in range(3)])
    some_new = pd.concat([new[1:60], new[:1].loc[[0] * 100]])
    assert np.count_nonzero(model.predict(some_new) == model.intercept_) == 59


def test_an_unseen_by_level_is_not_told_to_shrink():
    frame = pd.DataFrame(X).add_prefix("h").assign(site=np.where(CODE % 2, "a", "b"))
    terms = [Curve(slice(6), by="site"), Factor("site", shrink=True)]
    with pytest.raises(ValueError, match=r"\['c'\].*fit rows of every level\.$"):
        Regressor(terms=terms).fit(frame, Y).predict(frame.assign(site="c"))


def errors(X=X, **tags):
    lag = 5 if "time" in tags else None
    return Regressor(smoothing=1.0, max_lag=lag).fit(X, Y, **tags).covariance_


@pytest.mark.parametrize("frequency", ["D", "W", "M", "Q", "Y"])
def test_periods_and_their_text_are_steps_of_time(frequency):
    periods = pd.period_range("1901-01-01", periods=240, freq=frequency)
    for time in (periods, periods.astype(str), pd.Series(periods).astype("category")):
        assert_allclose(errors(time=time), errors(time=np.arange(240)))


@pytest.mark.parametrize("lazy", [False, True])
def test_integers_that_look_like_dates_warn_once(lazy):
    digits = pd.date_range("2023-11-01", periods=240).strftime("%Y%m%d")
    curves = da.from_array(X, chunks=80) if lazy else X
    with dask.config.set(scheduler="synchronous"):
        with pytest.warns(FitWarning, match="look like dates") as caught:
            errors(curves, time=digits.astype(int).to_numpy())
        assert sum("look like dates" in str(warning.message) for warning in caught) == 1
        counter = 20240101 + np.arange(240)
        assert_allclose(errors(curves, time=counter), errors(curves, time=digits))
    with pytest.raises(ValueError, match=r"time must hold numbers, dates.*'20241301'"):
        errors(time=["20241301", *digits[1:]])


def test_groups_of_several_parts_or_of_many_dictionaries():
    group = np.arange(240) // 4
    pairs = pd.MultiIndex.from_arrays([group // 2, group % 2])
    for groups in (pairs, list(pairs)):
        assert_allclose(errors(groups=groups), errors(groups=group))
    # Each file's codes are of one byte, and all the labels need two.
    homes = np.char.add("home", np.arange(240).astype(str)).reshape(2, -1)
    files = [pa.array(pd.Categorical(names)) for names in homes]
    assert_allclose(errors(groups=pa.chunked_array(files)), errors(groups=np.arange(240)))


STAMPS = pd.Timestamp("2024-03-01") + pd.to_timedelta([0, 1, 2, 6, 12, 23], "h")
AXES = {
    "numbers": np.linspace(1100.1, 2498.3, 6),
    "datetimes": STAMPS,
    "zoned": STAMPS.tz_localize("Asia/Tokyo"),
    "durations": STAMPS - STAMPS[0],
    "times of day": STAMPS.time,
}


@pytest.mark.parametrize("kind", AXES)
def test_an_axis_is_the_grid_and_is_checked_across_formats(kind):
    def forms(order):
        axis, values = AXES[kind][order], X[:, order]
        frame = pd.DataFrame(values, columns=axis)
        return xr.DataArray(values, dims=("row", "t"), coords={"t": axis}), frame

    expected = Regressor(grid=AXES[kind], smoothing=1.0).fit(X, Y).predict(X)
    array, frame = forms(slice(None))
    for fitted, grid in ((array, None), (frame, AXES[kind])):
        model = Regressor(grid=grid, smoothing=1.0).fit(fitted, Y)
        for new, backwards in zip((array, frame), forms(slice(None, None, -1)), strict=True):
            assert_allclose(model.predict(new), expected)
            with pytest.raises(ValueError, match="order"):
                model.predict(backwards)
        assert_allclose(model.predict(pd.DataFrame(X) if grid is None else X), expected)


def test_an_axis_may_come_back_as_float32():
    axis = AXES["numbers"]
    array = xr.DataArray(X, dims=("row", "nm"), coords={"nm": axis})
    single = array.assign_coords(nm=axis.astype("f4"))
    for fitted in (array, array.to_pandas()):
        model = Regressor(smoothing=1.0).fit(fitted, Y)
        for new in (single, single.to_pandas()):
            assert_allclose(model.predict(new), model.predict(X))
        with pytest.raises(ValueError, match="grid differs"):
            model.predict(array.assign_coords(nm=axis + 0.01))


def test_a_pandas_column_of_arrays_is_a_curve():
    frame = pd.DataFrame({"load": [None, *X[1:]]})
    model = Regressor(terms=[Curve("load")], smoothing=1.0, missing="drop").fit(frame, Y)
    expected = Regressor(smoothing=1.0).fit(X[1:], Y[1:])
    assert_allclose(model.predict(frame[1:]), expected.predict(X[1:]))
    with pytest.raises(ValueError, match=r"Column 'load'.*one fixed size.*row 239"):
        model.fit(pd.DataFrame({"load": [*X[1:], X[0, :4]]}), Y)
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        lazy = dd.from_pandas(frame, npartitions=2)
        with pytest.raises(ValueError, match=r"Column 'load'.*fixed size"):
            Regressor(terms=[fqrc.Scalars("load")]).fit(lazy, Y)


def test_a_polars_query_is_told_to_collect():
    with pytest.raises(ValueError, match=r"X is a lazy frame.*X\.collect\(\)"):
        Regressor().fit(pl.DataFrame(X).lazy(), Y)
    with pytest.raises(ValueError, match=r"y\.collect\(\)"):
        Regressor().fit(X, pl.DataFrame({"y": Y}).lazy())
