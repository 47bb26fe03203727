/* One fit's work on rows that are all at hand: solving it, and its errors' densities.
 * This is plain C99. The heavy loops are the vector kernels of fqrc.h. */
#ifndef FQRC_FITS_H
#define FQRC_FITS_H

#include "../fqrc.h"

/* Rows of `size` columns, each followed by zeros up to `width`, a multiple of FQ_PAD. */
typedef struct {
    const fq_kernels *kernels;
    const double *values;
    int64_t n, size, width;
} fq_rows;

/* A problem in canonical form, apart from its quantile and penalty; see canonical.py.
 * Row i is in class `classes[i]`. `members` lists the rows class by class, up to `ends`. */
typedef struct {
    fq_rows rows;
    const double *response, *weights, *leverage;
    const double *transform, *lengths; /* n_coefs x size, and n_coefs: for the rounding */
    const int64_t *classes, *members, *ends;
    int64_t n_coefs, n_classes, n_near, max_steps;
    int linear_term, large;
    double far, tolerance;
    int (*halted)(void); /* polled now and then; once it says so, all loops end */
    double work;         /* products since the last poll */
    int stop;            /* 0, FQ_HALTED or FQ_NO_MEMORY */
} fq_form;
enum { FQ_HALTED = 1, FQ_NO_MEMORY };

/* `coef` is the start, and then the answer. It and `curvature` are padded as the rows are. */
typedef struct {
    double quantile, strength; /* `curvature` is the form's, times the strength */
    const double *curvature;
    double *coef, *dual;
    int64_t steps, pivots;
    int rough;
    int chained; /* it is one of several, which a walk is to join */
    int walked;  /* the answer is the walk's */
    int close;   /* Newton's steps came close, so screening is worth trying again */
    int settled; /* and that was all that a rough fit needed */
    int through; /* the start already passed through every row */
} fq_fit;

/* walk.c. One walker serves a chain of fits in one form. */
typedef struct fq_walker fq_walker;
fq_walker *fq_walker_for(fq_form *form);
void fq_walker_free(fq_walker *walker);
int fq_walk(fq_walker *walker, fq_fit *fit, int follows);

/* How to begin: with no start, from `coef`, from a `coef` that is the last fit's answer, from one
 * that is close, or far from all bounds. With no `walker`, only the interior point is used. */
enum { FQ_COLD, FQ_WARM, FQ_FOLLOWING, FQ_CLOSE, FQ_CAUTIOUS };
void fq_descend(fq_form *form, fq_fit *fit, int how, fq_walker *walker);

/* Rows that stand in for a form's. Those after the first `n_own` are sums of others. */
typedef struct {
    const double *values, *residuals, *weights;
    int64_t n, n_own;
} fq_part;

/* The stages of fq_descend. Each says what it returns. */
int fq_approach(fq_form *form, fq_fit *fit, double *residuals, double resolution);
int fq_screen(fq_form *form, fq_fit *fit, const double *residuals);
void fq_interior(fq_form *form, fq_fit *fit, const fq_part *part, double *dual, int cautious);

/* form.c */
double *fq_allocate(fq_form *form, int64_t count, void **memory);
int fq_stopped(fq_form *form, double products);
void fq_residuals(const fq_form *form, const double *coef, double *out);
double fq_rounding(const fq_form *form, const double *coef);
void fq_windows(const fq_form *form, const double *distances, int64_t count, double tail,
                double *scratch, double *windows);

/* The error of a short sum of products; and the typical residuals past which one is drawn in. */
#define FQ_ROUNDING (4 * 2.220446049250313e-16)
#define FQ_FAR 1e3

/* select.c. Each `scratch` has room for n values, and fq_select reorders its input. */
double fq_select(double *values, int64_t n, int64_t rank);
double fq_select_by_mass(double *values, double *masses, int64_t n, double mass);
double fq_middle(const double *values, int64_t n, double *scratch);
double fq_typical(const double *values, int64_t n, double above, double centre, double *scratch);
double fq_far(const double *residuals, int64_t n, double least, double *scratch);

/* algebra.c. Square matrices are width x width. */
#define FQ_GRAM_SCRATCH(width) (2 * FQ_GRAM_ROWS * (width))
double *fq_aligned(int64_t count, void **memory);
void fq_gram(const fq_rows *rows, const double *weights, double *scratch, double *gram);
double fq_cholesky(const fq_kernels *kernels, double *matrix, int64_t size, int64_t width,
                   double *scratch);
void fq_invert(const fq_kernels *kernels, const double *lower, int64_t size, int64_t width,
               double *inverse);

/* What the densities of all fits on some rows share; see density.py. */
typedef struct {
    fq_rows rows;
    const double *shares, *influence, *log_sizes, *influence_gram;
    double noise; /* of the mean fitted value, at a density and a variance of psi of 1 */
} fq_errors;

/* Fills `model` and `densities`, one value a row, and their Gram matrix. 0 if out of memory. */
int fq_densities(const fq_errors *errors, const double *fitted, const double *sorted,
                 const double *residuals, double resolution, double quantile, double share,
                 double *model, double *densities, double *hessian);
int fq_scales(const fq_errors *errors, const double *distances, const double *influence,
              const double *ranks, double fit_noise, double *scales);

/* Along each direction, the fit at lambda is score / (halfway + lambda). A signal is a score's
 * square over its variance. */
typedef struct {
    const double *halfway, *scores, *signals;
    int64_t size;
} fq_path;
void fq_posterior(const fq_path *path, double low, double step, int64_t count, int64_t room,
                  double prior_cap, double *table, double *fits, double *mean_shrinking);

static inline double fq_min(double a, double b) { return a < b ? a : b; }
static inline double fq_max(double a, double b) { return a > b ? a : b; }
static inline double fq_clip(double x, double low, double high) {
    return fq_min(fq_max(x, low), high);
}
static inline int64_t fq_padded(int64_t size) { return size + (-size & (FQ_PAD - 1)); }

#if defined(__GNUC__) && !defined(__TINYC__)
#define FQ_PRAGMA(text) _Pragma(#text)
#else
#define FQ_PRAGMA(text)
#endif
#define FQ_SUM(...) FQ_PRAGMA(omp simd reduction(+ : __VA_ARGS__))

static inline double fq_dot(const double *a, const double *b, int64_t n) {
    double sum = 0;
    FQ_SUM(sum)
    for (int64_t i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline double fq_total(const double *a, int64_t n) {
    double sum = 0;
    FQ_SUM(sum)
    for (int64_t i = 0; i < n; i++) sum += a[i];
    return sum;
}

#endif
