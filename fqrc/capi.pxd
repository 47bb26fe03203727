# Projection and alias sampling for other Cython modules, callable without the GIL.
from libc.stdint cimport int64_t


cdef class Projector:
    cdef readonly int64_t n_points, n_basis
    cdef object _operator
    cdef const void *_packed

    # Project n_rows curves; strides are in doubles. `design` (n_rows x n_basis,
    # row-major) and `norms` (n_rows) may each be NULL. Returns 0; or k > 0 if row
    # k - 1 has a value that is not finite; or -1 if memory ran out.
    cdef int64_t project(
        self,
        const double *curves,
        int64_t n_rows,
        int64_t row_stride,
        int64_t column_stride,
        double *design,
        double *norms,
    ) noexcept nogil


# Fill `accept` and `other`, each of length n. Returns 0, or -1 if a weight is
# negative or not finite, or all are zero.
cdef int alias_build(
    const double *weights, int64_t n, double *accept, int64_t *other
) noexcept nogil

# One draw from that table, given two independent uniform numbers in [0, 1).
cdef int64_t alias_draw(
    const double *accept, const int64_t *other, int64_t n, double first, double second
) noexcept nogil
