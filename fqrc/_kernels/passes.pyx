"""The passes over rows, split into stripes and run on threads.

Stripes depend on the number of rows alone and their sums are added in order, so
the number of threads cannot change a result.
"""
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t, uintptr_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from fqrc._kernels.dispatch cimport (
    FQ_MAX_LEVERAGE,
    active,
    fq_maker,
    fq_operator,
    fq_probe,
    fq_record,
    fq_scan,
    fq_scores,
    fq_segment,
    fq_stripe,
    fq_sweep,
    fq_table,
)
from fqrc._kernels.operators cimport Operator

import numpy as np

# A multiple of every level's panel.
cdef enum:
    WHOLE_PANELS = 48

cdef enum Pass:
    SCAN, SWEEP, SCORES

# Each stripe has a table of cells to itself, so large tables get few stripes.
cdef int64_t ALL_TABLES = 2**20

MAX_LEVERAGE = FQ_MAX_LEVERAGE
MISSING = ("raise", "interpolate", "drop", "interpolate-or-drop")
FILLING = ("interpolate", "interpolate-or-drop")
DROPPING = ("drop", "interpolate-or-drop")
MAKERS = ("indicators", "spline", "product", "sort", "bends", "derivative", "standardise")
FITS = ("centre", "candidate", "scale")
PROBE = np.dtype(
    [(name, "f8") for name in ("quantile", "dither", "band", "tail_band", "width", "rate", "floor")]
    + [(name, "i8") for name in (*FITS, "column")]
)
RECORD = np.dtype(
    [("row", "i8"), ("probe", "i8")]
    + [(name, "f8") for name in ("residual", "dither", "value", "ticket")]
)


class BadCell(Exception):
    """Raised with the row and column of the first value that cannot be used."""


def readable(dtype):
    """Whether the kernels read this type in place."""
    return dtype.kind in "iub" or (dtype.kind == "f" and dtype.itemsize in (4, 8))


def aligned(int64_t size):
    """An empty vector that starts on a cache line."""
    buffer = np.empty(size + 8)
    cdef double[::1] view = buffer
    cdef int64_t start = (-<uintptr_t>&view[0] & 63) // 8
    return buffer[start:start + size]


cdef void *address(array) except? NULL:
    if array is None:
        return NULL
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef void *data = view.buf
    PyBuffer_Release(&view)
    return data


cdef const fq_operator *unwrap(Operator operator, int64_t n_inputs) except? NULL:
    if operator is None:
        return NULL
    if len(operator.matrix) != n_inputs:
        raise ValueError(f"The operator takes {len(operator.matrix)} inputs, not {n_inputs}.")
    return &operator.c


