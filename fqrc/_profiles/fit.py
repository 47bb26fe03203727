"""From rows whose responses are curves, and a design, to a fitted profile."""

from dataclasses import replace
from typing import Any

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.pointwise import PointDesign, at_point, projection_of
from fqrc._fitting.adaptation import adapt
from fqrc._fitting.groups import can_borrow
from fqrc._fitting.methods import Method
from fqrc._fitting.responses import heap_of, with_range_of
from fqrc._fitting.settings import Settings
from fqrc._fitting.subsample import scout
from fqrc._kernels.threads import serial_blas
from fqrc._kernels.workers import side_by_side
from fqrc._limits import MAX_MODEL_CELLS, check_limit
from fqrc._model.borders import shortfalls, some_rows
from fqrc._model.columns import Columns
from fqrc._model.fits import FIGURES, Fits
from fqrc._model.grid import Grid
from fqrc._model.profile import Profile
from fqrc._model.response import Response
from fqrc._model.separate import SeparateFits
from fqrc._profiles.along import Borrower, Smoothed, smooth_along, stacked, without_negligible
from fqrc._profiles.common import CommonRows, Geometry
from fqrc._profiles.draws import MIN_BUCKETS, MultiplierBootstrap, bucket_count
from fqrc._profiles.gaps import sparse_points, warn_of_sparse_points
from fqrc._profiles.groups import PointFitter, share_their_rows
from fqrc._profiles.results import CurveResults
from fqrc._profiles.shared_design import with_constraints, with_richest_forms
from fqrc._profiles.significance import no_effect, view_along
from fqrc._progress import ProgressCount
from fqrc._rows.passes import Passes, no_pass, run
from fqrc._rows.points import Census, take_census
from fqrc._rows.source import Rows
from fqrc._rows.together import together
from fqrc._sampling.sample import Sample
from fqrc._statistics.neighbours import neighbours_correlation
from fqrc._statistics.significance import bend_metric, with_part
from fqrc._types import Array
from fqrc._warnings import warn_once_each

# A fit's own coefficients, those smoothed along s, those that are tested, and the mean row.
ARRAYS_OF_COEFFICIENTS = 4


def check_profile_size(n_points: int, n_quantiles: int, size: int, n_anchors: int = 1) -> None:
    """Until the anchors are known, this refuses only what is too large with one."""
    of_anchors = size * (n_anchors * MIN_BUCKETS + size)
    of_borrowers = (n_quantiles - n_anchors) * (ARRAYS_OF_COEFFICIENTS * size + 2 * len(FIGURES))
    cells = n_points * (of_anchors + of_borrowers)
    remedy = "Fit the quantiles in batches, thin y's grid, or use fewer knots."
    check_limit("The size of the points' and quantiles' results", cells, MAX_MODEL_CELLS, remedy)


def _count(rows: Rows) -> Passes[Census]:
    census = yield from take_census(rows)
    if not census.counts.all():
        raise ValueError(
            f"y has no value in column {int(census.counts.argmin())}, in any row that is "
            "fitted. Leave that column out, and its position out of response_grid."
        )
    return census


def _common_sample(
    rows: Rows, whole: Design, size: int, settings: Settings, method: Method
) -> Passes[Sample]:
    """The rows that all the points fit; or, if each has its own, some that stand for all."""
    if not share_their_rows(method):
        return (yield from scout(rows, whole, size))
    sample, _ = yield from method.rows_to_fit(rows, whole, settings)
    return sample


