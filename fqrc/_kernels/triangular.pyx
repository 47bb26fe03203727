"""Triangular factors of well-conditioned matrices. Each gives None for any other.

Conditioning is judged with the columns scaled to length 1, so units do not matter.
"""
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

import numpy as np

# A Gram matrix squares the condition number, and half the digits must survive.
cdef double MAX_CONDITION = 1e4


cdef inline void subtract(
    double *row, double factor, const double *other, int64_t n
) noexcept nogil:
    cdef int64_t k
    for k in range(n):
        row[k] -= factor * other[k]


def cholesky(const double[:, ::1] gram):
    """The upper triangular R with R'R = gram."""
    cdef int64_t i, j, size = gram.shape[0]
    upper = np.zeros((size, size))
    cdef double[:, ::1] out = upper
    cdef double scale
    for i in range(size):
        for j in range(i, size):
            out[i, j] = gram[i, j]
        for j in range(i):
            subtract(&out[i, i], out[j, i], &out[j, i], size - i)
        if not out[i, i] * MAX_CONDITION * MAX_CONDITION > gram[i, i]:
            return None
        scale = 1 / sqrt(out[i, i])
        for j in range(i, size):
            out[i, j] *= scale
    return None if invert(upper) is None else upper


def invert(const double[:, :] upper):
    """The inverse of an upper triangular matrix."""
    cdef int64_t i, j, size = upper.shape[0]
    inverse = np.zeros((size, size))
    cdef double[:, ::1] out = inverse
    cdef double length, scale
    for i in range(size - 1, -1, -1):
        if upper[i, i] == 0:
            return None
        out[i, i], length, scale = 1, 0, 1 / upper[i, i]
        for j in range(i + 1):
            length += upper[j, i] * upper[j, i]
        length = sqrt(length)
        for j in range(i + 1, size):
            subtract(&out[i, j], upper[i, j], &out[j, j], size - j)
        for j in range(i, size):
            out[i, j] *= scale
            if not fabs(out[i, j]) * length < MAX_CONDITION:
                return None
    return inverse
