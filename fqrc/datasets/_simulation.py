"""Simulated curves with a known slope."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fqrc._checks import check_choice, check_fraction, check_integer, make_generator, show
from fqrc._design.basis import SplineBasis, check_size, quadrature
from fqrc._types import Array, Seed

_DEGREES_OF_FREEDOM = {"normal": None, "t3": 3, "t2": 2}
_BLOCK_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Curves:
    """Simulated data.

    Attributes
    ----------
    X : array of shape (n, m)
        The curves.
    y : array of shape (n,)
        The responses.
    grid : array of shape (m,)
        Where the curves are sampled.
    slope : callable
        The true β(t).
    signal : array of shape (n,)
        The true conditional quantile, ∫ x(t) β(t) dt.
    """

    X: Array
    y: Array
    grid: Array
    slope: Callable[[Array], Array]
    signal: Array


def _quadratic(t: Array) -> Array:
    return 2 * np.square(t) + 0.25 * np.asarray(t) + 1


def make_curves(
    n_samples: int = 10_000,
    *,
    curves: str = "normal",
    errors: str = "normal",
    quantile: float = 0.5,
    slope: Callable[[Array], Array] | None = None,
    n_points: int = 100,
    n_basis: int = 22,
    random_state: Seed = None,
) -> Curves:
    """Simulate curves on [0, 1], and responses whose quantile is linear in them.

    Each curve is a cubic spline whose coefficients have scale matrix 0.5^|i − j|. The
    signal is its exact integral against the slope. Rows are made in blocks, so little
    memory is needed beyond the result's.

    Parameters
    ----------
    n_samples : int, default=10_000
        The number of curves.
    curves : {"normal", "t3", "t2"}, default="normal"
        The multivariate law of the coefficients.
    errors : {"normal", "cauchy", "hetero"}, default="normal"
        Standard normal, t₁, or standard normal times ``∫ |x(t)| (t + 1) dt``.
    quantile : float, default=0.5
        The errors are shifted so that this quantile of them is zero.
    slope : callable, optional
        β(t). By default 2t² + t/4 + 1.
    n_points : int, default=100
        Evenly spaced samples a curve.
    n_basis : int, default=22
        B-splines behind each curve.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Curves

    Examples
    --------
    >>> data = make_curves(500, curves="t3", random_state=0)
    >>> data.X.shape, float(data.slope(1.0))
    ((500, 100), 3.25)
    """
    n_samples = check_integer("n_samples", n_samples, 1)
    n_points = check_integer("n_points", n_points, 2)
    check_size(n_points, check_integer("n_basis", n_basis, 4))
    df = _DEGREES_OF_FREEDOM[check_choice("curves", curves, list(_DEGREES_OF_FREEDOM))]
    check_choice("errors", errors, ("normal", "cauchy", "hetero"))
    quantile = check_fraction("quantile", quantile)
    slope = _quadratic if slope is None else slope
    if not callable(slope):
        raise ValueError(f"slope must be a function of t, or None; got {show(slope)}.")
    rng = make_generator(random_state)

    basis, grid = SplineBasis(n_basis - 4), np.linspace(0, 1, n_points)
    lags = np.abs(np.subtract.outer(np.arange(n_basis), np.arange(n_basis)))
    mixing = np.linalg.cholesky(0.5**lags).T
    nodes, weights = (part.ravel() for part in quadrature(np.unique(basis.knots), 16))
    to_curve, to_signal = mixing @ basis(grid).T, mixing @ ((weights * slope(nodes)) @ basis(nodes))
    trapezoid = np.convolve(np.diff(grid), [0.5, 0.5]) * (grid + 1)

    X, y, signal = np.empty((n_samples, n_points)), np.empty(n_samples), np.empty(n_samples)
    step = max(1, _BLOCK_CELLS // max(n_points, n_basis))
    for start in range(0, n_samples, step):
        block, count = slice(start, start + step), min(step, n_samples - start)
        draws = rng.standard_normal((count, n_basis))
        if df is not None:
            draws /= np.sqrt(rng.chisquare(df, (count, 1)) / df)
        np.matmul(draws, to_curve, out=X[block])
        signal[block] = draws @ to_signal
        if errors == "cauchy":
            noise = rng.standard_cauchy(count) - np.tan(np.pi * (quantile - 0.5))
        else:
            noise = rng.standard_normal(count) - ndtri(quantile)
        if errors == "hetero":
            noise *= np.abs(X[block]) @ trapezoid
        y[block] = signal[block] + noise
    return Curves(X, y, grid, slope, signal)
