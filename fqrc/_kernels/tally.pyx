"""What one column holds: its distinct values, and its moments between knots."""
from libc.stdint cimport int64_t, uint32_t, uint64_t

import numpy as np


cdef inline uint64_t slot_of(uint64_t key, int bits) noexcept nogil:
    return ((key ^ (key >> 32)) * 0x9E3779B97F4A7C15ULL) >> (64 - bits)


def number_keys(const uint64_t[:] keys):
    """Number the distinct keys as they first appear. Return each row's number, and the keys."""
    cdef int64_t i = 0, k, n = keys.shape[0], count = 0
    cdef int bits = 6
    cdef uint64_t slot, last
    cdef uint32_t[::1] table, codes = np.empty(n, dtype=np.uint32)
    cdef uint64_t[::1] distinct = np.empty(0, dtype=np.uint64)
    while i < n:
        # A slot holds a key's number plus 1. The table is kept under half full.
        bits += 4
        table, last = np.zeros(2 ** <object>bits, dtype=np.uint32), (<uint64_t>1 << bits) - 1
        room = min(n, <int64_t>(last // 2)) - count
        distinct = np.concatenate([np.asarray(distinct)[:count], np.empty(room, dtype=np.uint64)])
        with nogil:
            for k in range(count):
                slot = slot_of(distinct[k], bits)
                while table[slot]:
                    slot = (slot + 1) & last
                table[slot] = k + 1
            while i < n and count < distinct.shape[0]:
                slot = slot_of(keys[i], bits)
                while table[slot] and distinct[table[slot] - 1] != keys[i]:
                    slot = (slot + 1) & last
                if not table[slot]:
                    distinct[count] = keys[i]
                    count += 1
                    table[slot] = count
                codes[i] = table[slot] - 1
                i += 1
    return np.asarray(codes), np.asarray(distinct)[:count]


def moments(const double[:] values, const double[:] weights, const double[::1] lefts):
    """For each piece, the sums of w u³, w u², w u and w, with u measured from its left end."""
    cdef int64_t i, piece, span, n_pieces = lefts.shape[0]
    cdef double u, w
    if values.shape[0] != weights.shape[0] or not n_pieces:
        raise ValueError("There must be one weight a value, and at least one piece.")
    cdef double[:, ::1] sums = np.zeros((n_pieces, 4))
    with nogil:
        for i in range(values.shape[0]):
            piece, span = 0, n_pieces
            while span > 1:
                piece += (values[i] >= lefts[piece + span // 2]) * (span // 2)
                span -= span // 2
            u, w = values[i] - lefts[piece], weights[i]
            sums[piece, 0] += w * u * u * u
            sums[piece, 1] += w * u * u
            sums[piece, 2] += w * u
            sums[piece, 3] += w
    return np.asarray(sums)
