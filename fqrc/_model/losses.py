"""How well a model's predictions meet some responses."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._model.distribution import crps, settled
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
    levels = predictor.model.quantiles
    order, sums = np.argsort(levels), np.zeros(2 * len(levels) + 2)
    for residuals, weights in predictor.residuals(block):
        whole = weights @ crps(-residuals[:, order], levels[order]) if with_crps else np.nan
        below = settled(residuals, predictor.model) <= 0
        each = weights @ check_loss(residuals, levels), weights @ below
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
