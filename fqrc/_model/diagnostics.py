"""What a diagnostic plot shows of some rows, in two passes that keep only a few of them.

The first pass takes a sample, which is drawn as dots, and which sets the bins of each covariate.
The second counts all the responses below each quantile in each bin, and finds the rows whose fit is
least certain. If y is a curve, its points are pooled.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._model.covariates import Covariate, CovariateTable
from fqrc._model.losses import no_rows
from fqrc._model.model import ScalarModel
from fqrc._model.point import PointModel
from fqrc._model.prediction import CHUNK_CELLS
from fqrc._model.profile import Profile
from fqrc._rows.block import Block
from fqrc._rows.source import Rows, spread
from fqrc._types import Array

# So many dots show a cloud's shape. More would only blacken it.
SAMPLE_ROWS = 3000
# A sample of curves has at most so many values in all.
SAMPLE_CELLS = 2**18
# A covariate has at most so many bins, and fewer if they would have under so many rows each.
MOST_BINS = 10
BIN_ROWS = 40
# Three bins can still show a bend.
FEWEST_BINS = 3
# So many of the rows with the largest standard errors are kept, whether or not they are sampled.
EXTREME_ROWS = 200
# And so many of the responses that lie farthest from their prediction.
WORST_MISSES = 20


class Sample(NamedTuple):
    """``observed`` is on the fitted scale, with a column a point, and NaN at a gap.

    ``positions`` have a further axis, for the fitted value and then each covariate.
    """

    observed: Array
    positions: Array


class Uncertainty(NamedTuple):
    """Some rows' numbers, and the standard errors of their middle quantile."""

    rows: Array
    errors: Array

    @classmethod
    def join(cls, parts: list["Uncertainty"]) -> "Uncertainty":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def largest(self) -> "Uncertainty":
        order = np.argsort(-self.errors, kind="stable")[:EXTREME_ROWS]
        return Uncertainty(self.rows[order], self.errors[order])


def _worst(misses: Array) -> Array:
    """Of rows that hold a prediction and a response. A gap is no miss."""
    distances = np.abs(misses[:, 1] - misses[:, 0])
    known = np.flatnonzero(np.isfinite(distances))
    return misses[known[np.argsort(-distances[known], kind="stable")[:WORST_MISSES]]]


class Shares(NamedTuple):
    """For each bin that has rows: its mean position, and its share below each quantile.

    ``n_rows`` is the number of independent rows of equal weight whose share would be as precise.
    """

    positions: Array
    below: Array
    n_rows: Array


class _BinSums:
    """Weighted sums over the rows of each of one covariate's bins.

    A quantile is right if τ lies between the share under it and the share on or under it. So ties
    are split in τ's favour. Rows whose quantile is on a bound are kept apart from the others, whose
    misfit their many ties would hide.
    """

    def __init__(self, n_bins: int, n_quantiles: int) -> None:
        self.weight = np.zeros(n_bins)
        self.squares = np.zeros(n_bins)
        self.position = np.zeros(n_bins)
        # By bin, by the rows inside the bounds and on them, by the sums of _sides, and by quantile.
        self.sides = np.zeros((n_bins, 2, 3, n_quantiles))

    def add(self, other: "_BinSums") -> None:
        self.weight += other.weight
        self.squares += other.squares
        self.position += other.position
        self.sides += other.sides

    def shares(self, quantiles: Array) -> Shares:
        used = self.weight > 0
        weight = self.weight[used]
        every, under, on_or_under = np.moveaxis(self.sides[used], 2, 0)
        below = np.clip(quantiles * every, under, on_or_under).sum(axis=1)
        return Shares(
            positions=self.position[used] / weight,
            below=below / weight[:, None],
            n_rows=weight**2 / self.squares[used],
        )


