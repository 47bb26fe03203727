"""A backtest's evaluation is that of the predictions that it returns."""

import os
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from fqrc import (
    FitWarning,
    FunctionalQuantileRegressor,
    FunctionalResponseRegressor,
    Scalars,
    backtest,
)

TERMS, N_ROWS = [Scalars([0, 1])], 330
CV = TimeSeriesSplit(4, test_size=40, max_train_size=150)
TRANSFORMS = [None, "asinh", "log", "sqrt", "log1p"]


class Halve(TransformerMixin, BaseEstimator):
    """It learns nothing, so scikit-learn never takes it for fitted."""

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X / 2


def drifting(rng, n_points):
    level = np.linspace(30, 120, N_ROWS)
    X = np.column_stack([rng.normal(size=N_ROWS), level + 10 * rng.normal(size=N_ROWS)])
    return X, (level + 5 * X[:, 0])[:, None] * np.exp(0.15 * rng.normal(size=(N_ROWS, n_points)))


def mixture(seed):
    """Any 20 seeds in a row cross the estimators, the transforms and calibration in full."""
    rng = np.random.default_rng(seed)
    curves, calibration = seed % 2, [None, 30][seed // 2 % 2]
    bounded, weighted, gaps, piped = rng.random(4) < 0.5
    X, y = drifting(rng, 3)
    options = {"terms": TERMS, "response_transform": TRANSFORMS[seed % 5]}
    if bounded:
        options["bounds"] = (45, 115)
        y = y.clip(45, 115)
    params = {}
    if weighted:
        params["sample_weight"] = rng.integers(4, size=N_ROWS)
        y[params["sample_weight"] == 0] = -999
    if gaps:
        options["missing"] = "drop"
        X[rng.random(X.shape) < 0.03] = np.nan
        y[rng.random(y.shape) < 0.05] = np.nan
    kind = FunctionalResponseRegressor if curves else FunctionalQuantileRegressor
    model = kind([0.5, [0.2, 0.5, 0.8], [0.75, 0.25]][seed % 3], **options)
    weights = params.get("sample_weight", np.ones(N_ROWS))
    if piped:
        model = Pipeline([("scale", StandardScaler()), ("halve", Halve()), ("model", model)])
        params = {f"model__{key}": value for key, value in params.items()}
    return model, X, y if curves else y[:, 0], weights, params, calibration


def check_loss(errors, levels):
    return np.maximum(levels * errors, (levels - 1) * errors)


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("FQRC_EXAMPLES", 40))))
def test_the_evaluation_is_that_of_the_predictions(seed):
    model, X, y, weights, params, calibration = mixture(seed)
    result = backtest(model, X, y, CV, calibration=calibration, params=params)
    found = result.evaluation
    levels = np.atleast_1d(found.quantile)
    truth = y[result.rows].reshape(len(result.rows), -1, 1)
    predicted = result.predictions.reshape(*truth.shape[:2], len(levels))
    errors = np.where(weights[result.rows, None, None] > 0, truth - predicted, np.nan)
    counted = ~np.isnan(errors[..., 0])
    assert_array_equal(result.scored, counted.any(axis=1))

    losses = check_loss(errors, levels)
    assert_allclose(found.check_loss, np.nanmean(losses, axis=(0, 1)), rtol=1e-9)
    if found.by_point:
        by_point = found.by_point.check_loss.reshape(-1, len(levels))
        assert_allclose(by_point, np.nanmean(losses, axis=0), rtol=1e-9)
    constant = 0
    for point in range(truth.shape[1]):
        values = truth[counted[:, point], point]
        constant += check_loss(values - values[:, None], levels).sum(axis=1).min(axis=0)
    assert_allclose(found.d2, 1 - np.nansum(losses, axis=(0, 1)) / constant, atol=1e-7)
    # A response that is on a bound with its quantile may count on either side.
    assert (found.share_below >= np.mean(errors[counted] < 0, axis=0) - 1e-9).all()
    assert (found.share_below <= np.mean(errors[counted] <= 0, axis=0) + 1e-9).all()

    loop, scores, counts = [], [], []
    for train, test in CV.split(X):
        fitted = clone(model).fit(X[train], y[train], **{k: v[train] for k, v in params.items()})
        loop.append(fitted.predict(X[test]))
        if not calibration and not isinstance(model, Pipeline):
            scores.append(fitted.evaluate(X[test], y[test], weights[test] > 0).crps)
            counts.append(counted[np.isin(result.rows, test)].sum())
    if calibration:
        assert_allclose(result.predictions[:40], loop[0], rtol=1e-7)
        assert not np.allclose(result.predictions, np.concatenate(loop), equal_nan=True)
    else:
        assert_allclose(result.predictions, np.concatenate(loop), rtol=1e-7)
    if scores:
        assert_allclose(found.crps, np.average(scores, weights=counts), rtol=1e-7)