def _prepare(
    rows: Rows, whole: Design, settings: Settings, response: Response, n_points: int, given: Array
) -> PointFitter:
    """Settle the design and the method, count each point's rows, and read those in common."""
    counting = _count(rows)
    if any(len(term.alternatives()) > 1 for term in whole.terms):
        census = run(counting)
        counting = no_pass(census)
        whole = with_richest_forms(rows, whole, settings, census)
    whole = adapt(rows, whole)
    size = at_point(whole, 0).size
    method = Method.of(rows, size, settings)
    one_smoothing = np.array_equal(given, given[[0] * len(given)], equal_nan=True)
    borrows = one_smoothing and can_borrow(whole, settings, response, method.tall, n_points)
    settings = replace(settings, borrows=borrows)
    n_anchors = len(np.unique(settings.anchor_of))
    check_profile_size(n_points, len(settings.quantiles), size, n_anchors)
    whole = with_constraints(rows, whole)
    design = PointDesign.of(whole)
    projection = projection_of(whole, n_points)

    drawing = _common_sample(rows, whole, design.size, settings, method)
    jobs: list[Passes[Any]] = [counting, drawing]
    census, sample = run(together(rows, jobs))
    if share_their_rows(method):
        method.warn_of_draws(sample, whole)
    common = CommonRows.of(sample, whole, design, projection, response)

    n_unpenalised = design.penalty(np.ones(len(design.parts))).free.shape[1]
    sparse = sparse_points(census.counts, rows.n_weighted, n_unpenalised)
    warn_of_sparse_points(sparse, census.counts, rows.n_weighted)
    n_buckets = bucket_count(n_points * len(settings.quantiles), design.size)
    results = CurveResults(design, settings, n_points, MultiplierBootstrap.of(common, n_buckets))
    return PointFitter(
        rows, whole, projection, common, census, sparse, method, settings, response, results
    )


def _fit_each_point(fitter: PointFitter) -> None:
    census = fitter.census
    constant = (census.lows == census.highs) & fitter.whole.fit_intercept
    for point, free in fitter.common.undetermined(np.flatnonzero(constant).tolist()).items():
        fitter.results.keep_constant(point, census.lows[point], census.counts[point], free)
    points = np.flatnonzero(~constant).tolist()
    count = len(fitter.settings.quantiles)
    fitter.rows.progress.say(f"fitting {len(points)} points at {count} quantile(s)")
    fitter.results.solved = ProgressCount(fitter.rows.progress, len(points) * count, "fits")
    with fitter.results.solved:
        fitter.fit(points)
    warn_once_each(fitter.results.warnings, "y's column")


def _p_values(fitter: PointFitter, anchor: int, geometry: Geometry, view: Array) -> Array:
    """That each term has no effect at any point, with a row for each quantile of the anchor."""
    results = fitter.results
    arrays = results.arrays
    design = results.design
    served = np.flatnonzero(arrays.anchor_of == anchor)
    thin = results.thin(anchor)
    error_df = arrays.error_df[~thin, anchor].min()
    p_values = np.empty((len(served), len(results.tests)))
    for k, test in enumerate(results.tests):
        of_a_bend = test.name != design.terms[test.term].name
        if of_a_bend:
            metric = bend_metric(fitter.common.sample.gram, fitter.whole, test.term)
            gram = metric.T @ metric
        else:
            coefficients = design.coefficients_of(test.parts)
            gram = geometry.grams[:, coefficients, coefficients].mean(axis=0)
        noise = results.tested_noise[k][:, arrays.slots[anchor]]
        noise[thin | arrays.lack_rows[:, anchor]] = 0
        coefs = results.tested_coefs[k][:, served].mT
        p_values[:, k] = no_effect(coefs, noise, gram, view, error_df)
        if of_a_bend:
            p_values[:, k - 1] = with_part(p_values[:, k - 1], p_values[:, k])
    return p_values


