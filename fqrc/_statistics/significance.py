"""P-values: for a few coefficients at once, and for a term's fitted values.

A term is tested by its fitted values, (H + P)⁻¹b. These rest on H, which is ill known if a few
large rows carry the term. It then gets a score test, Neyman's C(α): b is counted afresh, from the
rows that change sides when the term is left out. That has less power on few rows, so ordinary terms
do without it.

Every array may have leading axes, such as one for the fits of a stack.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from fqrc._design.assembly import Design
from fqrc._kernels.fits import middle
from fqrc._solvers.frame import column_lengths
from fqrc._solvers.gram import Gram
from fqrc._statistics.anchors import ServedFits
from fqrc._statistics.density import squared_sizes
from fqrc._statistics.smoother import Quadratic, Smoother
from fqrc._statistics.working import WorkingModel
from fqrc._statistics.workspace import Workspace
from fqrc._types import Array

# A test looks at a term smoothed to so many penalised degrees of freedom. More would find narrower
# effects, and lose power for wide ones.
TEST_DF = 6
# A small basis cannot reach so many under any λ, so it keeps at most this share of its own.
TEST_SHARE = 0.7
# In a matrix of correlations, an eigenvalue under this is rounding.
SINGULAR = 1e-14
# The share of a nonlinear term's test that goes to its bend alone, which the rest may drown.
PART_SHARE = 0.1
# In the test of a bend, a row counts less once its squared size is this many times the median.
ORDINARY_SIZE = 2
# Among columns of length 1, a singular value under this is rounding.
COLLINEAR = 1e-9
# A few rows carry a term if their sizes have a kurtosis over this. A normal column's is 3.
HEAVY_KURTOSIS = 5
# In leaving a term out, a direction with this share of its fitted values' variance is ignored.
FAINT = 1e-9
# Two sums of the same terms differ by no more than this share of the terms' sizes.
ROUNDING = 1e-8


def tail(statistic: Any, df: Any, error_df: Any) -> Any:
    """The chance that a χ² is larger, if its scale was estimated on ``error_df``."""
    exact = chdtrc(df, statistic)
    if np.isinf(error_df).all():
        return exact
    estimated = fdtrc(df, np.where(error_df > 0, error_df, np.nan), statistic / df)
    return np.where(np.isinf(error_df), exact, estimated)


def with_part(whole: Array | float, part: Array | float) -> Array:
    """By Bonferroni, so that a term whose bend is plain is not said to have no effect."""
    either = np.fmin(whole / (1 - PART_SHARE), part / PART_SHARE)
    return np.where(np.isnan(whole), np.nan, np.minimum(either, 1))


def wald(values: Array, covariance: Array, error_df: Any) -> Array:
    """That values with this covariance all have mean zero, by Hotelling's T²."""
    count = values.shape[-1]
    variances = covariance.diagonal(axis1=-2, axis2=-1)
    known = (variances > 0).all(axis=-1)
    errors = np.sqrt(np.where(variances > 0, variances, 1))
    correlations = covariance / errors[..., None] / errors[..., None, :]
    eigenvalues, axes = np.linalg.eigh(correlations)
    along_axes = ((values / errors)[..., None, :] @ axes)[..., 0, :]
    squares = np.zeros_like(eigenvalues)
    np.divide(along_axes**2, eigenvalues, out=squares, where=eigenvalues > SINGULAR)
    statistic = squares.sum(axis=-1) * (1 - (count - 1) / error_df)
    return np.where(known, tail(statistic, count, error_df - count + 1), np.nan)


def by_squares(
    values: Array, covariance: Array, error_df: Any, shared: Any = 0.0, which: Any = ...
) -> Array:
    """The same by their sum of squares, a weighted sum of χ² that is matched in three moments.

    Each direction has its own estimate of variance, but for a part that is ``shared`` by all.
    ``which`` takes each row of values' covariance from a stack of them.
    """
    mean = covariance.trace(axis1=-2, axis2=-1)
    if not covariance.shape[-1]:
        return mean[which] * np.nan
    mean = np.where(mean > 0, mean, np.nan)
    matrix = covariance / mean[..., None, None]
    # The sums of the squares and of the cubes of the χ² weights, which add up to 1.
    second = np.square(matrix).sum(axis=(-2, -1))
    third = (matrix @ matrix * matrix).sum(axis=(-2, -1))
    df = second**3 / third**2
    pooled_df = error_df / (shared + (1 - shared) / df)
    excess = np.vecdot(values, values) / mean[which] - 1
    matched = np.maximum(excess * np.sqrt(df / second)[which] + df[which], 0)
    return tail(matched, df[which], pooled_df[which])


