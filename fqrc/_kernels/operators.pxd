from fqrc._kernels.dispatch cimport fq_operator


cdef class Operator:
    cdef fq_operator c
    cdef readonly object matrix, bias
    cdef object _storage
