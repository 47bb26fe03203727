"""One model with every kind of term, from every source and through every use."""

import pickle
from dataclasses import replace

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import fqrc
from fqrc import Curve, Factor, Scalars, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._rows import source
from tests.tables import HOURS, LOAD, SITES, mixed_table

TERMS = [
    Factor(12, "site"),
    Curve(slice(12), "load", HOURS, period=24, by=13),
    Smooth(14, "age"),
    Curve(slice(12), "spread", sort=True, penalty_order=0),
    Factor(15, "batch", shrink=True),
    Scalars(13),
]


def make(**options):
    defaults = {"terms": TERMS, "n_interior_knots": 3, "missing": "interpolate-or-drop"}
    return Regressor([0.25, 0.75], random_state=0, **defaults | options)


@pytest.fixture(scope="module")
def table():
    table = mixed_table(3000).sort_values("site", ascending=False, ignore_index=True)
    table.loc[::9, "h3"] = table.loc[::101, "age"] = np.nan
    table.loc[::203, "site"] = None
    return table


@pytest.fixture(scope="module")
def model(table):
    return make().fit(table, table["y"], table["w"])


SOURCES = {
    "objects": lambda table: table.to_numpy(object),
    "categorical": lambda table: table.astype({"site": "category", "w": "category"}),
    "nullable": lambda table: table.convert_dtypes(),
    "pandas arrow": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "polars enum": lambda table: pl.from_pandas(table).cast({"site": pl.Enum(list(SITES))}),
    "polars categorical": lambda table: pl.from_pandas(table).cast({"site": pl.Categorical}),
    "arrow": pa.table,
    "arrow dictionary": lambda table: pa.table(table.astype({"site": "category"})),
    # The rows are sorted by site, so each partition has categories, and codes, of its own.
    "dask": lambda table: dd.from_pandas(table, npartitions=3).astype({"site": "category"}),
}


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_every_source_gives_the_same_fit(table, model, kind, monkeypatch):
    monkeypatch.setattr(source, "MAX_BLOCK_ROWS", 1100)
    with dask.config.set(scheduler="sync"):
        X = SOURCES[kind](table)
        other = make().fit(X, table["y"], table["w"])
        assert_allclose(other.objective_, model.objective_, rtol=1e-7)
        assert list(other.slopes_) == ["load[False]", "load[True]", "spread"]
        assert_allclose(np.asarray(model.predict(X)), model.predict(table), atol=1e-12)
        one = SOURCES[kind](table[1:2])
        assert_allclose(np.asarray(model.predict(one)), model.predict(table)[1:2], atol=1e-12)


@pytest.mark.parametrize("smoothing", ["auto", "gacv"])
@pytest.mark.filterwarnings("ignore:.*rough edge")
def test_every_method_finds_the_effects(method, smoothing):
    table = mixed_table(16_000 if smoothing == "auto" else 1500)
    model = make(method=method, smoothing=smoothing, subsample_size=len(table) // 2)
    model.set_params(quantile=0.5).fit(table, table["y"], table["w"])
    lower, upper = model.effect_interval(list(SITES), 0.9999, "site")
    assert ((lower <= list(SITES.values())) & (list(SITES.values()) <= upper)).all()
    age = np.linspace(25, 75, 9)
    assert np.ptp(model.effects_["age"](age) - np.sin(age / 10)) < 0.5
    assert_allclose(model.slopes_["load[True]"](HOURS), np.cos(np.pi * HOURS / 12) / 8, atol=0.05)


def test_the_summary_has_a_row_for_each_term_and_plain_level(model):
    rows = pd.DataFrame(model.summary().table)
    assert list(rows) == [
        "quantile",
        "term",
        "level",
        "estimate",
        "std_error",
        "df",
        "smoothing",
        "p_value",
        "lower",
        "upper",
    ]
    rows = rows[rows["quantile"] == 0.75].set_index("term")
    assert rows.loc["site", "level"].tolist()[1:] == list(SITES)
    assert rows.loc["site", "estimate"].tolist()[1:] == [
        e[1] for e in model.effects_["site"].values()
    ]
    assert rows["df"].sum() + 1 == pytest.approx(model.df_[1])
    assert rows.loc["site", "df"].iloc[0] == pytest.approx(3)
    assert rows.loc["age", "smoothing"] == model.smoothing_["age"][1]
    assert rows.loc[["age", "load[True]"], "p_value"].max() < 1e-12
    assert rows.loc[["batch", "load[False]", "spread"], "p_value"].min() > 0.001
    lower, upper = model.effect_interval("north", term="site")
    assert (upper - lower)[1] / 3.92 == pytest.approx(
        rows.loc["site", "std_error"].iloc[2], rel=1e-3
    )
    assert "site[north]" in model.summary()


def test_a_subsample_says_what_all_rows_would_give():
    table, terms = mixed_table(40_000), [Factor("site"), Scalars("age")]
    drawn, whole = (
        Regressor(method=method, terms=terms, subsample_size=2500, random_state=0).fit(
            table, table["y"]
        )
        for method in ("uniform", "full")
    )
    assert 'about 4.1 times what all rows would give; method="full"' in drawn.summary()
    assert "all rows would" not in whole.summary()
    assert_allclose(np.sqrt(np.diag(drawn.covariance_) / np.diag(whole.covariance_)), 4.1, rtol=0.2)


def test_coef_exists_only_for_a_linear_model(table, model):
    with pytest.raises(AttributeError, match=r"linear in the columns.*'site'.*effects_"):
        model.coef_  # noqa: B018
    linear = Regressor(terms=[Curve(LOAD, grid=HOURS, period=24)], missing="drop")
    X = table[LOAD]
    assert_allclose(linear.fit(X, table["y"]).predict(X), X @ linear.coef_ + linear.intercept_)
    assert not hasattr(linear.set_params(terms=TERMS).fit(table, table["y"]), "coef_")


def test_a_panel_for_each_term(model):
    axes = model.plot_terms()
    assert " ".join(ax.get_title() for ax in axes) == "site load[False] load[True] age spread batch"
    assert [tick.get_text() for tick in axes[0].get_xticklabels()] == list(SITES)
    age, effect = axes[3].lines[1].get_data()
    assert_allclose(effect, model.effects_["age"](age)[:, 1], atol=1e-12)
    assert axes[1].get_xlim() == (0, 24)


def test_it_is_saved_pickled_and_refitted_whole(table, model, tmp_path):
    model.save(tmp_path / "model")
    for other in (fqrc.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(other.quantile_interval(table), model.quantile_interval(table))
        assert other.summary().table == model.summary().table
        again = clone(other).set_params(smoothing=other.smoothing_)
        assert_allclose(again.fit(table, table["y"], table["w"]).objective_, model.objective_)


def test_a_search_over_terms_in_a_pipeline():
    table = mixed_table(900)
    pipeline = make_pipeline(FunctionTransformer(lambda X: X.drop(columns="y")), make())
    choices = [[*TERMS[:2], replace(TERMS[2], smoothing=1e12)], TERMS[:3]]
    search = GridSearchCV(pipeline, {"functionalquantileregressor__terms": choices}, cv=2)
    assert search.fit(table, table["y"]).best_index_ == 1