def bend_metric(gram: Gram, design: Design, term: int) -> Array:
    """R, such that |Rθ| is the size of what a term's bend θ adds to its slope, at ordinary rows.

    A few large rows would otherwise carry the bend, and the test with it.
    """
    slope, *bend = design.parts_of(term)
    sizes = squared_sizes(gram, design.slices[term])
    weights = gram.shares * np.minimum(1, ORDINARY_SIZE * middle(sizes) / sizes) ** 2
    columns = gram.white.roots(weights[None])[0] @ gram.white.back
    linear = columns[:, design.coefficients_of([slope])]
    if design.fit_intercept:
        linear = np.column_stack([linear, columns[:, -1]])
    lengths = column_lengths(linear)
    linear = linear / np.where(lengths > 0, lengths, 1)
    bent = columns[:, design.coefficients_of(bend)]
    beyond = bent - linear @ np.linalg.lstsq(linear, bent, rcond=COLLINEAR)[0]
    return np.asarray(np.linalg.qr(beyond, mode="r"))


def _test_smoothing(workspace: Workspace, part: int) -> float:
    block = workspace.test_frame.blocks[part]
    return block.at_df(min(TEST_DF, TEST_SHARE * len(block.halfway)))


class Tester:
    """Sees each term at a set smoothness, so that the choice of λ cannot distort its test.

    The other terms keep the ``fitted`` λ, or else have none. Maps have a first axis for the
    model's own fits, and scores and p-values one for all that are ``served``.
    """

    def __init__(
        self, model: WorkingModel, fitted: Smoother | None, served: ServedFits | None = None
    ) -> None:
        self._model = model
        self._served = served or ServedFits.own(model)
        self._workspace = model.workspace
        self._levels = model.levels[:, None]
        frame = self._workspace.test_frame
        if fitted is not None and fitted.frame is frame:
            self._smoother = fitted
        else:
            smoothing = self._levels * self._workspace.unsmoothed
            if fitted is not None:
                smoothing = np.where(fitted.smoothing > 0, fitted.smoothing, smoothing)
            self._smoother = Smoother(Quadratic.of(model, frame), smoothing)
        self._has_paths = self._smoother is fitted
        self.quadratic = self._smoother.quadratic
        # Columns that have the design's inner products under H, centred if there is an intercept.
        self._columns = model.hessian_columns
        if self._workspace.design.fit_intercept:
            ones = self._columns[:, :, -1:]
            self._columns = self._columns - ones @ (ones.mT @ self._columns) / (ones.mT @ ones)

    def _smoothing_for(self, parts: list[int]) -> Array:
        """The λ that have these parts at the test's smoothness."""
        penalised = [part for part in parts if self._workspace.design.parts[part].rank]
        smoothing = self._smoother.smoothing.copy()
        if penalised:
            relative = [_test_smoothing(self._workspace, part) for part in penalised]
            smoothing[:, penalised] = self._levels * relative
        return smoothing

    def influence(self, parts: list[int]) -> Array:
        """The map from b to the coefficients of these adjacent parts."""
        coefficients = self._workspace.design.coefficients_of(parts)
        smoothing = self._smoothing_for(parts)
        if self._has_paths:
            return self._smoother.influence_at(smoothing, coefficients)
        return self._smoother.at(smoothing).influence(coefficients)

    def _centred(self, parts: list[int]) -> Array:
        """The map from these parts' coefficients to values as long as their centred fitted ones."""
        columns = self._columns[:, :, self._workspace.design.coefficients_of(parts)]
        _, height, width = columns.shape
        if width == 1:
            return np.sqrt(columns.mT @ columns)
        if height > 2 * width:
            return np.asarray(np.linalg.qr(columns, mode="r"))
        return columns

    def to_fitted(self, parts: list[int]) -> Array:
        """The map from b to values as long as their centred fitted values."""
        return self._centred(parts) @ self.influence(parts)

    @cached_property
    def _own_rows(self) -> Array:
        """The fits whose gradient can be counted afresh from the sample. The others keep their b.

        In a fit in passes the sample only stands for all rows, and its duals do not add up to the
        gradient. Rows that were drawn with an eye on the responses serve only near the fit.
        """
        model = self._model
        design = self._workspace.rows.design
        own = np.array([len(dual) == len(design) for dual in model.duals])
        own &= ~model.exact & (not self._workspace.rows.informative)
        for k in np.flatnonzero(own):
            error = np.linalg.norm(model.duals[k] @ design - model.gradients[k])
            own[k] = error <= ROUNDING * np.linalg.norm(model.duals[k]) * np.linalg.norm(design)
        return own

    def _scores_at(self, coefs: Array, gradients: Array) -> Array:
        """b = Hθ + gradient, in units in which a borrower's has its anchor's variance."""
        served = self._served
        white = coefs @ self._workspace.white.back.T
        fitted = self._model.hessian_roots[served.lenders] @ white[..., None]
        scores = (self.quadratic.hessian_roots[served.lenders].mT @ fitted)[..., 0]
        scores += gradients @ self.quadratic.frame.transform / served.densities[:, None]
        return scores / served.scales[:, None]

    @cached_property
    def _scores(self) -> Array:
        if len(self._served.coefs) == len(self._model.coefs):
            return self.quadratic.scores
        return self._scores_at(self._served.coefs, self._served.gradients)

    def _null_coefs(self, smoother: Smoother, parts: list[int]) -> Array:
        """The working model's best fit among those in which these parts have no effect."""
        transform = self.quadratic.frame.transform
        own = self._workspace.design.coefficients_of(parts)
        effects = self._centred(parts) @ transform[own] @ smoother.half.mT
        products = effects @ effects.mT
        ridges = FAINT * products.trace(axis1=1, axis2=2) + np.finfo(float).tiny
        products += ridges[:, None, None] * np.eye(products.shape[1])
        to_multipliers = np.linalg.solve(products, effects)

        # Where H + P is the identity, the null fit is the fit less its projection on the effects.
        lenders = self._served.lenders
        fit = smoother.half[lenders] @ self._scores[..., None]
        null = fit - effects[lenders].mT @ (to_multipliers[lenders] @ fit)
        in_frame = (smoother.half[lenders].mT @ null)[..., 0]
        return in_frame @ transform.T * self._served.scales[:, None]

    @cached_property
    def _residuals(self) -> Array:
        return self._served.residuals(self._model, self._served.coefs)

    def _null_scores(self, coefs: Array) -> Array:
        """b = Hθ + gradient, with the gradient counted afresh at these coefficients.

        The rows on the fit keep their duals. Any step would put them all on the side that opposes
        it, while the exact fit without the term would pass through as many others.
        """
        served = self._served
        sample = self._workspace.rows
        margins = served.resolutions[:, None]
        before = self._residuals
        after = served.residuals(self._model, coefs)
        crossed = (np.abs(before) > margins) & (np.abs(after) > margins) & (before * after < 0)
        rows = crossed.any(axis=0)
        changes = sample.weights[rows] * crossed[:, rows] * np.sign(after[:, rows])
        gradients = served.gradients + changes @ sample.design[rows]
        afresh = self._scores_at(coefs, gradients)
        return np.where(self._own_rows[served.lenders, None], afresh, self._scores)

    def _is_heavy(self, parts: list[int]) -> bool:
        """Whether a few large rows carry the term that has these parts."""
        term = self._workspace.design.parts[parts[0]].term
        return self._workspace.kurtosis(term) > HEAVY_KURTOSIS

    def _influence_and_scores(self, parts: list[int]) -> tuple[Array, Array]:
        """The map from b to these parts' coefficients, and the b by which to test them."""
        if self._is_heavy(parts) and self._own_rows.any():
            smoother = self._smoother.at(self._smoothing_for(parts))
            influence = smoother.influence(self._workspace.design.coefficients_of(parts))
            return influence, self._null_scores(self._null_coefs(smoother, parts))
        return self.influence(parts), self._scores

    def _slow_shares(self, to_values: Array) -> Array:
        """For each fit, how far these values lie in directions that change slowly in time."""
        shares = np.zeros(len(to_values))
        for k, variance in enumerate(self._model.dependent):
            if variance and variance.slow:
                contrasts = to_values[k] @ (variance.back @ self.quadratic.frame.transform).T
                shares[k] = variance.slow.share_of(contrasts)
        return shares

    def _p_values(self, to_values: Array, scores: Array) -> Array:
        lenders = self._served.lenders
        values = (to_values[lenders] @ scores[..., None])[..., 0]
        noise = to_values @ self.quadratic.variance_roots.mT
        shared = self._slow_shares(to_values)
        return by_squares(values, noise @ noise.mT, self._model.error_dfs, shared, lenders)

    def no_effect(self, parts: list[int]) -> Array:
        """For each fit, the p-value that these parts are zero."""
        influence, scores = self._influence_and_scores(parts)
        return self._p_values(self._centred(parts) @ influence, scores)

    def no_bend(self, term: int) -> Array:
        """For each fit, the p-value that this term's parts after its first are zero."""
        design = self._workspace.design
        influence, scores = self._influence_and_scores(design.parts_of(term)[1:])
        metric = bend_metric(self._workspace.rows.gram, design, term)
        return self._p_values(metric @ influence, scores)

    def with_draws(self, parts: list[int], draws: Array) -> tuple[Array, Array]:
        """The coefficients that a test of these parts sees, and the anchors' draws of their noise.

        ``draws`` are of the score, in white coordinates.
        """
        influence, scores = self._influence_and_scores(parts)
        coefs = (influence[self._served.lenders] @ scores[..., None])[..., 0]
        return coefs, influence @ (draws @ self.quadratic.frame.loadings).mT
