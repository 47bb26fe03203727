/* The types that cross between Cython and C, and the table of vector kernels. */
#ifndef FQRC_H
#define FQRC_H

#include <stdint.h>

#define FQ_GROUP 4 /* outputs of an operator that share one band */
#define FQ_PAD 8   /* the solver's rows are padded to a multiple of this */
#define FQ_MAX_LEVERAGE 10000 /* no row counts as more unusual than this */

enum { FQ_RAISE, FQ_INTERPOLATE, FQ_DROP, FQ_INTERPOLATE_OR_DROP };
enum { FQ_PLAIN, FQ_PORTABLE, FQ_AVX2, FQ_AVX512 };

/* Adjacent columns of one type. Strides are in bytes and may be negative. */
typedef struct {
    const char *data;
    const char *mask; /* non-zero marks a gap; may be NULL */
    int64_t n_columns, row_stride, column_stride, mask_row_stride, mask_column_stride;
    int kind; /* 'f', 'i' or 'u', as in NumPy */
    int size;
    int swapped;
} fq_segment;

/* One step from a row's columns to its features, which are the columns and then any
 * that are made. makers.h says what each kind does with these fields. */
enum { FQ_INDICATORS, FQ_SPLINE, FQ_PRODUCT, FQ_SORT, FQ_BENDS, FQ_DERIVATIVE, FQ_STANDARDISE };
typedef struct {
    int64_t kind, source, target, count;
    const double *values;
    int64_t n_values;
} fq_maker;

/* Segments side by side, what to do with their gaps, and the features to make of them. */
typedef struct {
    const fq_segment *segments;
    int64_t n_segments, n_columns;
    const fq_maker *makers;
    int64_t n_makers, n_features;
    const int64_t *index; /* the rows to read; NULL reads them in order */
    int missing;
    const double *grid;       /* each column's position along its curve */
    const int64_t *span_ends; /* one past each curve's last column */
    const double *periods;    /* after which each curve wraps, or 0 */
    int64_t n_spans;
    uint8_t *sparse; /* set for a row in which a filled curve was mostly gaps; may be NULL */
} fq_table;

/* x -> W'x + bias. Group g reads inputs first[g] .. first[g] + length[g] - 1. */
typedef struct {
    int64_t n_outputs, n_groups;
    const int64_t *first, *length;
    const double *values, *bias;
} fq_operator;

/* One pass that maps rows to per-row results. A NULL output is not computed. */
typedef struct {
    const fq_operator *project, *metric, *linear;
    double *design;       /* z = project(x), or x if there is no projection; row-major */
    double *norms;        /* |z| */
    double *metric_norms; /* |metric(z)| */
    double *values;       /* linear(x), row-major */
    uint8_t *complete;    /* 0 for a dropped row */
} fq_scan;

/* One question put to every row about the fit in output `centre` of `linear`.
 * With candidate < 0: sum the gradient and sample the rows near the fit, in units of the output
 * `scale` if there is one.
 * Otherwise: find rows that lie beyond `band` on the other side of `candidate`. */
typedef struct {
    double quantile, dither, band, tail_band, width, rate, floor;
    int64_t centre, candidate, scale;
    int64_t column; /* of the responses */
} fq_probe;

typedef struct {
    int64_t row, probe;
    double residual; /* at the centre, dither included */
    double dither;
    double value;  /* probability of being kept, or loss from changing side */
    double ticket; /* the uniform number that was compared with the probability */
} fq_record;

typedef struct {
    const fq_operator *project;         /* z = project(x), or x if there is no projection */
    const fq_operator *metric, *linear; /* leverage = |metric(z)|, or 1; fits = linear(z) */
    const fq_probe *probes;
    int64_t n_probes, offset, n_responses;
    const double *response, *weights; /* n_responses for each row; weights may be NULL */
    const int64_t *numbers;           /* the rows' own numbers, if not their positions */
    uint64_t seed;
} fq_sweep;

/* One pass that adds each row's scores, weight * psi(residual) * z, to the cells it is in.
 * A cell holds the scores of every fit, and then the weight. */
typedef struct {
    const fq_operator *project, *linear; /* z, and one fitted value a quantile */
    const double *quantiles, *resolutions;
    const double *response, *weights; /* weights may be NULL */
    const int32_t *cells;             /* n_ways for each row */
    int64_t n_ways;
} fq_scores;