def _along_the_curve(
    fitter: PointFitter, grid: Grid, given: Array, of_all_rows: Geometry
) -> tuple[Smoothed, Array]:
    """Smooth each quantile's fits along s, and test each term over all s."""
    results = fitter.results
    arrays = results.arrays
    view = view_along(grid) if fitter.settings.intervals else np.eye(0)
    tied = arrays.tied
    smoothed: dict[int, Smoothed] = {}
    p_values = np.empty((len(given), len(results.tests)))

    def one_anchor(anchor: int) -> None:
        slot = arrays.slots[anchor]
        served = np.flatnonzero(arrays.anchor_of == anchor)
        left_out = results.thin(anchor) | tied[:, served].any(axis=1)
        geometry = of_all_rows
        compared = fitter.common.compare(
            points=np.flatnonzero(results.variances[:, slot]),
            coefs=arrays.coefs[:, anchor],
            smoothing=arrays.smoothing[:, anchor],
            levels=results.levels[:, slot],
        )
        if compared is not None:
            geometry, unlike = compared
            left_out |= unlike
        p_values[served] = _p_values(fitter, anchor, geometry, view)

        fits = results.of_anchor(anchor, left_out)
        others = served[served != anchor].tolist()
        borrowers = [Borrower(arrays.coefs[:, k], arrays.error_scale[:, k]) for k in others]
        found = smooth_along(results.design, grid, fits, borrowers, geometry, given[anchor])
        smoothed.update(zip([anchor, *others], found, strict=True))

    side_by_side(one_anchor, arrays.anchors.tolist())
    return stacked([smoothed[number] for number in range(len(given))]), p_values


def _neighbours(fitter: PointFitter) -> float | None:
    """At the point that is nearest to having the typical noise."""
    central = fitter.settings.central
    variances = without_negligible(
        fitter.results.variances[:, fitter.results.arrays.slots[central]]
    )
    if fitter.rows.tag_names or not variances.any():
        return None
    point = int(np.abs(variances - np.median(variances[variances > 0])).argmin())
    return neighbours_correlation(
        fitter.rows.glimpse.at_point(point),
        at_point(fitter.whole, point),
        fitter.results.arrays.coefs[point, central],
        fitter.response.clipped,
    )


def _widen_where_anchors_disagree(fits: Fits, common: CommonRows) -> None:
    """In place. To give every quantile of every point its own errors would take too much memory."""
    rows = some_rows(common.sample.design)
    for point, columns in enumerate(common.columns):
        fits.error_scale[point] *= shortfalls(fits.at(point), 0, rows[:, columns])


def fit_profile(
    rows: Rows,
    design: Design,
    settings: Settings,
    response: Response,
    *,
    grid: Grid,
    columns: Columns,
    given: Array,
) -> Profile:
    """``given`` has a row of μ for each quantile, with NaN for those to be chosen."""
    with serial_blas(settings.n_jobs):
        fitter = _prepare(rows, design, settings, response, len(grid.values), given)
        _fit_each_point(fitter)
        rows.progress.say("smoothing along the response")
        geometry = fitter.common.geometry(fitter.common.sample.gram.shares)
        smoothed, p_values = _along_the_curve(fitter, grid, given, geometry)
    rows.conclude()

    results = fitter.results
    errors = results.arrays.anchor_errors
    neighbours = heap = None
    if settings.intervals:
        errors = results.errors
        neighbours = _neighbours(fitter)
        heap = heap_of(rows, response, fitter.census.lows < fitter.census.highs)
    separate = results.fits(errors)
    if settings.intervals and fitter.settings.borrows:
        _widen_where_anchors_disagree(separate, fitter.common)
    return Profile(
        design=fitter.whole,
        fits=replace(separate, coefs=smoothed.coefs),
        response=with_range_of(rows, response),
        method=fitter.method.name,
        rule=settings.rule,
        n_rows=rows.n_usable,
        n_dropped=rows.n_rows - rows.n_usable,
        neighbours=neighbours,
        heap=heap,
        grid=grid,
        columns=columns,
        separate=SeparateFits(separate.coefs, smoothed.means, smoothed.variances, smoothed.shared),
        typical=np.vecdot(smoothed.coefs, geometry.means[:, None]),
        response_smoothing=smoothed.smoothing,
        response_df=smoothed.dfs,
        p_values=p_values,
    )
