"""The scores of forecasts that are given as plain arrays, with no estimator behind them."""

from typing import Any

import numpy as np

from fqrc._estimator.evaluation import ByPoint, Evaluation
from fqrc._model.distribution import crps
from fqrc._model.response import Response
from fqrc._solvers.problem import check_loss
from fqrc._types import Array


def mean_losses(y: Array, predictions: Array, levels: Array, rows: Array, n_rows: int) -> Array:
    """Each row's mean check loss, or NaN. ``rows`` gives the row of each value of the vector y."""
    losses = check_loss(y[:, None] - predictions, levels).mean(axis=1)
    counts = np.bincount(rows, minlength=n_rows)
    sums = np.bincount(rows, losses, minlength=n_rows)
    return np.divide(sums, counts, out=np.full(n_rows, np.nan), where=counts > 0)


def evaluation_of_curves(
    y: Array, predictions: Array, quantile: Any, points: Array, grid: Array
) -> Evaluation:
    """As ``evaluate`` gives it. ``points`` gives the place in the grid of each value of y."""
    levels = np.atleast_1d(quantile)
    order = np.argsort(levels)
    losses = np.full((len(grid), len(levels)), np.nan)
    constant_losses = losses.copy()
    below = losses.copy()
    ranked_scores = np.full(len(grid), np.nan)
    counts = np.bincount(points, minlength=len(grid))
    for point in np.flatnonzero(counts):
        observed = y[points == point, None]
        predicted = predictions[points == point]
        constants = np.quantile(observed, levels, method="inverted_cdf")
        losses[point] = check_loss(observed - predicted, levels).mean(axis=0)
        constant_losses[point] = check_loss(observed - constants, levels).mean(axis=0)
        below[point] = (observed <= predicted).mean(axis=0)
        if len(levels) > 1:
            scores = crps(observed, predicted[:, order], levels[order], Response.of(None, None))
            ranked_scores[point] = scores.mean()

    def pooled(by_point: Array) -> Array:
        return np.average(by_point[counts > 0], axis=0, weights=counts[counts > 0])

    def shaped(by_level: Array) -> Any:
        if np.ndim(quantile):
            return by_level
        return by_level[..., 0][()]

    by_point = ByPoint(
        s=grid,
        quantile=quantile,
        check_loss=shaped(losses),
        d2=shaped(_explained(losses, constant_losses)),
        share_below=shaped(below),
        crps=ranked_scores,
    )
    return Evaluation(
        quantile=quantile,
        check_loss=shaped(pooled(losses)),
        d2=shaped(_explained(pooled(losses), pooled(constant_losses))),
        share_below=shaped(pooled(below)),
        crps=float(pooled(ranked_scores)),
        by_point=by_point,
    )


def _explained(losses: Array, constant_losses: Array) -> Array:
    """D², or NaN where y is constant."""
    return 1 - losses / np.where(constant_losses > 0, constant_losses, np.nan)
