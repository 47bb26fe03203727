"""Calibration from the errors of refits that leave out a fold."""

import pickle
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import fqrc
from fqrc import Curve, Factor, FunctionalQuantileRegressor, FunctionalResponseRegressor
from fqrc._estimator.folds import Layout, folds_of

QUANTILES = [0.1, 0.5, 0.9]
NAMES = list("abcdefgh")


def data(n_rows=120, seed=0, n_columns=8):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns))
    return X, X.mean(axis=1) + rng.normal(size=n_rows)


def model_of(kind=FunctionalQuantileRegressor, **options):
    return kind(QUANTILES, **({"smoothing": 1e-4} | options))


def conformal(residuals, weights=None):
    """A row of whole weight w counts as w rows, and the new row as one of mean weight."""
    weights = np.ones(len(residuals), dtype=int) if weights is None else weights
    offsets = []
    for quantile, column in zip(QUANTILES, residuals.T, strict=True):
        sign = -1 if quantile < 0.5 else 1
        rank = np.ceil(max(quantile, 1 - quantile) * (weights.sum() + weights.mean()) - 1e-9)
        offsets.append(sign * np.sort(np.repeat(sign * column, weights))[int(rank) - 1])
    return offsets


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("transform", [None, "log", "asinh"])
def test_offsets_are_those_of_a_loop_over_the_folds(transform, weighted):
    X, y = data()
    y = np.exp(y)
    weights = np.random.default_rng(1).integers(1, 4, len(y)) if weighted else np.ones(len(y), int)
    model = model_of(response_transform=transform).fit(X, y, weights)
    predicted = np.empty((len(y), 3))
    for train, test in KFold(4).split(X):
        predicted[test] = clone(model).fit(X[train], y[train], weights[train]).predict(X[test])
    latent = model._response().latent
    expected = conformal(latent(y)[:, None] - latent(predicted), weights)
    model.calibrate(X, y, weights, cv=KFold(4))
    np.testing.assert_allclose(model.offsets_, expected, atol=1e-6)
    # A second call replaces the first.
    np.testing.assert_allclose(model.calibrate(X, y, weights, cv=KFold(4)).offsets_, expected, 1e-5)


def test_a_response_curve_has_a_loops_offsets_at_each_point():
    X, y = data()
    Y = y[:, None] + np.random.default_rng(1).normal(size=(len(y), 4))
    Y[::7, 2] = np.nan
    model = model_of(FunctionalResponseRegressor, response_smoothing=0).fit(X, Y)
    predicted = np.empty((*Y.shape, 3))
    for train, test in KFold(3).split(X):
        predicted[test] = clone(model).fit(X[train], Y[train]).predict(X[test])
    residuals = Y[..., None] - predicted
    model.calibrate(X, Y, cv=KFold(3))
    for point in range(4):
        expected = conformal(residuals[~np.isnan(Y[:, point]), point])
        np.testing.assert_allclose(model.offsets_[point], expected, atol=1e-6)


def test_folds_set_the_interval_for_a_whole_curve():
    X, y = data(3200)
    Y = y[:, None] + np.random.default_rng(1).normal(size=(len(y), 5))
    model = FunctionalResponseRegressor(QUANTILES).fit(X[:200], Y[:200])
    lower, upper = model.calibrate(X[:200], Y[:200], cv=5).predict_interval(X[200:], 0.8, True)
    assert 0.73 < ((lower <= Y[200:]) & (Y[200:] <= upper)).all(axis=1).mean() < 0.88


@pytest.mark.filterwarnings("ignore:Only about 6 rows")
def test_folds_mend_the_intervals_of_a_fit_with_few_rows():
    held = []
    for seed in range(8):
        X, y = data(1060, seed, n_columns=14)
        model = FunctionalQuantileRegressor([0.1, 0.9], smoothing=0).fit(X[:60], y[:60])
        for _ in range(2):
            lower, upper = model.predict_interval(X[60:], 0.8)
            held.append(np.mean((lower <= y[60:]) & (y[60:] <= upper)))
            model.calibrate(X[:60], y[:60], cv=10)
    before, after = np.reshape(held, (-1, 2)).mean(axis=0)
    assert before < 0.7
    assert 0.76 < after < 0.88


@pytest.mark.parametrize("method", ["flopt", "faopt", "uniform", "two-step", "one-pass", "full"])
def test_every_method_is_calibrated_and_its_generator_left_alone(method):
    X, y = data(3000)
    rng = np.random.default_rng(0)
    model = model_of(method=method, subsample_size=800, random_state=rng).fit(X, y)
    state = rng.bit_generator.state
    model.calibrate(X, y, cv=3)
    assert rng.bit_generator.state == state
    assert model.offsets_.all()
    np.testing.assert_allclose((y[:, None] < model.predict(X)).mean(axis=0), QUANTILES, atol=0.04)


