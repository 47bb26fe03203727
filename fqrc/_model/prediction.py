"""Passes over new rows: predictions, their intervals and their loss."""

from functools import partial

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._model.model import Model
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._solvers.problem import check_loss
from fqrc._types import Array

_CHUNK = 4096


def _predictor(model: Model) -> Operator:
    return model.design.operator.then(model.coefs)


def _predict(model: Model, predictor: Operator, block: Block) -> Array:
    return model.rearrange(block.predict(predictor))


def predict(model: Model, rows: Rows) -> Array:
    """One column a quantile."""
    return rows.transform(partial(_predict, model, _predictor(model)), (len(model.fits),))


def _interval(model: Model, predictor: Operator, factor: Array, block: Block) -> Array:
    centre = block.predict(predictor)
    half = np.empty_like(centre)
    for start in range(0, block.n_rows, _CHUNK):
        index = np.arange(start, min(start + _CHUNK, block.n_rows))
        design = block.scan(project=model.design.operator, design=True, index=index).design
        half[index] = factor * np.column_stack([fit.standard_errors(design) for fit in model.fits])
    return np.stack([model.rearrange(centre - half), model.rearrange(centre + half)], axis=1)


def interval(model: Model, rows: Rows, level: float) -> Array:
    """Shape (rows, 2, quantiles). Both ends are rearranged, as the predictions are."""
    for fit in model.fits:
        fit.check_intervals()
    task = partial(
        _interval, model, _predictor(model), np.array([fit.critical(level) for fit in model.fits])
    )
    return rows.transform(task, (2, len(model.fits)))


def _losses(model: Model, predictor: Operator, block: Block) -> Array:
    """The loss of each quantile, and then the rows' total weight."""
    residuals = block.response[:, None] - _predict(model, predictor, block)
    weights = ~np.isnan(residuals[:, 0]) * (1.0 if block.weights is None else block.weights)
    losses = check_loss(np.nan_to_num(residuals), np.array([fit.quantile for fit in model.fits]))
    return np.append(weights @ losses, weights.sum())


def total_losses(model: Model, rows: Rows) -> tuple[Array, float]:
    """Each quantile's check loss, and the total weight of the rows that count."""
    sums = np.sum(rows.map("scoring", partial(_losses, model, _predictor(model))), axis=0)
    return sums[:-1], float(sums[-1])
