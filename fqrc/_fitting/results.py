"""From each stack's finished fits, and their working model, to the arrays that a model keeps."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.routes.route import Route
from fqrc._fitting.settings import Settings
from fqrc._model.fits import EXACT, Fits
from fqrc._progress import Progress, ProgressCount
from fqrc._statistics.anchors import ServedFits
from fqrc._statistics.batch import Batch
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.inference import degrees_of_freedom, widening_of, without_intervals
from fqrc._statistics.local import LocalProblem
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.ties import count_ties
from fqrc._types import Array
from fqrc._warnings import Held, holding_warnings

# The figures that a borrower has from its anchor, as they are.
LENT = ("df", "n_rows", "rank", "widening", "error_df", "max_lag")

# A point and a quantile's number.
Place = tuple[int, int]


def places_of(batch: Batch, fits: Array) -> list[Place]:
    return list(zip(batch.points[fits].tolist(), batch.numbers[fits].tolist(), strict=True))


def padded_stack(matrices: dict[Place, Array], shape: tuple[int, ...], least: int) -> Array:
    """Each in its place, filled up with columns of zeros to the widest, or to the ``least``."""
    width = max([least, *(matrix.shape[1] for matrix in matrices.values())])
    stacked = np.zeros((*shape, width))
    for place, matrix in matrices.items():
        stacked[place][:, : matrix.shape[1]] = matrix
    return stacked


class Results(ABC):
    """Stacks may be added from several threads. Each writes only its own places.

    ``n_fitted`` must be told each point's rows, or draws, before that point is fitted.
    """

    def __init__(
        self, design: Design, settings: Settings, n_points: int, progress: Progress
    ) -> None:
        self.design = design
        self.settings = settings
        self.n_fitted = np.zeros(n_points)
        quantiles = np.array(settings.quantiles)
        lenders = settings.anchor_of if settings.lends_errors else np.arange(len(quantiles))
        self.arrays = Fits.blank(n_points, quantiles, lenders, design.size, len(design.parts))
        if design.constraints:
            self.arrays.tolerance[:] = max(EXACT, design.constraints.tolerance)
        self.undetermined: dict[Place, Array] = {}
        self.warnings: dict[int, Held] = {}
        self.solved: ProgressCount | None = None
        self._progress = progress
        self._collinear: dict[int, dict[int, Array]] = {}
        self._confined: dict[int, Array] = {}
        self._dependence: dict[Place, Dependence] = {}

    @property
    @abstractmethod
    def needs_variances(self) -> bool:
        """A model that only predicts may need none."""

    @abstractmethod
    def keep_errors(
        self, route: Route, fits: Array, smoother: Smoother, served: ServedFits
    ) -> None:
        """Keep whatever this kind of model needs for its intervals and tests.

        The ``fits`` are those ``served``: the smoother's anchors, and then their borrowers.
        """

    def infer(
        self,
        route: Route,
        anchors: Array,
        borrowers: Array,
        local: LocalProblem | None,
        smoother: Smoother | None,
    ) -> None:
        """``local`` is None if the fits rest on no rows. The anchors' ``smoother`` may be known."""
        batch = route.batch
        fits = np.concatenate([anchors, borrowers])
        if len(borrowers) and not self.settings.lends_errors:
            anchors = fits
            borrowers = fits[:0]
            smoother = None
        self._keep_solutions(batch, fits)
        if local is not None:
            self._keep_rows(route, fits)
            if self.needs_variances:
                smoother = smoother or local.smoother(batch, anchors)
                served = ServedFits.of(smoother.model, batch, anchors, borrowers)
                self._keep_variances(batch, anchors, smoother)
                if len(borrowers):
                    self._lend_variances(batch, fits, served.scales)
                at = (batch.points[fits], batch.numbers[fits])
                self.arrays.n_zero[at] = count_ties(smoother.model, served)
                self.keep_errors(route, fits, smoother, served)
        batch.release(fits)
        if self.solved is not None:
            self.solved.advance(len(fits))

    def _keep_solutions(self, batch: Batch, fits: Array) -> None:
        arrays = self.arrays
        at = (batch.points[fits], batch.numbers[fits])
        optima = [batch.optimum(fit) for fit in fits.tolist()]
        arrays.coefs[at] = [optimum.coef for optimum in optima]
        arrays.smoothing[at] = batch.smoothing[fits]
        arrays.objective[at] = [optimum.objective for optimum in optima]
        arrays.duality_gap[at] = [optimum.relative_gap for optimum in optima]
        arrays.n_iter[at] = [optimum.n_iter for optimum in optima]
        arrays.resolution[at] = [optimum.resolution for optimum in optima]
        arrays.n_rows[at] = self.n_fitted[at[0]]
        if self._progress.verbose:
            for quantile, gap in zip(batch.quantiles[fits], arrays.duality_gap[at], strict=True):
                self._progress.say(f"fitted quantile {quantile:g}, duality gap {gap:.1e}")

    def _keep_rows(self, route: Route, fits: Array) -> None:
        """What the rows leave undetermined. Until the variances show their rank, it is full."""
        batch = route.batch
        at = (batch.points[fits], batch.numbers[fits])
        self.arrays.n_fitted[at] = self.n_fitted[at[0]]
        self.arrays.rank[at] = self.design.size
        for fit, place in zip(fits.tolist(), places_of(batch, fits), strict=True):
            if batch.optimum(fit).undetermined.size:
                self.undetermined[place] = batch.optimum(fit).undetermined
            if route.collinear(fit).size:
                self._collinear.setdefault(place[0], {})[place[1]] = route.collinear(fit)
            scores = batch.scores[fit]
            if scores is not None and place[1] == route.leader:
                self._confined[place[0]] = scores.confined

    def _keep_variances(self, batch: Batch, fits: Array, smoother: Smoother) -> None:
        arrays = self.arrays
        model = smoother.model
        at = (batch.points[fits], batch.numbers[fits])
        places = places_of(batch, fits)
        arrays.df[at] = degrees_of_freedom(smoother)
        arrays.n_rows[at] = model.workspace.n_rows
        arrays.rank[at] = model.workspace.white.rank
        arrays.widening[at] = widening_of(smoother)
        for place, variance in zip(places, model.dependent, strict=True):
            if variance is not None:
                self._dependence[place] = variance.described
                arrays.error_df[place] = variance.described.df
                arrays.max_lag[place] = variance.described.max_lag
        if self.settings.intervals:
            free = without_intervals(smoother, batch.optimum(fits[0]).undetermined)
            for place, directions in zip(places, free, strict=True):
                if directions.size:
                    self.undetermined[place] = directions

    def _lend_variances(self, batch: Batch, fits: Array, scales: Array) -> None:
        arrays = self.arrays
        at = (batch.points[fits], batch.numbers[fits])
        at_anchors = (batch.points[fits], batch.numbers[batch.anchors[fits]])
        for figure in LENT:
            values = getattr(arrays, figure)
            values[at] = values[at_anchors]
        arrays.error_scale[at] = scales
        if self.undetermined:
            pairs = zip(places_of(batch, fits), places_of(batch, batch.anchors[fits]), strict=True)
            for place, of_anchor in pairs:
                if of_anchor in self.undetermined:
                    self.undetermined[place] = self.undetermined[of_anchor]

    def conclude(self, route: Route) -> None:
        """Once a batch is done, note the warnings that each of its points calls for."""
        batch = route.batch
        for fits in batch.by_point(batch.every_fit):
            point = int(batch.points[fits[0]])
            findings = cautions.Findings(
                at_rough_edge=batch.at_rough_edge[fits],
                collinear=self._collinear.pop(point, {}),
                unsettled=[int(batch.numbers[fit]) for fit in sorted(route.unsettled)],
                confined=self._confined.get(point),
            )
            of_point = replace(self.arrays.at(point), dependence=self.dependence(point))
            with holding_warnings() as held:
                cautions.warn_of_fits(of_point, findings, self.design, route.settings)
            self.warnings.setdefault(point, []).extend(held)

    def dependence(self, point: int) -> Dependence | None:
        """As one of the point's fits describes it. They differ only in their df and their lag."""
        for number in range(len(self.settings.quantiles)):
            if (point, number) in self._dependence:
                return self._dependence[point, number]
        return None

    def fits(self, anchor_errors: Array) -> Fits:
        """All of them, once every point is done."""
        undetermined = padded_stack(self.undetermined, self.arrays.coefs.shape, 0)
        dependence = self._dependence[min(self._dependence)] if self._dependence else None
        return replace(
            self.arrays,
            anchor_errors=anchor_errors,
            undetermined=undetermined,
            dependence=dependence,
        )
