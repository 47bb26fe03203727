/* Come close to a large problem's optimum, by Newton's steps on a smoothed loss.
 *
 * The check loss is rounded off within a window about the fit. Only the rows in the window enter
 * the Hessian, so a step costs little more than reading the rows. The window narrows as the steps
 * shorten. Nothing here is proved: the result is a start, or a rough fit. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fits.h"

/* Newton's steps, and the trials of each one's length. Past these the interior point is quicker. */
#define MAX_STEPS 12
#define MAX_TRIALS 6
/* The fit is close once a step moves no row by more than this many of the narrowest windows. */
#define CLOSE 1.2
/* The window narrows no faster than this, and widens as fast after a step that overshot it. */
#define NARROWING 4.0
/* The share of an even density that is added to the Hessian, for directions the window lacks. */
#define DAMPING 0.01
/* A step is long enough once the slope along it has fallen to this share. */
#define FLAT 0.3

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
    const double *weights = s->form->weights, quantile = s->fit->quantile;
    for (int64_t i = 0; i < s->form->rows.n; i++)
        s->fit->dual[i] = weights[i] * smoothed_slope(s->residuals[i] * s->densities[i], quantile);
}

/* Returns 0 if there is no window to be had, as when many rows are tied on the fit. */
static int set_windows(const search *s, double resolution) {
    const fq_form *form = s->form;
    const int64_t n = form->rows.n;
    /* A window that reached past the tail would shift the fit. */
    const double quantile = s->fit->quantile, few = 3.0 * (double)form->rows.size / (double)n;
    const double tail = fq_max(0.9 * fq_min(quantile, 1 - quantile), few);
    for (int64_t i = 0; i < n; i++) s->moves[i] = fabs(s->residuals[i]) / form->leverage[i];
    fq_windows(form, s->moves, form->n_near, tail, s->scratch, s->narrowest);
    double widest = 0, of_largest = 0;
    for (int64_t c = 0, first = 0, most = 0; c < form->n_classes; first = form->ends[c++]) {
        widest = fq_max(widest, s->narrowest[c]);
        if (form->ends[c] - first > most) most = form->ends[c] - first, of_largest = s->narrowest[c];
    }
    if (!(of_largest > resolution)) return 0;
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
    const int64_t n = form->rows.n, width = form->rows.width;
    int64_t count = 0, *near = (int64_t *)s->moves, taken = 0;
    for (int64_t i = 0; i < n; i++) {
        near[count] = i;
        count += fabs(s->residuals[i] * s->densities[i]) <= 0.5;
    }
    if (!count) return 0;
    const int64_t every = count < form->n_near ? 1 : count / form->n_near;
    double mass = 0, widths = 0;
    memset(s->scratch, 0, (size_t)n * sizeof(double));
    for (int64_t k = 0; k < count; k += every, taken++) {
        const int64_t i = near[k];
        s->scratch[i] = (double)every * form->weights[i] * s->densities[i];
        mass += (double)every * form->weights[i], widths += 1 / s->densities[i];
    }
    fq_gram(&form->rows, s->scratch, s->small, s->hessian);
    for (int64_t j = 0; j < form->rows.size; j++)
        s->hessian[j * width + j] += s->fit->curvature[j] + DAMPING * mass * (double)taken / widths;
    return 1;
}

/* The loss's slope along the step, after this length of it. */
static double slope_after(const search *s, double length) {
    const double *weights = s->form->weights, quantile = s->fit->quantile;
    const double *residuals = s->residuals, *moves = s->moves, *densities = s->densities;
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
    double pull = 0, bend = 0, length = 1, low = 0, at_low = first, high = 0, at_high = 0;
    for (int64_t j = 0; j < s->form->rows.size; j++) {
        pull += s->fit->curvature[j] * s->fit->coef[j] * s->step[j];
        bend += s->fit->curvature[j] * s->step[j] * s->step[j];
    }
    for (int trial = 0; trial < MAX_TRIALS; trial++) {
        const double slope = pull + length * bend + slope_after(s, length);
        if (fabs(slope) <= FLAT * -first) break;
        if (slope < 0) low = length, at_low = slope;
        else high = length, at_high = slope;
        if (!high) length *= fq_min(first / fq_min(first - slope, 0.1 * first), 10);
        else length = low + (high - low) * fq_clip(at_low / (at_low - at_high), 0.1, 0.9);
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
    for (int64_t c = 0, first = 0; c < form->n_classes; first = form->ends[c++]) {
        double sum = 0, most = 0;
        for (int64_t k = first; k < form->ends[c]; k++) {
            const double moved = fabs(s->moves[form->members[k]]) * s->densities[form->members[k]];
            sum += moved, most = fq_max(most, moved);
        }
        settled &= s->windows[c] <= 1.5 * s->narrowest[c] && factor * most < CLOSE;
        const double mean = factor * sum / (double)(form->ends[c] - first);
        s->windows[c] *= fq_clip(mean, 1 / NARROWING, NARROWING);
    }
    return settled;
}

/* Move the fit, and its `residuals` with it. Sets `close` unless it fails, and then leaves the
 * coefficients as they were. Returns whether it settled. */
int fq_approach(fq_form *form, fq_fit *fit, double *residuals, double resolution) {
    const int64_t n = form->rows.n, width = form->rows.width, n_classes = form->n_classes;
    const int64_t square = width * width + FQ_GRAM_SCRATCH(width);
    void *memory;
    double *room = fq_allocate(form, square + 3 * width + 3 * n + 2 * n_classes, &memory);
    if (!room) return 0;
    double *start = room + square, *vectors = start + 3 * width;
    const search s = {
        .form = form, .fit = fit, .residuals = residuals,
        .hessian = room, .small = room + width * width,
        .descent = start + width, .step = start + 2 * width,
        .moves = vectors, .densities = vectors + n, .scratch = vectors + 2 * n,
        .windows = vectors + 3 * n, .narrowest = vectors + 3 * n + n_classes,
    };
    memcpy(start, fit->coef, (size_t)width * sizeof *start);
    memset(s.windows, 0, (size_t)n_classes * sizeof *start);
    int settled = 0, steps = 0;
    for (fit->close = 1; fit->close && !settled && steps < MAX_STEPS; steps++) {
        const double length = set_windows(&s, resolution) && set_hessian(&s) ? take_step(&s) : 0;
        fit->close = length && !fq_stopped(form, (double)((form->n_near * width + 8 * n) * width));
        settled = fit->close && follow_moves(&s, length);
    }
    if (fit->close) set_dual(&s), fit->steps += steps;
    else memcpy(fit->coef, start, (size_t)width * sizeof *start);
    free(memory);
    return settled;
}
