from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t


cdef extern from "fqrc.h" nogil:
    enum:
        FQ_GROUP, FQ_PAD, FQ_MAX_LEVERAGE, FQ_OPENMP, FQ_GRAM_ROWS

    ctypedef struct fq_segment:
        const char *data
        const char *mask
        int64_t n_columns, row_stride, column_stride, mask_row_stride, mask_column_stride
        int kind, size, swapped

    ctypedef struct fq_maker:
        int64_t kind, source, target, count
        const double *values
        int64_t n_values

    ctypedef struct fq_table:
        const fq_segment *segments
        int64_t n_segments, n_columns
        const fq_maker *makers
        int64_t n_makers, n_features
        const int64_t *index
        int missing
        const double *grid
        const int64_t *span_ends
        const double *periods
        int64_t n_spans
        uint8_t *sparse

    ctypedef struct fq_operator:
        int64_t n_outputs, n_groups
        const int64_t *first
        const int64_t *length
        const double *values
        const double *bias

    ctypedef struct fq_scan:
        const fq_operator *project
        const fq_operator *metric
        const fq_operator *linear
        double *design
        double *norms
        double *metric_norms
        double *values
        uint8_t *complete

    ctypedef struct fq_probe:
        double quantile, dither, band, tail_band, width, rate, floor
        int64_t centre, candidate, scale

    ctypedef struct fq_record:
        int64_t row, probe
        double residual, dither, value, ticket

    ctypedef struct fq_sweep:
        const fq_operator *project
        const fq_operator *metric
        const fq_operator *linear
        const fq_probe *probes
        int64_t n_probes, offset, n_responses
        const double *response
        const double *weights
        const int64_t *numbers
        uint64_t seed

    ctypedef struct fq_scores:
        const fq_operator *project
        const fq_operator *linear
        const double *quantiles
        const double *resolutions
        const double *response
        const double *weights
        const int32_t *cells
        int64_t n_ways

    ctypedef struct fq_stripe:
        int64_t start, stop, bad_row, bad_column
        int out_of_memory
        double *sums
        fq_record *records
        int64_t n_records

    ctypedef struct fq_kernels:
        void (*scan)(const fq_table *, const fq_scan *, fq_stripe *) noexcept nogil
        void (*sweep)(const fq_table *, const fq_sweep *, fq_stripe *) noexcept nogil
        void (*scores)(const fq_table *, const fq_scores *, fq_stripe *) noexcept nogil
        void (*gram)(
            const double *, int64_t, int64_t, int64_t, const double *, double *, double *
        ) noexcept nogil

    const fq_kernels *fq_kernels_for(int level)
    int fq_max_threads()


cdef const fq_kernels *active() noexcept nogil
