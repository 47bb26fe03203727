from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fqrc
from fqrc._solvers import canonical, dense, highs
from fqrc._solvers.canonical import Canonical, Point, Stack
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Problem
from tests import reference
from tests.problems import random_problem

pytestmark = pytest.mark.usefixtures("level")
ignore_collinear = pytest.mark.filterwarnings("ignore:Columns .* are zero or collinear")


def stack_of(problem):
    return Stack.of(problem.response, np.array([problem.quantile]))


def plain(n=200, d=9, smoothing=0.0, seed=0):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(n, d))
    root = np.sqrt(smoothing) * np.diff(np.eye(d), 2, axis=0)
    y = design @ rng.normal(size=d) + rng.standard_t(2, n)
    return Problem(
        design, y, rng.exponential(size=n), 0.7, Penalty.from_matrix(root.T @ root, d)
    ), root


def check(problem, root, coef):
    rows = problem.design, problem.response
    reference.assert_optimal(coef, *rows, problem.quantile, problem.weights, root)


@ignore_collinear
@given(st.integers(0, 2**32))
# Fits so nearly exact that the rounding of the steps is most of the objective.
@example(1457)
@example(1795)
@example(3675)
@example(4738)
@example(7696)
@example(33328)
@example(3672053019)
def test_both_solvers_match_clarabel(seed):
    design, y, quantile, weights, root = random_problem(seed)
    for solver in ("highs", "interior-point"):
        found = fqrc.solve(
            design, y, quantile, weights=weights, penalty=root.T @ root, solver=solver
        )
        reference.assert_optimal(found.coef, design, y, quantile, weights, root)
        measured = reference.objective(design, y, quantile, found.coef, weights, root)
        assert found.objective == pytest.approx(
            measured, rel=1e-9, abs=1e-11 * (weights @ np.abs(y))
        )


@pytest.mark.parametrize(("n", "d"), [(3, 3), (33, 7), (101, 8), (257, 17)])
@pytest.mark.parametrize("smoothing", [0, 5])
def test_the_interior_point_at_awkward_sizes(n, d, smoothing):
    problem, root = plain(n, d, smoothing)
    check(problem, root, solve_dense(problem).coef)


@pytest.mark.parametrize("smoothing", [0, 1e-3, 1, 1e3, 1e7])
@pytest.mark.parametrize("distance", [0, 30, 1e6])
def test_the_lp_loop_reaches_the_optimum_from_a_poor_start_alone(smoothing, distance):
    problem, root = plain(smoothing=smoothing)
    form = Canonical.of(problem)
    coef, stack = distance * np.random.default_rng(1).normal(size=form.size), stack_of(problem)
    (start,) = form.judge(stack, Point(coef[None], np.zeros((1, form.n_rows))))
    optimum = highs.solve_by_highs(form, stack, coef, start)
    assert optimum.n_iter > 1
    assert optimum.relative_gap < 1e-9
    check(problem, root, optimum.coef)


def test_highs_rescues_a_stalled_interior_point_which_otherwise_warns(monkeypatch):
    descend = dense.descend

    def two_steps_and_no_walk(form, stack, starts, how, rough, _walk, tolerance, _steps):
        return descend(form, stack, starts, how, rough, False, tolerance, 2)

    monkeypatch.setattr(dense, "descend", two_steps_and_no_walk)
    problem, root = plain(smoothing=1)
    arguments = (problem.design, problem.response, 0.7)
    options = {"weights": problem.weights, "penalty": root.T @ root}
    best = fqrc.solve(*arguments, **options)
    check(problem, root, best.coef)
    with pytest.warns(fqrc.ConvergenceWarning, match="duality gap"):
        stalled = fqrc.solve(*arguments, **options, solver="interior-point")
    assert 1e-6 < 1 - best.objective / stalled.objective <= stalled.duality_gap


