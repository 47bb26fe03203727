"""The fits that are made together: each quantile, at each of some points of the response."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum
from fqrc._statistics.dependence import ScoreRequest, ScoreSums
from fqrc._types import Array


class Trace(NamedTuple):
    """The criterion over one penalty's candidates."""

    values: Array
    criterion: Array


class Errors(NamedTuple):
    """A fit's residuals in units of their scale, with 0 for a row on the fit; and their weights."""

    values: Array
    weights: Array


class Batch:
    """All that is known of the fits so far. Every attribute but ``design`` has an entry a fit.

    A step of the method works on some of the fits, which it names by an array of their numbers.
    One response a row is a response with one point.
    """

    def __init__(
        self, design: Design, points: Sequence[int], quantiles: Sequence[float], anchor_of: Array
    ) -> None:
        self.design = design
        self._n_quantiles = len(quantiles)
        self.points = np.repeat(points, len(quantiles))
        self.numbers = np.tile(np.arange(len(quantiles)), len(points))
        self.quantiles = np.array(quantiles)[self.numbers]
        count = len(self.points)

        # The fit from which each borrows its statistics, which may be itself; see anchors.py.
        # ``over_anchor`` is its share of the leader's λ, over that fit's.
        self.anchors = self.every_fit - self.numbers + anchor_of[self.numbers]
        self.is_anchor = self.anchors == self.every_fit
        self.over_anchor = np.ones(count)

        # λ has a column for each of the design's parts. Those that are undecided are for the fit's
        # own data to choose, and are 1 at first. A fit that is following has taken its leader's.
        given = design.smoothing(self.points, self.numbers)
        self.undecided = np.isnan(given)
        self.smoothing = np.where(self.undecided, 1.0, given)
        self.following = np.zeros(count, dtype=bool)
        self.at_rough_edge = np.zeros(given.shape, dtype=bool)
        self.traces: list[dict[int, Trace]] = [{} for _ in range(count)]

        # The last solution, and whether it is the finished one under the present λ. Before the
        # first, ``starts`` may hold another fit's coefficients.
        self.optima: list[Optimum | None] = [None] * count
        self.finished = np.zeros(count, dtype=bool)
        self.starts: list[Array | None] = [None] * count
        # The fits that go on with a chain that the solver began, as a borrower does.
        self.continued = ~self.is_anchor

        # H in the workspace's white coordinates, if a fit close to the present one gave it.
        self.hessians: list[Array | None] = [None] * count
        # The errors at which a fit last chose its λ, and the sums of dependent rows' scores.
        self.errors: list[Errors | None] = [None] * count
        self.scores: list[ScoreSums | None] = [None] * count

    @property
    def every_fit(self) -> Array:
        return np.arange(len(self.points))

    def borrowers_of(self, anchors: Array) -> Array:
        """In the order in which those anchors go along τ."""
        if self.is_anchor.all():
            return anchors[:0]
        found = []
        for run in self.by_point(anchors):
            fits = self.at_point_of(run[0])
            served = (self.anchors[fits, None] == run).any(axis=1)
            borrowers = fits[served & ~self.is_anchor[fits]]
            rising = borrowers[np.argsort(self.quantiles[borrowers])]
            falls = self.quantiles[run[0]] > self.quantiles[run[-1]]
            found.append(rising[::-1] if falls else rising)
        return np.concatenate(found)

    def continue_from(self, earlier: Array, point: int) -> None:
        """Start a point's fits from earlier coefficients, by point and quantile, if they suit."""
        if earlier.shape[2] != self.design.size:
            return
        fits = np.flatnonzero(self.points == point)
        for fit, coef in zip(fits.tolist(), earlier[point], strict=True):
            self.starts[fit] = coef
        self.continued[fits] = True

    def penalty(self, fit: int) -> Penalty:
        return self.design.penalty(self.smoothing[fit])

    def optimum(self, fit: int) -> Optimum:
        found = self.optima[fit]
        assert found is not None
        return found

    def keep(self, fits: Array, optima: Sequence[Optimum], finished: bool) -> None:
        for fit, optimum in zip(fits.tolist(), optima, strict=True):
            self.optima[fit] = optimum
            self.starts[fit] = optimum.coef
        self.finished[fits] = finished
        self.continued[fits] |= finished

    def forget_rows(self, fit: int) -> None:
        """The fit is to rest on other rows, for which its H and its scores mean nothing."""
        self.hessians[fit] = None
        self.scores[fit] = None
        self.finished[fit] = False
        self.continued[fit] = False

    def release(self, fits: Array) -> None:
        """Let go of what is as long as the rows, once the fits' results are kept."""
        for fit in fits.tolist():
            self.optima[fit] = None
            self.hessians[fit] = None
            self.errors[fit] = None
            self.scores[fit] = None
            self.traces[fit] = {}

    def at_point_of(self, fit: int) -> Array:
        """All the fits of the point that this one is of."""
        first = fit - self.numbers[fit]
        return np.arange(first, first + self._n_quantiles)

    def score_request(self, fit: int) -> ScoreRequest:
        """For the scores at its last solution."""
        optimum = self.optimum(fit)
        return ScoreRequest(
            point=int(self.points[fit]),
            quantile=float(self.quantiles[fit]),
            coef=optimum.coef,
            resolution=optimum.resolution,
            penalty=self.penalty(fit),
        )

    def by_point(self, fits: Array) -> list[Array]:
        """These fits, cut wherever the point changes."""
        points = self.points[fits]
        if points[0] == points[-1]:
            return [fits]
        return np.split(fits, np.flatnonzero(np.diff(points)) + 1)
