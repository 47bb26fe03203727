"""The Gram matrix of many rows, on threads."""
from cython.parallel cimport prange
from libc.stdint cimport int64_t

from fqrc._kernels.dispatch cimport FQ_GRAM_ROWS, FQ_PAD, active

import numpy as np

from fqrc._kernels.passes import aligned
from fqrc._kernels.threads import fit_threads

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
