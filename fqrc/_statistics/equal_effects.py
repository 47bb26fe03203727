"""The test that a term's effect is the same at all the fitted quantiles.

Each quantile has its own λ, and so its own bias. The fits are therefore freed of their
penalties, θ + H⁻¹Pθ, and all seen through one smoother. What is left of their differences is
noise, if the effects are equal. For independent rows, the scores at τ and τ′ have covariance
(min(τ, τ′) − ττ′) Σ w²zz′. Only the p-values are kept.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from fqrc._design.assembly import Design
from fqrc._sampling.sample import Sample
from fqrc._solvers.problem import slopes
from fqrc._statistics.dependence import ScoreSums, Series, Variance, positive_root
from fqrc._statistics.significance import Tester, by_squares, wald
from fqrc._statistics.working import WorkingModel
from fqrc._statistics.workspace import Workspace
from fqrc._types import Array

# Effects vary smoothly with τ, so many quantiles are compared by polynomials of up to this degree.
MAX_CONTRASTS = 6
# A term with many coefficients gets fewer, so that its covariance has no more rows than this.
MAX_VALUES = 600
# Up to so many unpenalised values get Wald's test. With more, their sum of squares has more power.
WALD_VALUES = 40
# Like terms share one covariance of up to so many values, which is quicker than one each.
SHARED_VALUES = 100
# The quantiles' parts of a covariance are summed so many at a time, which bounds the memory.
CHUNK = 32
# With bounds, so many rows show which quantiles share which, to a few percent.
BOUNDED_ROWS = 3000
# Directions that the smoother shrinks below this share add nothing to the statistic.
FAINT = 0.02
# H is an estimate, so freeing a fit errs in proportion to the step. This is the relative error of
# its level, times the root of the rows behind it. Uncounted, a large λ passes for unequal effects.
LEVEL_ERROR = 3.0
# A contrast whose standard error is under this share of the largest is rounding.
SINGULAR = 1e-6


class FitSummary(NamedTuple):
    """What the test needs of one quantile's working model, in the coefficients' coordinates.

    H⁻¹ is ``axes @ axes.T``. ``own_noise`` is the root of a variance that no other quantile shares.
    """

    quantile: float
    coef: Array
    gradient: Array
    hessian_root: Array
    axes: Array
    level_error: float
    error_df: float
    variance: Variance | None
    own_noise: Array | None


def _drawn_root(workspace: Workspace) -> Array:
    return workspace.white.roots(workspace.rows.drawn_variances[None])[0] @ workspace.white.back


def summaries_of(model: WorkingModel, shared: bool) -> list[FitSummary | None]:
    """None for a fit with no residuals. If ``shared``, all quantiles have this one sample."""
    sample = model.workspace.rows
    white = model.workspace.white
    roots = model.hessian_columns
    axes = white.transform @ model.axes
    level_error = LEVEL_ERROR * float(np.linalg.norm(sample.gram.shares))
    error_dfs = model.error_dfs
    drawn_root = None
    if sample.indices is not None and not shared:
        drawn_root = _drawn_root(model.workspace)

    summaries: list[FitSummary | None] = []
    for k, quantile in enumerate(model.quantiles.tolist()):
        if not model.dispersions[k] > 0:
            summaries.append(None)
            continue
        own_noise = None
        if drawn_root is not None:
            own_noise = drawn_root * np.sqrt(quantile * (1 - quantile))
        summary = FitSummary(
            quantile=quantile,
            coef=model.coefs[k],
            gradient=model.gradients[k],
            hessian_root=roots[k],
            axes=axes[k],
            level_error=level_error,
            error_df=error_dfs[k],
            variance=model.dependent[k],
            own_noise=own_noise,
        )
        summaries.append(summary)
    return summaries


class CommonView(NamedTuple):
    """What is taken from the central quantile alone.

    A term's view holds rows that take coefficients to its smoothed fitted values, on their
    principal axes. ``unit_root`` is that of Σ w²zz′, and ``drawn`` a subsample that all share.
    With bounds each quantile has its own rows. That root is then some rows themselves, and
    ``inside`` says which of them a fit has.
    """

    views: list[Array]
    unit_root: Array
    scores: ScoreSums | None
    drawn: WorkingModel | None
    inside: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, central: WorkingModel, scores: ScoreSums | None, shared: bool) -> "CommonView":
        workspace = central.workspace
        design = workspace.design
        tester = Tester(central, None)
        views = []
        root = central.hessian_roots[0] @ workspace.white.back
        for number, term in enumerate(design.terms):
            (seen,) = tester.to_fitted(design.parts_of(number)) @ tester.quadratic.hessian_roots.mT
            _, singular, right = np.linalg.svd(seen, full_matrices=False)
            largest = singular.max(initial=0)
            kept = singular > FAINT * largest
            axes = right[kept]
            if term.penalised:
                axes = singular[kept, None] / largest * axes
            views.append(axes @ root)
        drawn = None
        if shared and workspace.rows.indices is not None:
            drawn = central
        return cls(views, workspace.independent_root @ workspace.white.back, scores, drawn)

    def within(
        self, sample: Sample, is_inside: Callable[[Array], Array], drawn: bool
    ) -> "CommonView":
        """For fits that each have those of these rows whose fitted value is inside the bounds."""
        if drawn and not self.scores:
            variances = sample.variances
        else:
            variances = sample.weights * sample.own_weights
        every = math.ceil(len(variances) / BOUNDED_ROWS)
        rows = sample.design[::every]
        roots = np.sqrt(variances[::every] * every)

        def inside(coefs: Array) -> Array:
            return is_inside(coefs @ rows.T)

        return self._replace(unit_root=rows * roots[:, None], drawn=None, inside=inside)


def _stacked(matrices: Sequence[Array]) -> Array:
    """Matrices of one height, widened with zeros: samples may differ in rank."""
    width = max(matrix.shape[1] for matrix in matrices)
    stacked = np.zeros((len(matrices), len(matrices[0]), width))
    for room, matrix in zip(stacked, matrices, strict=True):
        room[:, : matrix.shape[1]] = matrix
    return stacked


def _add_product(total: Array | None, sums: Array | None, spread: Array) -> Array | None:
    """total + sums @ spread, where None stands for no sums."""
    if sums is None:
        return total
    if total is None:
        return np.asarray(sums @ spread)
    return np.asarray(total + sums @ spread)


def _merged(root: Array, inside: Array) -> tuple[Array, Array]:
    """Rows that are inside for the same fits count only by their Gram matrix, and so by its root.

    ``inside`` has a row for each fit, and a column for each row of the ``root``.
    """
    patterns, of_rows = np.unique(inside, axis=1, return_inverse=True)
    of_rows = of_rows.ravel()
    roots = [np.linalg.qr(root[of_rows == k], mode="r") for k in range(patterns.shape[1])]
    return np.vstack(roots), np.repeat(patterns, [len(each) for each in roots], axis=1)


class _Quantiles:
    """The quantiles in order, stacked. ``steps`` are H⁻¹Pθ."""

    def __init__(self, fits: list[FitSummary], common: CommonView) -> None:
        self.each = fits
        self.common = common
        self.quantiles = np.array([fit.quantile for fit in fits])
        self.coefs = np.array([fit.coef for fit in fits])
        self.axes = _stacked([fit.axes for fit in fits])
        self.level_errors = np.array([fit.level_error for fit in fits])
        self.error_df = min(fit.error_df for fit in fits)
        self.unit_root = common.unit_root
        self.inside = None
        if common.inside:
            self.unit_root, self.inside = _merged(common.unit_root, common.inside(self.coefs))

        # H is given the central quantile's shape, so that its errors cancel in a contrast.
        axes = fits[len(fits) // 2].axes
        seen = axes.T @ _stacked([fit.hessian_root.T for fit in fits])
        levels = np.square(seen).sum(axis=(1, 2)) / axes.shape[1]
        gradients = np.array([fit.gradient for fit in fits])
        self.steps = gradients @ axes @ axes.T / levels[:, None]

        # Orthonormal polynomials in the quantiles' normal scores, without the constant.
        scores = ndtri(self.quantiles)
        scaled = 2 * (scores - scores[0]) / (scores[-1] - scores[0]) - 1
        degree = min(len(fits) - 1, MAX_CONTRASTS)
        polynomials, _ = np.linalg.qr(legvander(scaled, degree))
        self.contrasts = polynomials[:, 1:]


class _Comparison:
    """The contrasts (quantiles × c) of a ``view`` (r × d), as c·r values."""

    def __init__(self, fits: _Quantiles, view: Array) -> None:
        self._fits = fits
        most_contrasts = max(1, MAX_VALUES // len(view))
        self._contrasts = fits.contrasts[:, :most_contrasts]
        self.values = self._contrasts.T @ (fits.coefs + fits.steps) @ view.T
        # For each quantile, from its score to the view.
        self._maps = fits.axes @ (view @ fits.axes).mT
        self.covariance = self._covariance(view).reshape(self.values.shape * 2)

    def _spread(self, numbers: int | slice, scores: Array) -> Array:
        """What rows of these quantiles' scores add to the values."""
        seen = (scores @ self._maps[numbers])[..., None, :]
        spread = self._contrasts[numbers][..., None, :, None] * seen
        return spread.reshape(*spread.shape[:-2], self.values.size)

    def _independent(self, root: Array) -> Array:
        """The covariance, if the rows' Gram matrix has this root."""
        # ψ is a Brownian bridge in τ: a sum of independent steps, less their total.
        quantiles = self._fits.quantiles
        inside = self._fits.inside
        size = self.values.size
        widths = np.sqrt(quantiles - np.append(0, quantiles[:-1]))[:, None, None]
        total = np.zeros((size, size))
        mean = np.zeros((len(root), size))
        above_chunk = np.zeros((len(root), size))
        for first in reversed(range(0, len(quantiles), CHUNK)):
            chunk = slice(first, first + CHUNK)
            spread = self._spread(chunk, root)
            if inside is not None:
                spread *= inside[chunk, :, None]
            mean += (quantiles[chunk] @ spread.reshape(len(spread), -1)).reshape(mean.shape)
            # The step just below a quantile moves that quantile and all those above it.
            at_or_above = above_chunk + spread[::-1].cumsum(axis=0)[::-1]
            above_chunk = at_or_above[0]
            steps = (widths[chunk] * at_or_above).reshape(-1, size)
            total += steps.T @ steps
        return total - mean.T @ mean

    def _dependent(self, scores: ScoreSums, root: Array) -> Array:
        """The covariance, from the values' own sums by group and by time."""
        by_group = None
        by_time = None
        lag = 0
        for k, fit in enumerate(self._fits.each):
            assert fit.variance is not None
            own_by_group, own_by_time, own_lag = fit.variance.series
            spread = self._spread(k, fit.variance.back)
            by_group = _add_product(by_group, own_by_group, spread)
            by_time = _add_product(by_time, own_by_time, spread)
            lag = max(lag, own_lag or 0)
        summed = Series(by_group, by_time, lag)
        return scores.covariance(summed, lambda: self._independent(root))

    def _of_draws(self, model: WorkingModel) -> Array:
        """The covariance that comes of drawing the one subsample that all quantiles share."""
        sample = model.workspace.rows
        if not sample.informative:
            return self._independent(_drawn_root(model.workspace))
        rows = np.zeros(1)
        for k, fit in enumerate(self._fits.each):
            pulls = slopes(model.responses[0] - model.workspace.fitted(fit.coef), fit.quantile)
            rows = rows + pulls[:, None] * self._spread(k, sample.design)
        return (rows.T * sample.drawn_variances) @ rows

    def _covariance(self, view: Array) -> Array:
        fits = self._fits
        common = fits.common
        if common.scores:
            total = self._dependent(common.scores, fits.unit_root)
        else:
            total = self._independent(fits.unit_root)

        # The error of freeing each fit of its penalty.
        errors = fits.level_errors[:, None] * fits.steps @ view.T
        freeing = (self._contrasts[..., None] * errors[:, None]).reshape(len(errors), -1)
        total += freeing.T @ freeing

        # The error of subsampling.
        for k, fit in enumerate(fits.each):
            if fit.own_noise is not None:
                noise = self._spread(k, fit.own_noise)
                total += noise.T @ noise
        if common.drawn is not None:
            total += self._of_draws(common.drawn)
        return total

    def p_values(self, n_tests: int, penalised: bool) -> Array:
        """For each of so many equal runs of the view's rows, that their contrasts are zero."""
        error_df = self._fits.error_df
        n_contrasts = len(self.values)
        n_values = self.values.size // n_tests
        values = self.values.reshape(n_contrasts, n_tests, -1).swapaxes(0, 1)
        # Each test's own block. Its axes are contrasts and rows, and then the same again.
        by_test = self.covariance.reshape((n_contrasts, n_tests, values.shape[2]) * 2)
        blocks = np.einsum("atibtj->taibj", by_test)
        if not penalised and n_values <= min(WALD_VALUES, error_df / 2):
            covariances = blocks.reshape(n_tests, n_values, n_values)
            return wald(values.reshape(n_tests, n_values), covariances, error_df)

        # The contrasts are made uncorrelated and alike in size, but the smoother's weights stay.
        traces = blocks.trace(axis1=2, axis2=4)
        whitening = np.array([np.linalg.pinv(positive_root(trace), SINGULAR).T for trace in traces])
        for _side in ("left", "right"):
            whitened = whitening @ blocks.reshape(n_tests, n_contrasts, -1)
            blocks = whitened.reshape(n_tests, n_values, n_values).mT
        return by_squares((whitening @ values).reshape(n_tests, n_values), blocks, error_df)


