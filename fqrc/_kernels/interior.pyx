"""The solver's kernels: Gram matrices, and the loop around ``src_c/interior.h``."""
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t

from fqrc._kernels.dispatch cimport (
    FQ_GRAM_ROWS,
    FQ_PAD,
    FQ_ROW_VECTORS,
    FQ_SMALL_VECTORS,
    active,
    fq_iterate,
)

import numpy as np

from fqrc._kernels.passes import aligned

PAD = FQ_PAD


def weighted_gram(design, const double[::1] weights):
    """``design.T @ diag(weights) @ design``"""
    cdef const double[:, ::1] z = np.ascontiguousarray(design)
    cdef int64_t i, j, n = z.shape[0], size = z.shape[1], width = size + (-size & (FQ_PAD - 1))
    if n != len(weights):
        raise ValueError("There must be one weight a row.")
    cdef double[:, ::1] out = np.zeros((size, size))
    if n == 0 or size == 0:
        return np.asarray(out)
    cdef double[::1] work = aligned(width * (width + 2 * FQ_GRAM_ROWS))
    work[:] = 0
    with nogil:
        active().gram(&z[0, 0], n, size, width, &weights[0], &work[width * width], &work[0])
        for i in range(size):
            for j in range(i + 1):
                out[i, j] = out[j, i] = work[i * width + j]
    return np.asarray(out)


def iterate(
    const double[:, ::1] design,
    const double[::1] residuals,
    const double[::1] weights,
    const double[::1] curvature,
    const double[::1] start,
    double quantile,
    double mu,
    double cap,
    double tolerance,
    double floor,
    double undecided,
    int max_steps,
):
    """Step from ``start``, where the fit leaves ``residuals``. Return coef, dual, steps.

    Stops when the gap is under ``floor`` plus ``tolerance`` times the objective, in
    which no row counts for more than ``cap``; or, for a rough fit, when the duals
    are, all told, within ``undecided`` rows' worth of their bounds.
    """
    cdef int64_t n = design.shape[0], width = design.shape[1]
    cdef int64_t j, size = start.shape[0]
    if not (n == residuals.shape[0] == weights.shape[0] and curvature.shape[0] == size <= width):
        raise ValueError("The shapes of the problem's arrays do not agree.")
    if n == 0 or width == 0 or width % FQ_PAD:
        raise ValueError(f"The design must have rows, padded to a multiple of {FQ_PAD} columns.")
    cdef double[::1] coef = np.zeros(width), padded = np.zeros(width), dual = np.empty(n)
    cdef double[::1] rows = aligned(FQ_ROW_VECTORS * n)
    cdef double[::1] small = aligned(width * (width + FQ_SMALL_VECTORS))
    cdef fq_iterate it
    it.n, it.width, it.quantile, it.cap = n, width, quantile, cap
    it.n_columns, it.penalised = size, False
    for j in range(size):
        coef[j], padded[j] = start[j], curvature[j]
        it.penalised |= curvature[j] > 0
    it.design, it.weights, it.curvature = &design[0, 0], &weights[0], &padded[0]
    it.coef, it.dual, it.rows, it.small = &coef[0], &dual[0], &rows[0], &small[0]

    cdef int steps = 0, moved
    active().start(&it, &residuals[0], mu)
    while steps < max_steps:
        with nogil:
            moved = active().step(&it)
        PyErr_CheckSignals()
        if not moved:
            break
        steps += 1
        if it.infeasibility < 1e-12 and it.gap <= tolerance * it.size + floor:
            break
        if it.infeasibility < 1e-4 and it.undecided <= undecided:
            break
    return np.asarray(coef)[:size], np.asarray(dual), steps
