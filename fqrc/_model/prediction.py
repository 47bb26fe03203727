"""Passes over new rows: predictions, their intervals and their loss."""

from functools import partial

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._model.model import Model, QuantileFit
from fqrc._sampling.probabilities import metric_of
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


def _standard_errors(model: Model, fit: QuantileFit, block: Block) -> Array:
    operator = model.design.operator
    if not fit.undetermined.size:
        return block.scan(project=operator, metric=metric_of(fit.inference.root)).metric_norms
    chunks = np.array_split(np.arange(block.n_rows), 1 + block.n_rows // _CHUNK)
    designs = (block.scan(project=operator, design=True, index=own).design for own in chunks)
    return np.concatenate([fit.standard_errors(design) for design in designs])


def _interval(model: Model, predictor: Operator, factor: Array, block: Block) -> Array:
    centre = block.predict(predictor)
    half = factor * np.column_stack([_standard_errors(model, fit, block) for fit in model.fits])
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
