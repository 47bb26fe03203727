/* One solve: a walk if the start is near; else Newton's steps, screening and the interior point. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fits.h"

/* Steps without gain before a start is given up, and the factor by which the next lies farther
 * from the bounds. A stall nearly always means that some row had to cross from too far away. */
static const struct {
    int patience;
    double factor;
} STARTS[] = {{6, 1}, {10, 1e3}, {20, 1e6}};
#define N_STARTS 3
/* No residual or pull counts at the start for more than this many typical ones. */
#define CLIPPED 8
/* A window about the fit must be this many times wider than a residual's rounding. */
#define NARROWEST 1e3
/* Shares of the first infeasibility: that which is nothing, and that which is under control. */
#define FEASIBLE 1e-12
#define NEARLY_FEASIBLE 1e-4
/* A feasible iterate whose relative gap is above this is slowed by rows that change side, not by
 * rounding. A new start would meet the same rows, so it gets the last start's patience. */
#define ABOVE_ROUNDING 1e-7
/* A pull under this many roundings is a tie, and says nothing of the typical one. */
#define TIED_ROUNDINGS 64
/* The first barrier is this share of the mean pull, so that the start is a little inside. */
#define BARRIER_SHARE 0.7
/* A rough fit may leave so many rows a coefficient undecided, and so many more. */
#define UNDECIDED_PER_COEFFICIENT 10.0
#define UNDECIDED_SPARE 20
/* No gap can close under this share of all the rows' rounding, nor this share of the barrier. */
#define FLOOR_OF_ROUNDING (1.0 / 16)
#define FLOOR_OF_BARRIER 1e-20

/* One or two least-squares steps on clipped residuals, shrunk as the penalty would. */
static void robust_start(const fq_form *form, fq_fit *fit, double *residuals) {
    const fq_rows *rows = &form->rows;
    const double n = (double)rows->n;
    double *scratch = fit->dual;
    double spread = 0;
    int again = 1;
    memset(fit->coef, 0, (size_t)rows->width * sizeof(double));
    for (int round = 0; round < 2 && again; round++) {
        fq_residuals(form, fit->coef, residuals);
        const double centre = fq_middle(residuals, rows->n, scratch);
        spread = fq_typical(residuals, rows->n, 0, centre, scratch);
        again = fq_total(fit->curvature, rows->size) > 0;
        for (int64_t i = 0; i < rows->n; i++) {
            const double near =
                fq_clip(residuals[i], centre - CLIPPED * spread, centre + CLIPPED * spread);
            again |= near != residuals[i];
            scratch[i] = form->weights[i] * near / n;
        }
        rows->kernels->add_transposed(rows->values, rows->n, rows->width, scratch, fit->coef);
    }
    for (int64_t j = 0; j < rows->size; j++) fit->coef[j] /= 1 + 4 * spread * fit->curvature[j] / n;
}

/* The product of each dual's and each residual's distance from its bound, at the start. */
static double first_barrier(const fq_form *form, const fq_fit *fit, const fq_part *part,
                            double rounding, int cautious, double *scratch) {
    double *pulls = scratch + part->n;
    double roughness = 0;
    double most = 0;
    /* A part's start is close, so the penalty there is balanced by the rows left out. */
    if (part->values == form->rows.values) {
        for (int64_t j = 0; j < form->rows.size; j++)
            roughness += fit->curvature[j] * fit->coef[j] * fit->coef[j] / (double)part->n;
    }
    for (int64_t i = 0; i < part->n; i++) {
        pulls[i] = part->weights[i] * fabs(part->residuals[i]);
        most = fq_max(most, pulls[i]);
    }
    if (cautious) return fq_total(pulls, part->n) / (double)part->n + roughness;

    const double usual = fq_typical(pulls, part->n, TIED_ROUNDINGS * rounding, 0, scratch);
    const double cap = usual ? CLIPPED * usual : most;
    double sum = 0;
    for (int64_t i = 0; i < part->n; i++) sum += fq_min(pulls[i], cap);
    return (BARRIER_SHARE * sum + roughness) / (double)part->n;
}

/* The mean pull, with far rows drawn in. Where most rows are tied on the fit, the typical pull is
 * next to nothing, and only this says how far a level may have to move to its next value. */
static double mean_pull(const fq_part *part, double cap) {
    double sum = 0;
    for (int64_t i = 0; i < part->n; i++)
        sum += part->weights[i] * fq_min(fabs(part->residuals[i]), cap);
    return sum / (double)part->n;
}

/* Step until the gap is under `floor` plus the tolerance times the objective; or until the duals
 * are, all told, within `undecided` rows' worth of their bounds; or until `patience` steps have
 * halved neither the gap nor the infeasibility. Returns the steps taken. */
