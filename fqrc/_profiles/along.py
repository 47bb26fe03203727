"""Smooth one quantile's separate fits along s, without letting that harm any point.

1. Each point is weighted by its precision. Those whose noise is 0, or unknown, are left out.
2. The terms are smoothed, each with its own μ, and then the intercept. That is smoothed as the fit
   of the mean row, so that no covariate's origin matters.
3. No term, and no point's whole fit, may move more than a few of its standard errors. The truth may
   have a jump or a spike, which the smoother would spread over its neighbours.
4. The errors are smoothed too, and widened where a point was moved far.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, median_filter

from fqrc._design.assembly import Design
from fqrc._model.grid import Grid
from fqrc._model.modes import Modes
from fqrc._model.separate import (
    SmootherAlong,
    add_to_intercept,
    smoothed_coefficients,
    term_slices,
)
from fqrc._profiles.common import Geometry
from fqrc._profiles.risk import Candidates, changes_of, choose_smoothing
from fqrc._types import Array

# A fit moves by at most so many standard errors. Noise alone asks for more at 1% of the points.
MAX_MOVE = 2.5
# A move of under so many standard errors is taken for noise. From there on it is taken more and
# more for bias, and wholly so at the limit.
FAR_MOVE = 1.5
# Noise moves a point alone, and a break moves its neighbours too. So a move is judged by the root
# mean square of its own distance and theirs, with these weights.
NEARBY = (0.25, 0.5, 0.25)
# A variance under this share of the larger ones is nothing, as when y is 0 but for rounding.
NEGLIGIBLE = 1e-8
# "Larger" is this quantile over the points. The median may be nearly 0, and the maximum wild.
LARGER = 0.9
# A point's variance is itself estimated, and weights that are noisy add to the error. So the median
# of so many neighbours stands in for it, as far as that is within this factor of it.
NEIGHBOURS = 5
VARIANCE_DOUBT = 3
# No point weighs more than this many times the typical one, nor so many times less.
WEIGHT_RANGE = 1e8
# The points share at least this much of their squared errors. That changes no band visibly, and
# lets the smoothing of the errors be undone with the loss of only two digits.
LEAST_SHARED = 1e-4


class QuantileFits(NamedTuple):
    """One quantile's separate fits. Every array has a first axis for the points.

    ``noise`` holds draws of the coefficients' sampling errors. ``variances`` is the noise of one
    coefficient of a white design, and 0 at a point that must stay as it is. ``undetermined`` marks
    the terms that a point's rows leave so.

    ``errors``, if intervals are wanted, are draws of noise and bias together, and then a spare
    column. They are turned in place into the errors of the smoothed fits.
    """

    quantile: float
    coefs: Array
    noise: Array
    errors: Array | None
    variances: Array
    undetermined: Array
    dfs: Array
    n_rows: Array


class Borrower(NamedTuple):
    """Another quantile's separate fits, whose errors are an anchor's times each point's scale."""

    coefs: Array
    scales: Array


class Smoothed(NamedTuple):
    """One quantile's result, unless it was ``stacked``.

    ``variances`` (v), ``smoothing`` (μ) and the degrees of freedom that are left have a last axis
    for the terms and then the intercept. ``means`` and ``shared`` are as in ``SeparateFits``.
    """

    coefs: Array
    means: Array
    variances: Array
    smoothing: Array
    dfs: Array
    shared: Array


def _shared_error(fits: QuantileFits) -> float:
    """A separate fit's squared bias over its variance, on average over the points.

    A fit passes through df of its n rows, which may count as above it or below. So its level may
    be off by df / 2n, against a variance of τ(1 − τ) df / n. That bias is alike at all the points,
    and no average over them removes it.
    """
    smoothed = fits.variances > 0
    if not smoothed.any():
        return LEAST_SHARED
    tau = fits.quantile
    interpolated = np.mean(fits.dfs[smoothed] / fits.n_rows[smoothed])
    ratio = interpolated / (4 * tau * (1 - tau))
    return float(np.clip(ratio, LEAST_SHARED, 1))


def without_negligible(values: Array) -> Array:
    """The points' variances, with 0 for those that are nothing beside the larger ones."""
    if not values.any():
        return values
    larger = np.quantile(values[values > 0], LARGER, method="higher")
    return np.where(values > NEGLIGIBLE * larger, values, 0.0)


def _steadied(variances: Array) -> Array:
    """The points are in the order of s, or its reverse. Zeros stay."""
    noisy = variances > 0
    own = variances[noisy]
    local = median_filter(own, NEIGHBOURS, mode="mirror")
    steadied = variances.copy()
    steadied[noisy] = local.clip(own / VARIANCE_DOUBT, own * VARIANCE_DOUBT)
    return steadied


def _relative(variances: Array) -> Array:
    """Over their median. Zeros stay."""
    noisy = variances > 0
    if not noisy.any():
        return variances
    ratios = variances / np.median(variances[noisy])
    return noisy * ratios.clip(1 / WEIGHT_RANGE, WEIGHT_RANGE)


