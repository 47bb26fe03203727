"""What another package would write: project and draw without the GIL."""
from libc.stdint cimport int64_t

from fqrc.capi cimport Projector, alias_build, alias_draw

import numpy as np


cdef class Labelled(Projector):
    cdef public object label


def project_and_draw(Projector projector, const double[:, :] X, const double[:, ::1] uniforms):
    cdef int64_t k, status, n = X.shape[0]
    cdef double[:, ::1] design = np.empty((n, projector.n_basis))
    cdef double[::1] norms = np.empty(n), accept = np.empty(n)
    cdef int64_t[::1] other = np.empty(n, np.int64), drawn = np.empty(len(uniforms), np.int64)
    with nogil:
        status = projector.project(
            &X[0, 0], n, X.strides[0] // 8, X.strides[1] // 8, &design[0, 0], &norms[0]
        )
        if status == 0 and alias_build(&norms[0], n, &accept[0], &other[0]) == 0:
            for k in range(uniforms.shape[0]):
                drawn[k] = alias_draw(&accept[0], &other[0], n, uniforms[k, 0], uniforms[k, 1])
    return status, np.asarray(design), np.asarray(drawn)
