"""Each point of a response curve is fitted as it would be alone."""

import threading

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from fqrc import Concurrent, Curve, Factor, FitWarning, FunctionalQuantileRegressor, Scalars, Smooth
from fqrc import FunctionalResponseRegressor as Regressor
from fqrc._rows import source
from fqrc._rows.block import Block
from tests.tables import LOAD, POINTS, profile_table

SHARED = [Curve(LOAD, "load", n_interior_knots=2), Scalars("age"), Factor("site")]
BEFORE = Concurrent(slice("b0", "b5"), "before")
OPTIONS = {
    "plain": {},
    "no intercept": {"fit_intercept": False},
    "transform": {"response_transform": "sqrt"},
    "bounds": {"bounds": (3, None)},
    "bends": {
        "terms": [
            Curve(LOAD, "load", nonlinear=True, n_interior_knots=2),
            Smooth("age", by="open", n_interior_knots=2),
        ]
    },
    "dropping": {"missing": "drop"},
}


def problem(n, options, gaps=True):
    table, Y = profile_table(n)
    Y = Y.clip(3 if "bounds" in options else 0.01)
    if gaps:
        Y[::3, 1] = Y[5:50, 4] = np.nan
    if "missing" in options:
        table.loc[::11, "h3"] = np.nan
    return table, Y


def alone(model, table, Y, point, weights=None, **tags):
    shared = FunctionalQuantileRegressor().get_params()
    options = {key: value for key, value in model.get_params().items() if key in shared}
    terms = [Scalars(f"b{point}") if isinstance(term, Concurrent) else term for term in model.terms]
    scalar = FunctionalQuantileRegressor(**options | {"terms": terms})
    # Zero weights, so that the knots are placed by the same rows.
    known = ~np.isnan(Y[:, point])
    weights = known * (1.0 if weights is None else weights)
    return scalar.fit(table, np.where(known, Y[:, point], 3), weights, **tags)


@pytest.mark.parametrize("concurrent", [False, True])
@pytest.mark.parametrize(
    ("name", "n"),
    [
        *((name, 700) for name in OPTIONS),
        ("plain", 20_000),
        ("dropping", 20_000),
        ("bounds", 20_000),
    ],
)
def test_each_point_has_the_objective_of_its_own_fit(name, n, concurrent):
    options = {"terms": SHARED} | OPTIONS[name]
    options["terms"] = options["terms"] + [BEFORE] * concurrent
    table, Y = problem(n, options, gaps=name != "bends")
    # If τ times a level's weight were whole, its coefficient could lie anywhere between two rows.
    model = Regressor([0.50137, 0.80137], smoothing=0.01, response_smoothing=0, **options)
    model.fit(table, Y, table["w"])
    for point in (0, 1, 5):
        own = alone(model, table, Y, point, table["w"])
        # Powell's minima are local, and the rows that guide a large fit differ.
        assert_allclose(
            model.objective_[point],
            own.objective_,
            rtol=1e-5 if name == "bounds" and n > 1000 else 1e-9,
        )
        if name != "bounds":
            assert_allclose(model.predict(table)[:, point], own.predict(table), atol=1e-6)


@pytest.mark.parametrize(
    "tags", [{}, {"groups": "group"}, {"time": "day"}, {"groups": "group", "time": "day"}]
)
def test_separate_fits_have_their_own_intervals(tags):
    table, Y = problem(700, {})
    model = Regressor(0.7, terms=[*SHARED, BEFORE], smoothing=0.01, response_smoothing=0)
    lower, upper = model.fit(table, Y, **tags).quantile_interval(table[:20])
    for point in (0, 1):
        expected = alone(model, table, Y, point, **tags).quantile_interval(table[:20])
        assert_allclose([lower[:, point], upper[:, point]], expected, atol=1e-6)


@pytest.mark.parametrize("name", ["plain", "bounds", "dropping"])
def test_every_method_is_near_the_truth(method, name):
    table, Y = problem(12_000, OPTIONS[name])
    tags = {"groups": "group"} if name == "dropping" else {}
    model = Regressor(
        0.7,
        terms=[*SHARED, BEFORE],
        method=method,
        subsample_size=3000,
        random_state=0,
        **OPTIONS[name],
    )
    model.fit(table, Y, table["w"], **tags)
    assert model.method_ == method
    lower, upper = model.effect_interval(POINTS, 0.999, "before", simultaneous=True)
    assert (lower < POINTS).all() and (upper > POINTS).all() and (upper - lower).max() < 0.35


