"""From rows with one response each, and a design, to a fitted model."""

from dataclasses import replace
from functools import partial

from fqrc._design.assembly import Design
from fqrc._fitting.adaptation import adapt
from fqrc._fitting.forms import choose_forms
from fqrc._fitting.groups import can_borrow, fit_group
from fqrc._fitting.methods import Method
from fqrc._fitting.precision import hold_noise_still
from fqrc._fitting.responses import heap_of, with_range_of
from fqrc._fitting.routes.route import Group
from fqrc._fitting.scalar_results import ScalarResults
from fqrc._fitting.settings import Settings
from fqrc._kernels.threads import serial_blas
from fqrc._model.borders import shortfalls, some_rows
from fqrc._model.fits import Fits
from fqrc._model.model import ScalarModel
from fqrc._model.response import Response
from fqrc._progress import ProgressCount
from fqrc._rows.passes import run
from fqrc._rows.source import Rows
from fqrc._statistics.dependence import scores_at
from fqrc._statistics.neighbours import neighbours_correlation
from fqrc._warnings import warn_once


def _fit_quantiles(
    group: Group, settings: Settings, response: Response, method: Method
) -> ScalarResults:
    results = ScalarResults(group.design, settings, response, group.rows.progress)
    results.n_fitted[0] = method.n_fitted
    results.solved = ProgressCount(group.rows.progress, len(settings.quantiles), "quantiles")
    with results.solved:
        run(fit_group(group, settings, response, results))
    return results


def _borrowed_errors_hold(fits: Fits, group: Group, settings: Settings) -> bool:
    if not (settings.borrows and settings.intervals):
        return True
    assert group.sample is not None
    return bool((shortfalls(fits, 0, some_rows(group.sample.design)) == 1).all())


def fit_model(rows: Rows, design: Design, settings: Settings, response: Response) -> ScalarModel:
    """The ``rows`` have y on the scale that is fitted."""
    with serial_blas(settings.n_jobs):
        design = choose_forms(rows, design, settings)
        design = adapt(rows, design)
        design = hold_noise_still(rows, design)
        method = Method.of(rows, design.size, settings)
        borrows = can_borrow(design, settings, response, method.tall)
        settings = replace(settings, method=method.name, borrows=borrows)

        sample = indices = weights = None
        if not method.tall:
            sample, positions = run(method.rows_to_fit(rows, design, settings))
            method.warn_of_draws(sample, design)
            if method.draws or method.selected:
                indices = positions
                weights = sample.weights
        sum_scores = None
        if rows.tag_names:
            sum_scores = partial(scores_at, rows, design.operator, settings.max_lag)

        group = Group([0], design, rows, sample, sum_scores)
        results = _fit_quantiles(group, settings, response, method)
        fits = results.all_fits()
        if not _borrowed_errors_hold(fits, group, settings):
            results = _fit_quantiles(group, replace(settings, lends_errors=False), response, method)
            fits = results.all_fits()
        equal_effects = results.equal_effects()
    rows.conclude()
    warn_once(results.warnings[0])

    neighbours = heap = None
    if settings.intervals:
        heap = heap_of(rows, response)
        if not rows.tag_names:
            central = fits.coefs[0, settings.central]
            neighbours = neighbours_correlation(rows.glimpse, design, central, response.clipped)
    return ScalarModel(
        design=design,
        fits=fits,
        response=with_range_of(rows, response),
        method=method.name,
        rule=settings.rule,
        n_rows=rows.n_usable,
        n_dropped=rows.n_rows - rows.n_usable,
        neighbours=neighbours,
        heap=heap,
        indices=indices,
        weights=weights,
        terms=results.terms,
        traces=results.traces,
        equal_effects=equal_effects,
    )
