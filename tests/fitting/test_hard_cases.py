"""Kinds of input that have broken other quantile and functional regression packages."""

import itertools
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fqrc
from fqrc import Curve, FitWarning, Scalars
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._kernels import dispatch
from fqrc._solvers.problem import SOLVERS
from fqrc.datasets import make_curves
from tests.reference import assert_matches_plain_solve, assert_model_optimal, loss

pytestmark = pytest.mark.usefixtures("level")
METHODS = ("uniform", "flopt", "faopt", "two-step", "full")
T = np.linspace(0, 1, 21)
undetermined = pytest.mark.filterwarnings("ignore:The fitted rows do not determine")


def pairwise(**factors):
    """Parametrise so that any two values of different factors meet in some case.

    The method, the solver and the vector level are always factors. Each case in turn is
    the one that brings the most pairs together for the first time.
    """
    factors |= {"method": METHODS, "solver": SOLVERS, "level": dispatch.available_levels()}
    unmet = {
        case: set(itertools.combinations(enumerate(case), 2))
        for case in itertools.product(*factors.values())
    }
    cases = []
    while any(unmet.values()):
        cases.append(max(unmet, key=lambda case: len(unmet[case])))
        met = unmet[cases[-1]]
        unmet = {case: pairs - met for case, pairs in unmet.items()}
    return pytest.mark.parametrize(list(factors), cases, indirect=["level"], ids=str)


@pytest.fixture
def make(method, solver):
    def make(quantile=0.5, **options):
        defaults = {"subsample_size": 300, "n_interior_knots": 6, "random_state": 0}
        return Regressor(quantile, method=method, solver=solver, **defaults | options)

    return make


@pytest.fixture
def small(curves):
    return curves.X[:600].copy(), curves.y[:600].copy()


@pytest.mark.filterwarnings("ignore:.*rough edge")
@pairwise(smoothing=["auto", "gacv"])
def test_memory_is_linear_in_the_rows(make, smoothing):
    data = make_curves(300_000, n_points=12, n_basis=12, random_state=0)
    tracemalloc.start()
    lower, upper = make(smoothing=smoothing).fit(data.X, data.y).quantile_interval(data.X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * data.y.nbytes
    assert (lower < upper).all()


@pairwise(
    kind=list(itertools.product([600, 12_000], [(1, 2, 3), (5, 0, 0), (0, 0, 0)])),
    smoothing=[0, 1.0, "auto", "gacv"],
)
def test_no_noise_gives_an_exact_fit(make, smoothing, kind):
    n, line = kind
    X, grid = np.random.default_rng(0).normal(size=(n, 30)), np.linspace(0, 1, 30)
    fine = np.linspace(0, 1, 59)
    product = np.array([np.interp(fine, grid, unit) for unit in np.eye(30)]) * (
        line[1] + line[2] * fine
    )
    y = line[0] + X @ (product @ np.r_[1, np.tile([4, 2], 29)[:-1], 1] / (3 * 58))
    model = make(smoothing=smoothing).fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-9)
    assert_allclose(model.slope_(T), line[1] + line[2] * T, atol=1e-7)
    assert model.n_iter_ < 150


@undetermined
@pairwise(
    kind=list(itertools.product(["some zero", "all zero", "identical"], [True, False])),
    smoothing=[0, 0.01, "auto"],
)
def test_zero_and_identical_curves(make, small, kind, smoothing):
    (X, y), (shape, intercept) = small, kind
    X[:: 3 if shape == "some zero" else 1] = X[1] * (shape == "identical")
    assert_model_optimal(make(smoothing=smoothing, fit_intercept=intercept).fit(X, y), X, y)


@undetermined
@pairwise()
def test_identical_curves_whichever_rows_are_drawn(make, small):
    X, y = small
    X[:] = X[1]
    for seed in range(8):
        assert_model_optimal(make(random_state=seed).fit(X, y), X, y)


def test_an_all_zero_curve_can_be_drawn_when_there_is_an_intercept(small):
    X, y = small
    X[::2] = 0
    drawn = Regressor(subsample_size=500, random_state=0).fit(X, y).subsample_indices_
    assert (drawn % 2 == 0).sum() > 20