class _Counts(NamedTuple):
    """What the second pass finds in some rows. There are ``sums`` for each covariate."""

    sums: list[_BinSums]
    extremes: Uncertainty
    misses: Array

    @classmethod
    def join(cls, parts: list["_Counts"]) -> "_Counts":
        """The first part's sums are added to."""
        totals = parts[0].sums
        for part in parts[1:]:
            for total, own in zip(totals, part.sums, strict=True):
                total.add(own)
        extremes = Uncertainty.join([part.extremes for part in parts]).largest()
        return cls(totals, extremes, _worst(np.concatenate([part.misses for part in parts])))


def _sides(model: PointModel, y: Array, latent: Array) -> Array:
    """For each row, in the layout of ``_BinSums.sides``: 1, if y is under, if it is on or under."""
    residuals = y[:, None] - model.response.clipped(latent)
    under = residuals < -model.resolution
    on_or_under = residuals <= model.resolution
    counts = np.stack([np.ones_like(under), under, on_or_under], axis=1)
    inside = model.response.is_inside(latent)[:, None]
    return np.stack([counts & inside, counts & ~inside], axis=1)


def _edges(values: Array, count: int) -> Array:
    """Between so many bins of about equal numbers. Equal values share a bin."""
    distinct = np.unique(values)
    between = (distinct[1:] + distinct[:-1]) / 2
    if len(distinct) <= count:
        return between
    wanted = np.quantile(values, np.arange(1, count) / count)
    return between[np.unique(between.searchsorted(wanted).clip(max=len(between) - 1))]


