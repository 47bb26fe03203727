"""A backtest splits and routes as scikit-learn does, and says when the splits leak."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import (
    BaseCrossValidator,
    GroupKFold,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from fqrc import Factor, FitWarning, FunctionalQuantileRegressor, Scalars, Smooth, backtest
from fqrc._inputs import subsets


def panel():
    """Ten sites on 40 days, sorted by site."""
    rng = np.random.default_rng(0)
    site, day = np.divmod(np.arange(400), 40)
    X = pd.DataFrame({"x": rng.normal(size=400), "site": site, "day": day})
    X["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    return X, X["x"] + day / 10 + rng.normal(size=400)


def linear():
    return FunctionalQuantileRegressor(terms=[Scalars([0])])


class ByData(BaseCrossValidator):
    """It reads all three arguments, and declares none."""

    def get_n_splits(self, X=None, y=None, groups=None):
        return 1

    def split(self, X, y=None, groups=None):
        held = (X["x"] > 0) & (y > 2) & (groups < 7)
        yield np.flatnonzero(~held), np.flatnonzero(held)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cv", [ByData(), GroupKFold(2), TimeSeriesSplit(2)])
def test_the_splits_are_those_of_cross_validate(cv):
    X, y = panel()
    groups = None if isinstance(cv, TimeSeriesSplit) else X["site"]
    expected = cross_validate(linear(), X, y, groups=groups, cv=cv, return_indices=True)["indices"]
    piped = Pipeline([("model", linear())])
    for model, key in (linear(), "groups"), (piped, "model__groups"):
        found = backtest(model, X, y, cv, params={key: "site"})
        assert_array_equal(found.rows, np.concatenate(expected["test"]))


def test_a_pipelines_bare_groups_are_for_the_splitter():
    X, y = panel()
    model, params = Pipeline([("model", linear())]), {"groups": "site"}
    assert X["site"][backtest(model, X, y, ByData(), params=params).rows].max() == 6
    with pytest.warns(UserWarning, match="ignored by TimeSeriesSplit"):
        backtest(model, X, y, TimeSeriesSplit(2), params=params)


def test_a_splitter_that_takes_no_groups_gets_none():
    class Halves:
        def split(self, X, y):
            yield X.index < 200, X.index >= 200

    assert backtest(linear(), *panel(), Halves(), params={"groups": "site"}).rows[0] == 200


def test_the_weights_are_the_final_estimators_own():
    X, y = panel()
    X, ones = X[["x"]].to_numpy(), np.ones(400)
    weights = 1.0 * (np.arange(400) // 50 != 5)
    y = y + 100 * (weights == 0)

    def run(model, params):
        found = backtest(model, X, y, TimeSeriesSplit(3), calibration=50, params=params)
        return [*found.predictions, found.evaluation.check_loss]

    expected = run(linear(), {"sample_weight": weights})
    assert max(expected) < 10
    model = Pipeline([("scale", StandardScaler()), ("end", Pipeline([("model", linear())]))])
    params = {"scale__sample_weight": ones, "end__model__sample_weight": weights}
    assert_allclose(run(model, params), expected, atol=1e-8)
    with sklearn.config_context(enable_metadata_routing=True):
        model["scale"].set_fit_request(sample_weight=True)
        aliased = model["end"]["model"].set_fit_request(sample_weight="w")
        assert_allclose(run(model, {"sample_weight": ones, "w": weights}), expected, atol=1e-8)
        assert_allclose(run(aliased, {"w": weights}), expected)
        unasked = linear()
        assert_allclose(run(unasked, {"sample_weight": weights}), expected)
        assert not unasked.get_metadata_routing().consumes("fit", ["sample_weight"])
        with pytest.raises(TypeError, match="wieghts"):
            run(aliased, {"wieghts": weights})


def test_routed_groups_may_be_for_the_splitter_alone():
    X, y = panel()
    with sklearn.config_context(enable_metadata_routing=True):
        model = linear().set_fit_request(groups=False)
        found = backtest(model, X, y, GroupKFold(2), params={"groups": X["site"]})
    expected = backtest(linear(), X, y, list(GroupKFold(2).split(X, y, X["site"])))
    assert_array_equal(found.predictions, expected.predictions)


def test_a_cut_inside_a_day_is_pointed_out():
    X, y = panel()
    X = X.sort_values("day")
    y = y[X.index]
    with pytest.warns(FitWarning, match="split 1 fits and predicts rows of the same time"):
        backtest(linear(), X, y, TimeSeriesSplit(2, test_size=25), params={"time": "day"})
    backtest(linear(), X, y, TimeSeriesSplit(2, test_size=30), params={"time": "day"})
    backtest(linear(), X, y, KFold(3), params={"time": "day"})


@pytest.mark.parametrize("column", ["date", 3])
def test_a_smooth_of_dates_shows_that_a_split_sees_the_future(column):
    X, y = panel()
    model = FunctionalQuantileRegressor(terms=[Smooth(column, smoothing=1e20)])
    cv = TimeSeriesSplit(2, test_size=40)
    with pytest.warns(FitWarning, match="sees the future"):
        backtest(model, X, y, cv)
    X = X.sort_values("date")
    backtest(model, X, y[X.index], cv)


def test_splits_by_date_are_calibrated_in_any_order_of_rows():
    def run(X, y, params):
        cv = [(X["day"] < day, X["day"].between(day, day + 4)) for day in (20, 25, 30, 35)]
        found = backtest(linear(), X, y, cv, calibration=30, params=params)
        return pd.Series(found.predictions, X.index[found.rows]).sort_index()

    X, y = panel()
    with pytest.raises(ValueError, match="sort the rows by time, or give fit their time"):
        run(X, y, None)
    by_day = X.sort_values("day")
    assert_allclose(run(X, y, {"time": "date"}), run(by_day, y[by_day.index], None), atol=1e-8)


def test_arrow_tables_with_views_of_text():
    X, y = panel()
    X["site"] = X["site"].astype(str)
    model = FunctionalQuantileRegressor(terms=[Scalars("x"), Factor("site")])
    cv = KFold(2, shuffle=True, random_state=0)
    table = pa.table(pl.from_pandas(X))
    expected = backtest(model, X, y, cv).predictions
    for given in (table, table.combine_chunks().to_batches()[0]):
        found = backtest(model, given, y, cv, params={"groups": table["site"]})
        assert_allclose(found.predictions, expected)


@pytest.fixture(params=["h5py", "zarr"])
def store(request, tmp_path):
    library = pytest.importorskip(request.param)
    if request.param == "zarr":
        yield lambda name, values: library.array(values, chunks=(64, *values.shape[1:]))
        return
    with library.File(tmp_path / "data.h5", "w") as file:
        yield lambda name, values: file.create_dataset(name, data=values)


@pytest.mark.parametrize("block_cells", [100, 10**6])
@pytest.mark.parametrize("cv", [TimeSeriesSplit(2), ShuffleSplit(2, test_size=99, random_state=0)])
def test_stored_arrays(store, cv, block_cells, monkeypatch):
    monkeypatch.setattr(subsets, "STORED_BLOCK_CELLS", block_cells)
    X, y = panel()
    X, y = X[["x", "day"]].to_numpy(), y.to_numpy()
    model = FunctionalQuantileRegressor(0.37, terms=[Scalars([0, 1])])
    found = backtest(model, store("X", X), store("y", y), cv)
    expected = backtest(model, X, y, cv)
    assert_array_equal(np.sort(found.rows), np.sort(expected.rows))
    assert_allclose(found.evaluation.check_loss, expected.evaluation.check_loss)


def test_a_stored_array_is_read_a_block_at_a_time(tmp_path, monkeypatch):
    h5py = pytest.importorskip("h5py")
    cells, read = [], h5py.Dataset.__getitem__

    def counting(*arguments):
        values = read(*arguments)
        cells.append(values.size)
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    rng = np.random.default_rng(0)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        X = file.create_dataset("X", data=rng.random((40_000, 100), np.float32))
        model = FunctionalQuantileRegressor(smoothing=1.0, subsample_size=500)
        for cv in [(slice(39_000), slice(39_000, None))], ShuffleSplit(1, random_state=0):
            backtest(model, X, rng.normal(size=40_000), cv)
    assert 0 < max(cells) <= subsets.STORED_BLOCK_CELLS