@pytest.mark.filterwarnings("ignore:8 coefficients have no penalty")
@pairwise(kind=["half the domain", "three dimensions", "few rows"])
def test_curves_that_do_not_determine_the_slope(make, small, kind):
    X, y = small
    if kind == "half the domain":
        X[:, 15:] = 0
    elif kind == "three dimensions":
        X = X[:, [0, 10, 20]] @ X[:3]
    else:
        X, y = X[:8], y[:8]
    for smoothing in (0.01, "auto"):
        assert_model_optimal(make(smoothing=smoothing).fit(X, y), X, y)
    with pytest.warns(FitWarning, match="β is not determined"):
        model = make(smoothing=0).fit(X, y)
    if kind == "three dimensions":
        rows = np.s_[:] if model.method_ == "full" else model.subsample_indices_
        design = np.c_[small[0][:, [0, 10, 20]], np.ones(600)][rows]
        best = fqrc.solve(design, y[rows], 0.5, weights=model.subsample_weights_)
        assert model.objective_ == pytest.approx(best.objective, rel=1e-9)
    else:
        assert_model_optimal(model, X, y)
    if kind == "half the domain":
        assert np.isfinite(model.slope_interval([0.2, 0.9])[1]).tolist() == [True, False]


@pairwise(n=[600, 12_000], extra=["again", "west"])
def test_redundant_scalars(make, n, extra):
    names = {"again": "'age', 'again'", "west": "'east', 'west', 'intercept'"}[extra]
    data, rng = make_curves(n, n_points=12, random_state=0), np.random.default_rng(1)
    table = (
        pd.DataFrame(data.X)
        .add_prefix("t")
        .assign(age=rng.normal(size=n), east=rng.random(n) < 0.4)
    )
    table = table.assign(again=table["age"], west=~table["east"])
    with pytest.warns(FitWarning, match=names):
        model = make(terms=[Curve(slice(12)), Scalars(["age", "east", extra])], smoothing=0.1).fit(
            table, data.y
        )
    rows = np.arange(n) if model.method_ == "full" else model.subsample_indices_
    without = make(
        terms=[Curve(slice(12)), Scalars(["age", "east"])], smoothing=0.1, subsample_size=n
    )
    without.fit(table.iloc[rows], data.y[rows], model.subsample_weights_)
    assert_allclose(model.predict(table), without.predict(table), atol=1e-5)


@pairwise(kind=["three values", "repeated rows"], smoothing=[0, 0.01, "auto"])
def test_ties(make, small, kind, smoothing):
    X, y = small
    if kind == "three values":
        y = np.floor(1e6 * y) % 3
    else:
        X, y = np.tile(X[:200], (10, 1)), np.tile(y[:200], 10)
    model = make(smoothing=smoothing).fit(X, y)
    assert_model_optimal(model, X, y)
    assert model.n_iter_ < 60


@undetermined
def test_an_intercept_alone(solver):
    fits = [Regressor(solver=solver).fit(np.zeros((4, 5)), [1, 2, 3, 4]) for _ in range(2)]
    assert 2 - 1e-12 <= fits[0].intercept_ == fits[1].intercept_ <= 3 + 1e-12
    assert fits[0].objective_ == pytest.approx(2)


