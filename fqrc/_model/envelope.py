"""Intervals that hold the whole of a new curve, by split conformal prediction.

The interval between the quantiles τ and 1 − τ is widened at every point by a margin times a scale.
Each held-out curve needs some least margin to lie inside, and the margin is an order statistic of
those. Offsets are not used, so that nothing else was learnt from these curves.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fqrc._model.calibration import HeldOut, check_count, residuals_of
from fqrc._model.point import PointModel
from fqrc._model.prediction import PerRow, Predictor
from fqrc._model.profile import Profile
from fqrc._model.ranks import conformal_ranks, conformal_values
from fqrc._rows.block import Block
from fqrc._rows.passes import run
from fqrc._rows.projection import Projected, Projection, targets_at
from fqrc._rows.source import Rows
from fqrc._types import Array

# A point's usual width counts as at least this share of the points' mean. Otherwise one where y is
# nearly always 0 would set the margin for all.
LEAST_WIDTH = 0.1
# Single floats, too, name the quantile that they round.
SAME_QUANTILE = 1e-7


class _Sides(NamedTuple):
    """One point's model, the numbers of pairs of its quantiles, and each pair's usual width."""

    predictor: Predictor
    lower: Array
    upper: Array
    usual: Array

    def of(self, latent: Array) -> tuple[Array, Array, Array]:
        """The ends, and the scale: this row's width plus the usual one."""
        low = latent[:, self.lower]
        high = latent[:, self.upper]
        return low, high, (high - low) * (self.usual > 0) + self.usual

    def margins_for(self, y: Array, latent: Array) -> Array:
        """The least that holds each row's y, which is a column, for each pair."""
        model = self.predictor.model
        low, high, scale = self.of(latent)
        below = -residuals_of(y, low, model.response)
        beyond = np.maximum(below, residuals_of(y, high, model.response))
        missed = np.where(beyond > model.resolution, np.inf, -np.inf)
        return np.divide(beyond, scale, out=missed, where=scale > 0)


def _sides(profile: Profile, lower: Array, upper: Array) -> list[_Sides]:
    usual = np.abs(profile.typical[:, upper] - profile.typical[:, lower])
    least = LEAST_WIDTH * usual.mean(axis=0)
    usual = np.maximum(usual, np.where(least > 0, least, 1.0)) * ~profile.constant[:, None]
    sides = []
    for model, widths in zip(profile.points, usual, strict=True):
        predictor = Predictor(replace(model, offsets=None))
        sides.append(_Sides(predictor, lower, upper, widths))
    return sides


def _needed(
    projection: Projection, points: list[_Sides], block: Block
) -> Iterator[tuple[Array, Array]]:
    """A gap needs no margin. Nor does a constant point, which no margin would widen."""
    response = points[0].predictor.model.response
    projected = Projected(block, projection)
    block.retarget(response.targets(block))
    needed = np.full((block.n_rows, len(points[0].usual)), -np.inf)
    for point, targets in targets_at(block, list(range(len(points)))).items():
        sides = points[point]
        seen = projected.at(point, targets)
        for rows, latent in sides.predictor.chunks(seen):
            margins = sides.margins_for(seen.response[rows, None], latent)
            margins[seen.counted[rows] == 0] = -np.inf
            needed[rows] = np.fmax(needed[rows], margins)
    used = (block.counted > 0) & ~np.isnan(block.response).all(axis=1)
    yield needed[used], block.counted[used]


def _pairs(quantiles: Array) -> tuple[Array, Array]:
    """The numbers of each τ under ½ whose 1 − τ was fitted too, and of that."""
    paired = np.abs(np.add.outer(quantiles, quantiles) - 1) <= 2 * SAME_QUANTILE
    lower, upper = np.nonzero(paired & (quantiles < 0.5 - SAME_QUANTILE)[:, None])
    return lower, upper


def fold_margins(profile: Profile, held_out: HeldOut) -> Array:
    """As ``margins``, from curves that are already predicted."""
    quantiles = profile.quantiles
    lower, upper = _pairs(quantiles)
    needed = np.full((len(held_out.y), len(lower)), -np.inf)
    for point, sides in enumerate(_sides(profile, lower, upper)):
        present = ~np.isnan(held_out.y[:, point])
        least = sides.margins_for(held_out.y[present, point, None], held_out.latent[present, point])
        needed[present] = np.fmax(needed[present], least)
    used = ~np.isnan(held_out.y).all(axis=1)
    found = np.full(len(quantiles), np.nan)
    levels = quantiles[upper] - quantiles[lower]
    found[lower] = conformal_values(needed[used], held_out.weights[used], levels)
    return found


def margins(profile: Profile, rows: Rows) -> Array:
    """For each quantile τ under ½ whose 1 − τ was fitted too; NaN for the others."""
    quantiles = profile.quantiles
    found = np.full(len(quantiles), np.nan)
    lower, upper = _pairs(quantiles)
    if len(lower):
        values = partial(_needed, profile.projection, _sides(profile, lower, upper))
        levels = quantiles[upper] - quantiles[lower]
        check = partial(check_count, quantiles)
        found[lower] = run(conformal_ranks(rows, values, levels, check))
    return found


def _ends(sides: _Sides, margin: float, block: Block) -> Array:
    runs = (sides.of(latent) for _, latent in sides.predictor.chunks(block))
    low, high, scale = map(np.concatenate, zip(*runs, strict=True))
    # A negative margin narrows the interval, at most to its middle.
    half = np.maximum((high - low) / 2 + max(margin, -1.0) * scale, 0)
    return sides.predictor.model.response.observed((low + high) / 2 + half * [-1, 1])


def envelope(profile: Profile, rows: Rows, lower: int, upper: int) -> Any:
    """Shape (rows, points, 2), about the quantiles of these numbers."""
    if profile.margins is None:
        raise ValueError(
            "simultaneous=True needs held-out curves to set the interval's width, but the model "
            "is not calibrated. Call calibrate(X, Y) first."
        )
    margin = float(profile.margins[lower])
    if margin == np.inf:
        raise ValueError(
            "Too many of the curves given to calibrate vary at points where the fitted ones were "
            "constant, so no interval holds them. Fit curves like those."
        )
    sides = _sides(profile, np.array([lower]), np.array([upper]))

    def task_of(point: int, _: PointModel) -> PerRow:
        return partial(_ends, sides[point], margin)

    return profile.transform(rows, task_of, (2,))
