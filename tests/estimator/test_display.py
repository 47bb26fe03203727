"""What a notebook shows has the cells of the text, and users' names cannot become markup."""

import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold

import fqrc
from tests.tables import LOAD, profile_table

NAME = "<b>load</b> & 'co'"
LEVEL = "<script>x</script>"
TERMS = [fqrc.Curve(LOAD, NAME), fqrc.Factor("site")]
OWN_TAGS = {"div", "b", "table", "thead", "tbody", "tr", "th", "td"}


def rows_shown(result):
    page = ElementTree.fromstring(result._repr_html_())
    assert {element.tag for element in page.iter()} <= OWN_TAGS
    return [[cell.text for cell in row] for row in page.iter("tr")]


def assert_shows_its_text(result):
    page = ElementTree.fromstring(result._repr_html_())
    assert " ".join(page.itertext()).split() == repr(result).split()
    printed = [re.split(r" {3,}", line.strip()) for line in repr(result).splitlines()]
    assert rows_shown(result) == [cells for cells in printed if len(cells) > 1]


@pytest.fixture(scope="module")
def data():
    table, Y = profile_table(400)
    return table.replace({"site": {"west": LEVEL}}), Y


def test_a_summary_and_an_evaluation(data):
    table, Y = data
    model = fqrc.FunctionalQuantileRegressor([0.25, 0.5], terms=TERMS).fit(table, Y[:, 0])
    summary = model.summary()
    assert isinstance(summary, str)
    assert_shows_its_text(summary)
    assert {NAME, f"site[{LEVEL}]"} <= {row[0] for row in rows_shown(summary)}
    assert pickle.loads(pickle.dumps(summary))._repr_html_() == summary._repr_html_()
    assert_shows_its_text(model.evaluate(table, Y[:, 0]))


def test_those_of_a_response_curve(data):
    model = fqrc.FunctionalResponseRegressor(terms=TERMS).fit(*data)
    assert_shows_its_text(model.summary())
    assert NAME in {row[0] for row in rows_shown(model.summary())}
    assert_shows_its_text(model.evaluate(*data).by_point)


def test_a_backtest(data):
    table, Y = data
    model = fqrc.FunctionalQuantileRegressor([0.25, 0.5], terms=TERMS)
    assert_shows_its_text(fqrc.backtest(model, table, Y[:, 0], KFold(2)))


def test_a_comparison_is_still_a_tuple():
    found = fqrc.compare(*np.random.default_rng(0).exponential(size=(2, 100)))
    difference, interval, p_value = found
    cells = rows_shown(found)[1]
    assert float(cells[0]) == pytest.approx(difference, rel=1e-3)
    assert [float(end) for end in cells[1].split(" to ")] == pytest.approx(interval, rel=1e-3)
    assert float(cells[2]) == pytest.approx(p_value, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*The series is short")
def test_a_forecasters_summary():
    stamps = pd.date_range("2023-01-02", periods=480, freq="6h")
    y = pd.Series(np.random.default_rng(0).normal(size=480), stamps, name=LEVEL)
    summary = fqrc.Forecaster(0.5, calibration=None).fit(y).summary()
    assert isinstance(summary, str)
    assert ["Calibration", "none"] in rows_shown(summary)
    assert LEVEL in "".join(ElementTree.fromstring(summary._repr_html_()).itertext())
    assert pickle.loads(pickle.dumps(summary))._repr_html_() == summary._repr_html_()
