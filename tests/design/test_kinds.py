"""Factors, smooths, and curves that wrap, sort or vary, against designs built another way."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.linalg import block_diag, null_space

from fqrc import Curve, Factor, FitWarning, Scalars, Smooth
from fqrc import FunctionalQuantileRegressor as Regressor
from tests import reference
from tests.tables import HOURS, LOAD, mixed_table

OPTIONS = {"method": "full", "smoothing": 0.5, "n_interior_knots": 4}


@pytest.fixture(scope="module", params=[500, 15_000])
def table(request):
    return mixed_table(request.param)


@pytest.fixture(scope="module")
def small():
    return mixed_table(400)


def objective(terms, X, table):
    return Regressor(0.3, terms=terms, **OPTIONS).fit(X, table["y"], table["w"]).objective_


def test_a_factor_is_its_dummies(table, level):
    by_hand = np.c_[table[LOAD], pd.get_dummies(table["site"], drop_first=True)].astype(float)
    expected = objective([Curve(slice(12)), Scalars(slice(12, None))], by_hand, table)
    for reference_level in (None, "east"):
        found = objective([Curve(LOAD), Factor("site", reference=reference_level)], table, table)
        assert found == pytest.approx(expected, rel=1e-10)


def test_by_is_a_product_of_columns(table, level):
    load = table[LOAD].to_numpy()
    by_hand = np.hstack(
        [load * own[:, None] for own in (~table["open"].values, table["open"].values)]
    )
    expected = objective([Curve(slice(12)), Curve(slice(12, 24))], by_hand, table)
    assert objective([Curve(LOAD, by="open")], table, table) == pytest.approx(expected, rel=1e-10)
    expected = objective(None, np.sort(load) * table[["age"]].to_numpy(), table)
    found = objective([Curve(LOAD, by="age", sort=True)], table, table)
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("m", [2, 3, 7, 16, 33, 96, 101])
def test_sorting_comes_after_the_gaps_are_filled(level, m):
    rng = np.random.default_rng(m)
    X, y = rng.normal(size=(90, m)).round(1), rng.normal(size=90)
    gapped, grid = X.copy(), np.arange(m) ** 2.0
    gapped[::3, 1] = np.nan
    X = np.array([np.interp(grid, grid[row == row], row[row == row]) for row in gapped])
    model = Regressor(
        terms=[Curve(slice(m), grid=grid, sort=True)], missing="interpolate", **OPTIONS
    )
    expected = Regressor(**OPTIONS).fit(np.sort(X), y).predict(np.sort(X))
    assert_allclose(model.fit(gapped, y).predict(gapped), expected, atol=1e-7)


def assert_minimum(model, design, root, table):
    """The model's objective is Clarabel's, and its predictions have that fit's loss."""
    y, weights = table["y"].to_numpy(), table["w"].to_numpy()
    design, root = np.c_[design, np.ones(len(y))], np.pad(root, ((0, 0), (0, 1)))
    coef = reference.clarabel_coef(design, y, model.quantile, weights, root)
    best = reference.objective(design, y, model.quantile, coef, weights, root)
    assert model.objective_ == pytest.approx(best, rel=1e-8)
    assert_allclose(model.predict(table), design @ coef, atol=1e-3)


def joining(knots, degree):
    """The splines on these knots whose ends agree in every derivative that is continuous."""
    splines = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    ends = [splines(knots[0], k) - splines(knots[-1], k) for k in range(degree)]
    return null_space(np.array(ends)) if degree else np.eye(len(knots) - 1)


@pytest.mark.parametrize(("degree", "order"), [(3, 2), (3, 0), (2, 1), (0, 0)])
@pytest.mark.parametrize("grid", [HOURS, HOURS[::-1], np.linspace(0, 24, 12)])
def test_a_periodic_slope(small, degree, order, grid):
    model = Regressor(0.3, terms=[Curve(LOAD, "a", grid)], period=24, **OPTIONS)
    model.set_params(degree=degree, penalty_order=order).fit(small, small["y"], small["w"])
    X, knots = small[LOAD].to_numpy()[:, np.argsort(grid)], model.slope_.t
    X, closed = (X, grid) if grid[-1] == 24 else (np.c_[X, X[:, 0]], np.append(HOURS, 24))
    periodic = joining(knots, degree)
    root = 0.5**0.5 * reference.penalty_root(knots, degree, order) @ periodic
    assert_minimum(model, X @ reference.projection(knots, degree, closed) @ periodic, root, small)
    t = np.array([1.0, 25.0, -23.0])
    assert np.ptp(model.slope_(t)) + np.ptp(model.slope_interval(t)[0]) < 1e-9


