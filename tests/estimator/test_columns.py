from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import fqrc
from fqrc import Curve, Scalars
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
