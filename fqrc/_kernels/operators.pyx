"""Affine maps, packed so that the kernels skip the zeros outside their bands."""
from libc.stdint cimport int64_t

from fqrc._kernels.dispatch cimport FQ_GROUP

import numpy as np


cdef class Operator:
    """The map ``x -> x @ matrix + bias``."""

    def __init__(self, matrix, bias=None):
        # An array that came over the network may not be aligned.
        self.matrix = np.require(matrix, np.float64, "AE")
        cdef const double[:, :] dense = self.matrix
        cdef int64_t m = dense.shape[0], d = dense.shape[1]
        cdef int64_t n_groups = (d + FQ_GROUP - 1) // FQ_GROUP
        cdef int64_t g, j, k, end, used = 0
        # One spare entry each, so that an empty operator has addresses too.
        cdef int64_t[::1] first = np.zeros(n_groups + 1, dtype=np.int64)
        cdef int64_t[::1] length = np.zeros(n_groups + 1, dtype=np.int64)
        offsets = np.zeros(n_groups * FQ_GROUP + 1)
        if bias is not None:
            offsets[:d] = bias
        self.bias = offsets[:d]
        cdef double[::1] padded_bias = offsets

        for j in range(m):
            for k in range(d):
                if dense[j, k] != 0:
                    g = k // FQ_GROUP
                    if length[g] == 0:
                        first[g] = j
                    length[g] = j + 1 - first[g]
        for g in range(n_groups):
            used += length[g]
        cdef double[::1] values = np.zeros(used * FQ_GROUP + 1)
        used = 0
        for g in range(n_groups):
            end = min(<int64_t>FQ_GROUP, d - g * FQ_GROUP)
            for j in range(first[g], first[g] + length[g]):
                for k in range(end):
                    values[used + k] = dense[j, g * FQ_GROUP + k]
                used += FQ_GROUP
        self._storage = (first, length, values)
        self.c = fq_operator(d, n_groups, &first[0], &length[0], &values[0], &padded_bias[0])

    def then(self, matrix, bias=0.0):
        """This map followed by ``z -> z @ matrix + bias``."""
        return Operator(self.matrix @ matrix, self.bias @ matrix + bias)

    def __reduce__(self):
        return Operator, (self.matrix, self.bias)