def test_a_periodic_curve_is_filled_across_its_ends(small):
    model = Regressor(terms=[Curve(LOAD, grid=HOURS, period=24)], missing="interpolate", **OPTIONS)
    gapped = small[LOAD].to_numpy(copy=True)
    gapped[:, [0, 1, 11]] = np.nan
    filled = [np.interp(HOURS, HOURS[2:11], row[2:11], period=24) for row in gapped]
    model.fit(small[LOAD], small["y"])
    assert_allclose(*(model.predict(pd.DataFrame(X, columns=LOAD)) for X in (gapped, filled)))


def test_presmoothing_a_periodic_curve_keeps_its_waves():
    rng, angles = np.random.default_rng(0), 2 * np.pi * HOURS / 24
    amounts = rng.normal(size=(300, 3))
    X = amounts @ [np.ones(12), np.sin(angles), np.cos(angles)]
    model = Regressor(grid=HOURS, period=24, n_fourier=5, smoothing=1.0).fit(X, 24 * amounts[:, 0])
    assert_allclose(model.slope_(HOURS), 1, atol=1e-7)


@pytest.mark.parametrize("period", [None, 30])
def test_a_smooth(small, level, period):
    model = Regressor(0.3, terms=[Smooth("age", period=period, smoothing=20.0)])
    effect = model.fit(small, small["y"], small["w"]).effects_["age"]
    age, breaks = small["age"].to_numpy(), effect.x if period else effect.x[1:-1]
    knots = np.pad(breaks, 3, "edge")
    space = joining(knots, 3) if period else np.eye(len(breaks) + 2)
    at = breaks[0] + (age - breaks[0]) % period if period else age
    root = 20**0.5 * reference.penalty_root(knots, 3, 2) @ space
    assert_minimum(model, BSpline(knots, space, 3)(at), root, small)
    assert np.average(effect(age), weights=small["w"]) == pytest.approx(0, abs=1e-12)

    far = breaks[-1] + np.array([0, 30, 600])
    with nullcontext() if period else pytest.warns(FitWarning, match="far outside"):
        predicted = model.predict(pd.DataFrame({"age": far}))
    assert_allclose(predicted, effect(far) + model.intercept_)
    for end, step in ((breaks[0], -60), (breaks[-1], 60)):
        slope = 0 if period else effect(end - 1e-9 * step, 1)
        assert effect(end + step) == pytest.approx(effect(end) + step * slope, abs=1e-6)


@pytest.mark.parametrize("kind", ["skewed", "an outlier", "mostly zero", "three values"])
def test_a_smooth_spends_its_knots_where_the_rows_are(kind):
    rng = np.random.default_rng(0)
    x, truth = {
        "skewed": (np.exp(1.2 * rng.normal(size=5000)), np.log),
        "an outlier": (np.r_[1e7, rng.random(4999)], lambda x: np.sin(6 * np.minimum(x, 1))),
        "mostly zero": (rng.exponential(size=5000) * (rng.random(5000) < 0.2), np.log1p),
        "three values": (1.0 * rng.integers(3, size=5000), np.cos),
    }[kind]
    model = Regressor(terms=[Smooth(0)]).fit(x[:, None], truth(x) + 0.5 * rng.normal(size=5000))
    assert np.sqrt(np.mean((model.predict(x[:, None]) - truth(x)) ** 2)) < 0.08
    assert np.isfinite(model.effect_interval(x[:50])).all()


def test_a_shrunk_factor(small):
    model = Regressor(0.3, terms=[Scalars("age"), Factor("site", shrink=True)])
    model.fit(small, small["y"], small["w"])
    root = block_diag(np.zeros((0, 1)), model.smoothing_["site"] ** 0.5 * np.eye(4))
    assert_minimum(model, np.c_[small["age"], pd.get_dummies(small["site"])], root, small)
    new = pd.DataFrame({"site": ["moon"], "age": [0.0]})
    assert model.predict(new) == pytest.approx(model.intercept_)
    assert np.isfinite(model.effect_interval(["east", "west"])).all()


def test_shrinking_follows_the_spread_of_the_levels():
    rng = np.random.default_rng(0)
    site, effects = np.arange(1500) % 100, rng.normal(size=100)
    for spread, low, high in ((0, 0, 25), (0.3, 25, 75), (300, 98, 100)):
        model = Regressor(terms=[Factor(0, shrink=True)])
        model.fit(site[:, None], spread * effects[site] + rng.normal(size=1500))
        assert low <= model.summary().table[0]["df"] <= high