@pytest.mark.filterwarnings("ignore:.*rough edge")
@pairwise(
    units=[
        (1e8, 1, 0, 1),
        (1e-8, 1, 0, 1),
        (1, 1e8, 0, 1),
        (1, 1e-8, 0, 1),
        (1, 1, 850, 200),
        (1, 1, 1.7e9, 86_400 * 29),
    ],
    rule=["fixed", "auto", "gacv"],
)
def test_units(make, small, rule, units):
    (X, y), (y_unit, x_unit, start, length) = small, units
    # β scales by `unit`, the loss by y_unit, and the integral of β''² by unit² / length³.
    unit = y_unit / x_unit / length
    factor = y_unit * length**3 / unit**2
    plain = make(smoothing=0.01 if rule == "fixed" else rule).fit(X, y)
    scaled = make(
        smoothing=0.01 * factor if rule == "fixed" else rule,
        grid=start + length * np.linspace(0, 1, 30),
    )
    scaled.fit(X * x_unit, y * y_unit)
    assert scaled.smoothing_ == pytest.approx(plain.smoothing_ * factor, rel=1e-4)
    assert_allclose(scaled.predict(X * x_unit) / y_unit, plain.predict(X), atol=1e-4)
    for simultaneous in (False, True):
        band = np.array(scaled.slope_interval(start + length * T, simultaneous=simultaneous))
        assert_allclose(band / unit, plain.slope_interval(T, simultaneous=simultaneous), atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*rough edge")
@pairwise(n=[600, 12_000], smoothing=[0, 0.01, "auto", "gacv"])
def test_a_few_huge_responses(make, smoothing, n):
    data, fits = make_curves(n, n_points=30, random_state=0), []
    for size in (1e3, 1e12):
        data.y[::97] = size
        fits.append(make(smoothing=smoothing).fit(data.X, data.y).predict(data.X))
    assert_allclose(*fits, atol=1e-5)


@pairwise(smoothing=[0.01, "auto"])
def test_integer_weights_are_repeats(make, small, smoothing):
    (X, y), weights = small, np.random.default_rng(0).integers(4, size=600)
    model = make(smoothing=smoothing).fit(X, y, weights)
    assert_model_optimal(model, X, y, 1.0 * weights)
    if model.method_ == "full":
        repeated = make(smoothing=smoothing).fit(X.repeat(weights, 0), y.repeat(weights))
        assert model.objective_ == pytest.approx(repeated.objective_, rel=1e-9)
    else:
        assert weights[model.subsample_indices_].all()
        assert model.subsample_weights_.sum() == pytest.approx(weights.sum(), rel=0.15)


@pairwise(value=[np.nan, np.inf])
def test_one_bad_value_in_the_last_of_a_million_rows(make, value):
    X = np.random.default_rng(0).random((10**6, 8), np.float32)
    y, X[-1, 5] = X[:, 0] + np.sin(np.arange(10**6)), value
    model = make(smoothing=1.0)
    if model.method == "uniform":
        assert model.fit(X, y).subsample_indices_[-1] < 999_999
    else:
        with pytest.raises(ValueError, match="row 999999, column 5"):
            model.fit(X, y)


def test_the_signs_of_the_residuals(solver, small):
    X, y = (part[:235] for part in small)
    residuals = y - Regressor(0.1, solver=solver).fit(X, y).predict(X)
    assert (residuals < -1e-8).sum() <= 23
    assert (residuals <= 1e-8).sum() >= 24


@pairwise()
def test_sorted_heavy_tailed_rows_with_a_rare_dummy(make):
    data = make_curves(100_000, n_points=20, curves="t2", random_state=0)
    dummy = np.arange(100_000) % 20_000 == 777
    order = np.argsort(data.y + 30 * dummy)
    X, y = np.c_[data.X, dummy][order], (data.y + 30 * dummy)[order]
    model = make(terms=[Curve(slice(20)), Scalars(20)], smoothing=0)
    if model.method != "full":
        with pytest.warns(FitWarning, match=r"\['x20'\].*subsample missed rare rows"):
            model.fit(X, y)
        return
    model.fit(X, y)
    design = np.c_[fqrc.SplineBasis(6).project(X[:, :20]), X[:, 20], np.ones(100_000)]
    coef = np.append(model.spline_coef_, model.intercept_)
    assert_matches_plain_solve(
        coef, model.objective_, design, y, 0.5, np.ones(100_000), np.zeros((1, 12))
    )
    assert model.objective_ == pytest.approx(loss(y - model.predict(X), 0.5))


@pairwise()
def test_a_thin_tail_warns(make, small):
    model = make(0.99, subsample_size=200, smoothing=1.0)
    with pytest.warns(
        FitWarning, match=r"about 2 of the 200.*(Raise subsample_size|Fit more rows)"
    ):
        model.fit(*(part[: 200 if model.method == "full" else None] for part in small))


@pairwise()
def test_too_few_rows_for_intervals(make, small):
    model = make(subsample_size=14, smoothing=1.0)
    model.fit(*(part[: 14 if model.method == "full" else None] for part in small))
    for ask in (lambda: model.slope_interval(T), lambda: model.quantile_interval(small[0])):
        with pytest.raises(ValueError, match=r"at least 26 rows for 3 effective coefficients"):
            ask()
    assert "nan" not in model.summary()


@pairwise(n=[600, 12_000])
def test_a_quantile_inside_a_mass_of_zeros(make, n):
    data = make_curves(n, n_points=30, random_state=0)
    y = np.abs(data.y) * (np.random.default_rng(1).random(n) > 0.3)
    model = make(0.2).fit(data.X, y)
    with pytest.warns(FitWarning, match="ties"):
        lower, upper = model.slope_interval(T)
    assert (lower < upper).all()
    assert "ties" in model.summary()


@pairwise()
def test_close_quantiles_never_cross(make, small):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*rough edge")
        model = make([0.55, 0.45, 0.5], subsample_size=50, smoothing=1e-6).fit(
            small[0][:60], small[1][:60]
        )
    X = 10 * small[0]
    raw = (X @ model.coef_.T + model.intercept_)[:, [1, 2, 0]]
    assert (np.diff(raw) < -1e-6).any()
    assert_allclose(model.predict(X)[:, [1, 2, 0]], np.sort(raw), atol=1e-9)


@pairwise()
def test_gaps_are_never_dropped_silently(make, small):
    X, y = small[0][:64], small[1][:64]
    X[::5, 7] = np.nan
    with pytest.raises(
        ValueError, match=r'row 0, column 7, and in rows 5, 10, .* 60\. Pass missing="'
    ):
        make().fit(X, y)
