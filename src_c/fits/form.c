/* What every stage of a solve asks of its problem. */
#include <math.h>

#include "fits.h"

/* So many products take a few hundredths of a second: soon enough to hear Ctrl-C. */
#define POLL_PRODUCTS 2e8
/* However thin a class's tail is, its window may hold so many rows, to have a width at all. */
#define FEW_ROWS 3

double *fq_allocate(fq_form *form, int64_t count, void **memory) {
    double *room = fq_aligned(count, memory);
    if (!room) form->stop = FQ_NO_MEMORY;
    return room;
}

/* Whether to give up, after so much more work. */
int fq_stopped(fq_form *form, double products) {
    if (form->stop) return form->stop;
    form->work += products;
    if (form->work > POLL_PRODUCTS) {
        form->work = 0;
        if (form->halted()) form->stop = FQ_HALTED;
    }
    return form->stop;
}

void fq_residuals(const fq_form *form, const double *coef, double *out) {
    const fq_rows *rows = &form->rows;
    rows->kernels->multiply(rows->values, rows->n, rows->width, coef, out);
    for (int64_t i = 0; i < rows->n; i++) out[i] = form->response[i] - out[i];
}

/* The error to expect in a residual from rounding alone. */
double fq_rounding(const fq_form *form, const double *coef) {
    const int64_t size = form->rows.size;
    double sum = 0;
    for (int64_t j = 0; j < form->n_coefs; j++)
        sum += form->lengths[j] * fabs(fq_dot(form->transform + j * size, coef, size));
    return FQ_ROUNDING * sum;
}

/* Where a class begins in `members`. */
static int64_t first_of(const fq_form *form, int64_t c) {
    if (c == 0) return 0;
    return form->ends[c - 1];
}

/* For each class, the distance that holds its part of `count` rows. A class's error, in rows,
 * grows as the root of its size. No window reaches far past the share `tail` of its class. */
void fq_windows(const fq_form *form, const double *distances, int64_t count, double tail,
                double *scratch, double *windows) {
    double roots = 0;
    for (int64_t c = 0; c < form->n_classes; c++)
        roots += sqrt((double)(form->ends[c] - first_of(form, c)));
    for (int64_t c = 0; c < form->n_classes; c++) {
        const int64_t first = first_of(form, c);
        const int64_t n = form->ends[c] - first;
        const double part = (double)count * sqrt((double)n) / roots;
        const double most = fq_max(tail * (double)n, FEW_ROWS);
        const double rank = fq_min(ceil(fq_min(part, most)), (double)n - 1);
        for (int64_t i = 0; i < n; i++) scratch[i] = distances[form->members[first + i]];
        windows[c] = fq_select(scratch, n, (int64_t)rank);
    }
}
