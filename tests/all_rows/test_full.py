"""The few-pass fit against the plain solve of all rows."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fqrc
from fqrc import FunctionalQuantileRegressor as Regressor
from fqrc._all_rows import focus, plan, shared
from fqrc._fitting import methods
from fqrc.datasets import make_curves
from tests import reference
from tests.problems import random_problem


@pytest.fixture
def passes(monkeypatch):
    """The most rows that each pass brought back for one quantile."""
    kept, sweep = [], shared.sweep

    def spy(*arguments):
        answers = yield from sweep(*arguments)
        kept.append(max(len(answer.kept.indices) for answer in answers))
        return answers

    monkeypatch.setattr(shared, "sweep", spy)
    return kept


def check(model, X, y, weights=None):
    design, y, weights, root = reference.problem_of(model, X, y, weights)
    coef = np.append(model.spline_coef_, model.intercept_)
    reference.assert_matches_plain_solve(
        coef, model.objective_, design, y, model.quantile, weights, root
    )
    assert model.duality_gap_ < 1e-9


def simulate(**laws):
    return make_curves(60_000, n_points=20, n_basis=12, random_state=0, **laws)


@pytest.mark.parametrize("quantile", [0.005, 0.5, 0.995])
@pytest.mark.parametrize("laws", [("normal", "normal"), ("t2", "cauchy"), ("t2", "hetero")])
@pytest.mark.parametrize("smoothing", [0, 1.0])
def test_exact_in_few_passes(passes, solver, quantile, laws, smoothing):
    data = simulate(curves=laws[0], errors=laws[1])
    model = Regressor(
        quantile, method="full", smoothing=smoothing, n_interior_knots=6, solver=solver
    )
    check(model.fit(data.X, data.y), data.X, data.y)
    assert 2 <= len(passes) <= 8
    assert max(passes) < 10_000


RESPONSES = {
    "plain": lambda y: y,
    "three values": lambda y: np.digitize(y, [-0.5, 0.5]) * 1.0,
    "three unrelated values": lambda y: np.floor(1e6 * y) % 3,
    "mostly zero": lambda y: np.where(np.floor(1e6 * y) % 3 > 0, 0, np.abs(y)),
    "censored": lambda y: np.maximum(y, 0),
    "constant": lambda y: np.full_like(y, 3.0),
    "zero": np.zeros_like,
}


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("quantile", [0.2, 0.5])
def test_sorted_weighted_and_tied_rows(passes, solver, response, quantile):
    data = simulate(curves="t2")
    y = RESPONSES[response](data.y)
    X, y = data.X[np.argsort(y)], np.sort(y)
    weights = 1.0 * np.random.default_rng(0).integers(4, size=len(y))
    model = Regressor(quantile, method="full", smoothing=0.01, n_interior_knots=6, solver=solver)
    check(model.fit(X, y, weights), X, y, weights)
    assert len(passes) <= 8
    assert max(passes) < 10_000


@pytest.mark.filterwarnings("ignore:Columns .* are zero or collinear")
@given(st.integers(0, 2**32), st.sampled_from(["highs", "interior-point"]))
# The small problem's objective is thousands of times the true one.
@example(804, "interior-point")
@example(16075, "interior-point")
# The window of Newton's steps holds no row.
@example(25, "highs")
# The fit reaches the row that carries the linear term, whose dual is all but at its bound.
@example(154, "highs")
def test_solve_on_awkward_tall_designs(seed, solver):
    design, y, quantile, weights, root = random_problem(seed, tall=True)
    found = fqrc.solve(design, y, quantile, weights=weights, penalty=root.T @ root, solver=solver)
    reference.assert_matches_plain_solve(
        found.coef, found.objective, design, y, quantile, weights, root
    )


@pytest.mark.parametrize("band", [0.05, 1.0])
def test_the_last_pass_catches_a_band_that_is_too_narrow(passes, monkeypatch, level, band):
    monkeypatch.setattr(focus, "BAND", band)
    monkeypatch.setattr(plan, "_budget", lambda *_: 200.0)
    data = simulate()
    check(
        Regressor(method="full", smoothing=0, n_interior_knots=6).fit(data.X, data.y),
        data.X,
        data.y,
    )
    assert len(passes) > 3


@pytest.mark.filterwarnings("ignore:.*rough edge")
@pytest.mark.parametrize("rule", ["auto", "gacv"])
def test_smoothing_is_chosen_for_all_rows_within_the_same_few_passes(passes, monkeypatch, rule):
    data = simulate(slope=lambda t: np.sin(7 * t))
    model = Regressor(method="full", smoothing=rule, n_interior_knots=12).fit(data.X, data.y)
    check(model, data.X, data.y)
    assert len(passes) <= 7
    monkeypatch.setattr(methods, "is_tall", lambda *_: False)
    plain = Regressor(**model.get_params()).fit(data.X, data.y)
    assert model.df_ == pytest.approx(plain.df_, abs=1.0 if rule == "auto" else 3.0)
    if rule == "auto":
        assert_allclose(*(np.trace(m.covariance_) for m in (model, plain)), rtol=0.5)


def test_quantiles_share_their_passes(passes):
    data, quantiles = simulate(errors="hetero"), [0.9, 0.1, 0.3, 0.5, 0.7]
    options = {"method": "full", "smoothing": 0.1, "n_interior_knots": 6}
    joint = Regressor(quantiles, **options).fit(data.X, data.y)
    assert len(passes) <= 6
    alone = [
        Regressor(quantile, **options).fit(data.X, data.y).objective_ for quantile in quantiles
    ]
    assert_allclose(joint.objective_, alone, rtol=1e-12)
