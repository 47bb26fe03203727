"""From rows whose responses are curves, and a design, to a fitted profile."""

from dataclasses import replace
from functools import partial

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.pointwise import PointDesign, at_point, projection_of
from fqrc._fitting.fit import Route, fit_quantiles, rows_to_fit, scout
from fqrc._fitting.forms import choose_forms
from fqrc._fitting.precision import hold_noise_still
from fqrc._fitting.responses import heap_of
from fqrc._fitting.settings import Settings
from fqrc._kernels.threads import serial_blas
from fqrc._kernels.workers import side_by_side
from fqrc._limits import MAX_MODEL_CELLS, check_limit
from fqrc._model.columns import Columns
from fqrc._model.grid import Grid
from fqrc._model.profile import Profile
from fqrc._model.response import Response
from fqrc._model.separate import SeparateFits
from fqrc._profiles.along import Smoothed, smooth_along, stacked, without_negligible
from fqrc._profiles.common import CommonRows
from fqrc._profiles.draws import MIN_BUCKETS, MultiplierBootstrap, bucket_count
from fqrc._profiles.gaps import sparse_points, warn_of_few_labels, warn_of_sparse_points
from fqrc._profiles.results import PointResults, Separate
from fqrc._profiles.significance import no_effect, view_along
from fqrc._rows.block import Block, Targets
from fqrc._rows.points import BATCH_POINTS, Census, at_each_point, sharing_passes, take_census
from fqrc._rows.projection import targets_at
from fqrc._rows.source import Rows
from fqrc._rows.view import View
from fqrc._statistics.neighbours import neighbours_correlation
from fqrc._statistics.significance import bend_metric, with_part
from fqrc._types import Array
from fqrc._warnings import holding_warnings

# These methods' probabilities depend on y, so each point draws its own rows.
OWN_SUBSAMPLE = ("faopt", "two-step")
# Each term has one form: the richest that so many points, evenly spread, ask for.
JUDGING_POINTS = 3
# A fit in passes holds about this many times d² values. A batch holds no more than the second.
HELD_PER_SQUARE, BATCH_CELLS = 70, 2**25


def check_profile_size(n_points: int, n_quantiles: int, size: int) -> None:
    cells = n_points * size * (n_quantiles * MIN_BUCKETS + size)
    remedy = "Fit the quantiles in batches, thin y's grid, or use fewer knots."
    check_limit("The size of the points' and quantiles' results", cells, MAX_MODEL_CELLS, remedy)


def _targets_at(point: int, block: Block) -> Targets:
    return targets_at(block, [point])[point]


def _alone(rows: Rows, point: int, census: Census) -> View:
    """The rows with one point's response, and passes of their own."""
    (view := View(rows, partial(_targets_at, point))).n_weighted = int(census.counts[point])
    return view


def _richest_forms(
    rows: Rows, whole: Design, settings: Settings, points: Array, census: Census
) -> Design:
    places = np.unique(
        ((np.arange(JUDGING_POINTS) + 0.5) * len(points) / JUDGING_POINTS).astype(int)
    )
    chosen = [
        choose_forms(_alone(rows, point, census), at_point(whole, point), settings).terms
        for point in points[places].tolist()
    ]
    terms = [
        term if term.varies_by_point else max(forms, key=lambda t: (t.size, len(t.penalty().root)))
        for term, *forms in zip(whole.terms, *chosen, strict=True)
    ]
    return replace(whole, terms=tuple(terms))


def _with_constraints(rows: Rows, whole: Design) -> Design:
    """Only what is constant among the columns that all the points share is held still."""
    design = at_point(whole, 0)
    shared = np.ones(design.size, dtype=bool)
    for term, coefficients in zip(design.terms, design.slices, strict=True):
        shared[coefficients] = not term.varies_by_point
    found = hold_noise_still(rows, design).constraints
    if found is None or not (kept := ~found.directions[~shared].any(axis=0)).any():
        return whole
    held = found._replace(normals=found.normals[:, kept], directions=found.directions[:, kept])
    return replace(whole, constraints=held)