def test_calibration_reads_earlier_errors_on_the_scale_of_the_present_fit():
    X, y = drifting(np.random.default_rng(0), 1)
    y = y[:, 0]
    model = FunctionalQuantileRegressor(0.8, terms=TERMS, response_transform="asinh")
    plain = backtest(model, X, y, CV).predictions
    shifted = backtest(model, X, y, CV, calibration=59).predictions
    response = model.fit(X[140:290], y[140:290])._response()

    def scaled(values):
        return np.arcsinh((values - response.centre) / response.scale)

    errors = np.sort(scaled(y[231:290]) - scaled(plain[61:120]))
    assert_allclose(scaled(shifted[120:]) - scaled(plain[120:]), errors[47])


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_subclass_is_scored_by_what_it_predicts(transform):
    class Raised(FunctionalQuantileRegressor):
        def predict(self, X):
            return super().predict(X) + 20

    X, y = drifting(np.random.default_rng(0), 1)
    result = backtest(Raised(terms=TERMS, response_transform=transform), X, y[:, 0], CV)
    errors = y[result.rows, 0] - result.predictions
    assert_allclose(result.evaluation.check_loss, np.abs(errors).mean() / 2)


def test_rows_that_are_not_scored_are_counted():
    X, y = drifting(np.random.default_rng(0), 1)
    X[300], y[301] = np.nan, np.nan
    model = FunctionalQuantileRegressor(terms=TERMS, missing="drop")
    result = backtest(model, X, y[:, 0], CV, params={"sample_weight": np.arange(N_ROWS) != 302})
    assert_array_equal(result.rows[~result.scored], [300, 301, 302])
    assert "160 rows, of which 157 are scored" in repr(result)
    with pytest.raises(ValueError, match="nothing to score"):
        backtest(model, X, y[:, 0], [(range(200), [300, 301])])


@pytest.mark.parametrize(
    ("options", "row", "value", "message"),
    [
        ({"bounds": (0, None)}, 329, -9999, r"y\[329\] is -9999, but bounds"),
        ({}, 329, np.inf, r"y\[329\] is inf"),
        ({}, 250, np.nan, r"y\[250\] is NaN"),
        ({"response_transform": "log"}, 250, 0, r"y\[250\] is 0, but response_transform"),
    ],
)
def test_a_bad_response_is_named_by_its_own_row(options, row, value, message):
    X, y = drifting(np.random.default_rng(0), 1)
    model = make_pipeline(Halve(), FunctionalQuantileRegressor(terms=TERMS, **options))
    y[:20] = value
    assert backtest(model, X, y[:, 0], CV).scored.all(), "no split has the first rows"
    y[row] = value
    with pytest.raises(ValueError, match=message):
        backtest(model, X, y[:, 0], CV)


@pytest.mark.parametrize("calibration", [None, 30])
def test_responses_on_a_bound_but_for_rounding(calibration):
    X, y = drifting(np.random.default_rng(0), 1)
    y = (y[:, 0] / 100).clip(0.4, 0.7)
    model = FunctionalQuantileRegressor([0.3, 0.7], terms=TERMS, bounds=(0.4, 0.7))
    cv = [(range(150), range(150, 200)), (range(200), range(200, 250))]
    expected = backtest(model, X, y, cv, calibration=calibration).evaluation
    for rounded in y.astype(np.float32), np.where(y == 0.7, np.nextafter(0.7, 1), y):
        found = backtest(model, X, rounded, cv, calibration=calibration).evaluation
        assert_allclose(found.check_loss, expected.check_loss, rtol=1e-4)
        assert_allclose(found.share_below, expected.share_below)


def test_far_predictions_are_pointed_out_once():
    X, y = drifting(np.random.default_rng(0), 1)
    X[300, 0] = 99_999
    model = FunctionalQuantileRegressor(terms=TERMS, response_transform="asinh")
    with pytest.warns(FitWarning, match="In split 3: .*far outside") as caught:
        backtest(model, X, y[:, 0], CV, calibration=30)
    assert len(caught) == 1


def test_a_result_pickled_by_release_0_3_loads():
    X, y = drifting(np.random.default_rng(0), 1)
    result = backtest(FunctionalQuantileRegressor(terms=TERMS), X, y[:, 0], CV)
    del vars(result)["scored"]
    old = pickle.dumps(result, 0).replace(b"fqrc._backtests.result", b"fqrc._estimator.backtest")
    assert b"fqrc._estimator.backtest" in old
    assert repr(pickle.loads(old)) == repr(result)
