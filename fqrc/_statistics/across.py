"""The test that a term's effect is the same at all the fitted quantiles.

Each quantile has its own λ, and so its own bias. The fits are therefore freed of their
penalties, θ + H⁻¹Pθ, and all seen through one smoother. What is left of their differences is
noise, if the effects are equal. For independent rows, the scores at τ and τ′ have covariance
(min(τ, τ′) − ττ′) Σ w²zz′. Only the p-values are kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from fqrc._design.assembly import Design
from fqrc._sampling.draws import Sample
from fqrc._solvers.problem import slopes
from fqrc._statistics.dependence import Scores, Series, Whitened, positive_root
from fqrc._statistics.significance import by_squares, to_fitted, wald
from fqrc._statistics.working import Path, WorkingModel
from fqrc._types import Array

# Effects vary smoothly with τ, so many quantiles are compared by polynomials of up to this degree.
# A term with many coefficients gets fewer, so that no more than MAX_VALUES are tested.
MAX_CONTRASTS, MAX_VALUES = 6, 600
# Up to so many unpenalised values get Wald's test, which needs their whole covariance.
WALD_VALUES = 40
# Directions that the smoother shrinks below this share add nothing to the statistic.
FAINT = 0.02
# H is an estimate, so freeing a fit errs in proportion to the step. This is the relative error of
# its level, times the root of the rows behind it.
LEVEL_ERROR = 3.0


class Evidence(NamedTuple):
    """What the test needs of one quantile's working model.

    ``own_noise`` is the root of a variance that no other quantile shares, in its frame.
    ``drawn`` is the subsample that all of them share.
    """

    quantile: float
    coef: Array
    gradient: Array
    frame: Whitened
    level_error: float
    unit_root: Array
    error_df: float
    scores: Scores | None
    own_noise: Array
    drawn: Sample | None

    @classmethod
    def of(cls, model: WorkingModel, shared: bool) -> "Evidence | None":
        if not model.dispersion > 0:
            return None
        sample, spread = model.sample, model.quantile * (1 - model.quantile)
        sampled, drawn = sample.indices is not None, model.axes[:0]
        if sampled and not shared:
            drawn = sample.gram.root(sample.drawn_variances * spread) @ model.axes
        return cls(
            model.quantile,
            model.coef,
            model.gradient,
            Whitened.by(model.hessian_root, model.axes),
            LEVEL_ERROR * float(np.linalg.norm(sample.gram.shares)),
            model.independent_root / np.sqrt(spread),
            model.error_df,
            sample.scores,
            drawn,
            sample if sampled and shared else None,
        )

    def step(self, central: "Evidence") -> Array:
        """H⁻¹Pθ. H has the central quantile's shape, so that its errors cancel in a contrast."""
        axes = central.frame.axes
        level = np.sum((self.frame.hessian_root @ axes) ** 2) / axes.shape[1]
        return axes @ (self.gradient @ axes) / level


def _view(central: Evidence, design: Design, term: int) -> Array:
    """Rows that take coefficients to the term's smoothed fitted values, on their principal axes."""
    root, _, back = central.frame
    path = Path.of(root, design, np.zeros(len(design.terms)), term)
    seen = to_fitted(root, path, design, term) @ (back @ path.frame.transform).T
    _, singular, right = np.linalg.svd(seen, full_matrices=False)
    kept = singular > FAINT * singular[0]
    weights = singular[kept, None] / singular[0] if design.terms[term].penalised else 1
    return weights * right[kept] @ back