def _term_variances(design: Design, fits: QuantileFits, geometry: Geometry) -> Array:
    """The smoother's v, with a column for each term and then the intercept."""
    of_points = fits.variances
    columns = []
    for k, term in enumerate(design.terms):
        variances = of_points
        # A term that is undetermined at only some points is smoothed between the others.
        if not fits.undetermined[of_points > 0, k].all():
            variances = variances * ~fits.undetermined[:, k]
        if term.varies_by_point:
            column = design.slices[k].start
            spreads = without_negligible(geometry.grams[:, column, column])
            variances = np.divide(variances, spreads, out=0 * variances, where=spreads > 0)
        columns.append(_relative(variances))
    if design.fit_intercept:
        columns.append(_relative(of_points))
    return np.column_stack(columns)


def _variances_of_fitted(noise: Array, grams: Array, coefficients: slice) -> Array:
    """For each point, of the fitted values that these coefficients make."""
    own = noise[:, coefficients]
    return np.einsum("sjb,sjb->s", own, grams[:, coefficients, coefficients] @ own)


def _limit(
    coefs: Array, separate: Array, grams: Array, coefficients: slice, variances: Array
) -> Array:
    """In place, draw these ``coefs`` back towards the ``separate`` fits.

    Returns how far each point's fitted values were to move, in their standard errors.
    """
    moves = coefs[:, coefficients] - separate[:, coefficients]
    pulls = (grams[:, coefficients, coefficients] @ moves[..., None])[..., 0]
    squares = np.maximum(np.vecdot(moves, pulls), 0)
    distances = np.sqrt(np.divide(squares, variances, out=0 * squares, where=variances > 0))
    excess = 1 - MAX_MOVE / np.maximum(distances, MAX_MOVE)
    coefs[:, coefficients] -= excess[:, None] * moves
    return distances


def _fill_in(coefs: Array, wanted: Array, modes: Modes, grid: Grid) -> None:
    """In place, give one coefficient at the ``wanted`` points the value between its neighbours'."""
    if len(modes.points):
        known = grid.values[modes.points], coefs[modes.points]
        coefs[wanted] = np.interp(grid.values[wanted], *known, period=grid.period)


def _intercept_changes(
    separate: Array, slopes: Array, means: Array, modes: Modes, smoothing: Array
) -> Array:
    """Of the fit of the mean row, at each μ.

    A Concurrent's mean may have any shape, and smoothing the fit smooths that shape too. The
    ``slopes`` carry the fit back from the smoothed mean row to the real one.
    """
    varying = np.ptp(means, axis=0) > 0
    lost_shape = changes_of(means[:, varying], modes, smoothing)
    lost_fit = np.einsum("sj,csj->cs", slopes[:, varying], lost_shape)
    return changes_of(separate[:, -1:], modes, smoothing) - lost_fit[..., None]


class _Problem(NamedTuple):
    """The ``fits`` have the fit of the mean row in place of the intercept.

    ``loss_grams`` weigh each point's errors by what they add to the check loss.
    ``fitted_variances`` has a row for each of ``term_slices``, and a last for the whole fit.
    """

    design: Design
    grid: Grid
    fits: QuantileFits
    geometry: Geometry
    loss_grams: Array
    modes: list[Modes]
    fitted_variances: Array


def _choose_for_terms(problem: _Problem, given: Array) -> Array:
    fits = problem.fits
    candidates = [
        Candidates.of(coefficients, problem.modes[k], given[k], fits.coefs)
        for k, coefficients in enumerate(problem.design.slices)
    ]
    return choose_smoothing(candidates, fits.noise, problem.loss_grams)


def _smooth_terms(problem: _Problem, smoothing: Array, coefs: Array) -> None:
    """In place in ``coefs``."""
    fits = problem.fits
    for k, coefficients in enumerate(problem.design.slices):
        modes = problem.modes[k]
        coefs[:, coefficients] = modes.scaled(coefs[:, coefficients], modes.kept(smoothing[k]))
        if problem.design.terms[k].varies_by_point and smoothing[k]:
            # Where the column is nearly 0, the separate effect is vast, and is only noise.
            faint = (fits.variances > 0) & ~fits.undetermined[:, k]
            faint[modes.points] = False
            _fill_in(coefs[:, coefficients.start], faint, modes, problem.grid)


def _smooth_intercept(problem: _Problem, smoothing: float, separate: Array, coefs: Array) -> float:
    """In place in ``coefs``, whose terms are smoothed already. Returns μ, chosen if it was NaN."""
    design = problem.design
    modes = problem.modes
    slopes = coefs * smoothed_coefficients(design, modes, len(coefs))
    changes_at = partial(_intercept_changes, separate, slopes, problem.geometry.means, modes[-1])
    if np.isnan(smoothing):
        candidates = Candidates.of(term_slices(design)[-1], modes[-1], smoothing, separate)
        candidates = candidates._replace(changes=changes_at(candidates.values))
        smoothing = choose_smoothing([candidates], problem.fits.noise, problem.loss_grams)[0]
    coefs[:, -1:] += changes_at(np.array([smoothing]))[0]
    return float(smoothing)


