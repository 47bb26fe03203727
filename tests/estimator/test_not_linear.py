"""Nonlinear terms, transforms and bounds, each with every other way of fitting and keeping."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import fqrc
from fqrc import Curve, Factor, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._rows import source
from tests.tables import bent_table

LINE = [Curve(slice(8), "x")]
FEATURES = {
    "nonlinear": {"terms": [Curve(slice(8), "x", nonlinear=True)]},
    "smooths": {"terms": [*LINE, Smooth(9, "day", by=8, n_interior_knots=4), Factor(8, "site")]},
    "transform": {"terms": LINE, "response_transform": "asinh"},
    "bounds": {"terms": LINE, "bounds": (2, None)},
}
FEATURES["all"] = FEATURES["bounds"] | FEATURES["transform"]
FEATURES["all"]["terms"] = FEATURES["nonlinear"]["terms"] + FEATURES["smooths"]["terms"][1:]


@pytest.fixture(params=FEATURES)
def model(request):
    options = {"n_interior_knots": 2, "random_state": 0, "missing": "interpolate-or-drop"}
    return Regressor([0.4, 0.75], **options, **FEATURES[request.param])


@pytest.fixture(scope="module")
def table():
    table = bent_table(1500)
    table.loc[::9, "x3"] = table.loc[::101, "y"] = np.nan
    return table


def test_every_method_is_near_the_full_fit(model, method):
    table = bent_table(30_000)
    model.set_params(smoothing=0.01, subsample_size=10_000, quantile=0.6)
    full = clone(model).set_params(method="full").fit(table, table["y"], table["w"])
    model.set_params(method=method).fit(table, table["y"], table["w"], groups="group")
    losses = [each.evaluate(table, table["y"], table["w"]).check_loss for each in (model, full)]
    assert losses[0] == pytest.approx(losses[1], rel=0.02)
    assert np.isfinite(model.quantile_interval(table[:50])).all()


@pytest.mark.parametrize("tags", [{}, {"time": "day"}])
def test_many_rows_with_the_smoothing_chosen(model, tags):
    table = bent_table(30_000)
    # Far apart, since sorting fits that cross would change their shares.
    model.set_params(method="full", quantile=[0.4, 0.95]).fit(table, table["y"], **tags)
    for quantile, fitted in zip(model.quantile, model.predict(table).T, strict=True):
        under = (table["y"] <= fitted)[fitted > 2 if model.bounds else slice(None)]
        assert under.mean() == pytest.approx(quantile, abs=0.005)


@pytest.mark.parametrize("kind", ["objects", "polars", "dask", "shuffled"])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_every_source_gives_the_same_fit(model, table, kind, monkeypatch):
    expected = clone(model).fit(table, table["y"], table["w"])
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 600)
    rows = table.sample(frac=1, random_state=0) if kind == "shuffled" else table
    X = {"objects": rows.to_numpy(object), "polars": pl.from_pandas(rows)}.get(kind, rows)
    X = dd.from_pandas(rows, npartitions=3) if kind == "dask" else X
    with dask.config.set(scheduler="sync"):
        model.fit(X, X["y"] if kind == "dask" else rows["y"], rows["w"])
        assert_allclose(model.objective_, expected.objective_, rtol=1e-6)
        assert_allclose(np.asarray(expected.predict(X)), expected.predict(rows), atol=1e-10)


def test_a_weight_is_a_repeated_row(model, table):
    counts = 1 + np.arange(len(table)) % 3
    repeated = table.loc[table.index.repeat(counts)]
    model.set_params(smoothing=0.01)
    expected = model.fit(repeated, repeated["y"]).objective_
    # Powell's objective has many local minima, and the starts depend on the rows.
    tolerance = 2e-3 if model.bounds else 1e-8
    assert_allclose(model.fit(table, table["y"], counts).objective_, expected, rtol=tolerance)


@pytest.mark.parametrize("tags", [{"groups": "group"}, {"time": "day"}])
def test_dependence_changes_only_the_intervals(model, table, tags):
    plain = clone(model.set_params(smoothing=0.01)).fit(table, table["y"])
    model.fit(table, table["y"], **tags)
    assert_allclose(model.objective_, plain.objective_, rtol=1e-8)
    widths = [np.diff(each.quantile_interval(table), axis=0).mean() for each in (model, plain)]
    assert widths[0] != widths[1] and 0.8 < widths[0] / widths[1] < 4


def test_it_is_calibrated_drawn_saved_and_pickled(model, table, tmp_path):
    model.fit(table, table["y"]).calibrate(new := bent_table(2000, seed=1), new["y"])
    assert np.mean(new["y"] <= model.predict(new)[:, 1]) == pytest.approx(0.75, abs=0.04)
    assert np.size(model.plot_terms())
    model.save(tmp_path / "model")
    for other in (fqrc.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(other.quantile_interval(new), model.quantile_interval(new))
        assert_array_equal(other.predict_cdf(new, 3.0), model.predict_cdf(new, 3.0))
        assert other.summary() == model.summary()
        assert repr(other) == repr(model)
        again = clone(other).set_params(smoothing=other.smoothing_).fit(table, table["y"])
        assert_allclose(again.objective_, model.objective_, rtol=1e-3)


def test_a_search_in_a_pipeline_prefers_the_true_form():
    table = bent_table(1500)
    pipeline = make_pipeline(FunctionTransformer(lambda X: X.drop(columns="y")), Regressor())
    choices = {"terms": [LINE, FEATURES["all"]["terms"]], "bounds": [None, (2, None)]}
    choices = {f"functionalquantileregressor__{name}": own for name, own in choices.items()}
    search = GridSearchCV(pipeline, choices, cv=2).fit(table, table["y"])
    assert search.best_index_ == 3


@pytest.mark.parametrize("period", [365.25, "365D", np.timedelta64(1, "Y")])
def test_a_period_of_dates_must_be_a_duration(period):
    table = bent_table(100)
    with pytest.raises(ValueError, match=r"period must be a duration.*timedelta"):
        Regressor(terms=[Smooth("day", period=period)]).fit(table, table["y"])


@pytest.mark.parametrize("period", [None, 24])
@pytest.mark.parametrize("hold", [np.asarray, lambda X: da.from_array(X, chunks=(100, 2))])
@pytest.mark.parametrize(("first", "step"), [(0, 1), (0, 0.5), (2000, 1)])
def test_numerals_in_an_array_of_objects_are_numbers_and_not_dates(first, step, hold, period):
    rng = np.random.default_rng(0)
    x = first + step * rng.integers(0, 24, 300)
    y = np.sin(x / 4) + rng.normal(size=300)
    model = Regressor(terms=[Smooth(0, "x", period=period, smoothing=1.0)])
    expected = clone(model).fit(x[:, None], y)
    X = np.column_stack([x, ["a", "b"] * 150]).astype(object)
    assert_allclose(model.fit(hold(X), y).objective_, expected.objective_, rtol=1e-9)
    assert_allclose(model.effects_["x"](x), expected.effects_["x"](x), atol=1e-6)
