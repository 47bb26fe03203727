"""Terms, rows, weights and penalties whose sizes are far apart."""

import numpy as np
import pytest

import fqrc
from fqrc import Curve
from fqrc import FunctionalQuantileRegressor as Regressor
from tests.reference import loss

pytestmark = pytest.mark.usefixtures("level")
T = np.linspace(0, 1, 20)


def walks(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 20)).cumsum(axis=1)
    return X, X @ np.sin(2 * np.pi * T) * 0.15 + rng.normal(size=n)


@pytest.mark.parametrize("n", [2000, 20_000])
def test_a_grid_in_seconds_beside_one_on_the_unit_interval(solver, n):
    (first, _), (second, y) = walks(n, 1), walks(n)

    def objective(length, smoothing):
        terms = [Curve(slice(20), grid=T * length, smoothing=smoothing), Curve(slice(20, 40))]
        model = Regressor(
            terms=terms, method="full", smoothing=1e-3, n_interior_knots=6, solver=solver
        )
        return model.fit(np.c_[first, second], y).objective_

    assert objective(30 * 86_400, 1e-3) == pytest.approx(objective(1, 0), rel=1e-9)


def test_penalties_far_apart(solver):
    X, y = walks(500)
    tiny, none = (
        fqrc.solve(X[:, [3, 15]], y, 0.5, penalty=np.diag([p, 1]), solver=solver)
        for p in (1e-32, 0)
    )
    assert tiny.objective == pytest.approx(none.objective, rel=1e-9)


@pytest.mark.parametrize("n", [2000, 20_000])
@pytest.mark.parametrize("smoothing", [1e24, 1e40, 1e300])
def test_endless_smoothing_gives_the_straight_line(solver, n, smoothing):
    X, y = walks(n)
    model = Regressor(method="full", smoothing=smoothing, solver=solver).fit(X, y)
    line = Regressor(method="full", degree=1, penalty_order=1, n_interior_knots=0, smoothing=0).fit(
        X, y
    )
    assert model.objective_ == pytest.approx(line.objective_, rel=1e-9)
    assert model.objective_ == pytest.approx(loss(y - model.predict(X), 0.5), rel=1e-9)


@pytest.mark.parametrize("fill", [999_999, 1e7])
@pytest.mark.parametrize("seed", range(4))
def test_an_outlying_curve_leaves_the_smoothing_and_intervals_sane(fill, seed):
    X, y = walks(2000, seed)
    clean = Regressor().fit(X, y)
    X[100] = fill
    model = Regressor().fit(X, y)
    assert model.df_ == pytest.approx(clean.df_, abs=2)
    widths = [np.median(np.diff(each.quantile_interval(X[:99]), axis=0)) for each in (model, clean)]
    assert widths[0] == pytest.approx(widths[1], rel=0.3)


def test_a_subsample_that_collapses_warns():
    X, y = walks(30_000)
    with pytest.warns(fqrc.FitWarning) as caught:
        Regressor(random_state=0).fit(X, y, np.r_[1e8, np.ones(29_999)])
    assert "10000 draws fell on only" in str(caught[0].message)


def test_one_heavy_weight_in_the_few_pass_fit():
    X, y = walks(12_000)
    found = fqrc.solve(X[:, ::5], y, 0.5, weights=np.r_[1e10, np.ones(11_999)])
    assert X[0, ::5] @ found.coef == pytest.approx(y[0])


@pytest.mark.parametrize("n", [1500, 20_000])
@pytest.mark.parametrize(("value", "weight"), [(1e20, 1), (1, 1e20)])
def test_a_row_that_rounding_cannot_bear_is_never_silent(n, value, weight):
    X, y = walks(n)
    X[7, 4] = value
    with pytest.warns(fqrc.FitWarning) as caught:
        Regressor(method="full", smoothing=1.0).fit(X, y, np.r_[weight, np.ones(n - 1)])
    assert any("fill values or weights" in str(each.message) for each in caught)


def test_weights_whose_squares_vanish_are_refused():
    with pytest.raises(ValueError, match=r"sample_weight is at most 1e-170.*Rescale"):
        Regressor().fit(*walks(50), np.full(50, 1e-170))
