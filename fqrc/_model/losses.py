"""How well a model's predictions meet some responses."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._model.distribution import NODES, crps, settled
from fqrc._model.model import Model
from fqrc._model.prediction import Predictor
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._solvers.problem import check_loss
from fqrc._types import Array


class Totals(NamedTuple):
    """Weighted sums over the rows that count. The first two have one entry a quantile."""

    loss: Array
    below: Array
    crps: float
    weight: float


def _totals(predictor: Predictor, with_crps: bool, block: Block) -> Array:
    model, levels = predictor.model, predictor.model.quantiles
    order, sums, response = np.argsort(levels), np.zeros(2 * len(levels) + 2), model.response
    response.check_bounds(block)
    for y, latent, weights in predictor.counted(
        block, NODES * (with_crps and not response.is_plain)
    ):
        whole = (
            weights @ crps(y, latent[:, order], levels[order], response) if with_crps else np.nan
        )
        quantiles = response.observed(latent)
        below = (settled(response.latent(y) - response.clipped(latent), model) <= 0) | (
            y <= quantiles
        )
        each = weights @ check_loss(y - quantiles, levels), weights @ below
        sums += np.concatenate([*each, [whole, weights.sum()]])
    return sums


def totals(model: Model, rows: Rows, with_crps: bool = False) -> Totals:
    """The CRPS is NaN unless it is asked for, and there are several quantiles."""
    task = partial(_totals, Predictor(model), with_crps and len(model.fits) > 1)
    sums = np.sum(rows.map("scoring", task), axis=0) if rows.n_rows else np.zeros(2)
    if not sums[-1] > 0:
        raise ValueError("X has no complete row to score. Pass at least one that has weight.")
    loss, below = np.split(sums[:-2], 2)
    return Totals(loss, below, *sums[-2:].tolist())
