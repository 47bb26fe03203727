"""The public solver for any design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fqrc._all_rows.plan import is_tall
from fqrc._all_rows.shared import Aim, exact_fits
from fqrc._checks import check_choice, check_fraction, show
from fqrc._design.basis import check_size
from fqrc._fitting.cautions import warn_if_open
from fqrc._kernels.operators import Operator
from fqrc._kernels.threads import serial_blas
from fqrc._rows.data import Data
from fqrc._rows.passes import Passes, run
from fqrc._rows.reading import Reading
from fqrc._rows.source import Rows
from fqrc._sampling.sample import gather
from fqrc._solvers.canonical import Canonical, Stack
from fqrc._solvers.dense import solve_stack
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import SOLVERS, Optimum
from fqrc._types import Array
from fqrc._warnings import warn


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of :func:`solve`.

    Attributes
    ----------
    coef : array of shape (d,)
        The minimiser θ.
    objective : float
        The objective at ``coef``, over all rows.
    duality_gap : float
        The objective's relative distance from a lower bound.
    n_iter : int
        Interior-point steps and HiGHS rounds.
    """

    coef: Array
    objective: float
    duality_gap: float
    n_iter: int


def solve_rows(
    rows: Rows,
    operator: Operator,
    quantiles: Array,
    penalty: Penalty,
    solver: str,
    points: Sequence[int] = (0,),
) -> Passes[list[Optimum]]:
    """The exact fits of all rows under a given penalty: each quantile's, point by point."""
    if is_tall(rows.n_weighted, len(penalty.free), len(quantiles)):
        aims = [Aim(point, tau, penalty) for point in points for tau in quantiles.tolist()]
        return (yield from exact_fits(rows, operator, aims, solver))
    sample, _ = yield from gather(rows, operator)
    form = Canonical(sample.gram, penalty)
    optima = []
    for point in points:
        optima += solve_stack(form, Stack.of(sample.response_at(point), quantiles), solver)
    return optima


def solve(
    design: Any,
    y: ArrayLike,
    quantile: float,
    *,
    weights: ArrayLike | None = None,
    penalty: ArrayLike | None = None,
    solver: str = "highs",
) -> Solution:
    """Minimise  Σ wᵢ ρτ(yᵢ − zᵢ'θ) + θ'Pθ / 2  exactly.

    A tall design is solved in a few passes, without a copy of it.

    Parameters
    ----------
    design : array, data frame or Dask collection of shape (n, d)
        The rows zᵢ. No intercept is added.
    y : array of shape (n,)
        The responses.
    quantile : float
        τ, strictly between 0 and 1.
    weights : array of shape (n,), optional
        Non-negative weights; 1 by default.
    penalty : array of shape (d, d), optional
        P, symmetric and positive semi-definite; zero by default.
    solver : {"highs", "interior-point"}, default="highs"
        HiGHS goes on from the interior point to the exact vertex.

    Returns
    -------
    Solution

    Warns
    -----
    ConvergenceWarning
        If the duality gap is over 1e-8.
    FitWarning
        If the design and the penalty leave some coefficients undetermined.

    Examples
    --------
    >>> solution = solve([[1.0], [1.0], [1.0]], [1.0, 2.0, 7.0], 0.5)
    >>> solution.coef.round(9), round(solution.objective, 9)
    (array([2.]), 3.0)
    """
    quantile = check_fraction("quantile", quantile)
    check_choice("solver", solver, SOLVERS)
    if y is None:
        raise ValueError("y is None. Pass one response for each row of design.")
    data = Data(design, "design")
    data.require_cells()
    size = data.table.n_columns
    check_size(0, size)
    rows = data.rows(Reading(np.arange(size), names=("design", "y", "weights")), y, weights)
    with serial_blas():
        factored = Penalty.from_matrix(penalty, size)
        job = solve_rows(rows, Operator(np.eye(size)), np.array([quantile]), factored, solver)
        (optimum,) = run(job)
    rows.conclude()
    warn_if_open(optimum.relative_gap, quantile)
    if optimum.undetermined.size:
        columns = np.flatnonzero(optimum.undetermined.any(axis=1)).tolist()
        warn(
            f"Columns {show(columns)} of design are zero or collinear, so their coefficients are "
            "not determined; the fitted values are optimal. Drop some of them, or penalise them."
        )
    return Solution(optimum.coef, optimum.objective, optimum.relative_gap, optimum.n_iter)
