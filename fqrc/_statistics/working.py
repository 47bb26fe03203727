"""The Gaussian working model of a fit, behind both the choice of λ and the intervals.

Near its optimum the check loss is a quadratic with Hessian H = Σ wᵢfᵢzᵢzᵢ', and its
gradient has variance J. So b = Hθ + gradient is about normal with mean Hθ₀ and variance
J, and the fit at any other λ is about (H + λD)⁻¹b. Reading the penalty as a prior, with
J = cH, gives λ a likelihood (REML).
"""

from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._sampling.draws import Sample
from fqrc._solvers.frame import Frame, diagonalise
from fqrc._solvers.gram import Gram, remembered, whiten
from fqrc._solvers.problem import Optimum, slopes
from fqrc._statistics.density import estimate_densities
from fqrc._statistics.dependence import Dependence
from fqrc._types import Array

# The prior of log λ is flat until about this many penalised degrees of freedom are left.
PRIOR_CAP = 0.15
# Neighbouring λ then differ by a quarter, which no fit shows.
VALUES_PER_DECADE = 10
# How far λ is sought below the value that first halves a direction. The effects of levels may be
# vast beside their errors, and then even a hundredth is too much to take off them.
ROUGH_DECADES, RIDGE_DECADES = 2, 6


class Path(NamedTuple):
    """One term's λ varied alone. In ``frame``, H + λD is gram + λ penalty."""

    frame: Frame
    decades: int

    @classmethod
    def of(cls, root: Array, design: Design, smoothing: Array, term: int) -> "Path":
        """``root`` is H's. The other terms' penalties are counted as part of H."""
        own = np.arange(len(smoothing)) == term
        others = design.penalty(np.where(own, 0.0, smoothing))
        frame = diagonalise(np.vstack([root, others.root]), design.penalty(own * 1.0))
        return cls(frame, ROUGH_DECADES if design.terms[term].smooths else RIDGE_DECADES)

    @property
    def halfway(self) -> Array:
        """For each penalised direction that the data sees, the λ that halves it."""
        values = self.frame.gram[self.frame.penalty > 0]
        return values[values > 1e-14 * values.max(initial=0)]

    def precision(self, values: Array | float) -> Array:
        return self.frame.gram + np.multiply.outer(values, self.frame.penalty)

    def df(self, values: Array | float) -> Array:
        """The degrees of freedom beyond those of the unpenalised directions."""
        return np.sum(self.halfway / np.add.outer(values, self.halfway), axis=-1)

    def grid(self) -> Array:
        """From nearly no smoothing to nearly all. It moves with the units as λ must."""
        halfway = self.halfway if len(self.halfway) else np.ones(1)
        low, high = np.log10(halfway.min()) - self.decades, np.log10(halfway.max()) + 3
        return np.logspace(low, high, round((high - low) * VALUES_PER_DECADE) + 1)

    def at_df(self, df: float) -> float:
        grid = self.grid()
        return float(np.exp(np.interp(-df, -self.df(grid), np.log(grid))))


class Posterior(NamedTuple):
    """Over a grid of λ: −2 log likelihood, probabilities, and the fits in the path's frame."""

    values: Array
    criterion: Array
    probabilities: Array
    fits: Array


@remembered
def _independent_root(gram: Gram, weights: Array, own_weights: Array) -> Array:
    return gram.root(weights * own_weights)


@remembered
def _moments(gram: Gram, variances: Array) -> Array:
    return gram.moments(variances)


def _variance_root(sample: Sample, squares: Array, quantile: float) -> Array:
    """Nearly every row's ψ² is its mean, so one Gram matrix serves all quantiles and fits."""
    gram, usual, moments = sample.gram, quantile * (1 - quantile), None
    others = np.flatnonzero(squares != usual)
    if len(others) < len(squares) / 20:
        whole = usual * _moments(gram, sample.variances)
        moments = whole + gram.moments(sample.variances * (squares - usual), others)
        # A difference that is far smaller than its terms has lost its digits.
        moments = moments if (np.diag(moments) >= np.diag(whole) / 100).all() else None
    return gram.root(sample.variances * squares, moments)


