"""Values and derivatives of the B-splines that are non-zero at each point."""
from libc.stdint cimport int64_t

import numpy as np


def evaluate(const double[::1] knots, int degree, const double[::1] points, int derivative):
    """Return each point's first non-zero spline, and the degree + 1 values from there.

    The degree is raised one step at a time. The last `derivative` steps use the
    recurrence for a spline's derivative in place of that for its value.
    """
    cdef int64_t i, j, low, high, middle, n = points.shape[0]
    cdef int order
    cdef double t, left, right, share, carry
    cdef int64_t[::1] first = np.empty(n, dtype=np.int64)
    cdef double[:, ::1] values = np.zeros((n, degree + 1))
    with nogil:
        for i in range(n):
            t = points[i]
            low, high = degree, knots.shape[0] - degree - 1
            while high - low > 1:
                middle = (low + high) // 2
                if t < knots[middle]:
                    high = middle
                else:
                    low = middle
            first[i] = low - degree
            values[i, 0] = derivative <= degree
            for order in range(1, degree + 1):
                carry = 0
                for j in range(order):
                    left, right = knots[low + j + 1 - order], knots[low + j + 1]
                    share = values[i, j] / (right - left)
                    if order > degree - derivative:
                        values[i, j] = carry - order * share
                        carry = order * share
                    else:
                        values[i, j] = carry + (right - t) * share
                        carry = (t - left) * share
                values[i, order] = carry
    return np.asarray(first), np.asarray(values)
