"""Pictures take their words from the data, and stay readable."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_rgb

from fqrc import Curve, Factor
from fqrc import FunctionalQuantileRegressor as Regressor
from tests.tables import HOURS, LOAD, mixed_table


def test_axes_take_their_names_from_the_data():
    table = mixed_table(300)
    terms = [Curve(LOAD, grid=pd.Series(HOURS, name="hour")), Factor("site")]
    curve, factor = Regressor(terms=terms).fit(table, table["y"].rename("peak")).plot_terms()
    assert curve.get_xlabel() == "hour" and factor.get_ylabel().startswith("effect on peak")
    labelled = xr.DataArray(table[LOAD].to_numpy(), dims=["row", "nm"], coords={"nm": HOURS})
    for X in (labelled, table[LOAD].rename_axis(columns="nm")):
        assert Regressor().fit(X, table["y"]).plot_slope().get_xlabel() == "nm"


@pytest.mark.parametrize(
    ("levels", "categories"),
    [
        (["Mon", "Tue", "Fri", "Sun"], False),
        (["March", "May", "August"], False),
        (["Sun", "Mon", "Fri"], True),
    ],
)
def test_levels_come_in_their_order(levels, categories):
    column = np.resize(levels, 120)
    table = pd.DataFrame({"when": pd.Categorical(column, levels) if categories else column})
    y = np.resize(np.arange(len(levels)), 120) + np.random.default_rng(0).normal(0, 0.05, 120)
    (ax,) = Regressor(terms=[Factor("when")]).fit(table, y).plot_terms()
    assert [label.get_text() for label in ax.get_xticklabels()] == levels
    assert (np.diff(ax.lines[0].get_ydata()) > 0).all()


def test_a_vast_band_does_not_flatten_the_rest():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    X = rng.normal(size=(2000, 40)) * np.where(np.abs(t - 0.5) < 0.3, 1, 1e-4)
    model = Regressor(smoothing=1e-9).fit(X, X @ np.sin(6 * t) / 40 + 0.05 * rng.normal(size=2000))
    assert np.ptp(model.slope_interval(0.0)) > 50
    low, high = model.plot_slope().get_ylim()
    assert -6 < low < -1 and 1 < high < 6


def test_three_quantiles_differ_in_grey(curves):
    lines = Regressor([0.9, 0.1, 0.5]).fit(curves.X, curves.y).plot_slope().lines[:3]
    greys = sorted(np.dot(to_rgb(line.get_color()), [0.3, 0.59, 0.11]) for line in lines)
    assert np.diff(greys).min() > 0.1
    assert len({str(line._dash_pattern) for line in lines}) == 3
