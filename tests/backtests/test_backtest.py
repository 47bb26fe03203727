"""A backtest is the loop that a user would write, and never sees the future."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fqrc import (
    Curve,
    FitWarning,
    FunctionalQuantileRegressor,
    FunctionalResponseRegressor,
    Scalars,
    backtest,
)
from tests.tables import LOAD, profile_table

LEVELS, TERMS = np.array([0.2, 0.5, 0.8]), [Curve(LOAD, n_interior_knots=2), Scalars("age")]
CV = TimeSeriesSplit(5, test_size=20, max_train_size=200, gap=3)


@pytest.fixture(params=[FunctionalQuantileRegressor, FunctionalResponseRegressor])
def case(request):
    table, Y = profile_table(330)
    model = request.param(LEVELS, terms=TERMS, response_transform="asinh")
    return model, table, Y if request.param is FunctionalResponseRegressor else Y[:, 0]


def test_it_is_a_loop_over_fit_and_predict(case):
    model, table, y = case
    result = backtest(model, table, y, CV, params={"sample_weight": table["w"], "time": "day"})
    expected = [
        clone(model).fit(table.iloc[a], y[a], table["w"].iloc[a], time="day").predict(table.iloc[b])
        for a, b in CV.split(y)
    ]
    assert_allclose(result.predictions, np.concatenate(expected), rtol=1e-9)
    assert_array_equal(result.rows, np.arange(230, 330))
    assert not hasattr(model, "objective_")


def test_one_split_is_evaluated_as_the_model_would(case):
    model, table, y = case
    found = backtest(model, table, y, [(range(200), range(200, 330))]).evaluation
    expected = model.fit(table[:200], y[:200]).evaluate(table[200:], y[200:])
    for key in ("check_loss", "d2", "share_below", "crps"):
        assert_allclose(getattr(found, key), getattr(expected, key), rtol=1e-8)


@pytest.mark.parametrize("calibration", [None, 15])
def test_later_rows_change_no_earlier_prediction(case, calibration):
    model, table, y = case
    before = backtest(model, table, y, CV, calibration=calibration).predictions
    # The third split predicts from row 270, and has seen rows up to 266.
    y, table.loc[290:, LOAD] = np.concatenate([y[:267], y[267:] + 50]), 9.0
    after = backtest(model, table, y, CV, calibration=calibration).predictions
    assert_array_equal(after[:60], before[:60])
    assert (after[60:] != before[60:]).all()


def test_calibration_takes_the_last_errors_that_were_seen():
    table, Y = profile_table(330)
    y, model = Y[:, 0] + np.arange(330) / 40, FunctionalQuantileRegressor(LEVELS, terms=TERMS)
    plain, shifted = (backtest(model, table, y, CV, calibration=k) for k in (None, 19))
    assert_array_equal(shifted.predictions[:40], plain.predictions[:40])
    errors = np.sort(y[248:267, None] - plain.predictions[18:37], axis=0)
    assert_allclose(
        shifted.predictions[40:60], plain.predictions[40:60] + errors[[3, 9, 15], range(3)]
    )
    assert shifted.evaluation.check_loss.mean() < 0.8 * plain.evaluation.check_loss.mean()


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_containers_and_shuffled_splits(convert):
    table, Y = profile_table(200)
    model, cv = FunctionalQuantileRegressor(terms=TERMS), KFold(2, shuffle=True, random_state=0)
    found = backtest(model, convert(table), Y[:, 0].tolist(), cv)
    assert_array_equal(found.predictions, backtest(model, table, Y[:, 0], cv).predictions)


def test_a_pipeline_with_groups(capsys):
    table, Y = profile_table(400)
    model = make_pipeline(StandardScaler(), FunctionalResponseRegressor(n_interior_knots=2))
    params = {"functionalresponseregressor__groups": table["group"]}
    result = backtest(
        model, table[LOAD], pd.DataFrame(Y), GroupKFold(2), params=params, verbose=True
    )
    assert sorted(result.rows) == list(range(400)) and result.evaluation.by_point.d2[0] > 0.01
    assert "made 2 splits" in capsys.readouterr().err and "400 rows" in repr(result)


def test_a_warning_of_every_split_is_given_once():
    table, Y = profile_table(330)
    model = FunctionalQuantileRegressor(terms=[Scalars(["age", "one"])])
    with pytest.warns(FitWarning, match="In split 0, and 4 more") as caught:
        backtest(model, table.assign(one=1), Y[:, 0], CV)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": Ridge()}, "got a Ridge"),
        ({"cv": 5}, "cv must be a splitter"),
        ({"cv": []}, "no split"),
        ({"cv": [([0, 1], [999])]}, "position from 0 to 99"),
        ({"cv": [(range(60), range(50, 70))]}, "none may be both"),
        ({"cv": KFold(2), "calibration": 20}, "every fitted row to come first"),
        ({"calibration": 2}, "at least 4 rows, but calibration is 2"),
        ({"y": np.zeros(99)}, "got 99"),
        ({"params": [1]}, "params must be a dict"),
    ],
)
def test_bad_input(options, message):
    table, Y = profile_table(100)
    given = {"model": FunctionalQuantileRegressor(LEVELS, terms=TERMS), "X": table, "y": Y[:, 0]}
    with pytest.raises(ValueError, match=message):
        backtest(**given | {"cv": TimeSeriesSplit(2)} | options)


def test_the_published_rolling_forecast(data_dir):
    table = np.loadtxt(data_dir / "prices" / "epex_hour20.csv", delimiter=",")
    days = np.flatnonzero((table[:, 0] >= 20201231) & (table[:, 0] <= 20211231))
    model = FunctionalQuantileRegressor(np.arange(1, 10) / 10, terms=[Scalars(slice(2, 6))])
    splits = [(slice(day - 365, day), [day]) for day in days]
    loss = backtest(model, table, table[:, 1], splits).evaluation.check_loss.mean()
    assert round(2 * loss, 3) == 10.464


@pytest.mark.parametrize("piped", [False, True])
def test_calibration_under_bounds_is_that_of_calibrate(piped):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 1))
    y = np.maximum(2 * X[:, 0] - 1 + rng.normal(size=900) + 2 * (np.arange(900) >= 300), 0)
    model = FunctionalQuantileRegressor(LEVELS, terms=[Scalars(0)], bounds=(0, None))
    cv = [(np.arange(300), np.arange(300, 600)), (np.r_[:300, 599], np.arange(600, 900))]
    tested = make_pipeline(StandardScaler(), model) if piped else model
    found = backtest(tested, X, y, cv, calibration=300).predictions[300:]
    offsets = model.fit(X[:300], y[:300]).calibrate(X[300:600], y[300:600]).offsets_
    model.fit(X[cv[1][0]], y[cv[1][0]])
    assert_allclose(
        found, np.sort(X[600:] @ model.coef_.T + model.intercept_ + offsets).clip(0), atol=0.1
    )


def test_calibration_skips_rows_of_no_weight(case):
    model, table, y = case
    weights, spoilt = np.arange(330) % 4, y.copy()
    spoilt[weights == 0] = -999
    found, expected = (
        backtest(model, table, each, CV, calibration=15, params={"sample_weight": weights})
        for each in (spoilt, y)
    )
    assert_allclose(found.predictions, expected.predictions)


def test_rows_out_of_order_are_pointed_out():
    table, Y = profile_table(330)
    model, y = FunctionalQuantileRegressor(terms=TERMS), pd.Series(Y[:, 0])
    with pytest.warns(FitWarning, match="sees the future"):
        backtest(model, table[::-1], y[::-1], CV, params={"time": "day"})
    with pytest.warns(FitWarning, match="in another order"):
        backtest(model, table, y.sample(frac=1, random_state=0), CV)


@pytest.mark.parametrize(
    ("cv", "params", "message"),
    [
        (CV, {"groups": "home"}, "groups='home' must name one column"),
        (CV, {"sample_weight": np.ones(329)}, "each of the 330 rows"),
        ((slice(200), slice(200, None)), None, "cv must be a splitter"),
        (TimeSeriesSplit, None, "cv must be a splitter"),
        ([(slice("2020", "2021"), slice(200, None))], None, "must list at least one position"),
        (GroupKFold(3), None, "needs groups"),
        (CV, None, "split 4, whose predicted rows count from row 310.*row 10"),
    ],
)
def test_errors_say_where(cv, params, message):
    table, Y = profile_table(330)
    table.loc[320, "age"] = np.nan
    with pytest.raises(ValueError, match=message):
        backtest(FunctionalQuantileRegressor(terms=TERMS), table, Y[:, 0], cv, params=params)