CONTAINERS = {
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES),
    "polars": lambda X: pl.DataFrame(X, schema=NAMES),
    "dask array": lambda X: da.from_array(X, chunks=(50, 8)),
    "dask frame": lambda X: dd.from_pandas(pd.DataFrame(X, columns=NAMES), npartitions=2),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_offsets_with_gaps(container):
    X, y = data()
    X[3, 2] = np.nan
    y[8] = np.nan
    expected = model_of(missing="drop").fit(X, y).calibrate(X, y, cv=3).offsets_
    table = CONTAINERS[container](X)
    if container == "dask array":
        y = da.from_array(y, chunks=50)
    model = model_of(missing="drop").fit(table, y).calibrate(table, y, cv=3)
    np.testing.assert_allclose(model.offsets_, expected, atol=1e-7)


def test_a_bounded_response_is_calibrated():
    X, y = data(3300)
    y = np.maximum(y, 0)
    model = model_of(bounds=(0, None)).fit(X[:300], y[:300]).calibrate(X[:300], y[:300], cv=3)
    assert np.mean(y[300:] <= model.predict(X[300:])[:, 2]) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("n_rows", [120, 3000])
def test_other_rows_are_refused_also_after_saving(n_rows, tmp_path):
    X, y = data(n_rows)
    model = model_of().fit(X, y)
    model.save(tmp_path / "model.fqrc")
    others = [
        (X[:-1], y[:-1]),
        data(n_rows, seed=1),
        (X, y + 1),
        (X, y[::-1]),
        (2 * X, y),
        (X, y, np.linspace(1, 2, n_rows)),
    ]
    expected = clone(model).fit(X, y).calibrate(X, y, cv=2).offsets_
    for copy in (model, fqrc.load(tmp_path / "model.fqrc"), pickle.loads(pickle.dumps(model))):
        for other in others:
            with pytest.raises(ValueError, match="must be those that the model was fitted to"):
                copy.calibrate(*other, cv=2)
        np.testing.assert_allclose(copy.calibrate(X, y, cv=2).offsets_, expected, atol=1e-9)


def test_a_model_of_an_earlier_format_says_why_it_has_no_folds():
    model = fqrc.load(Path(__file__).parents[1] / "storage" / "saved" / "version-1.fqrc")
    X = pd.DataFrame(np.ones((50, model.n_features_in_)))
    if hasattr(model, "feature_names_in_"):
        X.columns = model.feature_names_in_
    with pytest.raises(ValueError, match="Fit it again"):
        model.calibrate(X, np.ones(50), cv=2)


