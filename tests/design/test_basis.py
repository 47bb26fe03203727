import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.interpolate import BSpline

from fqrc import FunctionalQuantileRegressor, SplineBasis
from tests import reference


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize("n_knots", [0, 1, 7])
def test_values_penalty_and_projection_match_scipy(degree, n_knots):
    rng = np.random.default_rng(degree)
    basis = SplineBasis(n_knots, degree, (-2, 5))
    grid = np.r_[-2, np.sort(rng.uniform(-2, 5, 11)), 5]
    splines = BSpline(basis.knots, np.eye(basis.n_basis), degree)
    for order in range(degree + 1):
        assert_allclose(basis(grid, order), splines(grid, order), atol=1e-10)
        root = reference.penalty_root(basis.knots, degree, order)
        assert_allclose(basis.penalty(order), root.T @ root, atol=1e-12 * np.sum(root**2))
    assert not basis(grid, degree + 1).any()
    X = rng.normal(size=(4, 13))
    assert_allclose(
        basis.project(X, grid), X @ reference.projection(basis.knots, degree, grid), atol=1e-13
    )


@pytest.mark.parametrize("n_points", [2, 30, 31, 93])
@pytest.mark.parametrize("start", [0.0, 1.7e9])
def test_a_constant_curve_integrates_to_the_domains_length(n_points, start):
    basis, ones = SplineBasis(18, domain=(start, start + 60)), np.ones((1, n_points))
    uneven = start + 60 * np.linspace(0, 1, n_points) ** 2
    assert_allclose([basis.project(ones).sum(), basis.project(ones, uneven).sum()], 60, rtol=1e-14)


def test_a_grid_inside_the_domain_is_integrated_over_its_own_span():
    assert_allclose(SplineBasis(5).project([[1, 1, 1]], [0.2, 0.3, 0.7]).sum(), 0.5)


def test_presmoothing_projects_the_least_squares_fourier_fit():
    X, basis = np.random.default_rng(0).normal(size=(300, 24)), SplineBasis(6, domain=(0, 23))

    def waves(t):
        angles = np.outer(t, 2 * np.pi / 23 * np.arange(1, 8))
        return np.c_[np.ones(len(t)), np.cos(angles), np.sin(angles)]

    fine = np.linspace(0, 23, 2801)
    smooth = waves(fine) @ np.linalg.lstsq(waves(np.arange(24)), X.T, rcond=None)[0]
    expected = simpson(smooth[:, :, None] * basis(fine)[:, None], x=fine, axis=0)
    assert_allclose(basis.project(X, n_fourier=15), expected, atol=1e-8)
    model = FunctionalQuantileRegressor(
        grid=range(24), n_interior_knots=6, n_fourier=15, smoothing=1
    )
    model.fit(X, X[:, 3])
    assert_allclose(model.predict(X), expected @ model.spline_coef_ + model.intercept_, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SplineBasis(-1), "n_interior_knots.*-1"),
        (lambda: SplineBasis(10**9), "coefficients.*limit"),
        (lambda: SplineBasis(3, 2.5), "degree.*2.5"),
        (lambda: SplineBasis(3, domain=(1, 1)), "domain"),
        (lambda: SplineBasis(3)([1.5]), "t must lie in the domain.*1.5"),
        (lambda: SplineBasis(3)([np.nan]), "t must be finite"),
        (lambda: SplineBasis(3).penalty(4), "order.*0 to 3"),
        (lambda: SplineBasis(3).project([[1, np.nan]]), "NaN in row 0, column 1"),
        (lambda: SplineBasis(3).project([[1, 2]], [0, 2]), "grid must lie"),
        (lambda: SplineBasis(3).project(np.ones((1, 9)), n_fourier=4), "n_fourier must be odd"),
        (lambda: SplineBasis(3).project(np.ones((1, 9)), n_fourier=9), "n_fourier.*1 to 8"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