static int64_t iterate(fq_form *form, fq_iterate *it, double floor, double undecided, int patience) {
    double gap = it->gap;
    double infeasibility = it->infeasibility;
    int64_t steps = 0;
    int64_t gained = 0;
    while (steps < form->max_steps) {
        const int slowed =
            it->infeasibility < NEARLY_FEASIBLE && it->gap > ABOVE_ROUNDING * it->size + floor;
        if (steps >= gained + (slowed ? STARTS[N_STARTS - 1].patience : patience)) break;
        if (fq_stopped(form, (double)(it->n * it->width * (it->width + 16)))) break;
        if (!form->rows.kernels->step(it)) break;
        steps++;
        const double left = 2 * it->infeasibility;
        if (it->gap < gap / 2 || (FEASIBLE < left && left < infeasibility)) {
            gap = fq_min(gap, it->gap);
            infeasibility = it->infeasibility;
            gained = steps;
        }
        if (it->infeasibility < FEASIBLE && it->gap <= form->tolerance * it->size + floor) break;
        if (it->infeasibility < NEARLY_FEASIBLE && it->undecided <= undecided) break;
    }
    return steps;
}

/* The interior point on these rows. A rough fit of all rows stops once their sides are settled.
 * A `cautious` one begins far enough from the bounds to let even the farthest row change side. */
void fq_interior(fq_form *form, fq_fit *fit, const fq_part *part, double *dual, int cautious) {
    const int64_t n = part->n;
    const int64_t size = form->rows.size;
    const int64_t width = form->rows.width;
    const int64_t n_small = width * (width + FQ_SMALL_VECTORS);
    const int whole = part->values == form->rows.values;
    void *memory;
    double *start = fq_allocate(form, width + n_small + FQ_ROW_VECTORS * n, &memory);
    memset(dual, 0, (size_t)n * sizeof *dual);
    if (!start) return;
    fq_iterate it = {
        .n = n, .n_columns = size, .width = width, .quantile = fit->quantile,
        .penalised = fq_total(fit->curvature, size) > 0,
        .design = part->values, .weights = part->weights, .curvature = fit->curvature,
        .coef = fit->coef, .dual = dual, .small = start + width, .rows = start + width + n_small,
    };
    it.cap = fq_far(part->residuals, n, form->far, it.rows);
    const double rounding = fq_rounding(form, fit->coef);
    const double mu = first_barrier(form, fit, part, rounding, cautious, it.rows);
    /* Heavy rows would otherwise start at their bounds, and block every step. */
    const double mass = fq_total(part->weights, part->n_own);
    const double unevenness =
        (double)part->n_own * fq_dot(part->weights, part->weights, part->n_own) / (mass * mass);
    /* In a tail few rows are near the fit, so little slack in the others already moves it. */
    const double in_the_tail = fq_min(1, 8 * fit->quantile * (1 - fit->quantile));
    const double by_size = UNDECIDED_PER_COEFFICIENT * (double)size + UNDECIDED_SPARE;
    const double undecided = fq_min(by_size, (double)n / 4) * in_the_tail;
    const double floor = (double)form->rows.n * rounding * FLOOR_OF_ROUNDING + FLOOR_OF_BARRIER * mu;
    const int through = !(mu > rounding / 4);
    fit->through = whole && through;
    memcpy(start, fit->coef, (size_t)width * sizeof *start);
    for (int k = cautious ? N_STARTS - 1 : 0; k < N_STARTS && !through && !form->stop; k++) {
        memcpy(fit->coef, start, (size_t)width * sizeof *start);
        double barrier = mu * unevenness * (cautious ? 1 : STARTS[k].factor);
        if (k && !cautious) barrier = fq_max(barrier, mean_pull(part, it.cap));
        form->rows.kernels->start(&it, part->residuals, barrier);
        const double slack = fit->rough && whole ? undecided : -1;
        fit->steps += iterate(form, &it, floor, slack, STARTS[k].patience);
        if (it.infeasibility < NEARLY_FEASIBLE) break;
    }
    free(memory);
}

static void descend(fq_form *form, fq_fit *fit, int how, fq_walker *walker, double *residuals) {
    const int64_t n = form->rows.n;
    if (how == FQ_COLD) robust_start(form, fit, residuals);
    if (walker && fq_walk(walker, fit, how == FQ_FOLLOWING)) return;

    fq_residuals(form, fit->coef, residuals);
    if (form->large && how != FQ_CLOSE && how != FQ_CAUTIOUS) {
        const double resolution = NARROWEST * fq_rounding(form, fit->coef);
        fit->settled = fq_approach(form, fit, residuals, resolution) && fit->rough;
        if (fit->settled) return;
        /* A walk that has failed once would meet the same ties again. */
        if (fit->close && walker && !fit->pivots && fq_walk(walker, fit, 0)) return;
    }
    if (fit->close && fq_screen(form, fit, residuals)) return;

    const fq_part all = {form->rows.values, residuals, form->weights, n, n - form->linear_term};
    fq_residuals(form, fit->coef, residuals);
    fq_interior(form, fit, &all, fit->dual, how == FQ_CAUTIOUS);
}

void fq_descend(fq_form *form, fq_fit *fit, int how, fq_walker *walker) {
    void *memory;
    double *residuals = fq_allocate(form, form->rows.n, &memory);
    if (!residuals) return;
    fit->steps = fit->pivots = 0;
    fit->walked = fit->through = fit->settled = 0;
    fit->close = how == FQ_CLOSE;
    descend(form, fit, how, walker, residuals);
    /* From the interior point's answer, the vertex is only a few pivots away. */
    if (walker && fit->chained && !fit->walked && !fit->pivots) fq_walk(walker, fit, 0);
    free(memory);
}
