"""Groups, strata and time, against plain formulas and across sources."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import t as student
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import fqrc
from benchmarks.studies import dependence as study
from fqrc import Curve, Factor, FitWarning, Scalars, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._rows import source
from fqrc._statistics import cells, local

SCALARS = [Scalars([0, 1])]


def grouped(n, n_groups, seed=0):
    rng = np.random.default_rng(seed)
    groups = rng.integers(n_groups, size=n)
    draws = rng.normal(size=(n, 3)) + rng.normal(size=(n_groups, 3))[groups]
    return draws[:, :2], draws.sum(axis=1), groups


@pytest.fixture
def variance(monkeypatch):
    """Fit, and return J with each row's score and design."""
    models, make = [], local.working_model
    monkeypatch.setattr(
        local, "working_model", lambda *a, **k: models.append(make(*a, **k)) or models[-1]
    )

    def fit(X, y, weights=None, max_lag=None, **tags):
        model = Regressor(0.7, method="full", terms=SCALARS, max_lag=max_lag)
        residuals = y - model.fit(X, y, weights, **tags).predict(X)
        design, weights = np.c_[X, np.ones(len(y))], np.ones(len(y)) if weights is None else weights
        signs = 0.7 - np.where(np.abs(residuals) < 1e-7, 0.5, residuals < 0)
        scores = design * (weights * signs)[:, None]
        scores -= np.outer(weights / weights.sum(), scores.sum(axis=0))
        root = models[-1].variance_roots[0] @ models[-1].workspace.white.back
        return root.T @ root, scores, model

    return fit


def totals(scores, by):
    return pd.DataFrame(scores).groupby(by).sum()


def clustered(scores, groups):
    sums = totals(scores, groups).to_numpy()
    return np.cov(sums.T) * len(sums)


def bartlett(scores, time, lag):
    sums = totals(scores, time)
    apart = np.abs(np.subtract.outer(*[sums.index.to_numpy()] * 2))
    return sums.T.to_numpy() @ np.maximum(1 - apart / (lag + 1), 0) @ sums.to_numpy()


@pytest.mark.parametrize("n", [5000, 20_000])
def test_j_is_the_plain_formula(variance, level, monkeypatch, n):
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 3000)
    (X, y, groups), weights = grouped(n, 800), 1.0 + np.arange(n) % 3
    found, scores, _ = variance(X, y, weights, groups=groups)
    assert_allclose(found, clustered(scores, groups), rtol=1e-7)

    strata = groups % 7
    found, scores, model = variance(X, y, weights, groups=groups // 7, strata=strata)
    within = sum(clustered(scores[strata == k], groups[strata == k]) for k in range(7))
    assert_allclose(found, within, rtol=1e-7)
    assert f"in {len(set(groups))} groups within 7 strata" in model.summary()

    time = np.random.default_rng(1).choice(np.flatnonzero(np.arange(2800) % 7 < 5), n)
    found, scores, model = variance(X, y, weights, max_lag=3, time=time)
    assert_allclose(found, bartlett(scores, time, 3), rtol=1e-7)
    assert model.max_lag_ == 3


def test_few_groups_are_scaled_by_their_leverage_and_get_students_t(variance):
    X, y, groups = grouped(3000, 40)
    found, scores, model = variance(X, y, groups=groups)
    design = np.c_[X, np.ones(3000)]
    scaled = [
        np.linalg.solve(np.eye(3) - own.T @ own @ np.linalg.inv(design.T @ design), total)
        for own, total in (
            (design[groups == g], scores[groups == g].sum(axis=0)) for g in range(40)
        )
    ]
    assert_allclose(np.diag(found), np.diag(40 * np.cov(np.transpose(scaled))), rtol=0.02)
    lower, upper = model.quantile_interval([[0, 0]])
    assert upper - lower == pytest.approx(
        2 * student.ppf(0.975, 39) * model.covariance_[2, 2] ** 0.5
    )
    assert "clustered in 40 groups; 39 degrees of freedom" in model.summary()


def test_very_many_groups_or_times_are_pooled(variance, monkeypatch):
    X, y, groups = grouped(60_000, 15_000)
    monkeypatch.setattr(cells, "MAX_CELLS", 4096)
    exact, scores, model = variance(X, y, groups=groups)
    assert_allclose(np.diag(exact), np.diag(clustered(scores, groups)), rtol=0.08)
    assert "about 15,000 groups" in model.summary()
    binned, _, model = variance(X, y, max_lag=5, time=groups)
    assert_allclose(np.diag(binned), np.diag(exact), rtol=0.1)
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 7000)
    assert_allclose(variance(X, y, groups=groups)[0], exact, rtol=1e-6)
    assert_allclose(variance(X, y, max_lag=5, time=groups)[0], binned, rtol=1e-6)


