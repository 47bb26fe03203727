"""Fits that are continued from a neighbour, judged by their gap and by Clarabel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fqrc
from fqrc._kernels.fits import COLD, WARM
from fqrc._solvers import dense, highs
from fqrc._solvers.canonical import Canonical, Stack
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Problem
from tests import reference
from tests.problems import random_problem

pytestmark = pytest.mark.usefixtures("level")
KINDS = ["plain", "ties", "weights", "repeated rows", "collinear"]


def problem_of(kind, n, d, smoothing):
    rng = np.random.default_rng(0)
    design = np.c_[rng.normal(size=(n, d - 1)), np.ones(n)]
    weights = np.ones(n)
    if kind == "collinear":
        design[:, 1] = design[:, 0] - 2 * design[:, 2]
    y = design @ rng.normal(size=d) + rng.standard_t(3, n)
    if kind == "ties":
        design = design.round()
        y = y.round()
    if kind == "weights":
        weights = rng.exponential(size=n) ** 2
    if kind == "repeated rows":
        drawn = rng.integers(n // 3, size=n)
        design = design[drawn]
        y = y[drawn]
    root = smoothing**0.5 * np.diff(np.eye(d)[:-1], 2, axis=0)
    return Problem(design, y, weights, 0.5, Penalty.from_matrix(root.T @ root, d)), root


def walk_alone(problem, quantiles, strengths):
    """With nothing tried again."""
    form = Canonical.of(problem)
    stack = Stack.of(problem.response, quantiles, strengths)
    return dense._descend(form, stack, np.empty((0, form.size)), COLD, walk=True)


def assert_optimal(problem, root, quantile, coef):
    design, y, weights = problem.design, problem.response, problem.weights
    reference.assert_optimal(coef, design, y, quantile, weights, root)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "smoothing"), [(150, 0), (150, 5), (1200, 0), (1200, 5)])
def test_a_long_chain_is_walked_and_proved(kind, n, smoothing):
    problem, root = problem_of(kind, n, 12, smoothing)
    quantiles = np.linspace(0.004, 0.996, 400)
    strengths = 1 + 3 * quantiles
    found = walk_alone(problem, quantiles, strengths)
    # A heavy row on the fit can make a neighbour seem far.
    assert found.walked.mean() > 0.97
    assert max(optimum.relative_gap for optimum in found.optima) < 1e-9
    for k in (150, 399):
        assert_optimal(problem, root * strengths[k] ** 0.5, quantiles[k], found.optima[k].coef)


@pytest.mark.parametrize("smoothing", [0, 2])
def test_rounding_does_not_build_up_with_200_coefficients(smoothing):
    problem, root = problem_of("plain", 500, 200, smoothing)
    quantiles = np.linspace(0.3, 0.9, 60)
    found = walk_alone(problem, quantiles, np.ones(60))
    assert found.walked[1:].all()
    assert found.pivots.sum() > 1000
    assert max(optimum.relative_gap for optimum in found.optima) < 1e-10
    by_interior_point = fqrc.solve(
        problem.design, problem.response, 0.9, penalty=root.T @ root, solver="interior-point"
    )
    assert found.optima[-1].objective == pytest.approx(by_interior_point.objective, rel=1e-9)


def test_a_long_jump_is_left_to_the_interior_point():
    problem, _ = problem_of("plain", 600, 20, 0)
    found = walk_alone(problem, np.array([0.05, 0.06, 0.95]), np.ones(3))
    # A walk counts as one step. After the interior point's steps, one more finds the vertex.
    assert found.optima[1].n_iter == 1
    assert found.optima[2].n_iter > 5
    assert found.pivots[2] < 5
    assert found.optima[2].relative_gap < 1e-9


def test_a_start_at_the_optimum_is_not_left():
    problem, _ = problem_of("plain", 300, 10, 0)
    form = Canonical.of(problem)
    stack = Stack.of(problem.response, np.array([0.5]))
    start = form.to_canonical(stack, dense.solve_dense(problem, "highs").coef[None])
    found = dense._descend(form, stack, start, WARM, walk=True)
    assert found.walked[0]
    assert found.pivots[0] == 0


def test_a_walk_that_ends_wrongly_is_caught_and_solved_again(solver, monkeypatch):
    descend = dense.descend

    def spoilt(form, stack, starts, how, rough, walk, *limits):
        coefs, duals, notes = descend(form, stack, starts, how, rough, walk, *limits)
        return coefs + 0.01 * walk, duals, notes

    monkeypatch.setattr(dense, "descend", spoilt)
    problem, root = problem_of("plain", 200, 6, 0)
    quantiles = [0.4, 0.42, 0.44]
    found = fqrc.solve(problem.design, problem.response, quantiles, solver=solver)
    for quantile, coef in zip(quantiles, found.coef, strict=True):
        assert_optimal(problem, root, quantile, coef)


def test_highs_finishes_the_first_fit_of_a_chain(monkeypatch):
    finished = []
    relax = highs.relax

    def noted(form, at, work):
        finished.extend(at.stack.quantiles)
        return relax(form, at, work)

    monkeypatch.setattr(highs, "relax", noted)
    problem, _ = problem_of("plain", 200, 6, 0)
    fqrc.solve(problem.design, problem.response, np.arange(30, 60) / 100)
    assert set(finished) == {0.3}


@pytest.mark.filterwarnings("ignore:Columns .* are zero or collinear")
@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_chains_of_awkward_problems_match_clarabel(seed):
    design, y, quantile, weights, root = random_problem(seed)
    quantiles = quantile * np.array([1, 0.9, 0.95, 0.5])
    for solver in ("highs", "interior-point"):
        found = fqrc.solve(
            design, y, quantiles, weights=weights, penalty=root.T @ root, solver=solver
        )
        assert (found.duality_gap < 1e-8).all()
        reference.assert_optimal(found.coef[0], design, y, quantile, weights, root)


@pytest.mark.parametrize("n", [100, 5000, 40_000])
def test_several_quantiles_in_any_order_give_each_its_own_fit(n):
    problem, _ = problem_of("plain", n, 4, 0)
    quantiles = np.random.default_rng(0).permutation(np.arange(1, 40) / 40)
    together = fqrc.solve(problem.design, problem.response, quantiles)
    assert together.coef.shape == (39, 4)
    assert together.objective.shape == together.duality_gap.shape == together.n_iter.shape == (39,)
    for k in (0, 17, 38):
        alone = fqrc.solve(problem.design, problem.response, quantiles[k])
        assert_allclose(together.objective[k], alone.objective, rtol=1e-10)


def test_responses_near_the_least_double_do_not_stall_the_search():
    problem, _ = problem_of("plain", 200, 4, 0)
    expected = fqrc.solve(problem.design, problem.response, 0.5).coef
    found = fqrc.solve(problem.design, 1e-307 * problem.response, 0.5).coef
    assert_allclose(found / 1e-307, expected, rtol=1e-6)
