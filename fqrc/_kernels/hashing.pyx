"""Hashes of rows, by which a row is known again wherever it turns up."""
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

import numpy as np

# A value's last bits are left out: a sum made again in another order may differ in them.
cdef int IGNORED_BITS = 24


cdef inline uint64_t mix(double value, uint64_t column) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    bits = ((bits >> IGNORED_BITS) + (column << 40)) * 0x9E3779B97F4A7C15ULL
    return bits ^ (bits >> 29)


def hash_rows(pieces, int64_t n_rows):
    """One number for each row of some matrices that lie side by side."""
    hashes = np.zeros(n_rows, dtype=np.uint64)
    cdef uint64_t[::1] out = hashes
    cdef const double[:, :] cells
    cdef int64_t i, j, first = 0
    cdef uint64_t total
    for piece in pieces:
        if len(piece) != n_rows:
            raise ValueError(f"Cannot read {piece.shape} as {n_rows} rows.")
        # A masked value hashes as any other gap does.
        cells = np.require(np.ma.filled(piece.astype(float, copy=False), np.nan), None, "A")
        with nogil:
            if cells.strides[0] > cells.strides[1]:
                for i in range(n_rows):
                    total = 0
                    for j in range(cells.shape[1]):
                        total += mix(cells[i, j], first + j)
                    out[i] += total
            else:
                for j in range(cells.shape[1]):
                    for i in range(n_rows):
                        out[i] += mix(cells[i, j], first + j)
        first += cells.shape[1]
    # Without a last scramble, a sum over rows would not show which cells shared a row.
    hashes ^= hashes >> np.uint64(32)
    hashes *= np.uint64(0xD6E8FEB86659FD93)
    return hashes ^ (hashes >> np.uint64(32))