cdef class Stripes:
    cdef fq_stripe *items
    cdef int64_t count

    def __cinit__(self, int64_t n_rows, int64_t most=32):
        cdef int64_t k, size = max(256, n_rows // min(most, 32 if n_rows > 65536 else 8) + 1)
        size = (size + WHOLE_PANELS - 1) // WHOLE_PANELS * WHOLE_PANELS
        self.count = (n_rows + size - 1) // size
        self.items = <fq_stripe *>calloc(self.count + 1, sizeof(fq_stripe))
        if self.items == NULL:
            raise MemoryError
        for k in range(self.count):
            self.items[k].start = k * size
            self.items[k].stop = min(n_rows, (k + 1) * size)
            self.items[k].bad_row = -1

    def __dealloc__(self):
        if self.items != NULL:
            for k in range(self.count):
                free(self.items[k].records)
        free(self.items)

    cdef run(self, const fq_table *table, Pass kind, const void *job, int threads):
        cdef int64_t k
        threads = min(threads, self.count)
        if threads > 1:
            for k in prange(self.count, nogil=True, schedule="dynamic", num_threads=threads):
                run_stripe(table, kind, job, &self.items[k])
        else:
            # Kept out of OpenMP altogether: its runtime can hang after a fork.
            with nogil:
                for k in range(self.count):
                    run_stripe(table, kind, job, &self.items[k])
        for k in range(self.count):
            if self.items[k].out_of_memory:
                raise MemoryError
            if self.items[k].bad_row >= 0:
                raise BadCell(self.items[k].bad_row, self.items[k].bad_column)

    cdef records(self):
        cdef int64_t k, count = 0
        for k in range(self.count):
            count += self.items[k].n_records
        records = np.empty(count, dtype=RECORD)
        cdef fq_record *out = <fq_record *>address(records)
        for k in range(self.count):
            if self.items[k].n_records:
                memcpy(out, self.items[k].records, self.items[k].n_records * sizeof(fq_record))
                out += self.items[k].n_records
        return records


cdef void run_stripe(
    const fq_table *table, Pass kind, const void *job, fq_stripe *stripe
) noexcept nogil:
    if kind == SCAN:
        active().scan(table, <const fq_scan *>job, stripe)
    elif kind == SWEEP:
        active().sweep(table, <const fq_sweep *>job, stripe)
    else:
        active().scores(table, <const fq_scores *>job, stripe)


cdef class Matrix:
    """Two-dimensional arrays, perhaps masked, seen side by side without a copy.

    If gaps are filled, ``sparse`` marks the rows read so far with a curve that was mostly gaps.
    """

    cdef fq_table c
    cdef readonly object sparse
    cdef object _storage
    cdef int64_t n_rows

    def __cinit__(
        self,
        pieces,
        int64_t n_rows,
        missing="raise",
        grid=None,
        span_ends=None,
        periods=None,
        makers=(),
    ):
        cdef fq_segment *segment = <fq_segment *>calloc(len(pieces) + 1, sizeof(fq_segment))
        if segment == NULL:
            raise MemoryError
        self.c.segments = segment
        self.c.n_segments = len(pieces)
        self.n_rows = n_rows
        for piece in pieces:
            if len(piece) != n_rows or not readable(piece.dtype):
                raise ValueError(f"Cannot read {piece.shape} {piece.dtype} as {n_rows} rows.")
            segment.data = <const char *>address(piece)
            segment.n_columns = piece.shape[1]
            segment.row_stride, segment.column_stride = piece.strides
            segment.kind = ord(piece.dtype.kind)
            segment.size = piece.dtype.itemsize
            segment.swapped = not piece.dtype.isnative
            mask = np.ma.getmask(piece)
            if mask is not np.ma.nomask:
                segment.mask = <const char *>address(mask)
                segment.mask_row_stride, segment.mask_column_stride = mask.strides
            self.c.n_columns += segment.n_columns
            segment += 1
        self.c.missing = MISSING.index(missing)
        if missing in FILLING:
            grid = np.require(grid, np.float64, "CA")
            span_ends = np.require(span_ends, np.int64, "CA")
            if len(grid) != self.c.n_columns or span_ends.max(initial=0) != len(grid):
                raise ValueError("The grid and the spans must cover the columns.")
            self.c.grid = <const double *>address(grid)
            self.c.span_ends = <const int64_t *>address(span_ends)
            self.c.n_spans = len(span_ends)
            periods = np.zeros(len(span_ends)) + (0 if periods is None else periods)
            self.c.periods = <const double *>address(periods)
            self.sparse = np.zeros(n_rows, dtype=bool)
            self.c.sparse = <uint8_t *>address(self.sparse)
        self._storage = [list(pieces), grid, span_ends, periods]
        self.add_makers(makers)

    cdef add_makers(self, makers):
        cdef fq_maker *maker = <fq_maker *>calloc(len(makers) + 1, sizeof(fq_maker))
        if maker == NULL:
            raise MemoryError
        self.c.makers, self.c.n_makers, self.c.n_features = maker, len(makers), self.c.n_columns
        for kind, source, target, count, values in makers:
            values = np.require(values, np.float64, "CA")
            self._storage.append(values)
            if min(target, count) < 0 or not 0 <= source < self.c.n_features:
                raise IndexError("A feature is made of one that does not exist.")
            maker.kind, maker.source = MAKERS.index(kind), source
            maker.target, maker.count = target, count
            maker.values, maker.n_values = <const double *>address(values), values.size
            self.c.n_features = max(self.c.n_features, target + count)
            maker += 1

    def __dealloc__(self):
        free(<void *>self.c.makers)
        free(<void *>self.c.segments)

    cdef tuple pick(self, fq_table *table, index):
        """Have the table read these rows. Returns them, to be kept alive, and their number."""
        if index is None:
            return None, self.n_rows
        index = np.require(index, np.int64, "CA")
        if len(index) and not 0 <= index.min() <= index.max() < self.n_rows:
            raise IndexError(f"Row numbers must be in [0, {self.n_rows}).")
        table.index = <const int64_t *>address(index)
        return index, len(index)

    def scan(
        self,
        *,
        Operator project=None,
        Operator metric=None,
        Operator linear=None,
        bint design=False,
        bint norms=False,
        index=None,
        int threads=1,
    ):
        """Return design, norms, metric norms, linear values and the complete rows.

        With no projection, the design is the rows' features.
        """
        cdef fq_table table = self.c
        cdef fq_scan job
        index, n = self.pick(&table, index)
        if project is None and (norms or metric is not None):
            raise ValueError("Norms need a projection.")
        job.project = unwrap(project, table.n_features)
        width = table.n_features if project is None else project.c.n_outputs
        job.metric = unwrap(metric, width)
        job.linear = unwrap(linear, table.n_features)
        out = (
            aligned(n * width).reshape(n, width) if design else None,
            np.empty(n) if norms else None,
            None if metric is None else np.empty(n),
            None if linear is None else np.empty((n, linear.c.n_outputs)),
            np.empty(n, dtype=bool) if MISSING[table.missing] in DROPPING else None,
        )
        job.design = <double *>address(out[0])
        job.norms = <double *>address(out[1])
        job.metric_norms = <double *>address(out[2])
        job.values = <double *>address(out[3])
        job.complete = <uint8_t *>address(out[4])
        Stripes(n).run(&table, SCAN, &job, threads)
        return out

    def sweep(
        self,
        response,
        const double[::1] weights,
        probes,
        Operator linear not None,
        Operator project,
        Operator metric,
        int64_t offset,
        uint64_t seed,
        int threads=1,
        numbers=None,
        index=None,
    ):
        """Return, for the probes, their sums and the records of the rows they kept.

        A row's random numbers follow from ``offset`` plus its position, or its entry in
        ``numbers``. With an ``index``, the vectors and the records count only those rows.
        The ``response`` may be a table, of which each probe names a column.
        """
        cdef fq_table table = self.c
        cdef fq_sweep job
        index, n = self.pick(&table, index)
        cdef Stripes stripes = Stripes(n)
        probes, response = np.require(probes, PROBE, "CA"), np.require(response, np.float64, "CA")
        job.n_responses = response.shape[1] if response.ndim == 2 else 1
        if not 0 <= probes["column"].min() <= probes["column"].max() < job.n_responses:
            raise IndexError("A probe names a response that the rows do not have.")
        numbers = None if numbers is None else np.require(numbers, np.int64, "CA")
        for vector in (response, weights, numbers):
            if vector is not None and len(vector) != n:
                raise ValueError("There must be one response and one weight a row.")
        job.numbers = <const int64_t *>address(numbers)
        if max([probes[name].max() for name in FITS]) >= linear.c.n_outputs:
            raise IndexError("A probe names a fit that the operator does not have.")
        job.project = unwrap(project, self.c.n_features)
        size = self.c.n_features if project is None else project.c.n_outputs
        job.metric, job.linear = unwrap(metric, size), unwrap(linear, size)
        job.probes = <const fq_probe *>address(probes)
        job.n_probes, job.offset, job.seed = len(probes), offset, seed
        job.response = <const double *>address(response)
        job.weights = <const double *>address(None if weights is None else np.asarray(weights))
        cdef double[:, :, ::1] sums = np.zeros((stripes.count, len(probes), size + 3))
        for k in range(stripes.count):
            stripes.items[k].sums = &sums[k, 0, 0]
        stripes.run(&table, SWEEP, &job, threads)
        return np.asarray(sums).sum(axis=0), stripes.records()

    def sum_scores(
        self,
        const double[::1] response not None,
        const double[::1] weights,
        Operator project not None,
        Operator linear not None,
        const double[::1] quantiles not None,
        const double[::1] resolutions not None,
        const int32_t[:, ::1] cells not None,
        int64_t n_cells,
        int threads=1,
    ):
        """Return a row for each cell: its scores under each fit, and then its weight."""
        cdef fq_scores job
        if len(response) != self.n_rows or len(cells) != self.n_rows:
            raise ValueError("There must be one response and one set of cells a row.")
        if weights is not None and len(weights) != self.n_rows:
            raise ValueError("There must be one weight a row.")
        if not len(quantiles) == len(resolutions) == linear.c.n_outputs > 0:
            raise ValueError("There must be one quantile and one resolution a fit.")
        if not 0 <= np.min(cells) <= np.max(cells) < n_cells:
            raise IndexError(f"Cells must be in [0, {n_cells}).")
        job.project = unwrap(project, self.c.n_features)
        job.linear = unwrap(linear, self.c.n_features)
        job.quantiles, job.resolutions = &quantiles[0], &resolutions[0]
        job.response, job.cells, job.n_ways = &response[0], &cells[0, 0], cells.shape[1]
        job.weights = <const double *>address(None if weights is None else np.asarray(weights))
        width = len(quantiles) * project.c.n_outputs + 1
        cdef Stripes stripes = Stripes(self.n_rows, max(2, ALL_TABLES // (n_cells * width)))
        cdef double[:, :, ::1] sums = np.zeros((stripes.count, n_cells, width))
        for k in range(stripes.count):
            stripes.items[k].sums = &sums[k, 0, 0]
        stripes.run(&self.c, SCORES, &job, threads)
        return np.asarray(sums).sum(axis=0)