def test_levels_are_in_the_order_of_their_categories(small):
    order = ["west", "unused", "north", "east", "south"]
    table = small.assign(site=pd.Categorical(small["site"], order), band=pd.cut(small["age"], 3))
    terms = [Factor("site"), Factor("open"), Factor("band"), Factor("w")]
    model = Regressor(terms=terms).fit(table, table["y"])
    assert list(model.effects_["site"]) == ["west", "north", "east", "south"]
    assert [list(model.effects_[name]) for name in ("open", "w")] == [[False, True], [1, 2, 3]]
    assert model.effect_interval("west", term="site") == (0, 0)
    assert np.shape(model.effect_interval(table["band"][:5], term="band")) == (2, 5)


@pytest.mark.parametrize("size", [400, 2000])
@pytest.mark.parametrize(
    "term", [Factor("site"), Factor("site", shrink=True), Curve(LOAD, by="site")]
)
@pytest.mark.filterwarnings("ignore:The fitted rows do not determine")
def test_rare_levels_are_reached_or_named(method, size, term):
    table = mixed_table(40_000)
    table.loc[[5, 17_000, 17_001, 30_000], "site"] = ["alpha", "omega", "omega", "omega"]
    model = Regressor(method=method, terms=[term], subsample_size=size, random_state=0)
    model.set_params(smoothing=1.0, n_interior_knots=0)
    if method == "uniform":
        with pytest.warns(FitWarning, match="no row of .*level.*'(alpha|omega)'"):
            model.fit(table, table["y"])
    elif method in ("one-pass", "full"):
        fitted = model.fit(table, table["y"]).predict(table[17_000:17_002])
        assert model.duality_gap_ < 1e-9
        exact = model.set_params(method="full").fit(table, table["y"])
        assert_allclose(fitted, exact.predict(table[17_000:17_002]), atol=0.1)
    else:
        assert {5, 17_000, 30_000} <= set(model.fit(table, table["y"]).subsample_indices_)


def test_a_level_that_no_row_of_the_fit_has_is_no_level(small):
    table = small.copy()
    table.loc[0, "site"], table.loc[1, ["site", "age"]] = "unweighted", ["dropped", np.nan]
    table.loc[2, "site"] = None
    model = Regressor(terms=[Factor("site"), Smooth("age")], missing="drop")
    model.fit(table, table["y"], table.index > 0)
    assert (len(model.effects_["site"]), model.n_dropped_) == (4, 2)
    assert np.isnan(model.predict(table[1:4])).tolist() == [True, True, False]
    with pytest.raises(ValueError, match=r"\['unweighted'\] in column 'site', first in row 0"):
        model.predict(table)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([Factor("y")], "levels of 'y' is .*over the limit of 1,000"),
        ([Factor("one")], "only the level 1"),
        ([Factor(LOAD)], "one column"),
        ([Factor("site", reference="moon")], "reference='moon'.*'east'"),
        ([Factor("site", reference="east", shrink=True)], "every level has an effect"),
        ([Factor("site"), Factor("open", "site")], "two terms named"),
        ([Smooth("one")], "only the value 1.*constant"),
        ([Smooth("w", period=1)], "constant"),
        ([Smooth("site")], r"Factor\('site'\)"),
        ([Smooth("age", period=-1)], "period must be a positive"),
        ([Smooth("age", n_interior_knots=10**9)], "limit"),
        ([Curve(LOAD, grid=HOURS, period=12)], "period is 12, shorter than the grid"),
        ([Curve(LOAD, by=["open", "site"])], "one column"),
        ([Curve(LOAD, penalty_order="auto", smoothing=1.0)], "Fix both, or neither"),
        ([Curve(LOAD, n_interior_knots="many")], "n_interior_knots"),
    ],
)
def test_bad_terms(terms, message):
    table = mixed_table(1500).assign(one=1)
    with pytest.raises(ValueError, match=message):
        Regressor(terms=terms).fit(table, table["y"])


def test_a_period_in_other_units_than_the_grid_warns(small):
    with pytest.warns(FitWarning, match="spans only 1"):
        Regressor(period=24).fit(small[LOAD], small["y"])


def test_a_finer_basis_is_chosen_only_where_it_helps():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 150)
    X = rng.normal(size=(1200, 150))
    for waves, sizes in ((1, [22]), (14, [100])):
        y = X @ np.sin(2 * np.pi * waves * t) / 5 + rng.normal(size=1200)
        for method, size in (("full", 10_000), ("flopt", 1000)):
            model = Regressor(method=method, subsample_size=size, random_state=0)
            model.set_params(n_interior_knots="auto", penalty_order="auto").fit(X, y)
            assert [len(model.spline_coef_)] == sizes