ROWS = np.arange(240)
LAYOUTS = {
    "plain": (None, None),
    "groups": (ROWS % 17, None),
    "time": (None, ROWS * 7 % 80),
    "days of hours": (ROWS // 8, ROWS),
    "panel": (ROWS % 12, ROWS // 12),
    "staggered panel": (ROWS % 12, ROWS // 12 + ROWS % 3),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_folds_keep_groups_together_and_never_see_the_future(name):
    groups, times = LAYOUTS[name]
    counts = ROWS % 13 > 0
    folds = folds_of(5, Layout(counts, groups, times), None, None)
    assert len(folds) == 5
    for fitted, held_out in folds:
        assert not (fitted & held_out).any()
        assert fitted.mean() > 0.3
        if groups is not None:
            assert not set(groups[fitted]) & set(groups[held_out])
        if times is not None:
            assert times[fitted].max() < times[held_out].min()
    predicted = sum(held_out.astype(int) for _, held_out in folds)
    assert predicted.max() == 1
    assert not predicted[~counts].any()
    assert predicted[counts].mean() >= (1 if times is None else 0.45)


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
@pytest.mark.parametrize("name", ["groups", "time"])
def test_a_named_column_is_remembered_and_a_vector_is_asked_for(name):
    X, y = data(240)
    tag = ROWS * 7 % 60
    frame = pd.DataFrame(X, columns=NAMES).assign(tag=tag)
    named = pickle.loads(pickle.dumps(model_of().fit(frame, y, **{name: "tag"})))
    model = model_of().fit(X, y, **{name: tag})
    with pytest.raises(ValueError, match=f"Pass the same {name}="):
        model.calibrate(X, y, cv=3)
    model.calibrate(X, y, cv=3, **{name: tag})
    np.testing.assert_allclose(named.calibrate(frame, y, cv=3).offsets_, model.offsets_, atol=1e-7)


def test_rows_in_the_order_of_time_need_no_time_again():
    X, y = data(240)
    days = pd.date_range("2020-01-01", periods=240)
    model = model_of(max_lag=2).fit(X, y, time=days)
    expected = model.calibrate(X, y, cv=4, time=days).offsets_
    np.testing.assert_allclose(model.calibrate(X, y, cv=4).offsets_, expected, atol=1e-7)


def test_rows_in_another_order_are_refused_as_their_places_stand_in_for_time():
    X, y = data()
    model = model_of(max_lag=2).fit(X, y, time=np.arange(120))
    for order in (np.arange(120)[::-1], np.random.default_rng(1).permutation(120)):
        with pytest.raises(ValueError, match="their order"):
            model.calibrate(X[order], y[order], cv=3)


def test_a_splitter_must_respect_groups_and_time():
    X, y = data()
    model = model_of().fit(X, y)
    groups = np.arange(120) % 10
    with pytest.raises(ValueError, match="rows of one group"):
        model.calibrate(X, y, cv=KFold(3), groups=groups)
    with pytest.raises(ValueError, match="time lies among"):
        model.calibrate(X, y, cv=KFold(3, shuffle=True, random_state=0), time=np.arange(120))
    assert model.calibrate(X, y, cv=GroupKFold(3), groups=groups).offsets_.all()
    assert model.calibrate(X, y, cv=TimeSeriesSplit(2), time=np.arange(120)).offsets_.all()


@pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
def test_a_row_whose_level_no_other_fold_has_gives_no_error():
    X, y = data()
    frame = pd.DataFrame(X, columns=NAMES).assign(site=["lone"] + ["east", "west"] * 59 + ["east"])
    model = model_of(terms=[Curve(NAMES), Factor("site", reference="east")]).fit(frame, y)
    residuals = []
    for train, test in KFold(3).split(X):
        refit = clone(model).fit(frame.iloc[train], y[train])
        known = test[test > 0]
        residuals.append(y[known, None] - refit.predict(frame.iloc[known]))
    model.calibrate(frame, y, cv=KFold(3))
    np.testing.assert_allclose(model.offsets_, conformal(np.concatenate(residuals)), atol=1e-6)


def test_a_fold_that_cannot_be_refitted_is_left_out_with_a_warning():
    X, y = data()
    frame = pd.DataFrame(X, columns=NAMES).assign(site=["east"] * 30 + ["west"] * 90)
    model = model_of(terms=[Curve(NAMES), Factor("site")]).fit(frame, y)
    with pytest.warns(fqrc.FitWarning, match="leave out 1 of cv's 3 folds.*Without fold 0"):
        model.calibrate(frame, y, cv=KFold(3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "cv must be"),
        ({"cv": True}, "cv must be"),
        ({"cv": 2.5}, "cv must be a number of folds"),
        ({"cv": "ten"}, "cv must be a number of folds"),
        ({"cv": KFold}, "cv must be a number of folds"),
        ({"cv": 500}, "only 120 rows"),
        ({"cv": 5, "groups": np.arange(120) % 3}, "only 3 groups"),
        ({"cv": 5, "groups": [1, 2]}, "one value for each of the 120 rows"),
        ({"cv": 5, "time": np.zeros(120)}, "time has only one value"),
        ({"cv": GroupKFold(3)}, "needs groups"),
        ({"cv": [(range(100), range(90, 120))]}, "fits and predicts row 90"),
        ({"cv": [(range(100), [500])]}, "position from 0 to 119"),
        ({"cv": [(range(100), [101, 102])]}, "needs at least 9 rows"),
        ({"groups": np.arange(120)}, "cv is None"),
    ],
)
def test_bad_folds_are_refused(options, message):
    X, y = data()
    with pytest.raises(ValueError, match=message):
        model_of().fit(X, y).calibrate(X, y, **options)


def test_parameters_that_changed_after_the_fit_are_refused(tmp_path):
    X, y = data()
    model = model_of(terms=[Curve(slice(8))]).fit(X, y)
    expected = model.calibrate(X, y, cv=3).offsets_
    model.save(tmp_path / "model.fqrc")
    for copy in (fqrc.load(tmp_path / "model.fqrc"), pickle.loads(pickle.dumps(model)), model):
        with pytest.raises(ValueError, match="smoothing was changed after the fit"):
            copy.set_params(smoothing=10.0).calibrate(X, y, cv=3)
        copy.set_params(smoothing=1e-4, terms=[Curve(slice(8))], n_jobs=1, verbose=True)
        np.testing.assert_allclose(copy.calibrate(X, y, cv=3).offsets_, expected)
    model.set_params(smoothing=10.0).fit(X, y).calibrate(X, y, cv=3)