DAY = np.datetime64("2020-01-01")


def dates(days):
    return DAY + days.astype("m8[D]")


LABELS = {
    "floats": lambda g: g * 0.5,
    "dates": dates,
    "months": lambda g: DAY.astype("M8[M]") + g.astype("m8[M]"),
    "text": lambda g: dates(g).astype(str),
    "list": lambda g: dates(g).tolist(),
    "pandas text": lambda g: pd.Series(dates(g).astype(str)),
    "categorical": lambda g: pd.Categorical(g),
    "zoned": lambda g: pd.DatetimeIndex(dates(g)).tz_localize("Europe/Berlin"),
    "periods": lambda g: pd.PeriodIndex(dates(g), freq="D"),
    "nullable": lambda g: pd.Series(g, dtype="Int32"),
    "polars": lambda g: pl.Series(dates(g)),
    "arrow": lambda g: pa.array(dates(g)),
    "dask": lambda g: da.from_array(g, 700),
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("name", ["groups", "time"])
def test_labels_of_any_type_in_any_order(kind, name):
    X, y, groups = grouped(2000, 300)
    model = Regressor(terms=SCALARS, max_lag=2 if name == "time" else None)
    expected, order = model.fit(X, y, **{name: groups}).covariance_, np.argsort(y)
    found = model.fit(X[order], y[order], **{name: LABELS[kind](groups[order])}).covariance_
    assert_allclose(found, expected, rtol=1e-6)


@pytest.fixture(scope="module")
def table():
    trial = study.Trial(("groups and time together", "full", 0.5), 0)
    table = pd.DataFrame(trial.data.X).add_prefix("t").assign(**trial.options)
    return table.assign(groups="g" + table["groups"].astype(str)), trial.data.y


def test_a_fixed_smoothing_gives_the_same_fit_and_wider_intervals(table, method):
    (X, y), terms = table, [Curve(slice(40)), Smooth("time")]
    model = Regressor([0.3, 0.6], method=method, terms=terms, subsample_size=3000, random_state=0)
    plain = sklearn.clone(model).fit(X, y)
    assert (model.fit(X, y, groups="groups", time="time").df_ < plain.df_).all()
    assert model.max_lag_.shape == (2,)
    model.set_params(smoothing=plain.smoothing_)
    predicted, width = model.fit(X, y).predict(X), np.diff(model.quantile_interval(X), axis=0)
    assert_array_equal(model.fit(X, y, groups="groups", time="time").predict(X), predicted)
    assert np.mean(np.diff(model.quantile_interval(X), axis=0) / width) > 1.5


@pytest.mark.parametrize("tags", [{"groups": "groups"}, {"time": "time"}, {"strata": "groups"}])
@pytest.mark.filterwarnings("ignore:.*for a lag of 12")
def test_dask_and_saved_models_agree(table, tags, tmp_path):
    (X, y), model = table, Regressor(method="full", terms=[Curve(slice(40))])
    expected = model.fit(X, y, **tags).slope_interval([0.2, 0.5])
    lazy = dd.from_pandas(X.assign(y=y), npartitions=7)
    vectors = {name: X[column] for name, column in tags.items()}
    with dask.config.set(scheduler="sync"):
        for given in (tags, vectors):
            model.fit(lazy, lazy["y"], **given).save(tmp_path / "model")
            loaded = fqrc.load(tmp_path / "model")
            assert_allclose(loaded.slope_interval([0.2, 0.5]), expected, rtol=1e-4)
            assert loaded.summary() == model.summary()


def test_a_tall_fit_takes_one_more_pass(monkeypatch):
    X, y, groups = grouped(40_000, 100)
    folds, fold = [], source.Rows.fold
    monkeypatch.setattr(source.Rows, "fold", lambda *a: folds.append(a[1]) or fold(*a))
    model = Regressor([0.2, 0.5, 0.9], method="full", terms=[Smooth(0), Smooth(1)])
    assert model.fit(X, y, groups=groups).duality_gap_.max() < 1e-9
    assert len(folds) == 1


@pytest.mark.filterwarnings("ignore:.*for a lag of 12")
def test_named_columns_are_left_out_of_the_default_curve_and_serve_in_a_search(table):
    X, y = table
    pipeline = make_pipeline(Regressor())
    options = {f"functionalquantileregressor__{name}": name for name in ("groups", "time")}
    search = GridSearchCV(pipeline, {"functionalquantileregressor__quantile": [0.5]}, cv=2)
    best = search.fit(X, y, **options).best_estimator_[-1]
    assert "clustered in 40 groups and correlated in time" in best.summary()
    assert_array_equal(best.predict(X.iloc[:, :40]), best.predict(X))


def test_metadata_routing():
    X, y, groups = grouped(2000, 100)
    with sklearn.config_context(enable_metadata_routing=True):
        model = Regressor(terms=SCALARS).set_fit_request(groups=True)
        search = GridSearchCV(model, {"quantile": [0.5]}, cv=GroupKFold(2), error_score="raise")
        assert "100 groups" in search.fit(X, y, groups=groups).best_estimator_.summary()


def test_a_factors_test_allows_for_groups():
    p_values = []
    for seed in range(40):
        _, y, groups = grouped(1200, 60, seed)
        model = Regressor(terms=[Factor(0)]).fit(groups[:, None] % 3, y, groups=groups)
        p_values.append(model.summary().table[0]["p_value"])
    assert np.mean(np.array(p_values) < 0.05) <= 0.125
    assert 0.35 < np.mean(p_values) < 0.7


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ({"groups": [None, *"ab" * 249, "a"]}, "groups has no label for row 0"),
        ({"groups": np.r_[1:500, np.nan]}, "groups has no label for row 499"),
        ({"time": pd.to_datetime([None, *range(499)])}, "time has no label for row 0"),
        ({"groups": np.zeros(500)}, "only one label"),
        ({"time": np.zeros(500)}, "only 1 distinct"),
        ({"time": ["soon"] * 500}, "time must hold numbers, dates"),
        ({"groups": np.arange(499)}, "groups must have one value.*499"),
        ({"groups": np.ones((500, 2))}, "groups must be a vector"),
        ({"groups": "id"}, "groups='id' must name one column"),
        (
            {"groups": np.arange(500) // 10, "strata": ["lone"] * 10 + ["rest"] * 490},
            r"only one group in \['lone'\]",
        ),
        ({}, "max_lag is 2, but no time"),
    ],
)
def test_bad_labels(tags, message):
    X, y, _ = grouped(500, 50)
    with pytest.raises(ValueError, match=message):
        Regressor(terms=SCALARS, max_lag=None if tags else 2).fit(X, y, **tags)


