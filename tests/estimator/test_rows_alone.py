"""No row's result depends on the rows that are asked with it."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fqrc import Curve, Factor, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from tests.tables import LOAD, mixed_table

pytestmark = pytest.mark.filterwarnings("ignore::fqrc.FitWarning")
TERMS = [Curve(LOAD, "load", by="open"), Smooth("age"), Factor("site", shrink=True)]


@cache
def model_of(kind):
    table = mixed_table(900)
    y = {
        "plain": table["y"],
        "counts": table["y"].round(),
        "zero at one site": table["y"] * (table["site"] != "east"),
    }[kind]
    terms = TERMS if kind == "plain" else [Factor("site")]
    model = Regressor([0.05, 0.5, 0.95], terms=terms, missing="interpolate-or-drop").fit(table, y)
    return model.calibrate(table[:300], y[:300]) if kind == "plain" else model


def results(model, rows):
    X = rows.drop(columns="asked")
    ends = *model.quantile_interval(X), *model.predict_interval(X)
    chances = model.predict_cdf(X, rows["asked"]), model.predict_cdf(X, 0.0)
    return np.column_stack([model.predict(X), *ends, *chances])


@pytest.mark.parametrize("kind", ["plain", "counts", "zero at one site"])
@given(seed=st.integers(0, 2**32 - 1))
def test_alone_in_any_batch_and_in_any_order(kind, seed):
    rng, model = np.random.default_rng(seed), model_of(kind)
    rows = mixed_table(count := int(rng.integers(2, 70)), seed)
    rows[LOAD] *= 10.0 ** rng.choice([0, 0, 0, -9, 9], (count, 1))
    rows[LOAD] = rows[LOAD].mask(rng.random((count, len(LOAD))) < 0.05)
    rows["asked"] = rng.choice([-1.0, 0.0, 0.0, 1.0, 0.3, 1e30], count)
    whole = results(model, rows)
    for index in (rng.permutation(count), rng.integers(count, size=5), rng.integers(count, size=1)):
        assert_allclose(results(model, rows.iloc[index]), whole[index], rtol=1e-11, atol=1e-13)


def test_rows_whose_quantiles_are_all_zero_are_certain_of_it():
    rows, model = mixed_table(200, 1).query("site == 'east'"), model_of("zero at one site")
    assert_array_equal(model.predict_cdf(rows, 0.0), 1)
    assert_array_equal(model.evaluate(rows, 0 * rows["y"]).share_below, 1)
