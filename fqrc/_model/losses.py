"""How well a model's predictions meet some responses."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._model.distribution import NODES, crps, settled
from fqrc._model.point import PointModel
from fqrc._model.prediction import Predictor
from fqrc._rows.block import Block
from fqrc._rows.passes import Pass, Passes
from fqrc._rows.source import Rows
from fqrc._solvers.problem import check_loss
from fqrc._types import Array


class Totals(NamedTuple):
    """Weighted sums over the rows that count. The first two have one entry a quantile."""

    loss: Array
    below: Array
    crps: float
    weight: float

    @classmethod
    def of(cls, sums: Array) -> "Totals":
        loss, below, on_floor, on_ceiling = np.split(sums[:-2], 4)
        below = below + np.minimum(on_floor, 0) + np.maximum(on_ceiling, 0)
        return cls(loss, below, *sums[-2:].tolist())


def sums_of(model: PointModel, y: Array, latent: Array, weights: Array, with_crps: bool) -> Array:
    """For responses in a column, and their latent quantiles. ``Totals.of`` reads the result.

    Where a quantile is on a bound, responses on it count as below as far as makes the share τ.
    """
    levels = model.quantiles
    response = model.response
    total_crps = np.array(np.nan)
    y = response.snapped(y)
    if with_crps and len(levels) > 1:
        order = np.argsort(levels)
        total_crps = weights @ crps(y, latent[:, order], levels[order], response)
    quantiles = response.observed(latent)
    on_or_under = settled(response.latent(y) - response.clipped(latent), model) <= 0
    below = on_or_under | (y <= quantiles)
    excess = np.zeros((2, len(levels)))
    if response.is_bounded:
        at_lower, at_upper = response.sides(latent)
        excess[0] = weights @ (at_lower * (below - levels))
        excess[1] = weights @ (at_upper * ((y < quantiles) - levels))
        below = np.where(at_lower | at_upper, levels, below)
    loss = weights @ check_loss(y - quantiles, levels)
    return np.concatenate([loss, weights @ below, *excess, [total_crps, weights.sum()]])


def _totals(predictor: Predictor, with_crps: bool, block: Block) -> Array:
    model = predictor.model
    model.response.check_bounds(block)
    width = 0
    if with_crps and not model.response.is_plain:
        width = NODES
    runs = predictor.counted(block, width)
    return np.sum([sums_of(model, *run, with_crps) for run in runs], axis=0)


def no_rows() -> ValueError:
    return ValueError("X has no complete row to score. Pass at least one that has weight.")


def totals(model: PointModel, rows: Rows, with_crps: bool = False) -> Passes[Totals]:
    """The CRPS is NaN unless it is asked for, and there are several quantiles."""
    task = partial(_totals, Predictor(model), with_crps)
    if not rows.n_rows:
        raise no_rows()
    sums = np.sum((yield Pass.over(rows, "scoring", task)), axis=0)
    if not sums[-1] > 0:
        raise no_rows()
    return Totals.of(sums)