def test_a_row_that_is_not_fitted_needs_no_label():
    X, y, groups = grouped(500, 50)
    model, weights = Regressor(terms=SCALARS), np.arange(500) > 0
    expected = model.fit(X[1:], y[1:], groups=groups[1:]).covariance_
    assert_allclose(
        model.fit(X, y, weights, groups=np.r_[np.nan, groups[1:]]).covariance_, expected
    )


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (np.arange(500) % 8, "8 groups.*only 7 degrees"),
        (np.arange(500).clip(200), "40% of the weight"),
    ],
)
def test_too_few_groups_or_one_that_dominates(groups, message):
    with pytest.warns(FitWarning, match=message):
        Regressor(terms=SCALARS).fit(*grouped(500, 50)[:2], groups=groups)


@pytest.mark.parametrize("n", [600, 30_000])
def test_undeclared_dependence_is_pointed_out(method, n):
    X, y, groups = grouped(n, n // 10)
    order, model = np.argsort(groups), Regressor(method=method, terms=SCALARS, subsample_size=500)
    assert "groups= or time=" in model.fit(X[order], y[order]).summary()
    assert "groups=" not in model.fit(X[order], y[order], groups=groups[order]).summary()
    assert "groups=" not in model.fit(X, y).summary()


@pytest.mark.parametrize(
    "setting", [("200 groups of 20", "flopt", 0.9), ("AR(0.8) series", "full", 0.5)]
)
def test_a_small_version_of_the_study(setting):
    found = study.study(setting, 24)
    assert 0.9 <= found["coverage"] <= 0.985
    assert found["rejected"] <= 0.17
    assert found["error"] <= 1.3


@pytest.mark.parametrize("shrink", [False, True])
def test_a_factor_of_the_groups_themselves_gets_no_test(shrink):
    rng, person = np.random.default_rng(0), np.arange(400) // 10
    terms = [Scalars(0), Factor(1, "person", shrink=shrink)]
    with pytest.warns(FitWarning, match="'person'.* each rest on one group"):
        model = Regressor(terms=terms).fit(
            np.c_[rng.normal(size=400), person], rng.normal(size=400), groups=person
        )
    assert {row["p_value"] for row in model.summary().table if row["term"] == "person"} == {None}
