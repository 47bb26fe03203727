"""The solver's kernels: Gram matrices, and the loop around ``src_c/interior.h``."""
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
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
from fqrc._kernels.threads import fit_threads

PAD = FQ_PAD
# A stripe of a Gram matrix has at least this many products, so that it is worth a thread.
cdef int64_t STRIPE_PRODUCTS = 2**20, MAX_STRIPES = 8


cdef void add_stripe(
    const double[:, ::1] z, const double *weights, int64_t k, int64_t count, double *work
) noexcept nogil:
    cdef int64_t n = z.shape[0], size = z.shape[1], width = size + (-size & (FQ_PAD - 1))
    cdef int64_t first = n * k // count, length = n * (k + 1) // count - first
    active().gram(&z[first, 0], length, size, width, weights + first, work + width * width, work)


def weighted_gram(design, const double[::1] weights):
    """``design.T @ diag(weights) @ design``, summed in stripes that depend on its shape alone."""
    cdef const double[:, ::1] z = np.ascontiguousarray(design)
    cdef int64_t i, j, k, n = z.shape[0], size = z.shape[1]
    cdef int64_t width = size + (-size & (FQ_PAD - 1))
    if n != len(weights):
        raise ValueError("There must be one weight a row.")
    cdef double[:, ::1] out = np.zeros((size, size))
    if n == 0 or size == 0:
        return np.asarray(out)
    cdef int64_t count = min(MAX_STRIPES, n * width * width // STRIPE_PRODUCTS, n // (4 * width))
    count = max(1, count // 2 * 2)
    cdef int64_t room = width * (width + 2 * FQ_GRAM_ROWS)
    cdef double[::1] work = aligned(count * room)
    cdef int threads = min(fit_threads(), count)
    work[:] = 0
    with nogil:
        if threads > 1:
            for k in prange(count, schedule="dynamic", num_threads=threads):
                add_stripe(z, &weights[0], k, count, &work[k * room])
        else:
            for k in range(count):
                add_stripe(z, &weights[0], k, count, &work[k * room])
        for i in range(size):
            for j in range(i + 1):
                for k in range(count):
                    out[i, j] += work[k * room + i * width + j]
                out[j, i] = out[i, j]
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
    int patience,
    int max_steps,
):
    """Step from ``start``, where the fit leaves ``residuals``. Return coef, dual, steps and
    the share of the first infeasibility that is left.

    Stops when the gap is under ``floor`` plus ``tolerance`` times the objective, in
    which no row counts for more than ``cap``; or, for a rough fit, when the duals
    are, all told, within ``undecided`` rows' worth of their bounds; or when ``patience`` steps
    have halved neither the gap nor the infeasibility.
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

    cdef int steps = 0, gained = 0, moved
    active().start(&it, &residuals[0], mu)
    cdef double gap = it.gap, infeasibility = it.infeasibility
    while steps < min(max_steps, gained + patience):
        with nogil:
            moved = active().step(&it)
        PyErr_CheckSignals()
        if not moved:
            break
        steps += 1
        if it.gap < gap / 2 or 1e-12 < 2 * it.infeasibility < infeasibility:
            gap, infeasibility, gained = min(gap, it.gap), it.infeasibility, steps
        if it.infeasibility < 1e-12 and it.gap <= tolerance * it.size + floor:
            break
        if it.infeasibility < 1e-4 and it.undecided <= undecided:
            break
    return np.asarray(coef)[:size], np.asarray(dual), steps, it.infeasibility
