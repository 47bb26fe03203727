"""A backtest goes on past what a split's fitted rows lack, and gives each warning once."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from fqrc import (
    Curve,
    Factor,
    FitWarning,
    FunctionalQuantileRegressor,
    FunctionalResponseRegressor,
    Scalars,
    Smooth,
    backtest,
)

ROW, CV = np.arange(400), TimeSeriesSplit(3, test_size=50)
LATE = (ROW > 310) & (ROW % 2 == 0)


def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=400), "sale": LATE})
    X["site"] = np.where(LATE, "new", rng.choice(["east", "west"], 400))
    return X, X[["x"]].to_numpy() * np.linspace(1, 2, 6) + rng.normal(size=(400, 6))


@pytest.mark.parametrize("term", [Factor("site"), Smooth("x", "bend", by="site", smoothing=1.0)])
@pytest.mark.parametrize("piped", [False, True])
def test_rows_of_a_new_level_are_not_predicted(term, piped):
    X, Y = data()
    model = FunctionalQuantileRegressor(terms=[term])
    tested = make_pipeline(FunctionTransformer(lambda X: X.iloc[:, ::-1]), model)
    with pytest.warns(FitWarning, match="In split 1: Column 'site' has a level") as caught:
        result = backtest(tested if piped else model, X, Y[:, 0], CV)
    assert len(caught) == 1
    assert_array_equal(np.isnan(result.predictions), (LATE & (ROW < 350))[250:])
    known = ~LATE[300:350]
    expected = model.fit(X[:300], Y[:300, 0]).predict(X[300:350][known])
    assert_allclose(result.predictions[50:100][known], expected)


def test_a_level_with_too_few_values_for_its_smooth_is_not_yet_fitted():
    X, Y = data()
    terms = [Factor("site"), Smooth("x", by="site", smoothing=1.0)]
    model = FunctionalQuantileRegressor(terms=terms)
    with pytest.warns(FitWarning) as caught:
        result = backtest(model, X, Y[:, 0], [(range(315), range(315, 400))])
    assert "too few fitted values" in str(caught[0].message)
    fitted = ~LATE & (ROW < 315)
    expected = model.fit(X[fitted], Y[fitted, 0]).predict(X[~LATE & (ROW >= 315)])
    assert_array_equal(result.scored, ~LATE[315:])
    assert_allclose(result.predictions[result.scored], expected)


@pytest.mark.parametrize("shrink", [False, True])
def test_a_factor_of_one_level_is_left_out(shrink):
    X, Y = data()
    model = FunctionalQuantileRegressor(
        terms=[Scalars("x"), Factor("sale", shrink=shrink)],
        smoothing={"sale": 1.0} if shrink else "auto",
    )
    with pytest.warns(FitWarning) as caught:
        result = backtest(model, X, Y[:, 0], CV, calibration=200)
    assert "In split 0, and 1 more: 'sale' has only one level" in str(caught[0].message)
    assert "no prediction was calibrated" in str(caught[-1].message)
    assert len(caught) == (2 if shrink else 3)
    assert len(model.terms) == 2
    without = FunctionalQuantileRegressor(terms=[Scalars("x")])
    expected = without.fit(X[:300], Y[:300, 0]).predict(X[300:350])
    if not shrink:
        expected[LATE[300:350]] = np.nan
    assert_allclose(result.predictions[50:100], expected)
    assert_allclose(result.predictions[100:], model.fit(X[:350], Y[:350, 0]).predict(X[350:]))


@pytest.mark.parametrize("point", [2, 5])
def test_a_point_that_starts_late_costs_only_itself(point):
    X, Y = data()
    Y[:300, point] = np.nan
    hours = np.array([0, 1, 2, 4, 8, 9], "m8[h]").astype("m8[ns]")
    y = xr.DataArray(Y, coords={"day": ROW, "hour": hours})
    model = FunctionalResponseRegressor(terms=[Scalars("x")])
    with pytest.warns(FitWarning, match=f"no value in column {point}") as caught:
        result = backtest(model, X, y, [(range(300), range(300, 400))])
    assert len(caught) == 1
    assert np.isnan(result.predictions[:, point]).all()
    assert np.isnan(result.evaluation.by_point.check_loss[point])
    assert_array_equal(result.evaluation.by_point.s, hours / np.timedelta64(1, "s"))
    others = np.delete(np.arange(6), point)
    expected = model.fit(X[:300], y[:300, others]).predict(X[300:])
    # The smoothing along s is chosen from random draws, so it is a little different.
    assert_allclose(result.predictions[:, others], expected, atol=0.05)


def test_many_splits_give_each_kind_of_warning_once():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(130, 8))).add_prefix("x").assign(one=1.0, day=np.arange(130))
    y = np.maximum(rng.poisson(1, size=(130, 3)) + X[["x0"]].to_numpy().round(), 0)
    terms = [Curve(slice(4), "a"), Curve(slice(4, 8), "b"), Scalars(["day", "one"])]
    cv = TimeSeriesSplit(12, test_size=5)
    for kind, response in (FunctionalQuantileRegressor, y[:, 0]), (FunctionalResponseRegressor, y):
        with pytest.warns(FitWarning) as caught:
            backtest(kind([0.02, 0.5, 0.98], terms=terms), X, response, cv, params={"time": "day"})
        messages = [str(warning.message) for warning in caught]
        # A warning's remedy is at its end.
        remedies = [tuple(text.split(" Warnings like")[0].split()[-4:]) for text in messages]
        assert len(set(remedies)) == len(messages)
        assert any("In split 0, and 11 more" in text and "'one'" in text for text in messages)
        assert not [text for text in messages if "interval" in text or "tests" in text]


@pytest.mark.parametrize("calibration, step", [(101, 1), (50, -1)])
def test_a_calibration_that_shifts_no_split_is_warned_of(calibration, step):
    X, Y = data()
    model = FunctionalQuantileRegressor(terms=[Scalars("x")])
    splits = list(CV.split(X))
    with pytest.warns(FitWarning, match=f"calibration is {calibration}, but no split"):
        idle = backtest(model, X, Y[:, 0], splits[::step], calibration=calibration)
    plain = backtest(model, X, Y[:, 0], splits[::step])
    assert_allclose(idle.predictions, plain.predictions, rtol=0, atol=1e-12)

    mended = backtest(model, X, Y[:, 0], splits, calibration=100)
    plain = backtest(model, X, Y[:, 0], splits)
    assert (mended.predictions[100:] != plain.predictions[100:]).all()


def test_a_far_prediction_is_reported_as_it_was_calibrated():
    X, Y = data()
    X.loc[390, "x"] = 999
    y = Y[:, 0] + 5 * (ROW >= 300)
    model = FunctionalQuantileRegressor(terms=[Scalars("x")])
    with pytest.warns(FitWarning, match="Predictions reach") as caught:
        result = backtest(model, X, y, CV, calibration=50)
    assert len(caught) == 1
    assert f"In split 2: Predictions reach {result.predictions.max():.6g}," in str(
        caught[0].message
    )
