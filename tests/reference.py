"""Independent, naive versions of what the library computes."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Problem


def loss(residuals, quantile, weights=1.0):
    return np.sum(weights * np.maximum(quantile * residuals, (quantile - 1) * residuals))


def objective(design, y, quantile, coef, weights=1.0, root=None):
    roughness = 0 if root is None else np.sum((root @ coef) ** 2) / 2
    return loss(y - design @ coef, quantile, weights) + roughness


def clarabel_coef(design, y, quantile, weights=None, root=None, tolerance=1e-12):
    """The primal QP in (θ, Lθ, positive parts, negative parts), for the penalty |Lθ|²/2."""
    n, d = design.shape
    weights = np.ones(n) if weights is None else weights
    root = np.zeros((0, d)) if root is None else root
    k, eye = len(root), sparse.eye(n)
    scale = np.linalg.norm(design, axis=0) + (~design.any(axis=0))
    constraints = sparse.bmat(
        [
            [design / scale, None, eye, -eye],
            [root / scale, -sparse.eye(k), None, None],
            [None, None, -eye, None],
            [None, None, None, -eye],
        ],
        format="csc",
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    solution = clarabel.DefaultSolver(
        sparse.diags(np.r_[np.zeros(d), np.ones(k), np.zeros(2 * n)], format="csc"),
        np.r_[np.zeros(d + k), quantile * weights, (1 - quantile) * weights],
        constraints,
        np.r_[y, np.zeros(k + 2 * n)],
        [clarabel.ZeroConeT(n + k), clarabel.NonnegativeConeT(2 * n)],
        settings,
    ).solve()
    return np.array(solution.x[:d]) / scale


def assert_optimal(coef, design, y, quantile, weights=None, root=None):
    """No more than 1e-8 above Clarabel's objective, both measured here."""
    other = clarabel_coef(design, y, quantile, weights, root)
    weights = np.ones(len(y)) if weights is None else weights
    ours, theirs = (objective(design, y, quantile, c, weights, root) for c in (coef, other))
    assert ours <= theirs * (1 + 1e-8) + 1e-13 * (weights @ np.abs(y)), (ours, theirs)


def assert_matches_plain_solve(coef, reported, design, y, quantile, weights, root):
    """For the few-pass fit: the dense solver on all rows, which Clarabel vouches for."""
    used = weights > 0
    penalty = Penalty.from_matrix(root.T @ root, design.shape[1])
    plain = solve_dense(Problem(design[used], y[used], weights[used], quantile, penalty))
    ours, theirs = (objective(design, y, quantile, c, weights, root) for c in (coef, plain.coef))
    rounding = 1e-12 * (weights @ np.abs(y))
    assert ours <= theirs * (1 + 1e-9) + rounding
    assert abs(reported - ours) <= 1e-9 * ours + rounding


def _rule(breaks):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def projection(knots, degree, grid):
    """W, from SciPy's splines and NumPy's interpolation."""
    t, weights = _rule(np.union1d(knots, grid))
    splines = BSpline(knots, np.eye(len(knots) - degree - 1), degree)(t)
    hats = np.array([np.interp(t, grid, unit) for unit in np.eye(len(grid))])
    return (hats * weights) @ splines


def penalty_root(knots, degree, order):
    t, weights = _rule(np.unique(knots))
    splines = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    return np.linalg.qr(np.sqrt(weights)[:, None] * splines(t, order), mode="r")


def problem_of(model, X, y, weights=None):
    """The design, responses, weights and penalty root on which a one-curve model was fitted."""
    slope = model.slope_
    grid = np.linspace(0, 1, X.shape[1]) if model.grid is None else np.asarray(model.grid)
    weights = np.ones(len(y)) if weights is None else weights
    if model.subsample_indices_ is not None:
        X, y = X[model.subsample_indices_], y[model.subsample_indices_]
        weights = model.subsample_weights_
    design = X @ projection(slope.t, slope.k, grid)
    root = np.sqrt(model.smoothing_) * penalty_root(slope.t, slope.k, model.penalty_order)
    if model.fit_intercept:
        design, root = np.c_[design, np.ones(len(y))], np.pad(root, ((0, 0), (0, 1)))
    return design, y, weights, root


def assert_model_optimal(model, X, y, weights=None):
    design, y, weights, root = problem_of(model, X, y, weights)
    coef = np.append(model.spline_coef_, [model.intercept_] * model.fit_intercept)
    assert np.isfinite(coef).all()
    assert model.duality_gap_ <= 1e-8
    measured = objective(design, y, model.quantile, coef, weights, root)
    assert abs(model.objective_ - measured) <= 1e-9 * measured + 1e-12 * (weights @ np.abs(y))
    assert_optimal(coef, design, y, model.quantile, weights, root)
