"""The Gaussian working model of a fit, behind both the choice of λ and the intervals.

Near its optimum the check loss is a quadratic with Hessian H = Σ wᵢfᵢzᵢzᵢ', and its
gradient has variance J. So b = Hθ + gradient is about normal with mean Hθ₀ and variance
J, and the fit at any other λ is about (H + λD)⁻¹b. Reading the penalty as a prior, with
J = cH, gives λ a likelihood (REML). c is the dispersion.

All of it is for a stack of fits on one sample: every array has a first axis for them. H and J
are kept in the sample's white coordinates, where they are well conditioned.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from fqrc._kernels.fits import cholesky, invert
from fqrc._sampling.sample import WeightedRows
from fqrc._solvers.gram import triangular
from fqrc._solvers.problem import Optimum, slopes
from fqrc._statistics.density import estimate_densities
from fqrc._statistics.dependence import ScoreSums, Variance, Whitened
from fqrc._statistics.workspace import Workspace
from fqrc._types import Array

# With few rows a coefficient, the fit's own error passes for unequal densities, and then hides
# real effects from the choice of λ. For that choice H is pooled: wholly with so many rows a
# coefficient or fewer,
FEW_ROWS = 4
# and not at all with so many or more.
ENOUGH_ROWS = 12

# One fit's residuals with the censored ones completed, from its y, its fitted values, its
# resolution and the rows' weights.
Uncensor = Callable[[Array, Array, float, Array], Array]


@dataclass(frozen=True)
class WorkingModel:
    """H is R'R for R in ``hessian_roots``, whose inverses are the ``axes``; J likewise.

    A fit is ``exact`` if no residual is left to estimate them from.
    ``dependent`` holds the variance of all rows' scores, if the rows are dependent. ``errors`` are
    the residuals in units of their scale, if the densities were estimated. ``duals`` are each
    row's part in the gradient, if the solver was given these same rows.
    """

    workspace: Workspace
    responses: Array
    quantiles: Array
    coefs: Array
    resolutions: Array
    gradients: Array
    hessians: Array
    hessian_roots: Array
    axes: Array
    variance_roots: Array
    dispersions: Array
    exact: Array
    dependent: list[Variance | None]
    errors: list[Array | None]
    duals: list[Array]

    def one(self, number: int) -> "WorkingModel":
        """The stack that holds only this fit."""
        sliced = {}
        for field in fields(self):
            if field.name != "workspace":
                sliced[field.name] = getattr(self, field.name)[number : number + 1]
        return replace(self, **sliced)

    @property
    def hessian_columns(self) -> Array:
        """A root of each H with a column for each coefficient, not in white coordinates."""
        return self.hessian_roots @ self.workspace.white.back

    @property
    def error_dfs(self) -> Array:
        """The degrees of freedom of J, as for Student's t."""
        return np.array([found.described.df if found else np.inf for found in self.dependent])

    @property
    def levels(self) -> Array:
        """The mean of H's diagonal: the total weight, times a mean density."""
        return self.hessians.trace(axis1=1, axis2=2) / max(self.workspace.white.rank, 1)


def _residuals_for_densities(
    workspace: Workspace,
    responses: Array,
    fitted: Array,
    resolutions: Array,
    uncensor: Uncensor | None,
) -> Array:
    if uncensor is None:
        return responses - fitted
    fits = zip(responses, fitted, resolutions, strict=True)
    return np.array([uncensor(*fit, workspace.rows.weights) for fit in fits])


def pooling(workspace: Workspace) -> float:
    """The share of H that is replaced by that of equal densities when λ is chosen."""
    rows_per_coefficient = workspace.n_rows / workspace.design.size
    share = (ENOUGH_ROWS - rows_per_coefficient) / (ENOUGH_ROWS - FEW_ROWS)
    return min(max(share, 0.0), 1.0)


