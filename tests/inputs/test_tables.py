"""Every way of holding the same numbers gives the same fit, with no copy and no damage."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._rows import source


def frame(X):
    return pd.DataFrame(X).add_prefix("t")


FORMS = {
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "float32": lambda X: X.astype("f4"),
    "float16": lambda X: X.astype("f2"),
    "longdouble": lambda X: X.astype(np.longdouble),
    "integer": lambda X: X.astype("i4"),
    "big-endian": lambda X: X.astype(">f8"),
    "object": lambda X: X.astype(object),
    "list": lambda X: X.tolist(),
    "masked": lambda X: np.ma.array(X, mask=np.zeros(X.shape, bool)),
    "pandas": frame,
    "pandas view": lambda X: pd.DataFrame(X, copy=False),
    "pandas mixed": lambda X: frame(X).astype({"t1": "i2", "t2": "f4", "t5": object, "t7": ">f8"}),
    "pandas nullable": lambda X: frame(X).convert_dtypes(),
    "pandas arrow": lambda X: frame(X).astype("double[pyarrow]"),
    "polars": lambda X: pl.DataFrame(X),
    "arrow": lambda X: pa.table(frame(X).astype({"t1": "i2", "t2": "f4"})),
    "arrow chunked": lambda X: pa.concat_tables([pa.table(frame(x)) for x in (X[:9], X[9:])]),
    "xarray": xr.DataArray,
    "polars chunked": lambda X: pl.concat(
        [pl.DataFrame(X[:9]), pl.DataFrame(X[9:])], rechunk=False
    ).cast(pl.Int32),
}


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 611)


@pytest.mark.parametrize("form", FORMS)
def test_forms_agree_and_are_left_as_they_were(curves, form, method):
    X = np.round(100 * curves.X)
    options = {"method": method, "subsample_size": 400, "smoothing": 1.0, "random_state": 0}
    expected = Regressor(**options).fit(X, curves.y).predict(X)
    given = FORMS[form](X.copy())
    assert_array_equal(Regressor(**options).fit(given, curves.y.tolist()).predict(given), expected)
    assert_array_equal(np.asarray(given, dtype=float), X)


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize(
    "form", [lambda y: y[:, None], pd.Series, pd.DataFrame, pl.Series, lambda y: y.astype(">f8")]
)
def test_forms_of_y(curves, form):
    model = Regressor(smoothing=1.0)
    assert (
        model.fit(curves.X, form(curves.y)).objective_ == model.fit(curves.X, curves.y).objective_
    )


GAPPED = {
    "nan": lambda X: X,
    "masked": lambda X: np.ma.array(np.nan_to_num(X, nan=np.inf), mask=np.isnan(X)),
    "nullable": lambda X: frame(X).astype("Float64"),
    "arrow": lambda X: frame(X).astype("double[pyarrow]"),
    "polars": lambda X: pl.DataFrame(X).fill_nan(None),
    "arrow table": lambda X: pa.table(frame(X)),
}


@pytest.fixture
def gapped(curves):
    return np.where(np.random.default_rng(0).random(curves.X.shape) < 0.02, np.nan, curves.X)


@pytest.mark.parametrize("form", GAPPED)
def test_interpolation_is_the_fit_of_the_filled_curves(curves, gapped, form, method):
    grid = curves.grid**2
    filled = np.array([np.interp(grid, grid[row == row], row[row == row]) for row in gapped])
    options = {
        "method": method,
        "subsample_size": 400,
        "smoothing": 0.1,
        "grid": grid,
        "random_state": 0,
    }
    given = GAPPED[form](gapped.copy())
    found = Regressor(missing="interpolate", **options).fit(given, curves.y).predict(given)
    assert_allclose(found, Regressor(**options).fit(filled, curves.y).predict(filled), atol=1e-7)
    with pytest.raises(ValueError, match=r'gap \(NaN\) in row \d+.*missing="interpolate"'):
        Regressor(**options).fit(given, curves.y)


@pytest.mark.parametrize("copies", [1, 15])
def test_dropping_leaves_out_and_counts_incomplete_rows(curves, gapped, method, copies):
    X = np.tile(gapped, (copies, 1))
    y = np.tile(curves.y, copies) + np.random.default_rng(1).normal(size=len(X))
    y[::10] = np.nan
    complete = ~np.isnan(X).any(axis=1) & ~np.isnan(y)
    options = {"method": method, "subsample_size": 400, "smoothing": 0.1, "random_state": 0}
    model = Regressor(missing="drop", **options).fit(X, y)
    assert (model.n_dropped_, model.n_rows_) == ((~complete).sum(), complete.sum())
    assert f"{model.n_dropped_:,} dropped" in model.summary()
    assert_array_equal(np.isnan(model.predict(X)), np.isnan(X).any(axis=1))
    assert model.score(X, y) == pytest.approx(model.score(X[complete], y[complete]))
    if model.subsample_indices_ is None:
        kept = Regressor(**options).fit(X[complete], y[complete])
        tolerance = 1e-12 if model.method_ == "full" else 1e-3
        assert model.objective_ == pytest.approx(kept.objective_, rel=tolerance)
    else:
        assert complete[model.subsample_indices_].all()
        assert model.subsample_weights_.sum() == pytest.approx(complete.sum(), rel=0.15)


@pytest.mark.parametrize(
    ("missing", "cells", "value", "message"),
    [
        ("interpolate", np.s_[700], np.nan, "no value at all.*row 700"),
        ("interpolate", np.s_[700, 3], np.inf, "inf in row 700, column 3"),
        ("drop", np.s_[700, 3], -np.inf, "-inf in row 700, column 3"),
        ("drop", np.s_[:, 3], np.nan, "no complete row"),
    ],
)
def test_what_cannot_be_mended(curves, missing, cells, value, message):
    X = curves.X.copy()
    X[cells] = value
    with pytest.raises(ValueError, match=message):
        Regressor(missing=missing).fit(X, curves.y)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("column", [np.array(["1.5"] * 1500), np.arange(1500).astype("M8[ms]")])
def test_a_text_or_date_column_is_named(curves, kind, column):
    with pytest.raises(ValueError, match="Column 'when' of X has type"):
        Regressor().fit(kind({"a": curves.y, "when": column, "b": curves.y}), curves.y)


@pytest.mark.parametrize(
    "form", ["memory map", "fortran", "pandas", "polars", "arrow", "integer", "masked"]
)
@pytest.mark.parametrize("method", ["flopt", "full"])
def test_the_curves_are_never_copied_whole(tmp_path, monkeypatch, form, method):
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 2**18)
    data = fqrc.datasets.make_curves(150_000, random_state=0)
    if form == "memory map":
        np.save(tmp_path / "X.npy", data.X)
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    else:
        X = FORMS[form](100 * data.X)
    model = Regressor(method=method, subsample_size=1000, missing="interpolate", random_state=0)
    tracemalloc.start()
    model.fit(X, data.y).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * data.X.nbytes


def test_a_null_among_objects_is_a_gap(curves):
    X = curves.X.astype(object)
    X[3, 4] = pd.NA
    assert Regressor(missing="drop", smoothing=1.0).fit(X, curves.y).n_dropped_ == 1


@pytest.mark.parametrize(("X", "kind"), [("curves.csv", "str"), ({"a": [1.0]}, "dict")])
def test_what_is_not_a_table_is_named(X, kind):
    with pytest.raises(ValueError, match=f"X must be an array.*got a {kind}"):
        Regressor().fit(X, [1.0])


def nested(X):
    lists = pa.FixedSizeListArray.from_arrays(pa.array(X.ravel()), X.shape[1])
    return pa.table({"note": ["a"] * len(X), "load": lists, "age": X[:, 0] ** 2})


def pivoted(X):
    table = pd.DataFrame(X, columns=pd.MultiIndex.from_product([["load"], range(X.shape[1])]))
    table.insert(0, ("note", ""), "a")
    table["age", ""] = X[:, 0] ** 2
    return table


NESTED = {
    "arrow": nested,
    "polars": lambda X: pl.from_arrow(nested(X)),
    "pandas": lambda X: nested(X).to_pandas(types_mapper=pd.ArrowDtype),
    "pivot": pivoted,
}


@pytest.mark.parametrize("form", NESTED)
def test_one_name_stands_for_a_curve_of_lists_or_under_a_multi_index(curves, form):
    plain = np.c_[curves.X, curves.X[:, 0] ** 2]
    expected = Regressor(terms=[fqrc.Curve(slice(30)), fqrc.Scalars(30)]).fit(plain, curves.y)
    table = NESTED[form](curves.X)
    for age in ("age", -1):
        model = Regressor(terms=[fqrc.Curve("load"), fqrc.Scalars(age)]).fit(table, curves.y)
        assert_array_equal(model.predict(table[700:]), expected.predict(plain[700:]))
    assert list(model.slopes_) == ["load"]
    assert "age" in model.summary()


@pytest.mark.parametrize("kind", [lambda table: table, pl.from_arrow])
def test_a_null_list_is_a_gap_and_a_list_of_any_size_is_refused(curves, kind):
    rows = [None, *curves.X[1:].tolist()]
    table = kind(pa.table({"x": pa.array(rows, pa.list_(pa.float64(), 30))}))
    assert Regressor(missing="drop").fit(table, curves.y).n_dropped_ == 1
    with pytest.raises(ValueError, match=r"Column 'x'.*fixed size"):
        Regressor().fit(kind(pa.table({"x": rows})), curves.y)


def test_interpolate_or_drop_fills_what_it_can(curves, gapped, method):
    y = curves.y.copy()
    gapped[5], y[::10] = np.nan, np.nan
    kept = ~np.isnan(y) & (np.arange(1500) != 5)
    options = {"method": method, "subsample_size": 400, "smoothing": 0.1, "random_state": 0}
    model = Regressor(missing="interpolate-or-drop", **options).fit(gapped, y)
    assert model.n_rows_ == kept.sum()
    assert np.flatnonzero(np.isnan(model.predict(gapped))).tolist() == [5]
    if model.method_ == "full":
        other = Regressor(missing="interpolate", **options).fit(gapped[kept], y[kept])
        assert model.objective_ == pytest.approx(other.objective_, rel=1e-12)
    else:
        assert kept[model.subsample_indices_].all()


def test_curves_that_are_mostly_gaps_are_counted(curves):
    X = curves.X.copy()
    X[[3, 700, 1499], 1:], X[9, 15:] = np.nan, np.nan
    with pytest.warns(fqrc.FitWarning, match="In 3 of the rows read, a curve was mostly gaps"):
        model = Regressor(missing="interpolate").fit(X, curves.y)
    with pytest.warns(fqrc.FitWarning, match=r"In 1 of the rows.* first is row 3\."):
        model.predict(X[:10])
    with pytest.warns(fqrc.FitWarning, match="In 2 of the rows.* first is row 690"):
        model.predict(X[10:])


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (np.ones((9, 2, 5)), np.ones(9), r"reshape\(len\(X\), -1\).*each channel a Curve"),
        (np.ones((9, 5)), np.ones((9, 5)), "y has 5 columns.*FunctionalResponseRegressor"),
    ],
)
def test_the_real_cause_of_a_wrong_shape_is_named(X, y, message):
    with pytest.raises(ValueError, match=message):
        Regressor().fit(X, y)
