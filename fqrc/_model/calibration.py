"""Split conformal offsets: for each quantile, one order statistic of its held-out residuals.

Upper quantiles take rank ⌈(n + 1)τ⌉, and lower ones the same from the top.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._model.point import PointModel
from fqrc._model.prediction import Predictor
from fqrc._model.ranks import SLACK, conformal_ranks, conformal_values
from fqrc._model.response import Response
from fqrc._rows.block import Block
from fqrc._rows.passes import Passes
from fqrc._rows.source import Rows
from fqrc._types import Array


class HeldOut(NamedTuple):
    """Rows as predicted by fits that had not seen them, all on the model's latent scale.

    ``y`` has a column for each point, with NaN for a gap. ``latent`` adds an axis of quantiles.
    """

    y: Array
    latent: Array
    weights: Array


def _signs(quantiles: Array) -> Array:
    return np.where(quantiles < 0.5, -1.0, 1.0)


def residuals_of(y: Array, latent: Array, response: Response) -> Array:
    """Both are on the latent scale, and y has a last axis of length 1."""
    residuals = y - latent
    if response.is_bounded:
        # A quantile beyond a bound is the bound, and so no farther from a response on it.
        at_lower, at_upper = response.sides(y)
        np.minimum(residuals, 0, out=residuals, where=at_lower)
        np.maximum(residuals, 0, out=residuals, where=at_upper)
    return residuals


def _outward_residuals(predictor: Predictor, block: Block) -> Iterator[tuple[Array, Array]]:
    response = predictor.model.response
    signs = _signs(predictor.model.quantiles)
    block.retarget(response.targets(block))
    for y, latent, weights in predictor.counted(block):
        yield signs * residuals_of(y, latent, response), weights


def check_count(quantiles: Array, n_rows: int, subject: str = "X has {:,} that count") -> None:
    tails = np.minimum(quantiles, 1 - quantiles)
    needed = int(np.ceil(1 / tails.min() - 1 - SLACK))
    if n_rows < needed:
        raise ValueError(
            f"Calibrating quantile {quantiles[np.argmin(tails)]:g} needs at least {needed:,} rows, "
            f"but {subject.format(n_rows)}. Pass more rows, or fit less extreme quantiles."
        )


def offsets(model: PointModel, rows: Rows) -> Passes[Array]:
    predictor = Predictor(replace(model, offsets=None))
    quantiles = model.quantiles
    check_count(quantiles, rows.n_rows)
    levels = np.maximum(quantiles, 1 - quantiles)
    check = partial(check_count, quantiles)
    found = yield from conformal_ranks(rows, partial(_outward_residuals, predictor), levels, check)
    return _signs(quantiles) * found


def fold_offsets(held_out: HeldOut, point: int, quantiles: Array, response: Response) -> Array:
    """Of one point, by the same ranks as ``offsets``."""
    present = ~np.isnan(held_out.y[:, point])
    check_count(quantiles, int(present.sum()), "cv's folds predict {:,} that count")
    y = held_out.y[present, point, None]
    residuals = residuals_of(y, held_out.latent[present, point], response)
    signs = _signs(quantiles)
    levels = np.maximum(quantiles, 1 - quantiles)
    return signs * conformal_values(signs * residuals, held_out.weights[present], levels)


def offsets_from(residuals: Array, quantiles: Array) -> Array:
    """For residuals at hand, rows first and quantiles last. Too few that are not NaN give 0."""
    signs = _signs(quantiles)
    counts = np.count_nonzero(~np.isnan(residuals), axis=0)
    ranks = np.ceil(np.maximum(quantiles, 1 - quantiles) * (counts + 1) - SLACK).astype(int)
    places = np.minimum(ranks, len(residuals))[None] - 1
    found = np.take_along_axis(np.sort(signs * residuals, axis=0), places, axis=0)[0]
    return np.where(ranks <= counts, signs * found, 0.0)
