"""Inputs that are refused or warned of, and that each message's remedy works."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from fqrc import Concurrent, Curve, FitWarning, FunctionalResponseRegressor, Scalars, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 4))
Y = X + np.arange(4) + 0.2 * RNG.normal(size=X.shape)
DATES = pd.DataFrame({"date": pd.date_range("2021", periods=200)})
TREND = np.arange(200) / 50
DRIFTING = TREND + 0.1 * X[:, 0]


@pytest.mark.parametrize(
    "table",
    [
        DATES,
        DATES.astype(object),
        DATES.astype(str),
        DATES - DATES.min(),
        pl.from_pandas(DATES).cast(pl.Date),
        pa.table(DATES),
        dd.from_pandas(DATES, npartitions=2),
    ],
)
def test_a_date_among_scalars_is_sent_to_smooth(table):
    with pytest.raises(ValueError, match=r"as Smooth\('date'\)"):
        Regressor(terms=[Scalars("date")]).fit(table, DRIFTING)
    model = Regressor(terms=[Smooth("date")]).fit(table, DRIFTING)
    assert_allclose(np.asarray(model.predict(table)), TREND, atol=0.1)


def test_a_gap_with_nothing_beside_it_is_not_sent_to_interpolate():
    dates = DATES.copy()
    dates.iloc[3] = pd.NaT
    curves = X.copy()
    curves[3] = np.nan
    for table, term in ((dates, Smooth("date")), (curves, Scalars(1)), (curves, Curve(slice(4)))):
        model = Regressor(terms=[term])
        for missing in ("raise", "interpolate"):
            with pytest.raises(ValueError, match="interpolate-or-drop") as refusal:
                model.set_params(missing=missing).fit(table, DRIFTING)
            assert 'Pass missing="interpolate"' not in str(refusal.value)
        for missing in ("drop", "interpolate-or-drop"):
            assert model.set_params(missing=missing).fit(table, DRIFTING).n_dropped_ == 1


def test_a_response_of_three_dimensions_is_not_told_of_terms():
    channels = Y.reshape(200, 2, 2)
    model = FunctionalResponseRegressor(terms=[Scalars([0])])
    with pytest.raises(ValueError, match=r"y\[:, k\].*np.reshape\(y, \(len\(y\), -1\)\)"):
        model.fit(X, channels)
    with pytest.raises(ValueError, match=r"y\[:, k\], with FunctionalResponseRegressor"):
        Regressor().fit(X, channels)
    assert model.fit(X, channels[:, 0]).predict(X).shape == (200, 2)


def concurrent():
    return FunctionalResponseRegressor([0.25, 0.75], terms=[Concurrent(slice(None))])


HOURS = np.arange(4) / 10
LABELLED = {
    "xarray": lambda cells, labels: xr.DataArray(cells, dims=("day", "h"), coords={"h": labels}),
    "float32": lambda cells, labels: pd.DataFrame(cells, columns=labels.astype(np.float32)),
    "durations": lambda cells, labels: pd.DataFrame(cells, columns=pd.to_timedelta(labels, "s")),
    "nested": lambda cells, labels: pd.concat({"x": pd.DataFrame(cells, columns=labels)}, axis=1),
    "polars": lambda cells, labels: pl.DataFrame(cells, schema=list(map(str, labels))),
    "dask": lambda cells, labels: dd.from_pandas(pd.DataFrame(cells, columns=labels), 2),
}


@pytest.mark.parametrize("form", LABELLED)
def test_a_concurrent_in_another_order_is_refused(form):
    y = LABELLED["xarray"](Y, HOURS)
    with pytest.raises(ValueError, match="y has them in another order"):
        concurrent().fit(LABELLED[form](X[:, ::-1], HOURS[::-1]), y)


def test_a_concurrent_is_taken_in_order_or_without_labels():
    y = pd.DataFrame(Y, columns=list("abcd"))
    table = pd.DataFrame(X, columns=list("abcd"))
    with pytest.raises(ValueError, match=r"np.asarray\(y\)"):
        concurrent().fit(table[list("bacd")], y)
    assert concurrent().fit(table, y).score(table, y) > 0.7
    mislabelled = table.set_axis(list("dcba"), axis=1)
    assert concurrent().fit(mislabelled, np.asarray(y)).score(mislabelled, Y) > 0.7


@pytest.mark.parametrize("y", [pd.DataFrame(Y, columns=list("abcd")), LABELLED["xarray"](Y, HOURS)])
def test_one_curve_in_another_order_is_refused(y):
    model = concurrent().fit(X, y)
    curve = y.iloc[0] if isinstance(y, pd.DataFrame) else y[0]
    with pytest.raises(ValueError, match=r"another order.*values.to_numpy\(\)"):
        model.predict_cdf(X, curve[::-1])
    with pytest.raises(ValueError, match="another order"):
        model.plot_forecast(X[:1], curve[::-1])
    assert_allclose(model.predict_cdf(X, curve), model.predict_cdf(X, Y[0]))


@pytest.mark.parametrize(
    "y",
    [
        pd.Series(list(Y)),
        pd.Series(list(Y)).to_numpy(),
        pd.Series(Y.tolist(), dtype=pd.ArrowDtype(pa.list_(pa.float64()))),
        pl.Series(Y),
        pl.Series(Y.tolist()),
        pa.array(Y.tolist()),
        pa.chunked_array([pa.array(Y.tolist(), pa.list_(pa.float64(), 4))]),
    ],
)
def test_a_series_of_arrays_is_a_table_of_curves(y):
    model = FunctionalResponseRegressor(terms=[Scalars([0])])
    expected = model.fit(X, Y).score(X, Y)
    assert model.fit(X, y).score(X, y) == pytest.approx(expected)


def test_a_series_of_arrays_keeps_its_gaps_and_its_index():
    model = FunctionalResponseRegressor(terms=[Scalars([0])])
    gappy = np.vstack([np.full(4, np.nan), Y[1:]])
    expected = model.fit(X, gappy).predict(X)
    for series in (pd.Series, pl.Series):
        assert_allclose(model.fit(X, series([None, *Y[1:].tolist()])).predict(X), expected)
        with pytest.raises(ValueError, match="one length, with NaN"):
            model.fit(X, series([*Y[1:].tolist(), [1.0]]))
    with pytest.warns(FitWarning, match="same index as X, in another order"):
        model.fit(pd.DataFrame(X), pd.Series(list(Y))[::-1])


def test_integers_too_wide_for_numpy_are_labels():
    ids = np.arange(200) % 20
    wide = pl.Series([2**100 + int(k) for k in ids], dtype=pl.Int128)
    model = Regressor(terms=[Scalars([0])])
    expected = model.fit(X, Y[:, 0], groups=ids).covariance_
    assert_allclose(model.fit(X, Y[:, 0], groups=wide).covariance_, expected)


def serial_covariance(time):
    noise = np.random.default_rng(1).normal(size=(len(time), 2))
    x, errors = lfilter([1], [1, -0.8], noise, axis=0).T
    return Regressor(terms=[Scalars([0])]).fit(x[:, None], x + errors, time=time).covariance_


@pytest.mark.parametrize("start", ["1985-05-05", "2024-02-29T23:59:59.9995", "2090"])
@pytest.mark.parametrize("step", [1, 3, 1000])
def test_stamps_microseconds_apart_are_as_good_as_integers(start, step):
    counts = np.delete(np.arange(1000), np.s_[400:420])
    stamps = np.datetime64(start, "ns") + (step * counts).astype("m8[us]")
    assert_allclose(serial_covariance(stamps), serial_covariance(counts))


def test_finer_stamps_are_sent_to_durations():
    counts = np.arange(1000)
    stamps = np.datetime64("2024", "ns") + (100 * counts).astype("m8[ns]")
    with pytest.warns(FitWarning, match=r"Pass time - time.min\(\)"):
        serial_covariance(stamps)
    assert_allclose(serial_covariance(stamps - stamps.min()), serial_covariance(counts))
