/* Come close to a large problem's optimum, by Newton's steps on a smoothed loss.
 *
 * The check loss is rounded off within a window about the fit. Only the rows in the window enter
 * the Hessian, so a step costs little more than reading the rows. The window narrows as the steps
 * shorten. Nothing here is proved: the result is a start, or a rough fit. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fits.h"

/* Past so many of Newton's steps, the interior point is quicker. */
#define MAX_STEPS 12
/* The trials of one step's length. Each reads all the rows, and the length need not be exact. */
#define MAX_TRIALS 6
/* The fit is close once a step moves no row by more than this many of the narrowest windows. */
#define CLOSE 1.2
/* The window narrows no faster than this, and widens as fast after a step that overshot it. */
#define NARROWING 4.0
/* The share of an even density that is added to the Hessian, for directions the window lacks. */
#define DAMPING 0.01
/* A step is long enough once the slope along it has fallen to this share. */
#define FLAT 0.3
/* A step that is too short grows by at most this factor, as the slope may be nearly constant. */
#define MAX_GROWTH 10
/* A trial keeps this share of the bracket away from each end, so that the bracket shrinks. */
#define MARGIN 0.1
/* A window that reached past the tail would shift the fit, so it holds at most this share of it. */
#define TAIL_SHARE 0.9
/* But it may hold so many rows for each coefficient, which the Hessian needs. */
#define ROWS_PER_COEFFICIENT 3.0
/* A window within this factor of the narrowest has stopped narrowing. */
#define NEARLY_NARROWEST 1.5

typedef struct {
    fq_form *form;
    fq_fit *fit;
    double *residuals, *moves;
    double *densities; /* 1 over the whole width of each row's window */
    double *scratch, *windows, *narrowest;
    double *hessian, *descent, *step, *small;
} search;

static inline double smoothed_slope(double scaled, double quantile) {
    return fq_clip(scaled, -0.5, 0.5) + (quantile - 0.5);
}

static void set_dual(const search *s) {
    const double *weights = s->form->weights;
    const double quantile = s->fit->quantile;
    for (int64_t i = 0; i < s->form->rows.n; i++)
        s->fit->dual[i] = weights[i] * smoothed_slope(s->residuals[i] * s->densities[i], quantile);
}

/* Returns 0 if there is no window to be had, as when many rows are tied on the fit. */
static int set_windows(const search *s, double resolution) {
    const fq_form *form = s->form;
    const int64_t n = form->rows.n;
    const double quantile = s->fit->quantile;
    const double few = ROWS_PER_COEFFICIENT * (double)form->rows.size / (double)n;
    const double tail = fq_max(TAIL_SHARE * fq_min(quantile, 1 - quantile), few);
    for (int64_t i = 0; i < n; i++) s->moves[i] = fabs(s->residuals[i]) / form->leverage[i];
    fq_windows(form, s->moves, form->n_near, tail, s->scratch, s->narrowest);

    double widest = 0;
    double of_largest_class = 0;
    int64_t largest_size = 0;
    int64_t first = 0;
    for (int64_t c = 0; c < form->n_classes; c++) {
        const int64_t size = form->ends[c] - first;
        widest = fq_max(widest, s->narrowest[c]);
        if (size > largest_size) {
            largest_size = size;
            of_largest_class = s->narrowest[c];
        }
        first = form->ends[c];
    }
    if (!(of_largest_class > resolution)) return 0;
    for (int64_t c = 0; c < form->n_classes; c++) {
        /* A class of a row or two lies on the fit. */
        if (s->narrowest[c] <= resolution) s->narrowest[c] = widest;
        s->windows[c] = fq_max(s->windows[c], s->narrowest[c]);
    }
    for (int64_t i = 0; i < n; i++)
        s->densities[i] = 0.5 / (s->windows[form->classes[i]] * form->leverage[i]);
    return 1;
}

/* From about n_near of the rows in the windows. Returns 0 if there are none. */
static int set_hessian(const search *s) {
    const fq_form *form = s->form;
    const int64_t n = form->rows.n;
    const int64_t width = form->rows.width;
    /* The moves are not yet needed, so their room lists the rows in the windows. */
    int64_t *near = (int64_t *)s->moves;
    int64_t count = 0;
    for (int64_t i = 0; i < n; i++) {
        near[count] = i;
        count += fabs(s->residuals[i] * s->densities[i]) <= 0.5;
    }
    if (!count) return 0;
    const int64_t every = count < form->n_near ? 1 : count / form->n_near;
    double mass = 0;
    double widths = 0;
    int64_t taken = 0;
    memset(s->scratch, 0, (size_t)n * sizeof(double));
    for (int64_t k = 0; k < count; k += every) {
        const int64_t i = near[k];
        s->scratch[i] = (double)every * form->weights[i] * s->densities[i];
        mass += (double)every * form->weights[i];
        widths += 1 / s->densities[i];
        taken++;
    }
    fq_gram(&form->rows, s->scratch, s->small, s->hessian);
    const double damping = DAMPING * mass * (double)taken / widths;
    for (int64_t j = 0; j < form->rows.size; j++)
        s->hessian[j * width + j] += s->fit->curvature[j] + damping;
    return 1;
}

/* The loss's slope along the step, after this length of it. */
static double slope_after(const search *s, double length) {
    const double *weights = s->form->weights;
    const double *residuals = s->residuals;
    const double *moves = s->moves;
    const double *densities = s->densities;
    const double quantile = s->fit->quantile;
    const int64_t n = s->form->rows.n;
    double sum = 0;
    FQ_SUM(sum)
    for (int64_t i = 0; i < n; i++)
        sum += weights[i] * moves[i] *
               smoothed_slope((residuals[i] - length * moves[i]) * densities[i], quantile);
    return -sum;
}

