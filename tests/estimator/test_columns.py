import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, GroupKFold

import fqrc
from fqrc import Curve, FitWarning, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor


def frame(X):
    return pd.DataFrame(X).add_prefix("t")


@pytest.mark.parametrize("convert", [frame, lambda X: pl.from_pandas(frame(X))])
def test_predict_checks_columns_by_name(curves, convert):
    table = convert(curves.X)
    model = Regressor(smoothing=1.0).fit(table, curves.y)
    with pytest.raises(ValueError, match="same order"):
        model.predict(table[list(table.columns)[::-1]])
    with pytest.raises(ValueError, match="now missing:\n- t29"):
        model.predict(table[list(table.columns)[:-1]])
    with pytest.warns(fqrc.FitWarning, match="feature names"):
        model.predict(curves.X)


def test_functional_data_brings_its_grid(curves):
    def functional(grid):
        return SimpleNamespace(data_matrix=curves.X[:, :, None], grid_points=(grid,))

    grid = 850 + 200 * curves.grid**2
    model = Regressor(smoothing=1.0).fit(functional(grid), curves.y)
    assert_array_equal(
        model.coef_, Regressor(smoothing=1.0, grid=grid).fit(curves.X, curves.y).coef_
    )
    assert_array_equal(model.predict(functional(grid)), model.predict(curves.X))
    with pytest.raises(ValueError, match="grid differs"):
        model.predict(functional(grid + 1))
    with_terms = Regressor(smoothing=1.0, terms=[Curve(slice(30), grid=grid)])
    with pytest.raises(ValueError, match="grid differs"):
        with_terms.fit(curves.X, curves.y).predict(functional(grid + 1))


@pytest.mark.parametrize("labels", [range(30), np.linspace(400, 900, 30), [*range(29), "age"]])
def test_labels_that_are_not_text_are_checked_too(curves, labels, tmp_path):
    table = pd.DataFrame(curves.X, columns=labels)
    model = Regressor(smoothing=1.0).fit(table, curves.y)
    model.save(tmp_path / "model")
    for each in (model, fqrc.load(tmp_path / "model")):
        assert not hasattr(each, "feature_names_in_")
        assert_array_equal(each.predict(table), each.predict(curves.X))
        assert_array_equal(each.predict(table), each.predict(pd.DataFrame(curves.X)))
        with pytest.raises(ValueError, match="same order"):
            each.predict(table.iloc[:, ::-1])


def test_columns_that_no_term_uses_may_come_and_go(curves):
    table = frame(curves.X)
    fitted = pd.DataFrame({"target": curves.y}).join(table)
    terms = [Scalars("t29"), Curve(slice("t0", "t19"))]
    model = Regressor(terms=terms, smoothing=1.0).fit(fitted, curves.y)
    for other in (table, table.drop(columns=["t20", "t25"]).assign(note="text")):
        assert_array_equal(model.predict(other), model.predict(fitted))
    with pytest.raises(ValueError, match="now missing:\n- t29\nPass"):
        model.predict(table.drop(columns="t29"))
    with pytest.raises(ValueError, match="same order"):
        model.predict(table.iloc[:, ::-1])


@pytest.mark.parametrize(
    "labels", [np.arange(1100.0, 1160, 2), np.linspace(850, 1050, 30), range(30)]
)
def test_labels_survive_a_csv_file_either_way(curves, labels):
    table = pd.DataFrame(curves.X, columns=labels)
    read = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    for fitted, other in ((table, read), (read, table)):
        model = Regressor(smoothing=1.0).fit(fitted, curves.y)
        assert_allclose(model.predict(other), model.predict(fitted))
        with pytest.raises(ValueError, match="same order"):
            model.predict(other.iloc[:, ::-1])


def test_an_arrow_tables_labels_are_checked(curves):
    table = pa.table(frame(curves.X))
    with pytest.raises(ValueError, match="same order"):
        Regressor().fit(table, curves.y).predict(table.select(table.column_names[::-1]))


def test_an_index_in_another_order_warns_and_changes_nothing(curves):
    table, y = frame(curves.X), pd.Series(curves.y).sample(frac=1, random_state=0)
    model = Regressor(smoothing=1.0)
    expected = model.fit(table, y.to_numpy()).coef_
    with pytest.warns(fqrc.FitWarning, match=r"another order.*y\.loc\[X\.index\]"):
        assert_array_equal(model.fit(table, y).coef_, expected)
    assert_array_equal(model.fit(table, y.set_axis(y.index + 5000)).coef_, expected)


@pytest.mark.parametrize("pattern", ["{}", "hour{}", "{}:00"])
def test_labels_sorted_as_text_warn(curves, pattern):
    table = pd.DataFrame(curves.X, columns=sorted(map(pattern.format, range(30))))
    with pytest.warns(fqrc.FitWarning, match="sorted as text"):
        Regressor(smoothing=1.0).fit(table, curves.y)


def test_integer_labels_taken_as_positions_warn(curves):
    table = pd.DataFrame(curves.X, columns=range(1, 31))
    with pytest.warns(fqrc.FitWarning, match=r"also labels.*labelled \[2, 3"):
        Regressor(terms=[Curve(table.columns)]).fit(table.assign(z=curves.X[:, 0] ** 2), curves.y)
    with pytest.raises(ValueError, match="never labels"):
        Regressor(terms=[Curve(table.columns)]).fit(table, curves.y)


def test_a_response_among_the_columns_is_warned_of(curves):
    table = pd.DataFrame(curves.X).add_prefix("x").assign(outcome=curves.y)
    with pytest.warns(FitWarning, match="'outcome' of X equals y"):
        Regressor(smoothing=1.0).fit(table, table["outcome"])
    with pytest.raises(ValueError, match=r"Pass X\['outcome'\]"):
        Regressor().fit(table, "outcome")


@pytest.mark.parametrize("routing", [True, False])
def test_a_search_hands_groups_to_its_fits_only_with_routing(curves, routing):
    homes, seen = np.arange(1500) // 10, []

    def note(model, X, y):
        seen.append("75 groups" in model.summary())
        return model.score(X, y)

    with sklearn.config_context(enable_metadata_routing=routing):
        model = Regressor(smoothing=1.0)
        model = model.set_fit_request(groups=True) if routing else model
        search = GridSearchCV(model, {"degree": [3]}, cv=GroupKFold(2), scoring=note)
        search.fit(curves.X, curves.y, groups=homes)
    assert seen == [routing] * 2
    assert ("150 groups" in search.best_estimator_.summary()) == routing
