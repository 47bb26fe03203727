"""The share of the check loss that a model removes."""

import numpy as np

from fqrc._fitting.solve import solve_rows
from fqrc._kernels.operators import Operator
from fqrc._kernels.threads import serial_blas
from fqrc._model.model import Model
from fqrc._model.prediction import total_losses
from fqrc._rows.source import Rows
from fqrc._solvers.penalty import Penalty


def score(model: Model, rows: Rows) -> float:
    """D². The best constant is itself a quantile fit, so it too needs only passes."""
    if not rows.n_usable:
        raise ValueError("X has no complete row to score. Pass at least one.")
    losses, weight = total_losses(model, rows)
    constant = Operator(np.zeros((rows.reading.n_features, 1)), [1.0])
    with serial_blas(rows.reading.n_jobs):
        nulls = solve_rows(
            rows, constant, [fit.quantile for fit in model.fits], Penalty.none(1), "highs"
        )
    rows.conclude()
    scores = []
    for loss, null in zip(losses, nulls, strict=True):
        # A constant response leaves nothing to explain: 1 if it is matched, otherwise 0.
        zero = null.resolution * weight
        scores.append(1 - loss / null.objective if null.objective > zero else float(loss <= zero))
    return float(np.mean(scores))
