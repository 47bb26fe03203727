"""Pictures across the quantiles, and with a panel for each, against the model's own numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fqrc
from fqrc import Curve, Factor, Scalars, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from tests.tables import HOURS, LOAD, POINTS, bent_table, mixed_table, profile_table

TERMS = [Curve(LOAD, "load", grid=HOURS), Smooth("age"), Factor("site"), Scalars("w")]
pytestmark = pytest.mark.filterwarnings("ignore:.*rows lie in the tail")


def fitted(quantiles):
    table = mixed_table(1000)
    return Regressor(quantiles, terms=TERMS).fit(table, table["y"])


@pytest.fixture(scope="module")
def few():
    return fitted([0.8, 0.2, 0.5])


@pytest.fixture(scope="module")
def many():
    return fitted(np.arange(1, 100) / 100)


@pytest.fixture(scope="module")
def profile():
    terms = [Curve(LOAD, "load"), Scalars("age"), Factor("site")]
    return fqrc.FunctionalResponseRegressor([0.25, 0.75], terms=terms).fit(*profile_table(400))


def band_in(ax):
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    return corners.min().to_numpy(), corners.max().to_numpy()


def holds(path, point):
    """Counting the rings about a point allows for holes."""
    rings = path.to_polygons()
    return sum(type(path)(ring).contains_point(point) for ring in rings) % 2 == 1


def check_map(ax, points, values):
    """Each point lies in the band of colour that holds its value."""
    filled = ax.collections[0]
    step = filled.levels[1] - filled.levels[0]
    for point, value in zip(points, values, strict=True):
        (k,) = [k for k, path in enumerate(filled.get_paths()) if holds(path, point)]
        middle = np.clip(filled.layers[k], filled.levels[0], filled.levels[-1])
        assert abs(middle - np.clip(value, filled.levels[0], filled.levels[-1])) < 0.55 * step


@pytest.mark.parametrize("which", ["few", "many"])
def test_a_line_and_its_band_are_the_summarys(which, request):
    model = request.getfixturevalue(which)
    table = pd.DataFrame(model.summary().table).sort_values("quantile")
    axes = {ax.get_title(): ax for ax in model.plot_across_quantiles()}
    assert list(axes) == ["load", "age", "site[north]", "site[south]", "site[west]", "w"]
    (axes["intercept"],) = model.plot_across_quantiles("intercept")
    for title in ("w", "site[south]", "intercept"):
        rows = table[table.level == "south"] if "[" in title else table[table.term == title]
        assert_allclose(axes[title].lines[0].get_xydata(), rows[["quantile", "estimate"]])
        assert_allclose(band_in(axes[title]), [rows.lower, rows.upper])


def test_a_map_has_the_slope_and_is_hatched_where_the_band_holds_zero(few, many):
    t = np.linspace(0.3, 21.7, 25)
    # Few quantiles are strips at 0, 1 and 2, in rising order.
    for model, number, height in [(few, 0, 2), (few, 1, 0), (many, 29, 0.3)]:
        (ax,) = model.plot_across_quantiles("load", level=0.999)
        points = [(x, height + 1e-6) for x in t]
        check_map(ax, points, model.slopes_["load"](t)[:, number])
        lower, upper = np.array(model.slope_interval(t, 0.999))[..., number]
        hatched = [holds(ax.collections[-1].get_paths()[0], point) for point in points]
        assert hatched == list((lower < 0) & (upper > 0))
        assert 0 < sum(hatched) < len(t)
    (ax,) = few.plot_across_quantiles("load", level=None)
    assert "hatched" not in ax.get_ylabel()


def test_many_levels_share_a_panel_and_each_can_be_named():
    table = mixed_table(600).assign(home=np.arange(600) % 10)
    table["y"] += table["home"]
    model = Regressor([0.3, 0.7], terms=[Factor("home", shrink=True)]).fit(table, table["y"])
    (ax,) = model.plot_across_quantiles()
    effects = model.effects_["home"]
    assert_allclose([line.get_ydata() for line in ax.lines[:10]], list(effects.values()))
    (ax,) = model.plot_across_quantiles("home[4]", level=0.5)
    assert_allclose(band_in(ax), np.array(model.effect_interval([4], 0.5))[:, 0])


def test_a_quantile_at_its_bound_is_left_blank():
    table = mixed_table(800)
    y = (np.random.default_rng(0).normal(size=800) + 0.1 * table["w"]).clip(0)
    terms = [Scalars("w"), Smooth("age")]
    model = Regressor([0.05, 0.7, 0.8], terms=terms, bounds=(0, None)).fit(table, y)
    line, smooth = model.plot_across_quantiles()
    assert np.isnan(line.lines[0].get_ydata()).tolist() == [True, False, False]
    assert not any(holds(path, (50, 0)) for path in smooth.collections[0].get_paths())


def test_what_cannot_be_drawn_is_refused(few, profile):
    with pytest.raises(ValueError, match="needs several quantiles"):
        fitted(0.5).plot_across_quantiles()
    with pytest.raises(ValueError, match=r"one of .*load.*got 'lode'"):
        few.plot_across_quantiles("lode")
    with pytest.raises(ValueError, match=r"'load' is a surface.*by_quantile=True"):
        profile.plot_across_quantiles("load")
    with pytest.raises(ValueError, match="by_quantile"):
        few.plot_terms(by_quantile="yes")


def test_a_response_curves_effect_is_a_map_over_s(profile):
    (ax,) = profile.plot_across_quantiles("age")
    s = np.linspace(0.03, 0.97, 9)
    check_map(ax, [(x, 1) for x in s], profile.effects_["age"](s)[:, 1])


@pytest.mark.parametrize(("which", "numbers"), [("few", [1, 2, 0]), ("many", [4, 24, 49, 74, 94])])
def test_each_quantile_has_a_panel_with_its_own_band(which, numbers, request):
    model = request.getfixturevalue(which)
    axes = model.plot_terms(by_quantile=True).reshape(3, len(numbers))
    for ax, number in zip(axes[0], numbers, strict=True):
        t, slope = ax.lines[0].get_data()
        assert ax.get_title() == f"load, τ = {model.quantile[number]:g}"
        assert_allclose(slope, model.slopes_["load"](t)[:, number], atol=1e-12)
        assert_allclose(band_in(ax), np.array(model.slope_interval(t))[..., number], atol=1e-12)
    assert all(len({ax.get_ylim() for ax in row}) == 1 for row in axes)


def test_the_maps_of_a_row_share_their_colours():
    table = bent_table(800)
    terms = [Curve(slice("x0", "x7"), "x", nonlinear=True)]
    model = Regressor([0.3, 0.7], terms=terms).fit(table, table["y"])
    maps = model.plot_terms(by_quantile=True)[:2]
    assert_allclose(*(ax.collections[0].levels for ax in maps))
    x = np.linspace(-1.9, 1.9, 7)
    for number, ax in enumerate(maps):
        check_map(ax, [(0.41, value) for value in x], model.effects_["x"](x, 0.41)[:, number])


def test_a_response_curve_has_a_panel_for_each_quantile(profile):
    axes = profile.plot_terms(by_quantile=True).reshape(4, 2)
    t = np.linspace(0.03, 0.97, 7)
    for number in range(2):
        slopes = profile.slopes_["load"](0.21, t)[:, number]
        check_map(axes[1, number], [(0.21, value) for value in t], slopes)
        band = np.array(profile.effect_interval(POINTS, term="age"))[..., number]
        assert_allclose(band_in(axes[2, number]), band)
        north = profile.effects_["site[north]"](POINTS)[:, number]
        assert_allclose(axes[3, number].lines[0].get_ydata(), north)


def test_brackets_in_names_and_levels_do_not_confuse_the_families():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(size=(300, 3)), columns=["x", "flow [l]", "flow [m3]"])
    table["age"] = pd.cut(rng.uniform(0, 10, 300), [0, 5, 10], right=False)
    y = 100 * table["flow [l]"] + table["flow [m3]"] + rng.normal(size=300)
    terms = [Smooth("flow [l]"), Smooth("flow [m3]"), Smooth("x", by="age")]
    large, small, young, old = Regressor(terms=terms).fit(table, y).plot_terms()
    assert np.ptp(large.get_ylim()) > 10 * np.ptp(small.get_ylim())
    assert young.get_ylim() == old.get_ylim()
    assert young.get_xlabel() == "x"