def test_a_failure_inside_highs_leaves_the_interior_point(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    problem, root = plain()
    check(problem, root, solve_dense(problem, "highs").coef)


def test_highs_ends_on_a_vertex():
    problem, _ = plain()
    residuals = problem.response - problem.design @ solve_dense(problem, "highs").coef
    assert np.sum(np.abs(residuals) < 1e-13) == 9


def judge(form, problem, coef, dual):
    stack = stack_of(problem)
    point = Point(form.to_canonical(stack, coef[None]), dual[None] / form.unit_weight)
    return form.judge(stack, point)[0]


@pytest.mark.parametrize("smoothing", [0, 2])
@pytest.mark.parametrize("step", [1e-6, 1e-3, 0.3])
def test_the_gap_bounds_the_distance_from_the_optimum(smoothing, step):
    problem, _ = plain(smoothing=smoothing)
    form, best = Canonical.of(problem), solve_dense(problem, "highs")
    for dual in (best.dual, np.zeros(200)):
        moved = judge(form, problem, best.coef + step, dual)
        assert moved.gap >= (moved.objective - best.objective) * (1 - 1e-5) > 0


def identical_rows(smoothing, seed, n=300):
    rng = np.random.default_rng(seed)
    design = np.tile(np.r_[rng.normal(size=10) / 10, 1], (n, 1))
    root = np.diff(np.eye(11)[:10], 2, axis=0)
    penalty = Penalty.from_matrix(root.T @ root, 11).times(smoothing)
    return Problem(design, rng.normal(size=n), rng.exponential(size=n), 0.7, penalty)


@pytest.mark.parametrize("smoothing", [1e-24, 1e-30, 1e-60])
def test_identical_rows_under_a_faint_penalty_leave_no_gap(solver, smoothing):
    for seed in range(10):
        problem = identical_rows(smoothing, seed)
        y, weights = problem.response, problem.weights
        optimum = solve_dense(problem, solver)
        assert optimum.relative_gap < 1e-10
        best_constant = min(reference.loss(y - value, 0.7, weights) for value in y)
        measured = reference.objective(problem.design, y, 0.7, optimum.coef, weights)
        assert measured == pytest.approx(best_constant, rel=1e-10)


def test_many_identical_rows_with_sorted_responses_leave_no_gap():
    problem = identical_rows(1e-30, seed=0, n=200_000)
    problem.response.sort()
    assert solve_dense(problem).relative_gap < 1e-10


def test_a_true_slope_along_a_dropped_direction_counts_in_the_gap():
    problem = identical_rows(1e-30, seed=0)
    form, best = Canonical.of(problem), solve_dense(problem)
    assert judge(form, problem, best.coef, best.dual).relative_gap < 1e-10
    # The form has dropped the directions in which this row now differs from the rest.
    problem.design[0, 4] += 1e-11
    assert judge(form, problem, best.coef, best.dual).relative_gap > 1e-3


def test_a_huge_response_does_not_hide_a_gap():
    problem, _ = plain()
    problem = replace(problem, response=np.r_[1e12, problem.response[1:]])
    form, best = Canonical.of(problem), solve_dense(problem)
    assert judge(form, problem, best.coef + 0.01, best.dual).relative_gap > 1e-7


def test_the_median_of_four_is_the_same_every_run(solver):
    first, second = (
        fqrc.solve(np.ones((4, 1)), [1, 2, 3, 4], 0.5, solver=solver) for _ in range(2)
    )
    assert 2 - 1e-12 <= first.coef[0] == second.coef[0] <= 3 + 1e-12
    assert first.objective == pytest.approx(2, rel=1e-12)


def test_columns_in_wildly_different_units(solver):
    problem, root = plain(smoothing=1)
    units = np.logspace(-9, 9, 9)
    penalty = (root * units).T @ (root * units)
    found = fqrc.solve(
        problem.design * units,
        problem.response,
        0.7,
        weights=problem.weights,
        penalty=penalty,
        solver=solver,
    )
    assert_allclose(found.coef * units, solve_dense(problem, "highs").coef, rtol=1e-5)


def test_collinear_columns_are_named():
    design = plain()[0].design
    with pytest.warns(fqrc.FitWarning, match=r"Columns \[2, 9\]"):
        fqrc.solve(np.c_[design, 5 * design[:, 2]], design[:, 0] ** 2, 0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": [1, 2]}, "design must have two dimensions"),
        ({"design": [[1, 2], [np.nan, 1]]}, "design has NaN in row 1, column 0"),
        ({"y": [1]}, "y must have one value for each of the 2 rows"),
        ({"y": None}, "y is None"),
        ({"quantile": 90}, "quantile.*pass 0.9"),
        ({"weights": [1, -1]}, r"weights\[1\] is -1"),
        ({"penalty": np.eye(3)}, r"penalty must have shape \(2, 2\)"),
        ({"penalty": [[1, 1], [0, 1]]}, "symmetric"),
        ({"penalty": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"penalty": [[-1, 0], [0, 0]]}, "semi-definite"),
        ({"solver": "simplex"}, "solver must be one of"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        fqrc.solve(**{"design": np.eye(2), "y": [1, 2], "quantile": 0.5} | change)


@pytest.mark.parametrize("kind", ["plain", "collinear", "levels", "tied", "uneven"])
@pytest.mark.parametrize("quantile", [0.03, 0.5])
def test_screening_a_large_problem_changes_no_optimum(level, monkeypatch, solver, kind, quantile):
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(4000), rng.normal(size=(4000, 9))]
    if kind == "collinear":
        design = design[:, :6] @ rng.normal(size=(6, 10))
    if kind in ("levels", "tied"):
        design[:, 3:] = np.floor(8 * rng.random((4000, 1)) ** 3) == np.arange(1, 8)
    y = design @ rng.normal(size=10) + rng.standard_t(2, 4000)
    weights = np.exp(2 * rng.normal(size=4000) * (kind == "uneven"))
    penalty = Penalty.from_matrix(np.diag(np.arange(10.0) > 7), 10)
    problem = Problem(design, np.maximum(y, 0) if kind == "tied" else y, weights, quantile, penalty)
    assert Canonical.of(problem).classes
    screened = solve_dense(problem, solver)
    monkeypatch.setattr(canonical, "LARGE", np.inf)
    assert screened.objective == pytest.approx(solve_dense(problem, "highs").objective, rel=1e-9)
    assert screened.relative_gap < 1e-9


@pytest.mark.parametrize("n", [200, 3000])
@pytest.mark.parametrize("smoothing", [0, 3])
def test_a_stack_gives_each_fit_its_own_optimum(solver, n, smoothing):
    problem, root = plain(n, smoothing=smoothing)
    stack = Stack.of(
        problem.response, np.array([0.5, 0.52, 0.9, 0.03]), np.array([1, 1e-3, 1e4, 7])
    )
    optima = dense.solve_stack(Canonical.of(problem), stack, solver)
    for quantile, strength, optimum in zip(stack.quantiles, stack.strengths, optima, strict=True):
        check(replace(problem, quantile=quantile), root * strength**0.5, optimum.coef)
        assert optimum.relative_gap < 1e-9
