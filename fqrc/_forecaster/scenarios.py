"""Whole periods drawn from a forecast, whose points move together as earlier errors did.

A scenario takes one earlier period, and gives each point the rank that its error had then among
that point's errors. So each point keeps its own forecast distribution.
"""

import numpy as np

from fqrc._forecaster.calibration import MEDIAN, Record
from fqrc._types import Array

# Keeps a level off 0 and 1, where the quantile is infinite.
EDGE = 1e-9


def scenarios(record: Record, row: int, count: int, rng: np.random.Generator) -> Array:
    """Of shape (points, count)."""
    errors = _without_gaps(record.past(row).errors[..., MEDIAN])
    n_periods = len(errors)
    ranks = np.argsort(np.argsort(errors, axis=0, kind="stable"), axis=0)
    # Every earlier period is used once before any is used again.
    chosen = np.resize(rng.permutation(n_periods), count)
    levels = (ranks[chosen].T + rng.uniform(EDGE, 1 - EDGE, count)) / n_periods
    return record.quantiles(row, levels)


def _without_gaps(errors: Array) -> Array:
    """An unknown error is taken from its neighbours in the period."""
    errors = errors[~np.isnan(errors).all(axis=1)]
    points = np.arange(errors.shape[1])
    if not len(errors):
        return np.zeros((1, len(points)))
    for row in np.flatnonzero(np.isnan(errors).any(axis=1)):
        known = ~np.isnan(errors[row])
        errors[row] = np.interp(points, points[known], errors[row, known])
    return errors
