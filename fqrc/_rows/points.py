"""Each point of a response curve as rows with one response each, and a count of those."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._rows.block import Block, Targets
from fqrc._rows.passes import Pass, Passes, Task
from fqrc._rows.projection import Projected, Projection, targets_at
from fqrc._rows.reading import Reading
from fqrc._rows.source import Rows
from fqrc._rows.view import View
from fqrc._types import Array

# Points that share a pass each have a copy of their responses. Past so many, sharing gains little.
POINTS_A_PASS = 32


class Census(NamedTuple):
    """For each point: the rows that count there, and the least and the greatest of their y.

    ``complete`` marks the points that have no gap in any row, whether it counts or not.
    """

    counts: Array
    lows: Array
    highs: Array
    complete: Array


def _down_columns(extreme: np.ufunc, values: Array, initial: float) -> Array:
    """The ``extreme`` of each column. NumPy is slow on short rows, so it gets long runs of them."""
    length = math.isqrt(len(values))
    in_runs, left_over = np.split(values, [length**2])
    runs = in_runs.reshape(length, length, values.shape[1])
    candidates = np.vstack([extreme.reduce(runs, initial=initial), left_over])
    return np.asarray(extreme.reduce(candidates, initial=initial))


def _census(check: Task | None, block: Block) -> Census:
    if check:
        check(block)
    values = block.response
    lows = _down_columns(np.minimum, values, np.inf)
    complete = ~np.isnan(lows)
    if block.weights is not None or block.drops:
        values = values[block.counted > 0]
        lows = _down_columns(np.minimum, values, np.inf)
    highs = _down_columns(np.maximum, values, -np.inf)
    counts = np.full(len(lows), len(values))
    gaps = np.isnan(lows)
    if gaps.any():
        values = values[:, gaps]
        counts[gaps] -= np.isnan(values).sum(axis=0)
        lows[gaps] = np.fmin.reduce(values, axis=0, initial=np.inf)
        highs[gaps] = np.fmax.reduce(values, axis=0, initial=-np.inf)
    return Census(counts, lows, highs, complete)


def take_census(rows: Rows, check: Task | None = None) -> Passes[Census]:
    """``check`` is run on every block too."""
    parts = yield Pass.over(rows, "counting the responses", partial(_census, check))
    counts, lows, highs, complete = map(np.array, zip(*parts, strict=True))
    return Census(counts.sum(axis=0), lows.min(axis=0), highs.max(axis=0), complete.min(axis=0))


class Points(NamedTuple):
    """How some points see a block. ``known`` keeps their targets, for data in memory."""

    projection: Projection
    known: dict[int, dict[int, Targets]] | None

    @classmethod
    def of(cls, rows: Rows, projection: Projection) -> "Points":
        return cls(projection, None if rows.stored else {})

    def blocks(self, block: Block, points: Sequence[int]) -> dict[int, Block]:
        """These points' views of a block, which share one projection of it."""
        targets = {} if self.known is None else self.known.setdefault(block.offset, {})
        new = [point for point in points if point not in targets]
        if new:
            targets |= targets_at(block, new)
        projected = Projected(block, self.projection)
        return {point: projected.at(point, targets[point]) for point in points}


def _at_point(points: Points, point: int, block: Block) -> Block:
    return points.blocks(block, [point])[point]


class PointRows(View):
    """One point's features and response, in the ``count`` rows that have one."""

    def __init__(self, source: Rows, points: Points, point: int, count: int) -> None:
        super().__init__(source, partial(_at_point, points, point))
        self.points = points
        self.point = point
        n_features = points.projection.columns.shape[1]
        self.reading = Reading(np.arange(n_features), n_jobs=source.reading.n_jobs)
        self.n_weighted = count
        self.n_usable = source.n_usable if count == source.n_weighted else count

    def conclude(self) -> None:
        """That is done once for all the points, through their source."""


@contextmanager
def naming_point(point: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In y's column {point}: {error}") from error
