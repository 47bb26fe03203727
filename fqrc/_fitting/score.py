"""The share of the check loss that a model removes."""

import numpy as np

from fqrc._fitting.solve import solve_rows
from fqrc._kernels.operators import Operator
from fqrc._kernels.threads import serial_blas
from fqrc._model.losses import Totals
from fqrc._model.model import Model
from fqrc._rows.source import Rows
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array


def explained(model: Model, rows: Rows, found: Totals) -> Array:
    """Each quantile's D². The best constant is itself a quantile fit, so it needs only passes."""
    constant = Operator(np.zeros((rows.reading.n_features, 1)), [1.0])
    with serial_blas(rows.reading.n_jobs):
        nulls = solve_rows(rows, constant, model.quantiles.tolist(), Penalty.none(1), "highs")
    rows.conclude()
    scores = []
    for loss, null in zip(found.loss, nulls, strict=True):
        # A constant response leaves nothing to explain: 1 if it is matched, otherwise 0.
        zero = null.resolution * found.weight
        scores.append(1 - loss / null.objective if null.objective > zero else float(loss <= zero))
    return np.array(scores)
