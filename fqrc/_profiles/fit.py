"""From rows whose responses are curves, and a design, to a fitted profile."""

from dataclasses import replace
from typing import Any

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.pointwise import PointDesign, at_point, projection_of
from fqrc._fitting.methods import Method
from fqrc._fitting.responses import heap_of, with_range_of
from fqrc._fitting.settings import Settings
from fqrc._fitting.subsample import scout
from fqrc._kernels.threads import serial_blas
from fqrc._kernels.workers import side_by_side
from fqrc._limits import MAX_MODEL_CELLS, check_limit
from fqrc._model.columns import Columns
from fqrc._model.grid import Grid
from fqrc._model.profile import Profile
from fqrc._model.response import Response
from fqrc._model.separate import SeparateFits
from fqrc._profiles.along import Smoothed, smooth_along, stacked, without_negligible
from fqrc._profiles.common import CommonRows, Geometry
from fqrc._profiles.draws import MIN_BUCKETS, MultiplierBootstrap, bucket_count
from fqrc._profiles.gaps import sparse_points, warn_of_sparse_points
from fqrc._profiles.groups import PointFitter, share_their_rows
from fqrc._profiles.results import CurveResults
from fqrc._profiles.shared_design import with_constraints, with_richest_forms
from fqrc._profiles.significance import no_effect, view_along
from fqrc._rows.passes import Passes, no_pass, run
from fqrc._rows.points import Census, take_census
from fqrc._rows.source import Rows
from fqrc._rows.together import together
from fqrc._sampling.sample import Sample
from fqrc._statistics.neighbours import neighbours_correlation
from fqrc._statistics.significance import bend_metric, with_part
from fqrc._types import Array
from fqrc._warnings import warn_once_each


def check_profile_size(n_points: int, n_quantiles: int, size: int) -> None:
    cells = n_points * size * (n_quantiles * MIN_BUCKETS + size)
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
    rows: Rows, whole: Design, settings: Settings, response: Response, n_points: int
) -> PointFitter:
    """Settle the design and the method, count each point's rows, and read those in common."""
    counting = _count(rows)
    if any(len(term.alternatives()) > 1 for term in whole.terms):
        census = run(counting)
        counting = no_pass(census)
        whole = with_richest_forms(rows, whole, settings, census)
    check_profile_size(n_points, len(settings.quantiles), at_point(whole, 0).size)
    whole = with_constraints(rows, whole)
    design = PointDesign.of(whole)
    projection = projection_of(whole, n_points)
    method = Method.of(rows, design.size, settings)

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
    fitter.fit(points)
    warn_once_each(fitter.results.warnings, "y's column")


def _p_values(fitter: PointFitter, number: int, geometry: Geometry, view: Array) -> list[float]:
    """For one quantile, that each term has no effect at any point."""
    results = fitter.results
    design = results.design
    thin = results.thin(number)
    error_df = results.arrays.error_df[~thin, number].min()
    p_values = []
    for test, tested in zip(results.tests, results.tested, strict=True):
        of_a_bend = test.name != design.terms[test.term].name
        if of_a_bend:
            metric = bend_metric(fitter.common.sample.gram, fitter.whole, test.term)
            gram = metric.T @ metric
        else:
            coefficients = design.coefficients_of(test.parts)
            gram = geometry.grams[:, coefficients, coefficients].mean(axis=0)
        tested[thin, number] = 0
        p_values.append(no_effect(tested[:, number], gram, view, error_df))
        if of_a_bend:
            p_values[-2] = float(with_part(*p_values[-2:]))
    return p_values


def _along_the_curve(
    fitter: PointFitter, grid: Grid, given: Array, of_all_rows: Geometry
) -> tuple[Smoothed, Array]:
    """Smooth each quantile's fits along s, and test each term over all s."""
    results = fitter.results
    view = view_along(grid) if fitter.settings.intervals else np.eye(0)
    tied = results.arrays.tied
    lack_rows = results.arrays.lack_rows
    for tested in results.tested:
        tested[lack_rows] = 0

    def one_quantile(number: int) -> tuple[Smoothed, list[float]]:
        left_out = results.thin(number) | tied[:, number]
        geometry = of_all_rows
        compared = fitter.common.compare(
            points=np.flatnonzero(results.variances[:, number]),
            coefs=results.arrays.coefs[:, number],
            smoothing=results.arrays.smoothing[:, number],
            levels=results.levels[:, number],
        )
        if compared is not None:
            geometry, unlike = compared
            left_out |= unlike
        p_values = _p_values(fitter, number, geometry, view)
        fits = results.of_quantile(number, left_out)
        return smooth_along(results.design, grid, fits, geometry, given[number]), p_values

    found = side_by_side(one_quantile, range(len(given)))
    return stacked([smoothed for smoothed, _ in found]), np.array([each for _, each in found])


def _neighbours(fitter: PointFitter) -> float | None:
    """At the point that is nearest to having the typical noise."""
    central = fitter.settings.central
    variances = without_negligible(fitter.results.variances[:, central])
    if fitter.rows.tag_names or not variances.any():
        return None
    point = int(np.abs(variances - np.median(variances[variances > 0])).argmin())
    return neighbours_correlation(
        fitter.rows.glimpse.at_point(point),
        at_point(fitter.whole, point),
        fitter.results.arrays.coefs[point, central],
        fitter.response.clipped,
    )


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
        fitter = _prepare(rows, design, settings, response, len(grid.values))
        _fit_each_point(fitter)
        rows.progress.say("smoothing along the response")
        geometry = fitter.common.geometry(fitter.common.sample.gram.shares)
        smoothed, p_values = _along_the_curve(fitter, grid, given, geometry)
    rows.conclude()

    results = fitter.results
    errors = results.arrays.errors
    neighbours = heap = None
    if settings.intervals:
        errors = results.errors
        neighbours = _neighbours(fitter)
        heap = heap_of(rows, response, fitter.census.lows < fitter.census.highs)
    separate = results.fits(errors)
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
