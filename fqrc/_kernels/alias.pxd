from libc.stdint cimport int64_t


cdef int build(const double *weights, int64_t n, double *accept, int64_t *other) noexcept nogil


cdef inline int64_t pick(
    const double *accept, const int64_t *other, int64_t n, double first, double second
) noexcept nogil:
    cdef int64_t slot = min(<int64_t>(first * n), n - 1)
    return slot if second < accept[slot] else other[slot]
