/* Solve by walking from a neighbouring fit: a primal active-set method. See walk.c. */
#ifndef FQRC_WALK_H
#define FQRC_WALK_H

#include "fits.h"

/* A constraint that is no row. It holds one direction still until the walk has a use for it. */
#define FQ_PIN (-1)

/* The `count` constraints that hold the fit, and the two ways in which it can move. See basis.c. */
typedef struct {
    const fq_rows *design;
    const double *curvature;
    int64_t count, updates;
    int64_t *rows;
    double *edges, *inverse, *scratch;
} fq_basis;
#define FQ_BASIS_SCRATCH 7

void fq_basis_build(fq_basis *basis, const int64_t *rows, int64_t n_rows, double scale);
void fq_basis_add(fq_basis *basis, int64_t row);
void fq_basis_drop(fq_basis *basis, int64_t slot);
void fq_basis_exchange(fq_basis *basis, int64_t slot, int64_t row);

/* The point on a line at which a near row changes side. */
typedef struct {
    double at;
    int64_t place;
} fq_kink;

/* The rows within `window` of the fit at `centre`. Arrays have room for `room` of them. */
typedef struct {
    int64_t n, wanted, room;
    double window;
    const double *values;
    double *copies, *centre, *residuals, *sides, *moves;
    int64_t *rows;
    fq_kink *kinks;
} fq_near;

/* All that passes from one fit of a chain to the next, so long as the walker is `seated`.
 * A row's side is 1 above the fit, -1 below it, and 0 in the basis. `total` and `below` are sums of
 * weight times row. `scale` is a typical residual. */
struct fq_walker {
    fq_form *form;
    fq_basis basis;
    fq_near near;
    int seated;
    double quantile, strength, scale, rounding;
    int64_t pivots, most_pivots;
    double *coef, *total, *below, *pull, *direction, *duals;
    double *response, *residuals, *scratch;
    signed char *sides;
    void *memory;
};

/* How a round of pivots among the near rows ended. */
enum { FQ_AT_OPTIMUM, FQ_LEFT_WINDOW, FQ_GAVE_UP };
int fq_pivot(fq_walker *walker);
void fq_set_side(fq_walker *walker, int64_t row, int side);
void fq_pull(const fq_walker *walker, const double *coef, double *pull);

/* The total weight times the errors' density: the curvature that many rows' kinks add up to. */
static inline double fq_stiffness(const fq_walker *walker) {
    return (double)walker->form->rows.n / (4 * walker->scale);
}

static inline const double *fq_row(const fq_rows *rows, int64_t row) {
    return rows->values + row * rows->width;
}

static inline void fq_add_multiple(double *restrict to, double by, const double *from, int64_t n) {
    for (int64_t j = 0; j < n; j++) to[j] += by * from[j];
}

#endif