def _squared_slopes(
    rows: WeightedRows,
    optima: Sequence[Optimum],
    residuals: Array,
    on_the_fit: Array,
    quantiles: Array,
) -> Array:
    """Each row's ψ², or its mean where that serves."""
    if rows.informative:
        # The draws depend on ψ, so its square cannot be replaced by its mean.
        duals = np.array([optimum.dual for optimum in optima]) / rows.weights
        return np.where(on_the_fit, duals, slopes(residuals, quantiles[:, None])) ** 2
    n_rows, size = rows.design.shape
    usual = (quantiles * (1 - quantiles))[:, None]
    # An interpolated row's ψ is spread over [τ − 1, τ], not at its ends: its variance is 1/6 less.
    untied = (on_the_fit.sum(axis=1, keepdims=True) <= size) & (size < n_rows / 2)
    return np.where(on_the_fit & untied, np.maximum(usual - 1 / 6, 0), usual)


def _dependent_variance(
    workspace: Workspace, scores: ScoreSums, quantile: float, hessian_root: Array, axes: Array
) -> Variance:
    white = workspace.white
    spread = np.sqrt(quantile * (1 - quantile))
    return scores.variance(
        lambda: Whitened.by(triangular(hessian_root @ white.back), white.transform @ axes),
        lambda: spread * workspace.independent_root @ white.back,
    )


def _variance_roots(
    workspace: Workspace, squares: Array, dependent: list[Variance | None]
) -> Array:
    """Dependent rows have the variance of all rows' scores, and then that of any draws."""
    rows = workspace.rows
    white = workspace.white
    if not any(dependent):
        return white.roots(rows.variances * squares)
    whole = np.zeros((len(squares), white.rank, white.rank))
    for k, found in enumerate(dependent):
        if found:
            whole[k] = found.root @ white.transform
    drawn = rows.drawn_variances
    if not drawn.any():
        return whole
    return np.concatenate([whole, white.roots(drawn * squares)], axis=1)


def working_model(
    workspace: Workspace,
    responses: Array,
    quantiles: Array,
    optima: Sequence[Optimum],
    scores: Sequence[ScoreSums | None],
    hessians: Sequence[Array | None],
    pooled: float = 0.0,
    uncensor: Uncensor | None = None,
) -> WorkingModel:
    """A fit's ``scores`` are given if its rows are dependent, and its H if a close fit had one."""
    rows = workspace.rows
    rank = workspace.white.rank
    coefs = np.array([optimum.coef for optimum in optima])
    resolutions = np.array([optimum.resolution for optimum in optima])
    fitted = workspace.fitted(coefs)
    residuals = responses - fitted
    on_the_fit = np.abs(residuals) <= resolutions[:, None]
    exact = on_the_fit.all(axis=1)

    # H, from each row's density.
    known = list(hessians)
    errors: list[Array | None] = [None] * len(known)
    new = [k for k, hessian in enumerate(known) if hessian is None or exact[k]]
    if new:
        seen = _residuals_for_densities(
            workspace, responses[new], fitted[new], resolutions[new], uncensor
        )
        found = estimate_densities(
            rows, workspace.sizes, fitted[new], seen, resolutions[new], quantiles[new]
        )
        scaled = seen * found.modelled * (np.abs(seen) > resolutions[new, None])
        for place, k in enumerate(new):
            known[k] = found.hessians[place]
            errors[k] = scaled[place]
    matrices = np.array(known)
    if pooled and rank:
        levels = matrices.trace(axis1=1, axis2=2)[:, None, None] / rank
        matrices = (1 - pooled) * matrices + pooled * levels * np.eye(rank)
    lower, _ = cholesky(matrices)
    roots = lower.mT
    axes = invert(lower).mT

    # J, from the rows' slopes or from their sums.
    dependent: list[Variance | None] = [None] * len(known)
    for k, summed in enumerate(scores):
        if summed and not exact[k]:
            dependent[k] = _dependent_variance(workspace, summed, quantiles[k], roots[k], axes[k])
    squares = _squared_slopes(rows, optima, residuals, on_the_fit, quantiles) * ~exact[:, None]
    variance_roots = _variance_roots(workspace, squares, dependent)

    return WorkingModel(
        workspace=workspace,
        responses=responses,
        quantiles=quantiles,
        coefs=coefs,
        resolutions=resolutions,
        gradients=np.array([optimum.gradient for optimum in optima]),
        hessians=matrices,
        hessian_roots=roots,
        axes=axes,
        variance_roots=variance_roots,
        dispersions=np.square(variance_roots @ axes).sum(axis=(1, 2)) / max(rank, 1),
        exact=exact,
        dependent=dependent,
        errors=errors,
        duals=[optimum.dual for optimum in optima],
    )