def _smooth_and_limit(
    problem: _Problem, separate: Array, scales: Array | float, smoothing: Array
) -> tuple[Array, Array]:
    """The coefficients, and the standard errors by which each was to move.

    The ``separate`` fits have the problem's errors times the ``scales``. If the intercept's μ is
    NaN, it is chosen in place.
    """
    design = problem.design
    grams = problem.geometry.grams
    variances = problem.fitted_variances * scales**2
    coefs = separate.copy()
    distances = np.zeros_like(coefs)
    _smooth_terms(problem, smoothing, coefs)
    for k, coefficients in enumerate(term_slices(design)):
        if k == len(design.terms):
            smoothing[k] = _smooth_intercept(problem, smoothing[k], separate, coefs)
        moved = _limit(coefs, separate, grams, coefficients, variances[k])
        distances[:, coefficients] = moved[:, None]
    # Terms that nearly repeat one another may each move little, and yet no longer cancel.
    of_whole = _limit(coefs, separate, grams, slice(None), variances[-1])
    return coefs, np.maximum(distances, of_whole[:, None])


def _smooth_errors(
    fits: QuantileFits, smoother: SmootherAlong, moves: Array, distances: Array
) -> None:
    """In place. The part of each move that may be bias becomes one more draw."""
    assert fits.errors is not None
    smoother.smooth_errors(fits.errors[..., :-1])
    nearby = np.sqrt(convolve1d(distances**2, NEARBY, axis=0, mode="mirror"))
    doubt = np.clip((nearby - FAR_MOVE) / (MAX_MOVE - FAR_MOVE), 0, 1)
    fits.errors[..., -1] = doubt * moves
    add_to_intercept(smoother.design, fits.errors[..., -1], -smoother.means)


def _problem_of(
    design: Design, grid: Grid, fits: QuantileFits, geometry: Geometry, variances: Array
) -> _Problem:
    centred = fits._replace(coefs=fits.coefs.copy(), noise=fits.noise.copy())
    add_to_intercept(design, centred.coefs, geometry.means)
    add_to_intercept(design, centred.noise, geometry.means)
    # The check loss of an error goes as its square over the errors' scale.
    scales = np.sqrt(_relative(fits.variances))
    loss_grams = geometry.grams / np.where(scales > 0, scales, np.inf)[:, None, None]
    limited = [*term_slices(design), slice(None)]
    fitted = [_variances_of_fitted(centred.noise, geometry.grams, each) for each in limited]
    modes = Modes.of_terms(grid, variances)
    return _Problem(design, grid, centred, geometry, loss_grams, modes, np.array(fitted))


def smooth_along(
    design: Design,
    grid: Grid,
    fits: QuantileFits,
    borrowers: Sequence[Borrower],
    geometry: Geometry,
    given: Array,
) -> list[Smoothed]:
    """The result for an anchor's ``fits``, and then for each of its borrowers, under the same μ.

    ``given`` has a μ, or NaN, for each term and then the intercept.
    """
    fits = fits._replace(variances=_steadied(without_negligible(fits.variances)))
    variances = _term_variances(design, fits, geometry)
    shared = np.array(_shared_error(fits))
    if not given.any():
        dfs = np.count_nonzero(variances, axis=0).astype(float)
        separate = [fits.coefs, *(borrower.coefs for borrower in borrowers)]
        return [Smoothed(each, geometry.means, variances, given, dfs, shared) for each in separate]

    problem = _problem_of(design, grid, fits, geometry, variances)
    smoothing = given.copy()
    smoothing[: len(design.terms)] = _choose_for_terms(problem, given)
    coefs, distances = _smooth_and_limit(problem, problem.fits.coefs, 1.0, smoothing)
    if fits.errors is not None:
        smoother = SmootherAlong(design, problem.modes, smoothing, geometry.means, float(shared))
        _smooth_errors(fits, smoother, coefs - problem.fits.coefs, distances)

    smoothed = [coefs]
    for borrower in borrowers:
        centred = borrower.coefs.copy()
        add_to_intercept(design, centred, geometry.means)
        smoothed.append(_smooth_and_limit(problem, centred, borrower.scales, smoothing)[0])
    for each in smoothed:
        add_to_intercept(design, each, -geometry.means)
    dfs = np.array([problem.modes[k].kept(value).sum() for k, value in enumerate(smoothing)])
    return [Smoothed(each, geometry.means, variances, smoothing, dfs, shared) for each in smoothed]


def stacked(each: Sequence[Smoothed]) -> Smoothed:
    """All the quantiles' results, with their axis after the points', or else first."""
    return Smoothed(
        coefs=np.stack([one.coefs for one in each], axis=1),
        means=np.stack([one.means for one in each], axis=1),
        variances=np.stack([one.variances for one in each], axis=1),
        smoothing=np.array([one.smoothing for one in each]),
        dfs=np.array([one.dfs for one in each]),
        shared=np.array([one.shared for one in each]),
    )
