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
    const int64_t width = form->rows.width;
    const int64_t n_sums = 2 * form->n_classes;
    const int64_t end = part->n_own + n_sums;
    double *values = (double *)part->values;
    double *part_residuals = (double *)part->residuals;
    double *weights = (double *)part->weights;
    memset(values + part->n_own * width, 0, (size_t)(n_sums * width) * sizeof *values);
    for (int64_t k = part->n_own; k < end; k++) {
        part_residuals[k] = 0;
        weights[k] = 0;
    }

    int64_t count = 0;
    for (int64_t i = 0; i < form->rows.n; i++) {
        const double *row = form->rows.values + i * width;
        const double weight = form->weights[i];
        if (near[i]) {
            memcpy(values + count * width, row, (size_t)width * sizeof *row);
            part_residuals[count] = residuals[i];
            weights[count] = weight;
            count++;
        } else {
            const int is_below = residuals[i] < 0;
            const int64_t k = part->n_own + 2 * form->classes[i] + is_below;
            double *restrict sum = values + k * width;
            for (int64_t j = 0; j < width; j++) sum[j] += weight * row[j];
            part_residuals[k] += weight * residuals[i];
            weights[k] += weight;
        }
    }

    /* The sums become means, and those of no rows are left out. */
    part->n = part->n_own;
    for (int64_t k = part->n_own; k < end; k++) {
        if (!(weights[k] > 0)) continue;
        for (int64_t j = 0; j < width; j++)
            values[part->n * width + j] = values[k * width + j] / weights[k];
        part_residuals[part->n] = part_residuals[k] / weights[k];
        weights[part->n] = weights[k];
        part->n++;
    }
}

/* Solve on the `n_near` near rows. Every other row gets the dual of its side. */
static void solve_part(fq_form *form, fq_fit *fit, const double *residuals, const char *near,
                       int64_t n_near) {
    const int64_t most = n_near + 2 * form->n_classes;
    const int64_t width = form->rows.width;
    void *memory;
    double *room = fq_allocate(form, most * (width + 3), &memory);
    if (!room) return;
    double *by_row = room + most * width;
    fq_part part = {.values = room, .residuals = by_row, .weights = by_row + most, .n_own = n_near};
    double *dual = by_row + 2 * most;
    gather(form, residuals, near, &part);
    fq_interior(form, fit, &part, dual, 0);
    int64_t count = 0;
    for (int64_t i = 0; i < form->rows.n; i++) {
        if (near[i]) {
            fit->dual[i] = dual[count];
            count++;
        } else {
            const int is_below = residuals[i] < 0;
            fit->dual[i] = form->weights[i] * (fit->quantile - is_below);
        }
    }
    free(memory);
}

/* Add the rows in their class's window to the near ones, and return how many those are. */
static int64_t mark_near(const fq_form *form, const double *distances, const double *windows,
                         char *near) {
    const int64_t n = form->rows.n;
    int64_t n_near = 0;
    for (int64_t i = 0; i < n; i++) {
        near[i] |= distances[i] <= windows[form->classes[i]];
        n_near += near[i];
    }
    return n_near;
}

/* Set how far past the fit each summed row has `crossed`, and count those beyond `rounding`. */
static int64_t count_crossed(const fq_form *form, const double *coef, const double *at_start,
                             const char *near, double rounding, double *crossed) {
    const int64_t n = form->rows.n;
    int64_t n_crossed = 0;
    fq_residuals(form, coef, crossed);
    for (int64_t i = 0; i < n; i++) {
        const double past = at_start[i] < 0 ? crossed[i] : -crossed[i];
        crossed[i] = near[i] ? 0 : past;
        n_crossed += crossed[i] > rounding;
    }
    return n_crossed;
}

/* Returns 1 at the optimum; or 0, with the start as it was, if screening does not pay. */
int fq_screen(fq_form *form, fq_fit *fit, const double *residuals) {
    const int64_t n = form->rows.n;
    const int64_t width = form->rows.width;
    void *memory;
    double *start = fq_allocate(form, width + 2 * n + form->n_classes + n / 8 + 1, &memory);
    if (!start) return 0;
    double *distances = start + width;
    double *crossed = distances + n;
    double *windows = crossed + n;
    char *near = (char *)(windows + form->n_classes);
    memcpy(start, fit->coef, (size_t)width * sizeof *start);
    memset(near, 0, (size_t)n);
    for (int64_t i = 0; i < n; i++) distances[i] = fabs(residuals[i]) / form->leverage[i];

    int64_t n_wanted = form->n_near;
    int64_t n_solved = 0;
    int optimal = 0;
    while (!form->stop) {
        fq_windows(form, distances, n_wanted, 1, crossed, windows);
        const int64_t n_near = mark_near(form, distances, windows, near);
        n_solved += n_near;
        if ((double)n_solved > PATIENCE * (double)n) break;

        solve_part(form, fit, residuals, near, n_near);
        const double rounding = fq_rounding(form, fit->coef);
        const int64_t n_crossed = count_crossed(form, fit->coef, residuals, near, rounding, crossed);
        optimal = n_crossed == 0;
        if (optimal) break;

        /* A few rows that crossed join the near ones. If many did, the windows were too narrow. */
        memcpy(fit->coef, start, (size_t)width * sizeof *start);
        if (n_crossed < n_wanted) {
            for (int64_t i = 0; i < n; i++) near[i] |= crossed[i] > rounding;
            n_wanted += n_wanted / 4;
        } else {
            n_wanted *= 3;
        }
    }
    free(memory);
    return optimal;
}