@pytest.mark.parametrize("method", ["full", "one-pass", "flopt", "two-step"])
def test_the_points_share_their_passes_and_projections(method, monkeypatch):
    (table, Y), reads = profile_table(12_000), []
    for name in ("scan", "sweep", "sum_scores"):

        def counting(block, *job, _run=Block.__dict__[name], _name=name, **options):
            index = job[3] if _name == "sweep" else options.get("index")
            reads.append(type(block._matrix).__name__ == "Matrix" and index is None)
            return _run(block, *job, **options)

        monkeypatch.setattr(Block, name, counting)
    counts = []
    for curves in (Y[:, :2], np.tile(Y[:, :2], 6)):
        reads.clear()
        Regressor(terms=SHARED, method=method, subsample_size=2000, random_state=0).fit(
            table, curves, groups="group"
        )
        counts.append(sum(reads))
    assert 0 < counts[1] == counts[0]


@pytest.mark.parametrize(("n", "method"), [(600, "full"), (12_000, "one-pass")])
def test_neither_threads_nor_batches_change_the_result(n, method, monkeypatch):
    table, Y = problem(n, {})
    model = Regressor([0.3, 0.6], terms=SHARED, method=method, random_state=1, n_jobs=1)
    expected = model.fit(table, Y, groups="group").quantile_interval(table[:9])
    model.set_params(n_jobs=3).fit(table, Y, groups="group")
    assert_array_equal(model.quantile_interval(table[:9]), expected)
    monkeypatch.setattr("fqrc._profiles.groups.POINTS_A_PASS", 2)
    # A batch's width changes a pass's rounding, and so may change the side of a row on the fit.
    found = model.fit(table, Y, groups="group").quantile_interval(table[:9])
    assert_allclose(found, expected, rtol=1e-6 if method == "full" else 1e-3)


