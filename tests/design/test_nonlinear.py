"""Curves whose effect bends, and smooths with a ``by`` or of dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from fqrc import Curve, Factor, Scalars, Smooth, SplineBasis
from fqrc import FunctionalQuantileRegressor as Regressor
from tests import reference

GRID = np.linspace(0, 2, 21)


def valley(n, seed=0, grid=GRID):
    rng = np.random.default_rng(seed)
    X = rng.normal(0, 2, (n, 9)) @ SplineBasis(5, domain=(0, 2))(grid).T
    return X, np.trapezoid(np.hypot(1, X) * grid, grid) + 0.2 * rng.normal(size=n)


def bent(quantile=0.5, grid=GRID, curve=None, **options):
    terms = [Curve(slice(len(grid)), "x", grid, nonlinear=True, **curve or {})]
    return Regressor(quantile, terms=terms, **options)


def described(model):
    return model._result().model.design.terms[0]


def natural_splines(knots, X):
    """Those that are 0 at the end knots, less their trends: their values, and ∫N″N″ᵀ."""
    splines = CubicSpline(knots, np.eye(6)[:, 1:-1], bc_type="natural")
    inside = X.clip(knots[0], knots[-1])
    trends = np.polyfit(inside.ravel(), splines(inside.ravel()), 1)[0]
    values = splines(inside) + (X - inside)[..., None] * splines(inside, 1) - X[..., None] * trends
    x, weights = reference._rule(knots)
    return values, splines(x, 2).T * weights @ splines(x, 2)


@pytest.mark.parametrize("grid", [GRID, 2 * (GRID / 2) ** 1.5], ids=["even", "uneven"])
@pytest.mark.parametrize(("quantile", "smoothing"), [(0.5, 1e-3), (0.2, 0.5)])
def test_the_objective_is_clarabels_on_a_design_built_anew(grid, quantile, smoothing, level):
    X, y = valley(400, grid=grid)
    model = bent(quantile, grid, smoothing=smoothing, n_interior_knots=5).fit(X, y)
    knots = described(model).bends.knots
    values, roughness = natural_splines(knots, X)
    slope, along = (SplineBasis(count, domain=(0, 2)).knots for count in (5, 4))
    bends = np.einsum("npj,pk->njk", values, reference.projection(along, 3, grid))
    design = np.c_[X @ reference.projection(slope, 3, grid), bends.reshape(400, -1), np.ones(400)]
    in_x = np.linalg.cholesky(np.ptp(knots) * roughness).T
    root = np.zeros((9 + 32, 42))
    root[:9, :9] = reference.penalty_root(slope, 3, 2)
    root[9:, 9:-1] = np.kron(in_x, reference.penalty_root(along, 3, 0)) / 2**2
    root *= np.sqrt(smoothing)
    coef = reference.clarabel_coef(design, y, quantile, root=root)
    expected = reference.objective(design, y, quantile, coef, root=root)
    assert model.objective_ == pytest.approx(expected, rel=1e-8)


@pytest.fixture(scope="module")
def model():
    return bent([0.25, 0.5]).fit(*valley(1500))


def test_the_surface_is_found_and_is_what_predicts(model):
    surface, X = model.effects_["x"], valley(5, seed=1, grid=np.linspace(0, 2, 21))[0]
    x, centre = np.linspace(-2, 2, 9)[:, None], described(model).bends.centre
    truth = (np.hypot(1, x) - np.hypot(1, centre)) * GRID[2:-2]
    assert_allclose(surface(x, GRID[2:-2])[..., 1], truth, atol=0.2)
    assert_allclose(surface(centre, GRID), 0, atol=1e-12)
    assert_allclose(np.diff(surface(np.array([20.0, 30, 40]), 1.0), 2, axis=0), 0, atol=1e-9)
    integrals = np.trapezoid(surface(X, GRID), GRID, axis=1)
    assert_allclose(model.predict(X), integrals + model.intercept_, atol=0.05)
    lower, upper = model.effect_interval((x, GRID), term="x")
    assert_allclose((lower + upper) / 2, surface(x, GRID), atol=1e-10)


def test_it_is_described_and_drawn_and_has_no_slope(model):
    table = pd.DataFrame(model.summary().table).set_index("term")
    assert table.loc[["x", "x:bend"], "p_value"].max() < 1e-9
    assert list(model.smoothing_) == ["x", "x:bend", "x:bend:t"]
    surface, line = model.plot_terms()
    assert surface.collections and line.lines[0].get_ydata().argmin() not in (0, 299)
    for ask in (lambda: model.slope_, lambda: model.slopes_["x"], model.plot_slope):
        with pytest.raises((AttributeError, KeyError, ValueError), match="nonlinear"):
            ask()
    with pytest.raises(ValueError, match=r"pair \(x, t\)"):
        model.effect_interval(0.5, term="x")


def test_a_linear_truth_leaves_the_bends_little():
    X, y = valley(1500)
    y += np.trapezoid((X - np.hypot(1, X)) * GRID, GRID)
    row = pd.DataFrame(bent().fit(X, y).summary().table).set_index("term").loc["x:bend"]
    assert row["df"] < 3 and row["p_value"] > 0.01


def test_units_do_not_matter():
    X, y = valley(600)
    other = bent(grid=60 * GRID + 5).fit(1e4 * X + 273, y)
    assert_allclose(other.predict(1e4 * X + 273), bent().fit(X, y).predict(X), atol=1e-5)


@pytest.mark.parametrize("kind", ["skewed", "zeros", "wild"])
def test_the_knots_stay_among_the_values(kind):
    X, y = valley(1000)
    X = {"skewed": np.exp(X), "zeros": np.maximum(X - 1, 0), "wild": X}[kind]
    X[3, 4] = 1e9 if kind == "wild" else X[3, 4]
    knots = described(bent(smoothing=1.0).fit(X, y)).bends.knots
    assert np.histogram(X, knots)[0].min() >= 0.002 * X.size and knots[-1] < 100


@pytest.mark.parametrize("curve", [{"period": 2.1}, {"sort": True}, {"by": 21}, {"by": 22}])
def test_with_a_curves_other_options(curve):
    X, y = valley(2500)
    labels = np.arange(2500) % 2
    table = (
        pd.DataFrame(X).assign(a=np.array(["p", "q"])[labels], b=1.0 + labels).rename(columns=str)
    )
    y *= 1 + labels * ("by" in curve)
    losses = []
    for nonlinear in (False, True):
        grid = None if "sort" in curve else GRID
        terms = [Curve(slice(21), "x", grid, nonlinear=nonlinear, **curve), Factor("a")]
        model = Regressor(terms=terms).fit(table[:2000], y[:2000])
        losses.append(model.evaluate(table[2000:], y[2000:]).check_loss)
    assert losses[1] < 0.8 * losses[0]


@pytest.mark.parametrize(
    ("change", "curve", "message"),
    [
        (lambda X: 0 * X + 3, {}, "'x' has nonlinear=True.*only the values"),
        (lambda X: 0 * X + GRID, {}, "'x' has nonlinear=True.*the same curve"),
        (lambda X: X, {"n_fourier": 5}, "nonlinear=True and n_fourier=5"),
    ],
)
def test_what_cannot_bend_is_refused(change, curve, message):
    X, y = valley(200)
    with pytest.raises(ValueError, match=message):
        bent(curve=curve).fit(change(X), y)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(0, 6, 3000), "dose": rng.integers(1, 4, 3000)})
    table["sex"] = rng.choice(["f", "m"], 3000)
    table["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(table["age"] * 100, "D")
    return table, 0.2 * rng.normal(size=3000)


AGES = np.linspace(0.3, 5.7, 9)


def test_a_smooth_for_each_level(people):
    table, noise = people
    y = np.where(table["sex"] == "f", np.sin(table["age"]), table["age"]) + noise
    model = Regressor(terms=[Smooth("age", by="sex"), Factor("sex")]).fit(table, y)
    assert np.ptp(model.effects_["age[f]"](AGES) - np.sin(AGES)) < 0.15
    assert np.ptp(model.effects_["age[m]"](AGES) - AGES) < 0.1
    assert model.effects_["age[m]"](table["age"][table["sex"] == "m"]).mean() == pytest.approx(0)


@pytest.mark.parametrize("beside", [[], [Scalars("dose")]])
def test_a_smooth_times_a_number(people, beside):
    table, noise = people
    y = table["dose"] * (2 + np.sin(table["age"]))
    model = Regressor(terms=[Smooth("age", by="dose"), *beside]).fit(table, y + noise)
    assert np.abs(model.predict(table) - y).mean() < 0.03
    assert np.isfinite(model.effect_interval(AGES, term="age")).all()


def test_an_integer_by_that_is_also_a_factor_warns(people):
    table, noise = people
    with pytest.warns(UserWarning, match="also a Factor.*taken as a number"):
        Regressor(terms=[Smooth("age", by="dose"), Factor("dose")]).fit(table, noise)


@pytest.mark.parametrize("period", [None, 200])
@pytest.mark.parametrize("kind", ["dates", "durations"])
def test_a_smooth_of_times_is_that_of_their_numbers(people, kind, period):
    table, noise = people
    start = pd.Timestamp("2024-01-01")
    times = table["day"] - start if kind == "durations" else table["day"]
    seconds = (
        times - (pd.Timedelta(0) if kind == "durations" else pd.Timestamp(0))
    ).dt.total_seconds()
    y = np.sin(np.pi * table["age"]) + noise
    timed = Regressor(terms=[Smooth(0, "t", period=period and pd.Timedelta(days=period))])
    plain = Regressor(terms=[Smooth(0, "t", period=period and period * 86_400)])
    timed.fit(times.to_frame(), y), plain.fit(seconds.to_frame(), y)
    assert_allclose(timed.predict(times.to_frame()), plain.predict(seconds.to_frame()), atol=1e-5)
    assert_allclose(timed.effects_["t"](times[:5]), plain.effects_["t"](seconds[:5]), atol=1e-5)