class _Reader(NamedTuple):
    """The tasks of both passes. ``shown`` holds the numbers of the quantiles that are counted."""

    operator: Operator
    columns: Array
    points: list[PointModel]
    covariates: list[Covariate]
    middle: int
    shown: list[int]

    def _at_point(self, point: int, table: Array) -> tuple[Array, Array]:
        """The latent quantiles; and a column for the fitted value, and then for each covariate."""
        model = self.points[point]
        latent = model.rearrange(table[:, self.columns[point]] @ model.coefs)
        positions = [model.response.clipped(latent[:, self.middle])]
        for covariate in self.covariates:
            values = table @ covariate.weights[point]
            if covariate.picture.periodic:
                start, end = covariate.picture.values[[0, -1]]
                values = start + (values - start) % (end - start)
            positions.append(values)
        return latent, np.column_stack(positions)

    def _observed(self, block: Block, index: Array) -> Array:
        y = block.response[index].reshape(len(index), len(self.points))
        return self.points[0].response.latent(y)

    def _uncertainty(self, block: Block, index: Array, table: Array) -> Uncertainty:
        """Over a curve's points, it is the root mean square. A fit with no errors is left out."""
        total = np.zeros(len(index))
        n_fits = 0
        for model, columns in zip(self.points, self.columns, strict=True):
            if not (model.at_bound[self.middle] or model.fits.lack_rows[0, self.middle]):
                total += model.fits.each()[self.middle].standard_errors(table[:, columns]) ** 2
                n_fits += 1
        return Uncertainty(block.offset + index, np.sqrt(total / max(n_fits, 1)))

    def _counted(self, block: Block) -> Array:
        """The rows that have weight, and some response."""
        gaps = np.isnan(block.response).reshape(block.n_rows, -1)
        return np.flatnonzero((block.counted > 0) & ~gaps.all(axis=1))

    def sample(self, share: float, block: Block) -> tuple[Sample, Uncertainty]:
        self.points[0].response.check_bounds(block)
        counted = self._counted(block)
        rng = np.random.default_rng(block.offset)
        index = counted[spread(len(counted), math.ceil(share * block.n_rows), rng)]
        table = block.predict(self.operator, index)
        positions = [self._at_point(point, table)[1] for point in range(len(self.points))]
        sample = Sample(self._observed(block, index), np.stack(positions, axis=1))
        return sample, self._uncertainty(block, index, table)

    def _count_rows(self, edges: list[Array], block: Block, index: Array) -> _Counts:
        sums = [_BinSums(len(between) + 1, len(self.shown)) for between in edges]
        table = block.predict(self.operator, index)
        observed = self._observed(block, index)
        misses = []
        every_row = np.arange(len(index))
        # A curve's points in one bin are taken as one row, since they may rise and fall together.
        in_bins = [np.zeros((len(index), len(own.weight))) for own in sums]
        for point, model in enumerate(self.points):
            y = observed[:, point]
            weights = block.counted[index] * ~np.isnan(y)
            latent, positions = self._at_point(point, table)
            misses.append(np.column_stack([positions[:, 0], y]))
            sides = _sides(model, y, latent[:, self.shown]).reshape(len(index), -1).astype(float)
            for own, between, values, total in zip(sums, edges, positions.T, in_bins, strict=True):
                in_bin = np.zeros_like(total)
                in_bin[every_row, between.searchsorted(values)] = weights
                own.sides += (in_bin.T @ sides).reshape(own.sides.shape)
                own.position += values @ in_bin
                total += in_bin
        for own, total in zip(sums, in_bins, strict=True):
            own.weight += total.sum(axis=0)
            own.squares += np.square(total).sum(axis=0)
        extremes = self._uncertainty(block, index, table).largest()
        return _Counts(sums, extremes, _worst(np.concatenate(misses)))

    def count_block(self, edges: list[Array], block: Block) -> _Counts | None:
        """None if no row counts."""
        counted = self._counted(block)
        width = self.operator.matrix.shape[1] + len(self.points) + len(self.points[0].quantiles)
        width += sum(map(len, edges)) + self.points[0].fits.anchor_errors.shape[-1]
        step = max(1, CHUNK_CELLS // width)
        runs = [counted[start : start + step] for start in range(0, len(counted), step)]
        if not runs:
            return None
        return _Counts.join([self._count_rows(edges, block, index) for index in runs])


class Diagnostics(NamedTuple):
    """``shares`` are along the fitted value, and then along each of the ``covariates``.

    ``sampled`` is of the sample's rows, and ``extremes`` of the most uncertain of all, in order.
    Each row of ``misses`` has a prediction and a response, for those that lie farthest apart.
    """

    covariates: list[Covariate]
    sample: Sample
    shares: list[Shares]
    sampled: Uncertainty
    extremes: Uncertainty
    misses: Array


def _all_edges(covariates: list[Covariate], sample: Sample, n_rows: int) -> list[Array]:
    count = int(np.clip(n_rows // BIN_ROWS, FEWEST_BINS, MOST_BINS))
    fitted, *others = sample.positions[~np.isnan(sample.observed)].T
    edges = [_edges(fitted, count)]
    for covariate, values in zip(covariates, others, strict=True):
        if isinstance(covariate.picture.values, list):
            edges.append(np.arange(len(covariate.picture.values)) - 0.5)
        else:
            edges.append(_edges(values, covariate.most_bins or count))
    return edges


def diagnose(
    model: ScalarModel | Profile, rows: Rows, middle: int, shown: list[int]
) -> Diagnostics:
    """``middle`` is the number of the quantile that stands for the fitted value."""
    if not rows.n_rows:
        raise no_rows()
    described = CovariateTable(model, middle)
    covariates = described.listed()
    reader = _Reader(
        described.operator(), described.columns, model.points, covariates, middle, shown
    )
    share = min(SAMPLE_ROWS, SAMPLE_CELLS / model.n_points) / rows.n_rows
    samples, sampled = zip(*rows.map("sampling", partial(reader.sample, share)), strict=True)
    sample = Sample(*map(np.concatenate, zip(*samples, strict=True)))
    if not len(sample.observed):
        raise no_rows()
    edges = _all_edges(covariates, sample, rows.n_weighted)
    by_block = rows.map("counting by bin", partial(reader.count_block, edges))
    counts = _Counts.join([found for found in by_block if found is not None])
    rows.conclude()
    return Diagnostics(
        covariates=covariates,
        sample=sample,
        shares=[total.shares(model.quantiles[shown]) for total in counts.sums],
        sampled=Uncertainty.join(list(sampled)),
        extremes=counts.extremes,
        misses=counts.misses,
    )