def _testable_terms(common: CommonView, design: Design) -> list[int]:
    """Those that the data sees, and that have no coefficient resting on one group or time."""
    terms = []
    for term, view in enumerate(common.views):
        confined = common.scores and common.scores.confined[design.slices[term]].any()
        if len(view) and not confined:
            terms.append(term)
    return terms


def _like_terms(fits: _Quantiles, terms: list[int], design: Design) -> list[list[int]]:
    """Terms that share a comparison. Dependent rows' covariance is not linear, so theirs do not."""
    if fits.common.scores:
        return [[term] for term in terms]
    by_kind: dict[tuple[int, bool], list[int]] = {}
    for term in terms:
        kind = (len(fits.common.views[term]), design.terms[term].penalised)
        by_kind.setdefault(kind, []).append(term)
    sets = []
    for (n_rows, _), alike in by_kind.items():
        most = max(1, SHARED_VALUES // (n_rows * fits.contrasts.shape[1]))
        for first in range(0, len(alike), most):
            sets.append(alike[first : first + most])
    return sets


def equal_effects(
    summaries: list[FitSummary | None], common: CommonView | None, design: Design
) -> Array:
    """A p-value for each term, and last for all of them together if none is a curve."""
    p_values = np.full(len(design.terms) + 1, np.nan)
    if common is None or len(summaries) < 2 or not all(summaries):
        return p_values
    testable = _testable_terms(common, design)
    if not testable:
        return p_values
    fits = _Quantiles(sorted(filter(None, summaries), key=lambda fit: fit.quantile), common)

    for terms in _like_terms(fits, testable, design):
        comparison = _Comparison(fits, np.concatenate([common.views[term] for term in terms]))
        p_values[terms] = comparison.p_values(len(terms), design.terms[terms[0]].penalised)

    if design.shown_in("slopes_") or np.isnan(p_values[:-1]).any():
        return p_values
    # The last comparison serves again if it held every term.
    if len(terms) < len(design.terms):
        comparison = _Comparison(fits, np.concatenate(common.views))
    p_values[-1] = comparison.p_values(1, bool(design.penalised))[0]
    return p_values