class ProfileFit:
    """The steps of ``run`` are those of the method: the rows, each point, and then along s."""

    def __init__(self, rows: Rows, whole: Design, settings: Settings, grid: Grid) -> None:
        self.rows, self.whole, self.settings, self.grid = rows, whole, settings, grid
        self.n_points, self.n_quantiles = len(grid.values), len(settings.quantiles)
        self.census: Census | None = None

    def _count(self, rows: Rows) -> Census:
        self.census = census = self.census or take_census(rows)
        if not census.counts.all():
            raise ValueError(
                f"y has no value in column {int(census.counts.argmin())}, in any row that is "
                "fitted. Leave that column out, and its position out of response_grid."
            )
        return census

    def _settle_design(self) -> None:
        if any(len(term.alternatives()) > 1 for term in self.whole.terms):
            census = self._count(self.rows)
            if len(varying := np.flatnonzero(census.lows < census.highs)):
                self.whole = _richest_forms(self.rows, self.whole, self.settings, varying, census)
        self.design = PointDesign.of(self.whole)
        check_profile_size(self.n_points, self.n_quantiles, self.design.size)
        self.whole = _with_constraints(self.rows, self.whole)
        self.design = PointDesign.of(self.whole) if self.whole.constraints else self.design
        self.projection = projection_of(self.whole, self.n_points)
        self.route = Route.of(self.rows, self.design.size, self.settings)
        self.shares_rows = not (self.route.tall or self.route.method in OWN_SUBSAMPLE)

    def _common_rows(self, rows: Rows) -> CommonRows:
        """Those that all the points fit; or, if each has its own, some that stand for all."""
        if self.shares_rows:
            sample = rows_to_fit(rows, self.whole, self.settings, self.route)[0]
        else:
            sample = scout(rows, self.whole, self.design.size)
        columns: list[Array | slice] = [slice(None)] * self.n_points
        if self.whole.size > self.design.size:
            intercept = np.full(int(self.whole.fit_intercept), self.whole.size - 1)
            columns = [np.append(of_point, intercept) for of_point in self.projection.columns]
        return CommonRows(sample, columns, self.design)

    def _fit_point(self, seed: int, point: int, rows: Rows) -> None:
        design, route = self.design.at(point), self.route
        settings = replace(self.settings, rng=np.random.default_rng(seed), alone=False)
        sample = None
        if self.shares_rows:
            sample = self.common.at(point)
            share = len(sample.weights) / len(self.common.sample.weights)
            route = route._replace(n_fitted=max(1, round(share * route.n_fitted)))
        elif not (route := Route.of(rows, design.size, settings)).tall:
            sample = rows_to_fit(rows, design, settings, route)[0]
        results = PointResults(
            design,
            settings,
            route,
            separate=self.separate,
            bootstrap=self.bootstrap,
            columns=self.common.columns[point],
        )
        fit_quantiles(rows, sample, results, settings)
        results.conclude(settings.rule)

    def _fit_despite_gaps(self, census: Census, seed: int, point: int, rows: Rows) -> None:
        """A point that gaps have starved is fitted as if its rows were independent."""
        if not self.sparse[point]:
            try:
                return self._fit_point(seed, point, rows)
            except ValueError:
                # If the groups or times were not the cause, the error comes again below.
                if not rows.tag_names or census.counts[point] == census.counts.max():
                    raise
                warn_of_few_labels(rows.tag_names)
        rows.tag_names = ()
        # Its own warnings would blame the terms for what the gaps did.
        with holding_warnings():
            self._fit_point(seed, point, rows)
        self.separate.forget_errors(point)

    def _fit_points(self, census: Census) -> None:
        shape, size = (self.n_points, self.n_quantiles), self.design.size
        n_buckets = bucket_count(self.n_points * self.n_quantiles, size)
        self.separate = Separate(self.design, shape, n_buckets, self.settings.intervals)
        self.bootstrap = MultiplierBootstrap.of(self.common.sample, n_buckets)
        n_unpenalised = self.design.penalty(np.ones(len(self.design.parts))).free.shape[1]
        self.sparse = sparse_points(census.counts, self.rows.n_weighted, n_unpenalised)
        warn_of_sparse_points(self.sparse, census.counts, self.rows.n_weighted)
        counts = dict(enumerate(census.counts.tolist()))
        constant = np.flatnonzero((census.lows == census.highs) & self.design.fit_intercept)
        for point, undetermined in self.common.undetermined(constant.tolist()).items():
            value = float(census.lows[point])
            self.separate.keep_constant(
                self.design.at(point), self.settings, value, counts.pop(point), undetermined
            )
        batch = np.clip(
            BATCH_CELLS // (self.n_quantiles * HELD_PER_SQUARE * size**2), 1, BATCH_POINTS
        )
        passes = bool(self.rows.tag_names) or not self.shares_rows
        self.rows.progress.say(f"fitting {len(counts)} points at {self.n_quantiles} quantile(s)")
        job = partial(self._fit_despite_gaps, census, int(self.settings.rng.integers(2**63)))
        at_each_point(self.rows, self.projection, counts, job, int(batch) * passes)

    def _finish_quantile(self, given: Array, number: int) -> tuple[Smoothed, list[float]]:
        separate, design, thin = self.separate, self.design, self.separate.thin(number)
        compared = self.common.compare(
            points=np.flatnonzero(separate.variances[:, number]),
            coefs=separate.coefs[:, number],
            smoothing=separate.smoothing[:, number],
            levels=separate.levels[:, number],
        )
        geometry, unlike = compared or (self.geometry, False)
        p_values, error_df = [], separate.figures["error_df"][~thin, number].min()
        for test, tested in zip(separate.tests, separate.tested, strict=True):
            columns = design.coefficients_of(test.parts)
            gram = geometry.grams[:, columns, columns].mean(axis=0)
            if test.name != design.terms[test.term].name:
                metric = bend_metric(self.common.sample.gram, self.whole, test.term)
                gram = metric.T @ metric
            tested[thin, number] = 0
            p_values.append(no_effect(tested[:, number], gram, self.view, error_df))
            if test.name != design.terms[test.term].name:
                p_values[-2] = float(with_part(*p_values[-2:]))
        fits = separate.of_quantile(number, self.settings.quantiles[number], thin | unlike)
        return smooth_along(design, self.grid, fits, geometry, given[number]), p_values

    def _neighbours(self) -> float | None:
        """At the point that is nearest to having the typical noise."""
        central = self.settings.central
        variances = without_negligible(self.separate.variances[:, central])
        if self.rows.tag_names or not self.settings.intervals or not variances.any():
            return None
        point = int(np.abs(variances - np.median(variances[variances > 0])).argmin())
        glimpse, coef = self.rows.glimpse.at_point(point), self.separate.coefs[point, central]
        return neighbours_correlation(glimpse, at_point(self.whole, point), coef)

    def run(self, given: Array, response: Response, columns: Columns) -> Profile:
        """``given`` has a row of λ along s for each quantile, with NaN for those to be chosen."""
        rows, settings = self.rows, self.settings
        self.whole = replace(self.whole, limits=response.limits)
        with serial_blas(settings.n_jobs):
            self._settle_design()
            census, self.common = sharing_passes(rows, [self._count, self._common_rows])
            self._fit_points(census)
            rows.progress.say("smoothing along the response")
            self.geometry = self.common.geometry(self.common.sample.gram.shares)
            self.view = view_along(self.grid) if settings.intervals else np.eye(0)
            finished = side_by_side(partial(self._finish_quantile, given), range(self.n_quantiles))
        rows.conclude()
        separate = self.separate
        smoothed = stacked([of_quantile for of_quantile, _ in finished])
        return Profile(
            design=self.whole,
            grid=self.grid,
            columns=columns,
            quantiles=np.array(settings.quantiles),
            coefs=smoothed.coefs,
            errors=separate.errors if settings.intervals else separate.errors[..., :1] * 0,
            separate=SeparateFits(
                separate.coefs, smoothed.means, smoothed.variances, smoothed.shared
            ),
            undetermined=separate.undetermined,
            smoothing=separate.smoothing,
            figures=separate.figures,
            typical=np.vecdot(smoothed.coefs, self.geometry.means[:, None]),
            response_smoothing=smoothed.smoothing,
            response_df=smoothed.dfs,
            p_values=np.array([p_values for _, p_values in finished]),
            method=self.route.method,
            rule=settings.rule,
            n_rows=rows.n_usable,
            n_dropped=rows.n_rows - rows.n_usable,
            dependence=separate.dependence,
            neighbours=self._neighbours(),
            response=response,
            heap=heap_of(rows, response, census.lows < census.highs)
            if settings.intervals
            else None,
        )
