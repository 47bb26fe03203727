/* Solve a large problem on the rows near a close start, and check all the others.
 *
 * In each class of rows, those above the start are added up into one, and so are those below it.
 * That can only lower the objective, and leaves it as it is wherever none has changed side. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fits.h"

/* The rows solved, over all the rounds, may come to this share of all. Then all are quicker. */
#define PATIENCE 0.5

/* Fill `part` with the near rows, and then the other rows' means. It has room for all of those. */
static void gather(const fq_form *form, const double *residuals, const char *near, fq_part *part) {
    const int64_t width = form->rows.width, n_sums = 2 * form->n_classes;
    double *values = (double *)part->values, *own = (double *)part->residuals;
    double *weights = (double *)part->weights;
    memset(values + part->n_own * width, 0, (size_t)(n_sums * width) * sizeof *values);
    for (int64_t k = part->n_own; k < part->n_own + n_sums; k++) own[k] = weights[k] = 0;
    for (int64_t i = 0, count = 0; i < form->rows.n; i++) {
        const double *row = form->rows.values + i * width, weight = form->weights[i];
        if (near[i]) {
            memcpy(values + count * width, row, (size_t)width * sizeof *row);
            own[count] = residuals[i], weights[count++] = weight;
        } else {
            const int64_t k = part->n_own + 2 * form->classes[i] + (residuals[i] < 0);
            double *restrict sum = values + k * width;
            for (int64_t j = 0; j < width; j++) sum[j] += weight * row[j];
            own[k] += weight * residuals[i], weights[k] += weight;
        }
    }
    part->n = part->n_own;
    for (int64_t k = part->n_own; k < part->n_own + n_sums; k++) {
        if (!(weights[k] > 0)) continue;
        for (int64_t j = 0; j < width; j++)
            values[part->n * width + j] = values[k * width + j] / weights[k];
        own[part->n] = own[k] / weights[k], weights[part->n++] = weights[k];
    }
}

/* Solve on the `n_near` near rows. Every other row gets the dual of its side. */
static void solve_part(fq_form *form, fq_fit *fit, const double *residuals, const char *near,
                       int64_t n_near) {
    const int64_t most = n_near + 2 * form->n_classes, width = form->rows.width;
    void *memory;
    double *room = fq_allocate(form, most * (width + 3), &memory);
    if (!room) return;
    double *vectors = room + most * width, *dual = vectors + 2 * most;
    fq_part part = {.values = room, .residuals = vectors, .weights = vectors + most, .n_own = n_near};
    gather(form, residuals, near, &part);
    fq_interior(form, fit, &part, dual, 0);
    for (int64_t i = 0; i < form->rows.n; i++)
        fit->dual[i] = near[i] ? *dual++ : form->weights[i] * (fit->quantile - (residuals[i] < 0));
    free(memory);
}

/* Returns 1 at the optimum; or 0, with the start as it was, if screening does not pay. */
int fq_screen(fq_form *form, fq_fit *fit, const double *residuals) {
    const int64_t n = form->rows.n, width = form->rows.width;
    void *memory;
    double *start = fq_allocate(form, width + 2 * n + form->n_classes + n / 8 + 1, &memory);
    if (!start) return 0;
    double *distances = start + width, *moved = distances + n, *windows = moved + n;
    char *near = (char *)(windows + form->n_classes);
    memcpy(start, fit->coef, (size_t)width * sizeof *start);
    memset(near, 0, (size_t)n);
    for (int64_t i = 0; i < n; i++) distances[i] = fabs(residuals[i]) / form->leverage[i];

    int64_t count = form->n_near, solved = 0, n_crossed = 1;
    while (n_crossed && !form->stop) {
        int64_t n_near = n_crossed = 0;
        fq_windows(form, distances, count, 1, moved, windows);
        for (int64_t i = 0; i < n; i++)
            n_near += near[i] |= distances[i] <= windows[form->classes[i]];
        if ((double)(solved += n_near) > PATIENCE * (double)n) {
            n_crossed = 1;
            break;
        }
        solve_part(form, fit, residuals, near, n_near);
        fq_residuals(form, fit->coef, moved);
        const double rounding = fq_rounding(form, fit->coef);
        for (int64_t i = 0; i < n; i++) {
            moved[i] = near[i] ? 0 : residuals[i] < 0 ? moved[i] : -moved[i];
            n_crossed += moved[i] > rounding;
        }
        if (n_crossed) memcpy(fit->coef, start, (size_t)width * sizeof *start);
        for (int64_t i = 0; n_crossed && n_crossed < count && i < n; i++)
            near[i] |= moved[i] > rounding;
        count = n_crossed < count ? count + count / 4 : 3 * count;
    }
    free(memory);
    return !n_crossed;
}