class _Comparison:
    """The ``contrasts`` (quantiles × c) of a ``view`` (r × d), as c·r values."""

    def __init__(self, fits: list[Evidence], view: Array) -> None:
        self.fits, self.quantiles = fits, np.array([fit.quantile for fit in fits])
        count = max(1, min(len(fits) - 1, MAX_CONTRASTS, MAX_VALUES // len(view)))
        scores = ndtri(self.quantiles)
        powers = legvander(2 * (scores - scores.min()) / np.ptp(scores) - 1, count)
        self.contrasts = np.linalg.qr(powers)[0][:, 1:]
        self._steps = np.array([view @ fit.step(fits[len(fits) // 2]) for fit in fits])
        self.values = (self.contrasts.T @ (self._steps + [view @ fit.coef for fit in fits])).ravel()
        # For each quantile, from its score in its own frame to the view.
        self._maps = [(view @ fit.frame.axes).T for fit in fits]

    def _spread(self, number: int, whitened: Array) -> Array:
        """What rows of one quantile's scores, in its frame, add to the values."""
        seen = whitened @ self._maps[number]
        return (self.contrasts[number][:, None] * seen[:, None]).reshape(-1, len(self.values))

    def independent(self, root: Array) -> Array:
        """The covariance, if the rows' Gram matrix has this root."""
        # ψ is a Brownian bridge in τ: a sum of independent steps, less their total.
        edges = np.append(0, self.quantiles)
        total, step, mean = np.zeros((len(self.values),) * 2), np.zeros(1), np.zeros(1)
        for k in reversed(range(len(self.fits))):
            own = self._spread(k, root @ self.fits[k].frame.axes)
            step, mean = step + own, mean + self.quantiles[k] * own
            total += (edges[k + 1] - edges[k]) * step.T @ step
        return total - mean.T @ mean

    def dependent(self, scores: Scores, root: Array) -> Array:
        sums, lag = dict[int, Array](), 0
        for k, fit in enumerate(self.fits):
            *parts, own_lag = (fit.scores or scores).series(fit.frame)
            lag = max(lag, own_lag or 0)
            for way, part in enumerate(parts):
                if part is not None:
                    sums[way] = sums.get(way, 0) + self._spread(k, part)
        series = Series(sums.get(0), sums.get(1), lag)
        return scores.covariance(series, lambda: self.independent(root))

    def of_draws(self, sample: Sample) -> Array:
        if not sample.informative:
            return self.independent(sample.gram.root(sample.drawn_variances))
        rows = np.zeros(1)
        for k, fit in enumerate(self.fits):
            pulls = slopes(sample.response - sample.design @ fit.coef, fit.quantile)
            rows = rows + pulls[:, None] * self._spread(k, sample.design @ fit.frame.axes)
        return (rows.T * sample.drawn_variances) @ rows

    def covariance(self, central: Evidence) -> Array:
        root, scores = central.unit_root, central.scores
        total = self.dependent(scores, root) if scores else self.independent(root)
        for k, fit in enumerate(self.fits):
            freeing = fit.level_error * np.kron(self.contrasts[k], self._steps[k])
            noise = np.vstack([freeing, self._spread(k, fit.own_noise)])
            total += noise.T @ noise
        return total if central.drawn is None else total + self.of_draws(central.drawn)


def _p_value(fits: list[Evidence], view: Array, penalised: bool) -> float:
    if not len(view):
        return np.nan
    compared, error_df = _Comparison(fits, view), min(fit.error_df for fit in fits)
    values, covariance = compared.values, compared.covariance(fits[len(fits) // 2])
    if not penalised and len(values) <= min(WALD_VALUES, error_df / 2):
        return wald(values, positive_root(covariance).T, error_df)
    # The contrasts are made uncorrelated and alike in size, but the smoother's weights stay.
    count = compared.contrasts.shape[1]
    traces = np.einsum("aibi->ab", covariance.reshape(count, len(view), count, len(view)))
    even = np.kron(np.linalg.pinv(positive_root(traces), 1e-6).T, np.eye(len(view)))
    return by_squares(even @ values, even @ covariance @ even.T, error_df)


def equal_effects(evidence: list[Evidence | None], design: Design) -> Array:
    """A p-value for each term, and last for all of them together if none is a curve."""
    fits = sorted((own for own in evidence if own), key=lambda own: own.quantile)
    p_values = np.full(len(design.terms) + 1, np.nan)
    if len(fits) == len(evidence):
        views = [_view(fits[len(fits) // 2], design, k) for k in range(len(design.terms))]
        for k, term in enumerate(design.terms):
            if not (fits[0].scores and fits[0].scores.confined[design.slices[k]].any()):
                p_values[k] = _p_value(fits, views[k], term.penalised)
        if not (design.shown_in("slopes_") or np.isnan(p_values[:-1]).any()):
            p_values[-1] = _p_value(fits, np.vstack(views), bool(design.penalised))
    return p_values
