"""The test that a term's effect is the same at all the fitted quantiles.

Each quantile has its own λ, and so its own bias. The fits are therefore freed of their
penalties, θ + H⁻¹Pθ, and all seen through one smoother. What is left of their differences is
noise, if the effects are equal. For independent rows, the scores at τ and τ′ have covariance
(min(τ, τ′) − ττ′) Σ w²zz′. Only the p-values are kept.
"""

from collections.abc import Callable, Iterator, Sequence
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
# A term with many coefficients gets fewer, so that no more than MAX_VALUES are tested.
MAX_CONTRASTS, MAX_VALUES = 6, 600
# Up to so many unpenalised values get Wald's test, which needs their whole covariance.
WALD_VALUES = 40
# Terms share one covariance of up to so many values, which is quicker than one each.
SHARED_VALUES = 100
# The quantiles' parts of a covariance are summed so many at a time, which bounds the memory.
CHUNK = 32
# With bounds, so many rows show which quantiles share which, to a few percent.
BOUNDED_ROWS = 3000
# Directions that the smoother shrinks below this share add nothing to the statistic.
FAINT = 0.02
# H is an estimate, so freeing a fit errs in proportion to the step. This is the relative error of
# its level, times the root of the rows behind it.
LEVEL_ERROR = 3.0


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
    sample, white = model.workspace.rows, model.workspace.white
    roots, axes = model.hessian_roots @ white.back, white.transform @ model.axes
    level_error, error_dfs = (
        LEVEL_ERROR * float(np.linalg.norm(sample.gram.shares)),
        model.error_dfs,
    )
    drawn = None if shared or sample.indices is None else _drawn_root(model.workspace)
    return [
        FitSummary(
            quantile=quantile,
            coef=model.coefs[k],
            gradient=model.gradients[k],
            hessian_root=roots[k],
            axes=axes[k],
            level_error=level_error,
            error_df=error_dfs[k],
            variance=model.dependent[k],
            own_noise=None if drawn is None else drawn * np.sqrt(quantile * (1 - quantile)),
        )
        if model.dispersions[k] > 0
        else None
        for k, quantile in enumerate(model.quantiles.tolist())
    ]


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
        workspace, design = central.workspace, central.workspace.design
        tester, views = Tester(central, np.zeros((1, len(design.parts))), None), []
        root = central.hessian_roots[0] @ workspace.white.back
        for number, term in enumerate(design.terms):
            (seen,) = tester.to_fitted(design.parts_of(number)) @ tester.quadratic.hessian_roots.mT
            _, singular, right = np.linalg.svd(seen, full_matrices=False)
            kept = singular > FAINT * singular.max(initial=0)
            weights = singular[kept, None] / singular.max(initial=0) if term.penalised else 1
            views.append(weights * right[kept] @ root)
        drawn = central if shared and workspace.rows.indices is not None else None
        return cls(views, workspace.independent_root @ workspace.white.back, scores, drawn)

    def within(
        self, sample: Sample, is_inside: Callable[[Array], Array], drawn: bool
    ) -> "CommonView":
        """For fits that each have those of these rows whose fitted value is inside the bounds."""
        variances = (
            sample.variances if drawn and not self.scores else sample.weights * sample.own_weights
        )
        every = -(-len(variances) // BOUNDED_ROWS)
        rows, roots = sample.design[::every], np.sqrt(variances[::every] * every)

        def inside(coefs: Array) -> Array:
            return is_inside(coefs @ rows.T)

        return self._replace(unit_root=rows * roots[:, None], drawn=None, inside=inside)


def _stacked(matrices: Sequence[Array]) -> Array:
    """Matrices of one height, widened with zeros: samples may differ in rank."""
    stacked = np.zeros((len(matrices), len(matrices[0]), max(m.shape[1] for m in matrices)))
    for room, matrix in zip(stacked, matrices, strict=True):
        room[:, : matrix.shape[1]] = matrix
    return stacked


class _Quantiles:
    """The quantiles in order, stacked. ``steps`` are H⁻¹Pθ."""

    def __init__(self, fits: list[FitSummary], common: CommonView) -> None:
        self.each, self.common = fits, common
        self.quantiles = np.array([fit.quantile for fit in fits])
        self.coefs, self.axes = np.array([f.coef for f in fits]), _stacked([f.axes for f in fits])
        self.level_errors = np.array([fit.level_error for fit in fits])
        self.error_df = min(fit.error_df for fit in fits)
        # H is given the central quantile's shape, so that its errors cancel in a contrast.
        axes = fits[len(fits) // 2].axes
        seen = axes.T @ _stacked([fit.hessian_root.T for fit in fits])
        levels = np.square(seen).sum(axis=(1, 2)) / axes.shape[1]
        self.steps = np.array([fit.gradient for fit in fits]) @ axes @ axes.T / levels[:, None]
        scores = ndtri(self.quantiles)
        even = 2 * (scores - scores[0]) / (scores[-1] - scores[0]) - 1
        self.contrasts = np.linalg.qr(legvander(even, min(len(fits) - 1, MAX_CONTRASTS)))[0][:, 1:]

    def n_contrasts(self, n_rows: int) -> int:
        return max(1, min(self.contrasts.shape[1], MAX_VALUES // n_rows))


class _Comparison:
    """The contrasts (quantiles × c) of a ``view`` (r × d), as c·r values."""

    def __init__(self, fits: _Quantiles, view: Array) -> None:
        self._fits, self._contrasts = fits, fits.contrasts[:, : fits.n_contrasts(len(view))]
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
        quantiles, size = self._fits.quantiles, self.values.size
        widths = np.sqrt(quantiles - np.append(0, quantiles[:-1]))[:, None, None]
        total, (later, mean) = np.zeros((size, size)), np.zeros((2, len(root), size))
        for first in reversed(range(0, len(quantiles), CHUNK)):
            spread = self._spread(chunk := slice(first, first + CHUNK), root)
            if inside := self._fits.common.inside:
                spread *= inside(self._fits.coefs[chunk])[..., None]
            mean += (quantiles[chunk] @ spread.reshape(len(spread), -1)).reshape(mean.shape)
            steps = later + spread[::-1].cumsum(axis=0)[::-1]
            later, steps = steps[0], (widths[chunk] * steps).reshape(-1, size)
            total += steps.T @ steps
        return total - mean.T @ mean

    def _dependent(self, scores: ScoreSums, root: Array) -> Array:
        sums, lag = dict[int, Array](), 0
        for k, fit in enumerate(self._fits.each):
            assert fit.variance is not None
            *ways, own_lag = fit.variance.series
            lag, spread = max(lag, own_lag or 0), self._spread(k, fit.variance.back)
            for way, series in enumerate(ways):
                if series is not None:
                    sums[way] = sums.get(way, 0) + series @ spread
        summed = Series(sums.get(0), sums.get(1), lag)
        return scores.covariance(summed, lambda: self._independent(root))

    def _of_draws(self, model: WorkingModel) -> Array:
        sample = model.workspace.rows
        if not sample.informative:
            return self._independent(_drawn_root(model.workspace))
        rows = np.zeros(1)
        for k, fit in enumerate(self._fits.each):
            pulls = slopes(model.responses[0] - model.workspace.fitted(fit.coef), fit.quantile)
            rows = rows + pulls[:, None] * self._spread(k, sample.design)
        return (rows.T * sample.drawn_variances) @ rows

    def _covariance(self, view: Array) -> Array:
        fits, (_, root, scores, drawn, _) = self._fits, self._fits.common
        total = self._dependent(scores, root) if scores else self._independent(root)
        errors = fits.level_errors[:, None] * fits.steps @ view.T
        freeing = (self._contrasts[..., None] * errors[:, None]).reshape(len(errors), -1)
        total += freeing.T @ freeing
        for k, fit in enumerate(fits.each):
            if fit.own_noise is not None:
                total += (noise := self._spread(k, fit.own_noise)).T @ noise
        return total if drawn is None else total + self._of_draws(drawn)

    def p_values(self, rows: Array, penalised: bool) -> Array:
        """For each row of ``rows``, that the contrasts of those rows of the view are zero."""
        error_df, (n_tests, width), count = self._fits.error_df, rows.shape, len(self.values)
        values = self.values[:, rows].swapaxes(0, 1)
        blocks = self.covariance[:, rows[:, :, None], :, rows[:, None]].transpose(0, 3, 1, 4, 2)
        flat = (n_tests, count * width)
        if not penalised and count * width <= min(WALD_VALUES, error_df / 2):
            return wald(values.reshape(flat), blocks.reshape(*flat, -1), error_df)
        # The contrasts are made uncorrelated and alike in size, but the smoother's weights stay.
        traces = blocks.trace(axis1=2, axis2=4)
        even = np.array([np.linalg.pinv(positive_root(trace), 1e-6).T for trace in traces])
        for _ in range(2):
            blocks = (even @ blocks.reshape(n_tests, count, -1)).reshape(*flat, -1).mT
        return by_squares((even @ values).reshape(flat), blocks, error_df)


def _batches(fits: _Quantiles, terms: list[int]) -> Iterator[list[int]]:
    """Terms that share a comparison. Dependent rows' covariance is not linear, so theirs do not."""
    batch, room = list[int](), 0
    for term in terms:
        size = len(fits.common.views[term]) * fits.contrasts.shape[1]
        if size > room:
            yield from [batch] * bool(batch)
            batch, room = [], 0 if fits.common.scores else SHARED_VALUES
        batch.append(term)
        room -= size
    yield from [batch] * bool(batch)


def equal_effects(
    summaries: list[FitSummary | None], common: CommonView | None, design: Design
) -> Array:
    """A p-value for each term, and last for all of them together if none is a curve."""
    p_values = np.full(len(design.terms) + 1, np.nan)
    if common is None or len(summaries) < 2 or not all(summaries):
        return p_values
    views, scores = common.views, common.scores
    terms = [
        k
        for k, view in enumerate(views)
        if len(view) and not (scores and scores.confined[design.slices[k]].any())
    ]
    if not terms:
        return p_values
    fits = _Quantiles(sorted(filter(None, summaries), key=lambda fit: fit.quantile), common)
    for batch in _batches(fits, terms):
        compared, first = _Comparison(fits, np.concatenate([views[k] for k in batch])), 0
        alike = dict[tuple[int, bool], dict[int, range]]()
        for k in batch:
            kind = len(views[k]), design.terms[k].penalised
            alike.setdefault(kind, {})[k] = range(first, first := first + len(views[k]))
        for (_, penalised), rows in alike.items():
            p_values[list(rows)] = compared.p_values(np.array(list(rows.values())), penalised)
    if not (design.shown_in("slopes_") or np.isnan(p_values[:-1]).any()):
        if len(batch) < len(views):
            compared = _Comparison(fits, np.concatenate(views))
        every = np.arange(compared.values.shape[1])[None]
        p_values[-1] = compared.p_values(every, bool(design.penalised))[0]
    return p_values
