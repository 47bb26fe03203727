"""Arrow's tensors and streams give the results that the same numbers give in NumPy."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from fqrc import Curve, FunctionalResponseRegressor, Scalars, backtest, curves_from_long
from fqrc import FunctionalQuantileRegressor as Regressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 6))
Y = X[:, :3] + RNG.normal(size=(90, 3))
WEIGHTS = RNG.uniform(1, 2, 90)
GROUPS = np.arange(90) // 3
TIME = np.arange(90)
GAPS = np.arange(90) % 17 == 5
# The first split's rows are a slice, and the second's must be gathered.
SPLITS = [(np.arange(60), np.arange(60, 75)), (np.r_[:40, 50:75], np.arange(75, 90))]


def tensors(matrix, gaps=None, shape=None):
    """In three chunks: one that starts within its buffer, one that is empty, and the rest."""
    width = matrix.shape[1]
    cells = np.vstack([np.ones((2, width)), matrix]).ravel()
    mask = None if gaps is None else pa.array(np.r_[False, False, gaps])
    lists = pa.FixedSizeListArray.from_arrays(cells, width, mask=mask)
    kind = pa.fixed_shape_tensor(pa.float64(), shape or [width])
    whole = pa.ExtensionArray.from_storage(kind, lists)
    return pa.chunked_array([whole[2:30], whole[30:30], whole[30:]])


HOLDERS = {
    "array": lambda column: column.combine_chunks(),
    "chunks": lambda column: column,
    "table": lambda column: pa.table({"c": column}),
    "pandas": lambda column: pa.table({"c": column}).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda column: pl.from_arrow(pa.table({"c": column})),
}


@pytest.mark.filterwarnings("ignore:.*no prediction")
@pytest.mark.parametrize("holder", HOLDERS)
def test_tensors_are_curves_and_their_nulls_are_gaps(holder):
    curves = HOLDERS[holder](tensors(X, GAPS))
    responses = HOLDERS[holder](tensors(Y, GAPS[::-1], shape=[1, 3]))
    plain_curves = np.where(GAPS[:, None], np.nan, X)
    plain_responses = np.where(GAPS[::-1, None], np.nan, Y)
    model = FunctionalResponseRegressor(missing="drop", smoothing=0.01)

    expected = model.fit(plain_curves, plain_responses).predict(plain_curves)
    assert_allclose(model.fit(curves, responses).predict(curves), expected)
    expected = backtest(model, plain_curves, plain_responses, SPLITS).predictions
    assert_allclose(backtest(model, curves, responses, SPLITS).predictions, expected)


def test_a_column_of_tensors_goes_by_its_name_and_may_have_gaps_within():
    cells = pa.array(X.ravel(), pa.float32(), mask=np.arange(X.size) == 8)
    kind = pa.fixed_shape_tensor(pa.float32(), [6])
    column = pa.ExtensionArray.from_storage(kind, pa.FixedSizeListArray.from_arrays(cells, 6))
    table = pa.table({"w": WEIGHTS, "c": column, "unused": tensors(X, shape=[2, 3])})
    plain = np.c_[WEIGHTS, X.astype(np.float32)]
    plain[1, 3] = np.nan
    named = Regressor(terms=[Curve("c"), Scalars("w")], missing="interpolate")
    placed = Regressor(terms=[Curve(slice(1, 7)), Scalars([0])], missing="interpolate")
    expected = placed.fit(plain, Y[:, 0]).predict(plain)
    assert_allclose(named.fit(table, Y[:, 0]).predict(table), expected, atol=1e-5)


def test_a_tensor_of_several_curves_is_refused_with_a_remedy():
    column = tensors(X, shape=[2, 3])
    for holder in HOLDERS.values():
        with pytest.raises(ValueError, match="must hold numbers along one axis"):
            Regressor().fit(holder(column), Y[:, 0])
    expected = Regressor().fit(X, Y[:, 0]).coef_
    for flat in (
        column.cast(column.type.storage_type),
        HOLDERS["polars"](column)["c"].ext.storage(),
    ):
        assert_allclose(Regressor().fit(flat, Y[:, 0]).coef_, expected)


class Once:
    """It has nothing but a stream, which it gives once."""

    def __init__(self, values):
        self._source = pa.chunked_array([values]) if values.ndim == 1 else table_of(values)

    def __arrow_c_stream__(self, requested_schema=None):
        source = self._source
        if source is None:
            raise RuntimeError("the stream was consumed")
        self._source = None
        return source.__arrow_c_stream__(requested_schema)


def table_of(values):
    if values.ndim == 1:
        return pa.table({"v": values})
    return pa.table({"c": tensors(values)})


def reader(values):
    return table_of(values).to_reader(max_chunksize=20)


def answers(give, curves):
    """Every method that takes data, with each argument made anew by ``give``."""
    y = Y if curves else Y[:, 0]
    kind = FunctionalResponseRegressor if curves else Regressor
    model = kind([0.25, 0.75], smoothing=0.01)
    model.fit(give(X), give(y), give(WEIGHTS), groups=give(GROUPS), time=give(TIME))
    yield model.predict(give(X))
    yield model.quantile_interval(give(X))
    yield model.predict_interval(give(X), 0.5)
    yield model.predict_cdf(give(X), give(y))
    yield model.contrast(give(X), give(X[::-1]))
    yield model.score(give(X), give(y), give(WEIGHTS))
    yield model.evaluate(give(X), give(y)).share_below
    yield model.calibrate(give(X), give(y)).offsets_
    tags = {"groups": give(GROUPS), "time": give(TIME)}
    yield model.calibrate(give(X), give(y), give(WEIGHTS), cv=SPLITS, **tags).offsets_
    params = {"sample_weight": give(WEIGHTS), "groups": give(GROUPS), "time": give(TIME)}
    yield backtest(model, give(X), give(y), SPLITS, params=params).predictions


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@pytest.mark.parametrize("curves", [False, True])
def test_every_method_reads_a_stream_only_once(curves):
    expected = list(answers(np.asarray, curves))
    for give in (Once, reader):
        for found, plain in zip(answers(give, curves), expected, strict=True):
            assert_allclose(found, plain, atol=1e-9)


def test_long_readings_may_be_streams():
    ids, times = np.divmod(np.arange(X.size), 6)
    assert_allclose(curves_from_long(Once(ids), Once(times), Once(X.ravel()))[0], X)


@pytest.mark.parametrize("give", [Once, reader])
def test_a_spent_stream_is_refused_with_a_remedy(give):
    stream = give(X)
    model = Regressor().fit(stream, Y[:, 0])
    with pytest.raises(ValueError, match=r"only once.* X = pyarrow.table\(X\)"):
        model.predict(stream)
    kept = pa.table(give(X))
    assert_allclose(Regressor().fit(kept, Y[:, 0]).predict(kept), model.predict(X))


def test_a_stream_asks_for_pyarrow(monkeypatch):
    stream = Once(X)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        Regressor().fit(stream, Y[:, 0])
