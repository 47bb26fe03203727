"""Predictions far outside the fitted responses get one warning, and ordinary ones get none."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fqrc
from fqrc import FitWarning, FunctionalQuantileRegressor, FunctionalResponseRegressor, Scalars

LEVELS = [0.05, 0.5, 0.95]
TERMS = [Scalars([0])]


def fitted(curves=False, **options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1))
    y = np.exp(0.5 * X + 0.3 * rng.normal(size=(400, 4)))
    if curves:
        return FunctionalResponseRegressor(LEVELS, terms=TERMS, **options).fit(X, y), X, y
    model = FunctionalQuantileRegressor(LEVELS, terms=TERMS, **options)
    return model.fit(X, y[:, 0]), X, y[:, 0]


def only_warning(call, *arguments):
    with pytest.warns(FitWarning) as caught:
        call(*arguments)
    assert len(caught) == 1
    return str(caught[0].message)


@pytest.mark.parametrize("curves", [False, True])
@pytest.mark.parametrize(("transform", "fill"), [(None, 9999), ("log", 999), ("log", -999)])
def test_each_method_names_the_rows_once(curves, transform, fill):
    model, X, y = fitted(curves, response_transform=transform)
    X[[7, 300]] = fill
    calls = [(model.predict, X), (model.predict_interval, X)]
    calls += [(model.score, X, y), (model.evaluate, X, y)]
    for call in calls:
        message = only_warning(*call)
        assert f"from {y.min():.6g} to {y.max():.6g}" in message
        assert "2 of the rows" in message and "7, 300." in message
        assert ("lags" in message) == (transform is not None)


@pytest.mark.parametrize("curves", [False, True])
def test_rows_of_no_weight_neither_widen_the_range_nor_warn(curves):
    model, X, y = fitted(curves)
    weights = np.arange(400) > 0
    y[0] = 1e9
    X[0] = 9999
    assert model.fit(X, y, sample_weight=weights).score(X, y, weights) > 0.3
    assert f"to {y[1:].max():.6g}" in only_warning(model.predict, X)


def test_a_lag_on_another_scale_warns_and_its_remedies_work():
    rng = np.random.default_rng(0)
    logs = np.zeros(600)
    for day in range(1, 600):
        logs[day] = 0.9 * logs[day - 1] + 0.2 * rng.normal()
    lag, price = 40 * np.exp(logs[:-1, None]), 40 * np.exp(logs[1:])
    model = FunctionalQuantileRegressor(terms=TERMS, response_transform="log").fit(lag, price)
    assert "lags" in only_warning(model.predict, [[900]])
    assert model.fit(np.log(lag), price).predict(np.log([[900]])) < 900
    assert model.set_params(response_transform=None).fit(lag, price).predict([[900]]) < 900


@pytest.mark.parametrize(("transform", "ahead"), [(None, 6), ("log", 2)])
def test_a_trend_may_be_carried_on(transform, ahead):
    time = np.linspace(0, 1, 300)[:, None]
    y = np.exp(time[:, 0] + 0.05 * np.random.default_rng(0).normal(size=300))
    model = FunctionalQuantileRegressor(terms=TERMS, response_transform=transform).fit(time, y)
    assert model.predict(ahead * time).max() > 2 * y.max()


def test_the_range_is_saved(tmp_path):
    model, _, _ = fitted()
    model.save(tmp_path / "model.fqrc")
    expected = only_warning(model.predict, [[9999]])
    for copy in (fqrc.load(tmp_path / "model.fqrc"), pickle.loads(pickle.dumps(model))):
        assert only_warning(copy.predict, [[9999]]) == expected


@pytest.mark.parametrize("curves", [False, True])
def test_lazy_predictions_warn_when_they_are_computed(curves):
    da = pytest.importorskip("dask.array")
    model, X, y = fitted(curves)
    model.fit(da.from_array(X, chunks=100), da.from_array(y, chunks=100))
    X[307] = 9999
    lazy = da.from_array(X, chunks=100)
    expected = only_warning(model.predict, X)
    assert f"from {y.min():.6g} to {y.max():.6g}" in expected
    assert only_warning(model.predict(lazy).compute) == expected
    assert only_warning(model.score, lazy, y) == expected
    with pytest.warns(FitWarning):
        assert_array_equal(model.predict(lazy).compute(), model.predict(X))


def test_partitions_of_unknown_length_count_their_own_rows():
    dd = pytest.importorskip("dask.dataframe")
    model, X, _ = fitted()
    X[307] = 9999
    lazy = model.predict(dd.from_array(X, chunksize=100))
    assert "partition 3, counted from 0 and beginning with 7." in only_warning(lazy.compute)


def test_the_range_is_read_from_every_partition():
    da = pytest.importorskip("dask.array")
    X = np.zeros((2000, 1))
    X[555:595] = 1
    y = 500 * X[:, 0] + np.random.default_rng(0).normal(size=2000)
    model = FunctionalQuantileRegressor(terms=TERMS, random_state=0)
    model.fit(da.from_array(X, chunks=(50, 1)), da.from_array(y, chunks=50))
    assert model._result().model.response.fitted_range == (y.min(), y.max())
    assert model.predict(X).max() > 490