/* How far to go, by the secant method. `first` is the objective's slope at the start. */
static double step_length(const search *s, double first) {
    /* The penalty's slope along the step is  pull + length * bend. */
    double pull = 0;
    double bend = 0;
    for (int64_t j = 0; j < s->form->rows.size; j++) {
        pull += s->fit->curvature[j] * s->fit->coef[j] * s->step[j];
        bend += s->fit->curvature[j] * s->step[j] * s->step[j];
    }

    /* The slope is negative at `low` and positive at `high`, which is 0 until one is found. */
    double low = 0;
    double slope_at_low = first;
    double high = 0;
    double slope_at_high = 0;
    double length = 1;
    for (int trial = 0; trial < MAX_TRIALS; trial++) {
        const double slope = pull + length * bend + slope_after(s, length);
        if (fabs(slope) <= FLAT * -first) break;
        if (slope < 0) {
            low = length;
            slope_at_low = slope;
        } else {
            high = length;
            slope_at_high = slope;
        }
        if (high) {
            const double crossing = slope_at_low / (slope_at_low - slope_at_high);
            length = low + (high - low) * fq_clip(crossing, MARGIN, 1 - MARGIN);
        } else {
            const double change = fq_min(first - slope, (1.0 / MAX_GROWTH) * first);
            length *= fq_min(first / change, MAX_GROWTH);
        }
    }
    return length;
}

/* Take one step, and return its length; or 0 if it fails. */
static double take_step(const search *s) {
    const fq_rows *rows = &s->form->rows;
    const int64_t width = rows->width;
    set_dual(s);
    for (int64_t j = 0; j < width; j++) s->descent[j] = -s->fit->curvature[j] * s->fit->coef[j];
    rows->kernels->add_transposed(rows->values, rows->n, width, s->fit->dual, s->descent);
    memcpy(s->step, s->descent, (size_t)width * sizeof(double));
    rows->kernels->factorise(s->hessian, width, s->small, s->small + width);
    rows->kernels->back_substitute(s->hessian, width, s->small, s->step);
    const double gain = fq_dot(s->descent, s->step, width);
    if (!(gain > 0 && isfinite(gain))) return 0;
    rows->kernels->multiply(rows->values, rows->n, width, s->step, s->moves);
    const double length = step_length(s, -gain);
    for (int64_t j = 0; j < width; j++) s->fit->coef[j] += length * s->step[j];
    for (int64_t i = 0; i < rows->n; i++) s->residuals[i] -= length * s->moves[i];
    return length;
}

/* Returns whether the fit has settled, and fits each window to its rows' last moves. */
static int follow_moves(const search *s, double length) {
    const fq_form *form = s->form;
    const double factor = 2 * fq_max(length, 1);
    int settled = 1;
    int64_t first = 0;
    for (int64_t c = 0; c < form->n_classes; c++) {
        double sum = 0;
        double most = 0;
        for (int64_t k = first; k < form->ends[c]; k++) {
            const int64_t i = form->members[k];
            const double moved = fabs(s->moves[i]) * s->densities[i];
            sum += moved;
            most = fq_max(most, moved);
        }
        const int is_narrow = s->windows[c] <= NEARLY_NARROWEST * s->narrowest[c];
        const int is_close = factor * most < CLOSE;
        if (!(is_narrow && is_close)) settled = 0;
        const double mean = factor * sum / (double)(form->ends[c] - first);
        s->windows[c] *= fq_clip(mean, 1 / NARROWING, NARROWING);
        first = form->ends[c];
    }
    return settled;
}

/* Move the fit, and its `residuals` with it. Sets `close` unless it fails, and then leaves the
 * coefficients as they were. Returns whether it settled. */
int fq_approach(fq_form *form, fq_fit *fit, double *residuals, double resolution) {
    const int64_t n = form->rows.n;
    const int64_t width = form->rows.width;
    const int64_t n_classes = form->n_classes;
    const int64_t square = width * width + FQ_GRAM_SCRATCH(width);
    void *memory;
    double *room = fq_allocate(form, square + 3 * width + 3 * n + 2 * n_classes, &memory);
    if (!room) return 0;
    double *start = room + square;
    double *by_row = start + 3 * width;
    double *by_class = by_row + 3 * n;
    const search s = {
        .form = form,
        .fit = fit,
        .residuals = residuals,
        .hessian = room,
        .small = room + width * width,
        .descent = start + width,
        .step = start + 2 * width,
        .moves = by_row,
        .densities = by_row + n,
        .scratch = by_row + 2 * n,
        .windows = by_class,
        .narrowest = by_class + n_classes,
    };
    memcpy(start, fit->coef, (size_t)width * sizeof *start);
    memset(s.windows, 0, (size_t)n_classes * sizeof *start);

    const double products_a_step = (double)((form->n_near * width + 8 * n) * width);
    int failed = 0;
    int settled = 0;
    int steps = 0;
    while (!failed && !settled && steps < MAX_STEPS) {
        double length = 0;
        if (set_windows(&s, resolution) && set_hessian(&s)) length = take_step(&s);
        failed = !length || fq_stopped(form, products_a_step);
        if (!failed) settled = follow_moves(&s, length);
        steps++;
    }

    fit->close = !failed;
    if (failed) {
        memcpy(fit->coef, start, (size_t)width * sizeof *start);
    } else {
        set_dual(&s);
        fit->steps += steps;
    }
    free(memory);
    return settled;
}