def _count_zeros(sample: Sample, on_the_fit: Array, rank: int) -> int:
    """Any fit passes through ``rank`` rows. The others count by their share of all rows."""
    stands_for = sample.weights / sample.own_weights if sample.copies is None else sample.copies
    own = np.sort(stands_for[on_the_fit])
    spared = min(rank, len(own)) if sample.copies is None else 0
    return spared + round(len(stands_for) * own[: len(own) - spared].sum() / stands_for.sum())


class WorkingModel:
    """H, J and c at a fit. It is ``exact`` if no residual is left to estimate them from.

    H⁻¹ is ``axes @ axes.T``.
    """

    def __init__(self, sample: Sample, optimum: Optimum, quantile: float) -> None:
        self.coef, self.gradient = optimum.coef, optimum.gradient
        residuals = sample.response - sample.design @ optimum.coef
        on_the_fit = np.abs(residuals) <= optimum.resolution
        self.exact = bool(on_the_fit.all())
        if sample.hessian_root is None or self.exact:
            self.hessian_root = estimate_densities(sample, optimum, quantile).hessian_root
        else:
            self.hessian_root = sample.hessian_root

        squares = np.full(len(sample.response), quantile * (1 - quantile))
        if sample.informative:
            # The draws depend on ψ, so its square cannot be replaced by its mean.
            dual = optimum.dual / sample.weights
            squares = np.where(on_the_fit, dual, slopes(residuals, quantile)) ** 2
        elif on_the_fit.sum() <= len(self.coef) < len(residuals) / 2:
            # An interpolated row's ψ is spread over [τ − 1, τ], not at its ends.
            squares[on_the_fit] = max(quantile * (1 - quantile) - 1 / 6, 0)
        self.axes = plain = whiten(self.hessian_root).transform
        self.rank = plain.shape[1]
        self.n_zero = _count_zeros(sample, on_the_fit, self.rank)
        self.sample, self.quantile = sample, quantile
        self.dependence: Dependence | None = None
        self.whole_root: Array | None = None
        if sample.scores is None or self.exact:
            self.variance_root = _variance_root(sample, squares * (not self.exact), quantile)
        else:
            whole, self.dependence = sample.scores.variance(
                self.hessian_root, plain, lambda: self.independent_root
            )
            drawn = sample.drawn_variances * squares
            extra = sample.gram.root(drawn) if drawn.any() else whole[:0]
            self.whole_root, self.variance_root = whole, np.vstack([whole, extra])
        self.dispersion = float(np.sum((self.variance_root @ plain) ** 2) / max(self.rank, 1))

    @property
    def independent_root(self) -> Array:
        """Of the J that all rows would have if they were independent."""
        root = _independent_root(self.sample.gram, self.sample.weights, self.sample.own_weights)
        return root * np.sqrt(self.quantile * (1 - self.quantile))

    @property
    def error_df(self) -> float:
        """The degrees of freedom of J, as for Student's t."""
        return self.dependence.df if self.dependence else np.inf

    def score(self, frame: Frame) -> Array:
        """b in the frame's coordinates."""
        pulled = (self.hessian_root @ frame.transform).T @ (self.hessian_root @ self.coef)
        return np.where(frame.gram > 0, pulled + frame.transform.T @ self.gradient, 0.0)

    def posterior(self, path: Path) -> Posterior:
        values = path.grid()
        precision, score = path.precision(values), self.score(path.frame)
        rough = (path.frame.penalty > 0) & (path.frame.gram > 0)
        gram = path.frame.gram[rough]
        kept = values[:, None] / precision[:, rough]
        criterion = (kept * score[rough] ** 2 / gram / self.dispersion - np.log(kept)).sum(axis=1)
        criterion -= criterion.min()
        # Jeffreys' prior, capped: flat in log λ where λ matters, fading where it does not.
        prior = np.sqrt(np.sum((1 - kept) ** 2, axis=1)).clip(1e-300, PRIOR_CAP)
        probabilities = np.exp(-criterion / 2) * prior
        return Posterior(values, criterion, probabilities / probabilities.sum(), score / precision)