/* A run of rows, the unit of threading, and what a kernel found in it. */
typedef struct {
    int64_t start, stop;
    int64_t bad_row, bad_column; /* the first unusable value; -1 if there is none */
    int out_of_memory;
    double *sums; /* for each probe: gradient for z and for 1, loss, regret; or the cells */
    fq_record *records;
    int64_t n_records, capacity;
} fq_stripe;

/* An interior-point iterate. See interior.h for the notation. */
typedef struct {
    int64_t n, n_columns, width;
    int penalised;
    double quantile, cap;
    const double *design, *weights, *curvature;
    double *coef, *dual;
    double *rows;  /* FQ_ROW_VECTORS vectors of length n */
    double *small; /* width * (width + FQ_SMALL_VECTORS) */
    double gap, size, infeasibility, undecided, weakest;
} fq_iterate;

#define FQ_ROW_VECTORS 13
#define FQ_GRAM_ROWS 40
#define FQ_SMALL_VECTORS (FQ_GRAM_ROWS + 2)

typedef struct {
    void (*scan)(const fq_table *, const fq_scan *, fq_stripe *);
    void (*sweep)(const fq_table *, const fq_sweep *, fq_stripe *);
    void (*scores)(const fq_table *, const fq_scores *, fq_stripe *);
    void (*gram)(const double *z, int64_t n, int64_t n_columns, int64_t width, const double *q,
                 double *scratch, double *gram);
    void (*start)(fq_iterate *, const double *residuals, double mu);
    int (*step)(fq_iterate *);
    void (*multiply)(const double *z, int64_t n, int64_t width, const double *x, double *out);
    void (*add_transposed)(const double *z, int64_t n, int64_t width, const double *v, double *out);
    void (*factorise)(double *a, int64_t width, double *inverse, double *column);
    void (*back_substitute)(const double *a, int64_t width, const double *inverse, double *x);
    void (*subtract_outer)(double *z, int64_t n, int64_t width, const double *a, const double *x,
                           const double *b, const double *y);
} fq_kernels;

/* NULL where this processor or this build lacks the level. */
const fq_kernels *fq_kernels_for(int level);

/* The slow paths, shared by all levels (cells.c). */
double fq_read_cell(const fq_segment *segment, int64_t row, int64_t column);
int64_t fq_mend_row(const fq_table *table, int64_t row, double *x, int64_t stride, double *live);
void fq_keep(fq_stripe *stripe, fq_record record);

/* The height at `at` of the line from (from, left) to (to, right). */
static inline double fq_between(double at, double from, double left, double to, double right) {
    return left + (at - from) / (to - from) * (right - left);
}

#if (defined(__GNUC__) || defined(__clang__)) && !defined(__TINYC__)
#define FQ_VECTOR(lanes) __attribute__((vector_size(8 * (lanes)), aligned(8), may_alias))
#ifdef __x86_64__
#define FQ_X86 1
#endif
#endif

/* For Windows, Clang compiles the vector levels apart and without any system's headers. */
#if __STDC_HOSTED__
#include <math.h>
#include <stdlib.h>
#include <string.h>
#else
#include <stddef.h>
void *calloc(size_t, size_t);
void free(void *);
/* Without a system, Clang gives these names no meaning, and each would be a call to the C runtime.
 * Its own forms become a few instructions, and let the loops around them be vectorised. */
#define fabs(...) __builtin_fabs(__VA_ARGS__)
#define floor(...) __builtin_floor(__VA_ARGS__)
#define fmax(...) __builtin_fmax(__VA_ARGS__)
#define fmin(...) __builtin_fmin(__VA_ARGS__)
#define sqrt(...) __builtin_sqrt(__VA_ARGS__)
#define memcpy(...) __builtin_memcpy(__VA_ARGS__)
#define memset(...) __builtin_memset(__VA_ARGS__)
#define INFINITY __builtin_inf()
#define isfinite __builtin_isfinite
#define isnan __builtin_isnan
#endif

#ifdef _OPENMP
#include <omp.h>
#define FQ_OPENMP 1
#define fq_max_threads() omp_get_max_threads()
#else
#define FQ_OPENMP 0
#define fq_max_threads() 1
#endif

#endif
