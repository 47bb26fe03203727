"""Walker's alias method: O(n) to build a table, O(1) a draw."""
from libc.math cimport isfinite
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    CHUNK = 128


cdef int build(const double *weights, int64_t n, double *accept, int64_t *other) noexcept nogil:
    """Fill a table. Returns -1 if a weight is negative or not finite, or all are zero."""
    cdef int64_t i, light, heavy, heaviest = 0
    cdef int64_t lights = -1, heavies = -1
    cdef double total = 0, largest = 0
    cdef bint is_light
    for i in range(n):
        if weights[i] < 0 or not isfinite(weights[i]):
            return -1
        if weights[i] > largest:
            heaviest, largest = i, weights[i]
    if largest == 0:
        return -1
    for i in range(n):
        accept[i] = weights[i] / largest
        total += accept[i]
    total = n / total
    # Until a slot is settled, `other` links it into the light or the heavy stack.
    for i in range(n):
        accept[i] *= total
        is_light = accept[i] < 1
        other[i] = lights if is_light else heavies
        lights = i if is_light else lights
        heavies = heavies if is_light else i
    while lights >= 0 and heavies >= 0:
        light, heavy = lights, heavies
        lights, other[light] = other[light], heavy
        accept[heavy] = (accept[heavy] + accept[light]) - 1
        if accept[heavy] < 1:
            heavies = other[heavy]
            other[heavy], lights = lights, heavy
    # What is left is 1 but for rounding. A zero weight must still never be drawn.
    i = max(lights, heavies)
    while i >= 0:
        accept[i] = weights[i] > 0
        light = other[i]
        other[i] = heaviest
        i = light
    return 0


def make_table(const double[::1] weights):
    cdef int64_t n = len(weights)
    cdef double[::1] accept = np.empty(n)
    cdef int64_t[::1] other = np.empty(n, dtype=np.int64)
    cdef int status = -1
    if n:
        with nogil:
            status = build(&weights[0], n, &accept[0], &other[0])
    if status:
        raise ValueError("The weights must be finite, non-negative and not all zero.")
    return np.asarray(accept), np.asarray(other)


def draw(const double[::1] accept, const int64_t[::1] other, const double[:, ::1] uniforms):
    """One draw for each row of two uniform numbers."""
    cdef int64_t k, n = accept.shape[0]
    cdef int64_t[::1] out = np.empty(len(uniforms), dtype=np.int64)
    with nogil:
        for k in range(uniforms.shape[0]):
            out[k] = pick(&accept[0], &other[0], n, uniforms[k, 0], uniforms[k, 1])
    return np.asarray(out)


def chunk_totals(const double[::1] weights):
    """The sums of short runs of weights, for ``draw_once``."""
    cdef int64_t k, i, n = weights.shape[0]
    cdef double[::1] totals = np.zeros((n + CHUNK - 1) // CHUNK)
    cdef const double *w
    with nogil:
        for k in range(n // CHUNK):
            w = &weights[k * CHUNK]
            for i in range(0, CHUNK, 8):
                totals[k] += (
                    ((w[i] + w[i + 4]) + (w[i + 1] + w[i + 5]))
                    + ((w[i + 2] + w[i + 6]) + (w[i + 3] + w[i + 7]))
                )
        for i in range(n - n % CHUNK, n):
            totals[n // CHUNK] += weights[i]
    return np.asarray(totals)


def draw_once(const double[::1] weights, totals, const double[:, ::1] uniforms):
    """One draw for each row of three uniform numbers, with no table over all weights.

    A table over the chunks' totals picks a chunk, and a walk of at most CHUNK steps
    picks the row. This is the faster way when draws are fewer than weights.
    """
    cdef int64_t k, i, start, n = weights.shape[0]
    cdef double left
    cdef const double[::1] sums = totals
    cdef int64_t[::1] out = draw(*make_table(totals), uniforms)
    with nogil:
        for k in range(out.shape[0]):
            start, left = out[k] * CHUNK, uniforms[k, 2] * sums[out[k]]
            for i in range(start, min(n, start + CHUNK)):
                if weights[i] > 0:
                    out[k] = i
                    left -= weights[i]
                    if left < 0:
                        break
    return np.asarray(out)
