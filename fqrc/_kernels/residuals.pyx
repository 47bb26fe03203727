"""Summaries of a vector of residuals, each in one loop."""
from libc.math cimport fabs
from libc.stdint cimport int64_t

import numpy as np


def middle(values):
    """The lower median, at a fraction of ``np.median``'s cost."""
    return _select(np.array(values))


cdef double _select(values) except? -1:
    cdef int64_t k = (len(values) - 1) // 2
    values.partition(k)
    return values[k]


def typical(const double[:] values, double above=0, double centre=0):
    """The median distance from ``centre``, among those over ``above``; 0 if there are none."""
    cdef int64_t i, count = 0
    distances = np.empty(values.shape[0])
    cdef double[::1] kept = distances
    for i in range(values.shape[0]):
        kept[count] = fabs(values[i] - centre)
        count += kept[count] > above
    return _select(distances[:count]) if count else 0.0


def losses(
    const double[::1] residuals,
    const double[::1] weights,
    const double[::1] dual,
    double quantile,
    double far,
):
    """Return the dual moved inside its bounds, and four weighted sums.

    They are the check loss and, with the residuals capped at ``far``: the check loss,
    the absolute residuals, and the loss's excess over the dual's tangents.
    """
    cdef int64_t i, n = residuals.shape[0]
    if not n == weights.shape[0] == dual.shape[0]:
        raise ValueError("There must be one weight and one dual value a residual.")
    inside = np.empty(n)
    cdef double[::1] out = inside
    cdef double near, pull, whole = 0, capped = 0, absolute = 0, excess = 0
    for i in range(n):
        out[i] = min(max(dual[i], weights[i] * (quantile - 1)), weights[i] * quantile)
        pull = weights[i] * (quantile - (residuals[i] < 0))
        near = min(max(residuals[i], -far), far)
        whole += pull * residuals[i]
        capped += pull * near
        absolute += weights[i] * fabs(near)
        excess += (pull - out[i]) * near
    return inside, whole, capped, absolute, excess
