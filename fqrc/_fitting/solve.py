"""The public solver for any design."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fqrc._all_rows.plan import is_tall
from fqrc._all_rows.shared import Aim, exact_fits
from fqrc._checks import check_choice, show
from fqrc._design.basis import check_size
from fqrc._fitting.cautions import warn_if_open
from fqrc._fitting.quantiles import check_quantiles, is_sequence
from fqrc._kernels.operators import Operator
from fqrc._kernels.threads import serial_blas
from fqrc._kernels.workers import side_by_side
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
from fqrc._warnings import holding_warnings, warn, warn_once

# A chain's duals and residuals have about so many values each, which the cache can hold.
CHAIN_CELLS = 2**17


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of :func:`solve`. With a sequence of quantiles, each gains a first axis.

    Attributes
    ----------
    coef : array of shape (d,)
        The minimiser θ.
    objective : float
        The objective at ``coef``, over all rows.
    duality_gap : float
        The objective's relative distance from a lower bound.
    n_iter : int
        Interior-point steps, walks and HiGHS rounds.
    """

    coef: Array
    objective: Any
    duality_gap: Any
    n_iter: Any


def _solve_in_chains(form: Canonical, stack: Stack, solver: str) -> list[Optimum]:
    """In the order of τ, so that each fit is near the one before it."""
    order = np.argsort(stack.quantiles)
    n_chains = math.ceil(len(order) * form.n_rows / CHAIN_CELLS)
    if n_chains > 1:
        # An even number keeps two threads busy.
        n_chains = min(n_chains + n_chains % 2, len(order))

    def solve_chain(chain: Array) -> list[Optimum]:
        optima = solve_stack(form, stack.some(chain.tolist()), solver)
        if n_chains == 1:
            return optima
        return [replace(optimum, dual=np.empty(0)) for optimum in optima]

    chains = side_by_side(solve_chain, np.array_split(order, n_chains))
    in_order = list(itertools.chain(*chains))
    return [in_order[place] for place in np.argsort(order)]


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
        optima += _solve_in_chains(form, Stack.of(sample.response_at(point), quantiles), solver)
    return optima


def _warn_of(optima: list[Optimum], quantiles: Sequence[float]) -> None:
    with holding_warnings() as held:
        for optimum, quantile in zip(optima, quantiles, strict=True):
            warn_if_open(optimum.relative_gap, quantile)
    warn_once(held)
    undetermined = optima[0].undetermined
    if undetermined.size:
        columns = np.flatnonzero(undetermined.any(axis=1)).tolist()
        warn(
            f"Columns {show(columns)} of design are zero or collinear, so their coefficients are "
            "not determined; the fitted values are optimal. Drop some of them, or penalise them."
        )


def solve(
    design: Any,
    y: ArrayLike,
    quantile: float | ArrayLike,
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
    quantile : float or sequence of float
        τ, strictly between 0 and 1. Several are solved much faster together than one by one.
    weights : array of shape (n,), optional
        Non-negative weights; 1 by default.
    penalty : array of shape (d, d), optional
        P, symmetric and positive semi-definite; zero by default.
    solver : {"highs", "interior-point"}, default="highs"
        What finishes the first fit of each chain of quantiles; HiGHS ends at an exact vertex. The
        others are continued from it.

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
    >>> solve([[1.0], [1.0], [1.0]], [1.0, 2.0, 7.0], [0.1, 0.5, 0.9]).coef.round(9).ravel()
    array([1., 2., 7.])
    """
    quantiles = check_quantiles(quantile)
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
        job = solve_rows(rows, Operator(np.eye(size)), np.array(quantiles), factored, solver)
        optima = run(job)
    rows.conclude()
    _warn_of(optima, quantiles)
    if not is_sequence(quantile):
        (optimum,) = optima
        return Solution(optimum.coef, optimum.objective, optimum.relative_gap, optimum.n_iter)
    return Solution(
        coef=np.array([optimum.coef for optimum in optima]),
        objective=np.array([optimum.objective for optimum in optima]),
        duality_gap=np.array([optimum.relative_gap for optimum in optima]),
        n_iter=np.array([optimum.n_iter for optimum in optima]),
    )
