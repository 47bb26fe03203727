"""Passes over new rows: predictions and their confidence intervals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._model.fits import QuantileFit
from fqrc._model.point import PointModel
from fqrc._rows.block import Block
from fqrc._sampling.probabilities import metric_of
from fqrc._types import Array

# Values that are not themselves the result are held only so many at a time.
CHUNK_CELLS = 2**20
# Gives a result for each row of a block.
PerRow = Callable[[Block], Array]


class Predictor:
    def __init__(self, model: PointModel) -> None:
        self.model = model
        self.operator = model.design.operator.then(model.coefs)

    def latent(self, block: Block, index: Array | None = None) -> Array:
        """The quantiles on the scale that was fitted, before any bounds."""
        return self.model.rearrange(block.predict(self.operator, index))

    def __call__(self, block: Block) -> Array:
        return self.model.response.observed(self.latent(block))

    def chunks(self, block: Block, width: int = 1) -> Iterator[tuple[Any, Array]]:
        """Runs of the block's rows, and their latent quantiles. The caller needs ``width`` each."""
        count = 1 + block.n_rows * max(width, len(self.model.quantiles)) // CHUNK_CELLS
        if count == 1:
            yield slice(None), self.latent(block)
            return
        for index in np.array_split(np.arange(block.n_rows), count):
            yield index, self.latent(block, index)

    def counted(self, block: Block, width: int = 1) -> Iterator[tuple[Array, Array, Array]]:
        """In runs, for the rows that count: y (a column), latent quantiles and weights."""
        for rows, values in self.chunks(block, width):
            weights = 1.0 if block.weights is None else block.weights[rows]
            weights = weights * ~np.isnan(values[:, 0])
            used = slice(None) if weights.all() else weights > 0
            yield block.response[rows, None][used], values[used], weights[used]


def _some(predictor: Predictor, columns: list[int], block: Block) -> Array:
    latent = np.concatenate([values[:, columns] for _, values in predictor.chunks(block)])
    return predictor.model.response.observed(latent)


def some_quantiles(model: PointModel, columns: list[int]) -> PerRow:
    return partial(_some, Predictor(model), columns)


def _standard_errors(operator: Operator, fit: QuantileFit, metric: Operator, block: Block) -> Array:
    if not fit.undetermined.size:
        return block.scan(project=operator, metric=metric).metric_norms
    chunks = np.array_split(
        np.arange(block.n_rows), 1 + block.n_rows * len(fit.coef) // CHUNK_CELLS
    )
    designs = (block.scan(project=operator, design=True, index=chunk).design for chunk in chunks)
    return np.concatenate([fit.standard_errors(design) for design in designs])


def _own_ends(model: PointModel, centre: Array, half: Array) -> Array:
    """Each quantile's own interval, stretched to hold its prediction if rearranging moved that.

    Where a quantile is censored its interval may be vast, and sorting would hand it to another.
    """
    predicted = model.rearrange(centre)
    if model.offsets is not None:
        centre = centre + model.offsets
    lower = np.minimum(centre - half, predicted)
    upper = np.maximum(centre + half, predicted)
    # The coefficients of a quantile that is at its bound in every row have no errors to give.
    lower[:, model.at_bound] = predicted[:, model.at_bound]
    upper[:, model.at_bound] = predicted[:, model.at_bound]
    return np.stack([lower, upper], axis=1)


def _interval(predictor: Predictor, metrics: list[Operator], factors: Array, block: Block) -> Array:
    model = predictor.model
    centre = block.predict(predictor.operator)
    pairs = zip(model.fits.each(), metrics, strict=True)
    errors = [_standard_errors(model.design.operator, *pair, block) for pair in pairs]
    half = factors * np.where(np.isinf(factors), 1, np.column_stack(errors))
    if model.response.is_bounded:
        ends = _own_ends(model, centre, half)
    else:
        ends = np.stack([model.rearrange(centre - half), model.rearrange(centre + half)], axis=1)
    return model.response.observed(ends)


def intervals(model: PointModel, level: float, lenient: bool = False) -> PerRow:
    """Shape (rows, 2, quantiles). Without bounds, both ends are sorted as the predictions are.

    If ``lenient``, a fit with too few rows is no error, and its interval is infinite.
    """
    unknown = model.check_intervals(lenient)
    model.warn_if_pinned()
    factors = np.where(unknown, np.inf, model.fits.critical(level)[0])
    metrics = [metric_of(fit.errors) for fit in model.fits.each()]
    return partial(_interval, Predictor(model), metrics, factors)
