"""The vector level in use: the best that the processor has, or ``FQRC_SIMD``."""
import os

_NAMES = ("plain", "portable", "avx2", "avx512")
HAS_OPENMP = bool(FQ_OPENMP)

cdef int _level = 0
cdef const fq_kernels *_table = NULL


cdef const fq_kernels *active() noexcept nogil:
    return _table


def available_levels():
    return [name for level, name in enumerate(_NAMES) if fq_kernels_for(level) != NULL]


def get_level():
    return _NAMES[_level]


def set_level(name):
    global _level, _table
    if name not in available_levels():
        raise ValueError(
            f"FQRC_SIMD must be one of {available_levels()} on this processor; got {name!r}. "
            "Unset it to use the best."
        )
    _level = _NAMES.index(name)
    _table = fq_kernels_for(_level)


def openmp_threads():
    return fq_max_threads()


set_level(os.environ.get("FQRC_SIMD") or available_levels().pop())
