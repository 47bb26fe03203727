"""What a model of a response curve predicts, reports, draws and stores."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import fqrc
from fqrc import Concurrent, Curve, Factor, Scalars, Smooth
from fqrc import FunctionalResponseRegressor as Regressor
from tests.tables import HOURS, LOAD, POINTS, profile_table

LEVELS = np.array([0.95, 0.5, 0.05])
TERMS = [
    Curve(LOAD, "load", HOURS, n_interior_knots=2),
    Concurrent(slice("b0", "b5"), "before"),
    Smooth("age", n_interior_knots=2),
    Factor("site"),
    Factor("open"),
]
pytestmark = pytest.mark.filterwarnings("ignore:.*rows lie in the tail")


@pytest.fixture(scope="module", params=[{}, {"response_transform": "asinh", "bounds": (2, None)}])
def model(request):
    table, Y = profile_table(1200)
    return Regressor(LEVELS, terms=TERMS, **request.param).fit(table, Y.clip(2))


@pytest.fixture(scope="module")
def new():
    table, Y = profile_table(5000, seed=1)
    return table, Y.clip(2)


def test_the_effects_add_up_to_the_prediction():
    table, Y = profile_table(400)
    model, row = Regressor(terms=TERMS).fit(table, Y), table.iloc[0]
    t = np.linspace(0, 22, 2201)
    curve = np.interp(t, HOURS, row[LOAD].astype(float)) * model.slopes_["load"](POINTS[:, None], t)
    effects = model.effects_
    total = model.intercept_(POINTS) + np.trapezoid(curve, t) + effects["age"](POINTS, row["age"])
    total += effects["before"](POINTS) * row["b0":"b5"].to_numpy(float)
    total += effects[f"site[{row['site']}]"](POINTS) + effects[f"open[{row['open']}]"](POINTS)
    assert_allclose(model.predict(table[:1])[0], total, atol=1e-4)
    assert np.isnan(effects["before"](1.1)) and not effects["site[east]"](POINTS).any()


def test_evaluation_by_point_and_over_all(model, new):
    table, Y = new[0], new[1].copy()
    Y[::2, 1] = Y[:, 3] = np.nan
    found, errors = model.evaluate(table, Y, table["w"]), Y[..., None] - model.predict(table)
    losses = np.ma.masked_invalid(errors * (LEVELS - (errors < 0)))
    weights = np.broadcast_to(table["w"].to_numpy()[:, None, None], losses.shape)
    assert_allclose(found.by_point.check_loss, np.ma.average(losses, 0, weights).filled(np.nan))
    assert_allclose(found.check_loss, np.ma.average(losses, (0, 1), weights))
    assert 0.2 < found.d2.mean() == pytest.approx(model.score(table, Y, table["w"]))
    assert len(found.by_point.table) == 18 and "0.2" in repr(found.by_point)


def test_the_distribution_function_passes_through_the_quantiles(model, new):
    table = new[0][:50]
    median = model.predict(table)[..., 1]
    assert_allclose(model.predict_cdf(table, median)[median > 2], 0.5)
    assert_array_equal(model.predict_cdf(table, 3), model.predict_cdf(table, np.full((50, 6), 3)))
    assert_array_equal(
        model.predict_cdf(table, 2 + POINTS)[:, 5], model.predict_cdf(table, 3)[:, 5]
    )


def test_calibration_holds_points_and_whole_curves(model, new):
    (table, Y), model = new, pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match="Call calibrate"):
        model.predict_interval(table, simultaneous=True)
    model.calibrate(table[:1999], Y[:1999])
    for simultaneous, rows, tolerance in [
        (True, slice(1999), 1e-3),
        (True, slice(1999, None), 0.02),
    ]:
        lower, upper = model.predict_interval(table[rows], 0.9, simultaneous)
        held = ((lower - 1e-12 <= Y[rows]) & (Y[rows] <= upper + 1e-12)).all(axis=1)
        assert held.mean() == pytest.approx(0.9, abs=tolerance)
    shares = model.evaluate(table[:1999], Y[:1999]).by_point.share_below
    assert_allclose(shares[:, 0], 0.95, atol=1e-3)


def test_bands(model):
    s, t = POINTS[:, None], HOURS
    pointwise, whole = (model.slope_interval(s, t, simultaneous=flag) for flag in (False, True))
    assert_array_equal(pointwise, model.effect_interval((s, t), term="load"))
    assert pointwise[0].shape == (6, 12, 3) and (whole[0] <= pointwise[0]).all()
    assert (whole[1] >= pointwise[1]).all()
    centre = np.mean(pointwise, axis=0)
    assert_allclose(centre[..., 0], model.slopes_["load"](s, t)[..., 0], atol=1e-12)
    assert model.effect_interval((0.5, [30, 60]), term="age")[0].shape == (2, 3)
    assert model.effect_interval(0.5, term="intercept")[0].shape == (3,)
    for arguments, message in [
        ({"term": "site"}, r"one of .*site\[north\]"),
        ({}, "term must name an effect"),
        ({"term": "load"}, r"function of \(s, t\)"),
        ({"term": "before", "level": 95}, "pass 0.95"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.effect_interval(POINTS, **arguments)


def test_pictures(model, new):
    titles = [ax.get_title() for ax in model.plot_terms(simultaneous=True)]
    assert titles == ["at the mean row", "load", "before", "age", "site", "open[True]"]
    ax = model.plot_forecast(new[0][:1], new[1][0])
    assert ax.get_legend_handles_labels()[1] == ["90%", "median", "observed"]
    assert_array_equal(ax.lines[0].get_ydata(), model.predict(new[0][:1])[0, :, 1])
    assert model.plot_calibration(*new).lines
    with pytest.raises(ValueError, match="one row; got 2"):
        model.plot_forecast(new[0][:2])


def test_it_is_saved_and_pickled(model, new, tmp_path):
    table = new[0][:30]
    (model := pickle.loads(pickle.dumps(model)).calibrate(*new)).save(tmp_path / "model")
    other = fqrc.load(tmp_path / "model")
    assert repr(other) == repr(model) and other.summary() == model.summary()
    assert_array_equal(other.quantile_interval(table), model.quantile_interval(table))
    assert_array_equal(*(each.predict_interval(table, 0.9, True) for each in (other, model)))
    assert b"_model" not in pickle.dumps(model)


def test_a_row_gives_the_same_alone(model, new):
    for method in (model.predict, lambda X: model.quantile_interval(X)[0]):
        assert_allclose(method(new[0][7:8])[0], method(new[0][:40])[7], rtol=1e-12)


def test_a_search_in_a_pipeline_prefers_the_true_terms():
    table, Y = profile_table(400)
    pipeline = make_pipeline(FunctionTransformer(lambda X: X.drop(columns="w")), Regressor())
    choices = {"functionalresponseregressor__terms": [[Scalars("age")], TERMS]}
    assert GridSearchCV(clone(pipeline), choices, cv=2).fit(table, Y).best_index_ == 1


@pytest.mark.parametrize("intercept", [True, False])
def test_the_score_of_many_rows(intercept):
    X = (rng := np.random.default_rng(0)).normal(size=(12_000, 1))
    Y = X + 2 + rng.normal(size=(12_000, 3))
    model = Regressor(terms=[Scalars(0)], fit_intercept=intercept).fit(X, Y)
    left, whole = (np.abs(Y - fit).sum() for fit in (model.predict(X), np.median(Y, axis=0)))
    assert model.score(X, Y) == pytest.approx(1 - left / whole)
