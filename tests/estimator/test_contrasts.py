import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fqrc
from fqrc import Concurrent, Curve, Factor, Scalars, Smooth

CURVE = [f"c{k}" for k in range(12)]
TERMS = [Curve(CURVE, "curve"), Scalars("dose"), Smooth("age"), Factor("site")]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    n_rows = 900
    X = pd.DataFrame(rng.normal(size=(n_rows, 12)), columns=CURVE)
    X["dose"] = rng.normal(size=n_rows)
    X["age"] = rng.uniform(0, 3, n_rows)
    X["site"] = rng.choice(["a", "b", "c"], n_rows)
    y = X[CURVE].mean(axis=1) + X.dose + np.sin(X.age) + (X.site == "b") + rng.normal(size=n_rows)
    return X, y


@pytest.fixture(scope="module")
def model(table):
    return fqrc.FunctionalQuantileRegressor([0.75, 0.25], terms=TERMS).fit(*table)


def test_it_is_the_difference_of_predictions_with_the_error_of_the_covariance():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(400, 3))
    y = X.sum(axis=1) + rng.normal(size=400)
    model = fqrc.FunctionalQuantileRegressor(terms=[Scalars(slice(None))]).fit(X, y)
    for reference in (X[:1], X[0], list(X[0]), X[::-1]):
        estimate, lower, upper = model.contrast(X, reference, level=0.8)
        differences = X - reference
        variances = np.einsum("ij,jk,ik->i", differences, model.covariance_[:3, :3], differences)
        half = stats.norm.ppf(0.9) * np.sqrt(variances)
        expected = model.predict(X) - model.predict(np.atleast_2d(reference))
        assert_allclose(estimate, expected, atol=1e-12)
        assert_allclose([lower, upper], [expected - half, expected + half], atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"quantile": np.arange(1, 100) / 100},
        {"quantile": [0.3, 0.6], "method": "flopt", "subsample_size": 500, "random_state": 0},
        {"quantile": [0.6], "bounds": (0, None), "response_transform": "sqrt"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*rows lie in the tail")
def test_changing_one_column_gives_that_columns_row_of_the_summary(table, options):
    X, y = table
    if "bounds" in options:
        y = y.clip(lower=0)
    model = fqrc.FunctionalQuantileRegressor(terms=TERMS, **options)
    model.fit(X, y, groups=np.arange(len(y)) // 30)
    listed = pd.DataFrame(model.summary().table)
    base = X.assign(site="a")[:4]
    changes = [
        (base.assign(dose=base.dose + 1), listed[listed.term == "dose"]),
        (base.assign(site="b"), listed[listed.level == "b"]),
    ]
    for changed, rows in changes:
        found = np.array(model.contrast(changed, base))
        assert_allclose(found[:, 3].T, rows[["estimate", "lower", "upper"]], atol=1e-9)
        half = stats.t.ppf(0.975, model._fitted.model.fits.error_df[0]) * rows.std_error
        assert_allclose(rows.upper - rows.estimate, half)
    assert listed[listed.term == "curve"][["lower", "upper"]].isna().all(axis=None)
    assert (listed[listed.level == "a"][["lower", "upper"]] == 0).all(axis=None)


def test_dask_and_a_saved_model_give_the_same(table, model, tmp_path):
    X, _ = table
    other = X[::-1].reset_index(drop=True)
    lazy = dd.from_pandas(X, npartitions=3)
    model.save(tmp_path / "model.fqrc")
    loaded = fqrc.load(tmp_path / "model.fqrc")
    assert_allclose(model.contrast(X, X.iloc[5]), model.contrast(X, X[5:6]))
    for reference in (X[5:6], other):
        expected = model.contrast(X, reference)
        lazy_reference = dd.from_pandas(reference, npartitions=2)
        assert_allclose(loaded.contrast(X, reference), expected, atol=1e-12)
        assert_allclose(model.contrast(X, lazy_reference), expected, atol=1e-12)
        for given in (reference, lazy_reference):
            found = model.contrast(lazy, given)
            assert all(isinstance(part, da.Array) for part in found)
            assert_allclose(da.compute(*found), expected, atol=1e-12)


def test_a_wrong_reference_is_refused(table, model):
    X, _ = table
    with pytest.raises(ValueError, match="one for each of the 900 rows of X; got 2"):
        model.contrast(X, X[:2])
    with pytest.raises(ValueError, match="one for each of the 900 rows of X; got 2"):
        model.contrast(dd.from_pandas(X, npartitions=2), X[:2])
    with pytest.raises(ValueError, match=r"(?s)reference must be a table like X.*dose"):
        model.contrast(X, X[:1].drop(columns="dose"))
    with pytest.raises(ValueError, match="level"):
        model.contrast(X, X[:1], level=95)


def test_only_a_difference_that_the_data_never_showed_is_infinite():
    rng = np.random.default_rng(2)
    x = rng.normal(size=300)
    model = fqrc.FunctionalQuantileRegressor(terms=[Scalars([0, 1])])
    with pytest.warns(fqrc.FitWarning):
        model.fit(np.c_[x, x], x + rng.normal(size=300))
    # The reference is itself unlike the fitted rows.
    _, lower, upper = model.contrast([[1, 6], [1, 5], [0, 5]], [[0, 5]])
    assert 0.7 < lower[0] < upper[0] < 1.3
    assert (lower[1], upper[1]) == (-np.inf, np.inf)
    assert (lower[2], upper[2]) == (0, 0)


def test_a_row_with_a_gap_gives_nan(table):
    X, y = table
    model = fqrc.FunctionalQuantileRegressor(terms=TERMS, missing="drop").fit(X, y)
    rows = X[:3].assign(dose=[np.nan, 1, 1])
    reference = X[:3].assign(c3=[0, np.nan, 0])
    assert_array_equal(np.isnan(model.contrast(rows, reference)), [[True, True, False]] * 3)


def test_a_response_curves_contrast_is_its_effects_band():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(300, 7))
    s = np.linspace(0, 1, 6)
    Y = X[:, :6] * s + X[:, 6:] * np.sin(3 * s) + rng.normal(size=(300, 6))
    terms = [Concurrent(slice(6), "same"), Scalars(6)]
    model = fqrc.FunctionalResponseRegressor([0.3, 0.7], terms=terms).fit(X, Y)
    for name, step in zip(model.effects_, ([1] * 6 + [0], [0] * 6 + [1]), strict=True):
        for reference in (X[:1], X[:2]):
            changed = da.from_array(X[:2] + step, chunks=(1, 7))
            estimate, *ends = da.compute(*model.contrast(changed, reference))
            assert estimate.shape == (2, 6, 2)
            assert_allclose(estimate[0], model.effects_[name](s), atol=1e-10)
            assert_allclose(np.array(ends)[:, 0], model.effect_interval(s, term=name), atol=1e-10)
