"""Each fit's errors as draws, whose products give the covariance between points.

A curve's errors are correlated along it, and the rows' scores show how. They are summed into
buckets with random signs, in the same way at every point. Buckets alone would give each point's own
covariance only roughly, so they are then moved as little as makes it the working model's.
"""

import math
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._inputs.tags import scramble
from fqrc._profiles.common import CommonRows
from fqrc._statistics.cells import add_by
from fqrc._statistics.dependence import ScoreSums, Variance
from fqrc._statistics.working import WorkingModel
from fqrc._types import Array

# So many buckets give a standard error to 4%.
BUCKETS = 256
# There are fewer if all the draws would not fit in so many cells, which bounds the memory.
DRAW_CELLS = 2**24
# But never fewer than this, which gives a standard error to 9%.
MIN_BUCKETS = 64
# Matching weakens the correlation between points by about the coefficients over twice the buckets.
# So there are this many buckets for each coefficient, if there is room.
BUCKETS_PER_COEFFICIENT = 4
# With fewer for each than this, only the draws' total variance is matched.
LEAST_PER_COEFFICIENT = 2
# A direction with this share of the draws' largest variance is one that they lack.
LACKING = 1e-12


def bucket_count(n_fits: int, size: int) -> int:
    wanted = max(BUCKETS, BUCKETS_PER_COEFFICIENT * size)
    room = DRAW_CELLS // (n_fits * size)
    return max(MIN_BUCKETS, min(wanted, room))


class MultiplierBootstrap(NamedTuple):
    """Rows that stand for all, dealt into buckets, each with its random multiplier.

    The arrays have axes for the buckets and their rows; ``responses`` then has the points.
    A multiplier is the root of its row's variance, with a random sign.
    """

    common: CommonRows
    design: Array
    responses: Array
    multipliers: Array

    @classmethod
    def of(cls, common: CommonRows, n_buckets: int) -> "MultiplierBootstrap":
        sample = common.sample
        rng = np.random.default_rng(0)
        n_rows = len(sample.weights)
        depth = math.ceil(n_rows / n_buckets)
        places = rng.permutation(depth * n_buckets).reshape(depth, n_buckets).T
        if depth == 1:
            places = np.sort(places, axis=0)
        # The spare places repeat the last row, with a multiplier of 0.
        rows = np.minimum(places, n_rows - 1)
        signs = rng.choice([-1, 1], rows.shape) * (places < n_rows)
        return cls(
            common=common,
            design=sample.design[rows],
            responses=sample.response[rows],
            multipliers=signs * np.sqrt(sample.variances)[rows],
        )

    @property
    def n_buckets(self) -> int:
        return len(self.design)

    def scores(self, points: Array, model: WorkingModel) -> Array:
        """Shape (fits, buckets, coefficients), for fits at these points, which have one design.

        A row on a fit counts as half below it.
        """
        design = self.design[..., self.common.columns[points[0]]]
        y = self.responses[..., points]
        fitted = (design.reshape(-1, design.shape[-1]) @ model.coefs.T).reshape(y.shape)
        margins = model.resolutions
        below = (y < fitted - margins) * 0.5 + (y <= fitted + margins) * 0.5
        slopes = (model.quantiles - below) * (self.multipliers[..., None] * ~np.isnan(y))
        if self.common.response.is_bounded:
            slopes *= self.common.response.is_inside(fitted)
        return (slopes.mT @ design).swapaxes(0, 1)


def _by_label(labels: Array, rows: Array, n_buckets: int) -> Array:
    """By their labels, as a gap in y may leave a group or a time out of one point's table."""
    bits = scramble(scramble(labels + np.uint64(1)))
    signs = np.where(bits >> np.uint64(63), -1.0, 1.0)
    buckets = (bits % np.uint64(n_buckets)).astype(np.intp)
    return add_by(buckets, rows * signs[:, None], n_buckets)


def _dependent_scores(scores: ScoreSums, variance: Variance, n_buckets: int) -> Array:
    by_group, by_time, lag = variance.series
    total = np.zeros((n_buckets, len(variance.back)))
    if scores.groups and by_group is not None:
        total += _by_label(scores.groups.labels, by_group, n_buckets)
    if scores.times and by_time is not None:
        windows = scores.times.windowed(by_time, lag or 0)
        total += _by_label(scores.times.labels, windows, n_buckets)
    return total @ variance.back


def _matched(draws: Array, roots: Array) -> Array:
    """For each fit, the rows nearest to the draws whose Gram matrix is that of the root."""
    _, n_buckets, size = draws.shape
    if size > 0 and n_buckets >= LEAST_PER_COEFFICIENT * size:
        # Orthogonal Procrustes: the draws' polar factor, times the root.
        turned = draws @ roots.mT
        values, axes = np.linalg.eigh(turned.mT @ turned)
        seen = values > LACKING * values[:, -1:]
        weights = np.divide(1, np.sqrt(np.abs(values)), out=np.zeros_like(values), where=seen)
        draws = turned @ ((axes * weights[:, None]) @ axes.mT @ roots)
    has = np.square(draws).sum(axis=(1, 2), keepdims=True)
    wanted = np.square(roots).sum(axis=(1, 2), keepdims=True)
    return draws * np.sqrt(np.divide(wanted, has, out=np.zeros_like(has), where=has > 0))


def score_draws(model: WorkingModel, of_rows: Array, summed: list[ScoreSums | None]) -> Array:
    """In white coordinates. ``of_rows`` are the bootstrap's, and ``summed`` dependent rows'."""
    whitening = model.workspace.white.transform @ model.axes
    rank = model.workspace.white.rank
    roots = model.variance_roots @ model.axes
    if not any(model.dependent):
        return _matched(of_rows @ whitening, roots) @ model.hessian_roots
    cells = np.zeros_like(of_rows)
    for k, (scores, variance) in enumerate(zip(summed, model.dependent, strict=True)):
        if scores and variance:
            cells[k] = _dependent_scores(scores, variance, len(cells[k]))
    draws = _matched(cells @ whitening, roots[:, :rank])
    if roots.shape[1] > rank:
        # The rest is the noise of drawing rows.
        draws += _matched(of_rows @ whitening, roots[:, rank:])
    return draws @ model.hessian_roots


def prior_normals(design: Design, n_buckets: int) -> dict[int, Array]:
    """For each chosen λ, draws of its penalty's gradient at a truth that the penalty expects.

    The bias of smoothing in t is itself smooth in s, so all the points are given the same.
    """
    rng = np.random.default_rng(1)
    gradients = {}
    for number in design.tuned:
        part = design.parts[number]
        normals = rng.normal(0, n_buckets**-0.5, (part.rank, n_buckets))
        gradients[number] = part.penalty.root.T @ normals
    return gradients
