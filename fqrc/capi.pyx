"""The Cython interface. Its functions are described in ``capi.pxd``."""
from cpython.ref cimport Py_INCREF
from libc.stdint cimport int64_t
from libc.string cimport memset

from fqrc._kernels cimport alias
from fqrc._kernels.dispatch cimport active, fq_operator, fq_scan, fq_segment, fq_stripe, fq_table
from fqrc._kernels.operators cimport Operator

from fqrc._design.basis import SplineBasis, projection


cdef class Projector:
    """Projector(basis, grid)

    The exact projection onto a ``SplineBasis`` of curves sampled at ``grid``.
    """

    def __cinit__(self, basis, grid):
        if not isinstance(basis, SplineBasis):
            raise ValueError(f"basis must be an fqrc.SplineBasis; got {type(basis).__name__}.")
        cdef Operator packed = projection(basis, grid)
        self.n_points, self.n_basis = packed.matrix.shape
        self._operator, self._packed = packed, &packed.c

    def __dealloc__(self):
        # On the stable ABI, an instance drops a reference to its class as it dies. A subclass that
        # was compiled without that ABI never took one, and would be freed while still in use.
        # A spare reference does no harm to any other class.
        Py_INCREF(type(self))

    cdef int64_t project(
        self,
        const double *curves,
        int64_t n_rows,
        int64_t row_stride,
        int64_t column_stride,
        double *design,
        double *norms,
    ) noexcept nogil:
        cdef fq_segment segment
        cdef fq_table table
        cdef fq_scan job
        cdef fq_stripe stripe
        memset(&segment, 0, sizeof(segment))
        memset(&table, 0, sizeof(table))
        memset(&job, 0, sizeof(job))
        memset(&stripe, 0, sizeof(stripe))
        segment.data, segment.kind, segment.size = <const char *>curves, c"f", 8
        segment.row_stride, segment.column_stride = 8 * row_stride, 8 * column_stride
        segment.n_columns = table.n_columns = table.n_features = self.n_points
        table.segments, table.n_segments = &segment, 1
        job.project, job.design, job.norms = <const fq_operator *>self._packed, design, norms
        stripe.stop, stripe.bad_row = n_rows, -1
        active().scan(&table, &job, &stripe)
        return -1 if stripe.out_of_memory else stripe.bad_row + 1


cdef int alias_build(
    const double *weights, int64_t n, double *accept, int64_t *other
) noexcept nogil:
    return alias.build(weights, n, accept, other)


cdef int64_t alias_draw(
    const double *accept, const int64_t *other, int64_t n, double first, double second
) noexcept nogil:
    return alias.pick(accept, other, n, first, second)