@pytest.mark.parametrize("kind", ["polars", "dask frame", "dask arrays", "blocks", "lists"])
@pytest.mark.parametrize("n", [500, 12_000])
def test_every_source_gives_the_same_fit(kind, n, monkeypatch):
    table, Y = problem(n, {})
    model = Regressor([0.2, 0.8], terms=[*SHARED, BEFORE], smoothing=0.01, response_smoothing=1e-3)
    expected = clone(model).fit(table, Y, table["w"], groups="group")
    monkeypatch.setattr(source, "SHARED_BLOCK_ROWS", n // 3 + 7)
    X, curves = {"polars": (pl.from_pandas(table), pl.DataFrame(Y))}.get(kind, (table, Y))
    curves = pl.DataFrame({"y": Y}) if kind == "lists" else curves
    if kind.startswith("dask"):
        both = dd.from_pandas(table.join(pd.DataFrame(Y).add_prefix("y")), npartitions=3)
        X, curves = both, both[[f"y{k}" for k in range(6)]]
        curves = da.from_array(Y, chunks=(n // 2, 4)) if kind == "dask arrays" else curves
    with dask.config.set(scheduler="sync"):
        model.fit(X, curves, table["w"], groups="group")
        assert_allclose(model.objective_, expected.objective_, rtol=1e-8)
        assert_allclose(np.asarray(model.predict(X)), expected.predict(table), atol=0.03)
        if n < 1000:
            assert model.score(X, curves) == pytest.approx(model.score(table, Y))
            assert_allclose(model.calibrate(X, curves).offsets_, model.calibrate(table, Y).offsets_)


def test_constant_points_stay_exact_and_cost_no_warning():
    table, Y = profile_table(500)
    Y[:, [0, 5]], table["b0"] = [0, 7], 0.0
    for options in ({}, {"bounds": (0, None), "response_transform": "sqrt"}):
        model = Regressor([0.1, 0.9], terms=[*SHARED, BEFORE], **options).fit(table, Y.clip(0))
        model.calibrate(table, Y.clip(0))
        for values in (model.predict(table)[..., 0], *model.predict_interval(table, 0.8, True)):
            assert_allclose(values[:, [0, 5]], np.tile([0, 7], (500, 1)), atol=1e-14)
        assert "2 are constant" in model.summary()
        assert model.evaluate(table, Y.clip(0)).by_point.d2[0].tolist() == [1, 1]


def test_a_term_that_one_point_lacks_is_undetermined_only_there():
    table, Y = profile_table(500)
    table["b2"] = 0.0
    with pytest.warns(FitWarning, match=r"In y's column 2: .*'before'") as caught:
        model = Regressor([0.3, 0.7], terms=[*SHARED, BEFORE]).fit(table, Y)
    assert len(caught) == 1
    finite = np.isfinite(model.effect_interval(POINTS, term="before")[0])
    assert finite.all(axis=1).tolist() == [True, True, False, True, True, True]
    assert np.isfinite(model.quantile_interval(table)).all()


def test_fitted_smoothing_can_be_given_back():
    table, Y = profile_table(500)
    for quantile in (0.5, [0.25, 0.75]):
        model = Regressor(quantile, terms=[*SHARED, BEFORE]).fit(table, Y)
        again = clone(model).set_params(
            smoothing=model.smoothing_, response_smoothing=model.response_smoothing_
        )
        assert_allclose(again.fit(table, Y).objective_, model.objective_, rtol=1e-9)
        assert_allclose(again.predict(table), model.predict(table), atol=0.02)


def test_forms_are_chosen_once_for_all_the_points():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 60))
    Y = np.outer(X[:, 30] - X[:, 32], [1, 1, 1]) + 0.1 * rng.normal(size=(600, 3))
    model = Regressor(n_interior_knots="auto", smoothing=1e-12)
    assert "56 knots" in model.fit(X, Y).summary()
    assert "18 knots" in model.fit(X, rng.normal(size=Y.shape)).summary()


def test_labels_and_times_on_the_response():
    table, Y = profile_table(300)
    hours = pd.to_timedelta(4 * np.arange(6), "h")
    curves = xr.DataArray(Y, dims=["day", "clock"], coords={"clock": hours}, name="use")
    model = Regressor(terms=SHARED, response_period=pd.Timedelta("1D")).fit(table, curves)
    effect = model.effects_["age"]
    assert effect(pd.Timedelta("26h")) == pytest.approx(effect(7200))
    assert model.plot_forecast(table[:1], curves[0]).get_xlabel() == "clock (hours:minutes)"
    with pytest.raises(ValueError, match="y's columns are not the fitted ones"):
        model.score(table, curves[:, ::-1])
    named = pd.DataFrame(Y).add_prefix("at ")
    with pytest.raises(ValueError, match="same order"):
        model.set_params(response_period=None).fit(table, named).evaluate(
            table, named.iloc[:, ::-1]
        )
    with pytest.raises(ValueError, match="values's columns are not the fitted"):
        clone(model).set_params(quantile=[0.3, 0.7]).fit(table, named).predict_cdf(
            table, named.iloc[:, ::-1]
        )
    assert model.score(table, Y) == model.score(table, named)


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"terms": [Concurrent(LOAD, "load")]}, None, "'load' has 12 columns, but y has 6"),
        ({}, lambda Y: Y[:, 0], "got a vector.*FunctionalQuantileRegressor"),
        ({}, lambda Y: Y[1:], "a row for each of the 60"),
        ({}, lambda Y: Y * [1, 1, np.nan, 1, 1, 1], "no value in column 2"),
        ({}, lambda Y: Y * [1, np.inf, 1, 1, 1, 1], r"y\[0, 1\] is inf"),
        ({}, lambda Y: np.tile(Y, 400), "y's columns is 2,400, over the limit"),
        ({"quantile": np.linspace(0.1, 0.9, 999)}, lambda Y: np.tile(Y, 300), "over the limit"),
        ({"response_grid": range(5)}, None, "response_grid must have one point for each"),
        ({"response_period": 0.5}, None, "response_period is 0.5, shorter"),
        ({"response_smoothing": -1}, None, "response_smoothing must be a finite number"),
        ({"response_smoothing": "gacv"}, None, "response_smoothing, unless a number"),
        ({"response_smoothing": {"lode": 1}}, None, "response_smoothing has a value for"),
        ({"smoothing": [1.0] * 5}, None, r"array of shape \(6,\)"),
        ({"bounds": (None, 1)}, None, r"y\[0, \d\] is .* bounds"),
    ],
)
def test_bad_input(options, change, message):
    table, Y = profile_table(60)
    with pytest.raises(ValueError, match=message):
        Regressor(**{"terms": SHARED} | options).fit(table, change(Y) if change else Y)


def test_the_scalar_estimator_refuses_a_concurrent_term():
    table, Y = profile_table(60)
    with pytest.raises(ValueError, match=r"Concurrent.*FunctionalResponseRegressor"):
        FunctionalQuantileRegressor(terms=[BEFORE]).fit(table, Y[:, 0])


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_fit_leaves_no_thread(n_jobs, error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr("fqrc._rows.together._run_all", fail)
    table, Y = profile_table(300)
    with pytest.raises(error):
        Regressor(terms=SHARED, n_jobs=n_jobs).fit(table, Y, groups="group")
    assert [thread for thread in threading.enumerate() if thread.name == "fqrc"] == []


def test_progress(capsys):
    table, Y = profile_table(200)
    Regressor(terms=SHARED, verbose=True).fit(table, Y)
    assert "fitting 6 points" in capsys.readouterr().err
