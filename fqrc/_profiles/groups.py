"""Sort a curve's points into groups that have one design, and fit them in shared passes.

Points have the same design unless a Concurrent, their gaps, their bounds or their own subsample
give them different ones. A group's design is factorised once.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting.groups import fit_group, merges_copies
from fqrc._fitting.methods import Method
from fqrc._fitting.routes.route import Group
from fqrc._fitting.settings import Settings
from fqrc._model.response import Response
from fqrc._profiles.common import CommonRows
from fqrc._profiles.gaps import warn_of_few_labels
from fqrc._profiles.results import CurveResults
from fqrc._rows.passes import Passes, run
from fqrc._rows.points import POINTS_A_PASS, Census, PointRows, Points, naming_point
from fqrc._rows.projection import Projection
from fqrc._rows.source import Rows
from fqrc._rows.together import together
from fqrc._sampling.sample import has_repeats, row_keys
from fqrc._statistics.dependence import ScoreRequest, ScoreSums, scores_at
from fqrc._types import Array
from fqrc._warnings import holding_warnings

# These methods' probabilities depend on y, so each point draws its own rows.
OWN_SUBSAMPLE = ("faopt", "two-step")
# A fit in passes holds about this many times d² values. Those that share a pass hold no more than
# the second number in all.
HELD_PER_SQUARE = 70
HELD_CELLS = 2**25


def share_their_rows(method: Method) -> bool:
    """Whether all the points fit one sample in memory."""
    return not method.tall and method.name not in OWN_SUBSAMPLE


def _scores_by_point(
    source: Rows,
    rows_at: dict[int, PointRows],
    design: Design,
    max_lag: int | None,
    requests: list[ScoreRequest],
) -> Passes[list[ScoreSums]]:
    """Each point has its own sums, and all are made in one pass."""
    asked: dict[int, list[ScoreRequest]] = {}
    for request in requests:
        asked.setdefault(request.point, []).append(request)
    jobs = [scores_at(rows_at[k], design.operator, max_lag, own) for k, own in asked.items()]
    found = dict(zip(asked, map(iter, (yield from together(source, jobs))), strict=True))
    return [next(found[request.point]) for request in requests]


@dataclass(frozen=True)
class PointFitter:
    """``whole`` reads the ``rows``, and has every point's columns. ``sparse`` points lack rows."""

    rows: Rows
    whole: Design
    projection: Projection
    common: CommonRows
    census: Census
    sparse: Array
    method: Method
    settings: Settings
    response: Response
    results: CurveResults

    def fit(self, points: list[int]) -> None:
        seed = int(self.settings.rng.integers(2**63))
        for groups in self._waves(self._by_design(points)):
            views = Points.of(self.rows, self.projection)
            run(together(self.rows, [self._fit_despite_gaps(views, seed, each) for each in groups]))

    def _each_has_its_own_design(self) -> bool:
        design = self.common.design
        if self.whole.size > design.size or self.response.is_bounded:
            return True
        if not share_their_rows(self.method):
            return not self.method.tall
        sample = self.common.sample
        merges = merges_copies(sample, bool(design.tuned), bool(self.rows.tag_names))
        # Which rows are copies then depends on y.
        return merges and has_repeats(row_keys(sample.design))

    def _by_design(self, points: list[int]) -> list[list[int]]:
        if self._each_has_its_own_design():
            return [[point] for point in points]
        groups: dict[object, list[int]] = {}
        for point in points:
            key: object = point
            if self.census.complete[point]:
                key = "no gaps"
            elif share_their_rows(self.method) and not (self.sparse[point] or self.rows.tag_names):
                key = np.isnan(self.common.sample.response[:, point]).tobytes()
            groups.setdefault(key, []).append(point)
        return list(groups.values())

    def _waves(self, groups: list[list[int]]) -> list[list[list[int]]]:
        """The groups of a wave are fitted side by side, and share their passes."""
        if share_their_rows(self.method) and not self.rows.tag_names:
            # They make no pass. A large group keeps the threads busy by itself.
            large = [[group] for group in groups if len(group) > 2]
            return [*large, [group for group in groups if len(group) <= 2]]
        held = len(self.settings.quantiles) * HELD_PER_SQUARE * self.common.design.size**2
        most = int(np.clip(HELD_CELLS // held, 1, POINTS_A_PASS))
        waves: list[list[list[int]]] = []
        room = 0
        for group in groups:
            for piece in np.array_split(group, -(-len(group) // most)):
                if len(piece) > room:
                    waves.append([])
                    room = most
                waves[-1].append(piece.tolist())
                room -= len(piece)
        return waves

    def _fit_despite_gaps(self, views: Points, seed: int, points: list[int]) -> Passes[None]:
        """A point that gaps have starved is fitted as if its rows were independent."""
        point = points[0]
        dependent = bool(self.rows.tag_names)
        has_gaps = self.census.counts[point] < self.census.counts.max()
        with naming_point(point):
            if not self.sparse[point]:
                try:
                    yield from self._fit(views, seed, points, dependent)
                    return
                except ValueError:
                    # If the groups or times were not the cause, the error comes again below.
                    if not (dependent and has_gaps):
                        raise
            yield from self._fit(views, seed, points, dependent=False)
        self.results.forget_errors(point)
        # Its own warnings would blame the terms for what the gaps did.
        with holding_warnings() as self.results.warnings[point]:
            if not self.sparse[point]:
                warn_of_few_labels(self.rows.tag_names)

    def _fit(self, views: Points, seed: int, points: list[int], dependent: bool) -> Passes[None]:
        design: Design = self.common.design
        settings = replace(self.settings, rng=np.random.default_rng(seed))
        counts = self.census.counts.tolist()
        rows_at = {point: PointRows(self.rows, views, point, counts[point]) for point in points}
        sum_scores = None
        if dependent:
            sum_scores = partial(_scores_by_point, self.rows, rows_at, design, settings.max_lag)

        rows: Rows = rows_at[points[0]]
        sample = None
        if share_their_rows(self.method):
            sample = self.common.at(points)
            share = len(sample.weights) / len(self.common.sample.weights)
            method = self.method._replace(n_fitted=max(1, round(share * self.method.n_fitted)))
        elif len(points) > 1:
            # One sweep of the table serves them all.
            method = self.method
            rows = self.rows
            design = self.whole
        else:
            method = Method.of(rows, design.size, settings)
            if not method.tall:
                sample, _ = yield from method.rows_to_fit(rows, design, settings, points[0])
                with holding_warnings() as self.results.warnings[points[0]]:
                    method.warn_of_draws(sample, design)

        self.results.n_fitted[points] = method.n_fitted
        group = Group(points, design, rows, sample, sum_scores)
        yield from fit_group(
            group, replace(settings, method=method.name), self.response, self.results
        )
