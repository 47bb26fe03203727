/* Each row's error density at zero: a kernel estimate, blended with a model of the errors' scale.
 *
 * The kernel is right under any unequal variances, but a few rows near the fit cannot fill a
 * d x d matrix, and noise in that matrix widens every band. So it counts only as far as it differs
 * from the model by more than its own noise. Rows that the fit interpolates are left out of both.
 * If it interpolates all, every density is 1. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fits.h"

/* The kernel estimate never counts for more than this, so no density is zero. */
#define MAX_TRUST 0.95
/* Fitted values say something of the scale once their variance is this many times their noise's. */
#define INFORMATIVE 4
/* Ranks are interpolated between so many of the fitted values, a power of 2. */
#define KNOTS 64
/* A window holds at least this many rows, if its side has them. */
#define MIN_ROWS 2
/* Values that differ by this share of their size are the same but for rounding. */
#define SAME 1e-9

/* The distance at which a window that holds `mass` ends, with at least `least` rows inside it. */
static double edge_of_window(double *distances, double *masses, int64_t count, double mass,
                             int64_t least) {
    const double edge = fq_select_by_mass(distances, masses, count, mass);
    int64_t n_inside = 0;
    for (int64_t k = 0; k < count; k++) n_inside += distances[k] < edge;
    if (n_inside < least) return fq_select(distances, count, least);
    return edge;
}

/* Give the rows on one side that lie in its window 1 over its width. Returns 0 if it has no rows.
 * The window holds `mass`, or half the side's. `scratch` has room for 2 n values. */
static int add_window(const double *residuals, const double *influence, int64_t n, double side,
                      double mass, double *scratch, double *kernel) {
    double *distances = scratch;
    double *masses = scratch + n;
    int64_t count = 0;
    /* Every row is written, and only those on this side are kept: there is no branch to miss. */
    for (int64_t i = 0; i < n; i++) {
        distances[count] = side * residuals[i];
        masses[count] = influence[i];
        count += side * residuals[i] > 0;
    }
    if (!count) return 0;
    mass = fq_min(mass, fq_total(masses, count) / 2);
    const int64_t least = count > MIN_ROWS ? MIN_ROWS : count - 1;
    const double edge = edge_of_window(distances, masses, count, mass, least);

    const double near = edge * (1 - SAME);
    const double far = edge * (1 + SAME);
    double mass_inside = 0;
    double mass_on_edge = 0;
    int64_t n_inside = 0;
    int64_t n_on_edge = 0;
    for (int64_t i = 0; i < n; i++) {
        const double distance = side * residuals[i];
        if (!(distance > 0 && distance <= far)) continue;
        if (distance < near) {
            mass_inside += influence[i];
            n_inside++;
        } else {
            mass_on_edge += influence[i];
            n_on_edge++;
        }
    }

    /* The row at the edge is left out. Rows that are tied there share what room is left. */
    const int64_t n_needed = (least ? least : 1) - n_inside;
    double room = (mass - mass_inside) / mass_on_edge * (double)n_on_edge;
    room = fq_min(room, (double)n_on_edge - 1);
    room = floor(fq_max(room, 0));
    room = fq_max(room, (double)n_needed);
    const double height = 1 / edge;
    const double height_on_edge = height * room / (double)n_on_edge;
    for (int64_t i = 0; i < n; i++) {
        const double distance = side * residuals[i];
        const double own_height = distance < near ? height : height_on_edge;
        kernel[i] += distance > 0 && distance <= far ? own_height : 0;
    }
    return 1;
}

/* A step kernel whose window holds `share` of the influence on each side. Returns its mean.
 *
 * So it follows the residuals' scale and never reaches past the tail. Averaging the two sides'
 * densities, not their widths, cancels most of the bias in a tail. */
static double step_kernel(const double *residuals, const double *influence, int64_t n, double share,
                          double *scratch, double *kernel) {
    memset(kernel, 0, (size_t)n * sizeof *kernel);
    const int has_above = add_window(residuals, influence, n, 1, share, scratch, kernel);
    const int has_below = add_window(residuals, influence, n, -1, share, scratch, kernel);
    const int sides = has_above + has_below;
    for (int64_t i = 0; i < n; i++) kernel[i] /= sides;
    return fq_dot(kernel, influence, n);
}

/* About the share of the fitted values under each. Equal values share the first of their places. */
static void set_ranks(const double *fitted, const double *sorted, int64_t n, double *ranks) {
    double knots[KNOTS + 1];
    double slopes[KNOTS];
    for (int k = 0; k <= KNOTS; k++) knots[k] = sorted[(n - 1) * k / KNOTS];
    const double same = SAME * (knots[KNOTS - 1] - knots[1]);
    for (int k = 0; k < KNOTS; k++) {
        const double gap = knots[k + 1] - knots[k];
        slopes[k] = gap > same ? 1 / gap : 0;
    }
    for (int64_t i = 0; i < n; i++) {
        /* Bisect, without a branch, for the last knot under this value. */
        int k = 0;
        for (int span = KNOTS / 2; span; span /= 2) {
            const int is_under = knots[k + span] < fitted[i] - same;
            k += is_under * span;
        }
        const double fraction = fq_clip((fitted[i] - knots[k]) * slopes[k], 0, 1);
        ranks[i] = (k + fraction) / KNOTS;
    }
}

static double variance(const double *values, const double *shares, int64_t n) {
    const double mean = fq_dot(values, shares, n);
    double sum = 0;
    FQ_SUM(sum)
    for (int64_t i = 0; i < n; i++) sum += shares[i] * (values[i] - mean) * (values[i] - mean);
    return sum;
}

/* The share of the `difference` of the two matrices that is more than the kernel's noise. Both
 * are measured where the model's matrix is the identity. `room` has 3 squares and 2 rows. */
static double trust_in_kernel(const fq_errors *errors, const double *model, const double *kernel,
                              const double *modelled, const double *difference, double *room) {
    const fq_rows *rows = &errors->rows;
    const int64_t size = rows->size;
    const int64_t width = rows->width;
    const int64_t square = width * width;
    double *lower = room;
    double *inverse = lower + square;
    double *half = inverse + square;
    double *row = half + square;
    memcpy(lower, modelled, (size_t)square * sizeof *room);
    fq_cholesky(rows->kernels, lower, size, width, row);
    fq_invert(rows->kernels, lower, size, width, inverse);

    /* The sum of the squares of  inverse * difference * inverse',  from its lower triangle. */
    double signal = 0;
    memset(half, 0, (size_t)square * sizeof *room);
    for (int64_t j = 0; j < size; j++) {
        rows->kernels->multiply(difference, size, width, inverse + j * width, half + j * width);
        rows->kernels->multiply(inverse, j + 1, width, half + j * width, row);
        signal += 2 * fq_dot(row, row, j) + row[j] * row[j];
    }

    /* The kernel's mean is the model, so its variance needs only the rows in its windows. */
    double noise = 0;
    for (int64_t i = 0; i < rows->n; i++) {
        if (!(kernel[i] > model[i])) continue;
        rows->kernels->multiply(inverse, size, width, rows->values + i * width, row);
        const double leverage = errors->shares[i] * fq_dot(row, row, size);
        noise += leverage * kernel[i] * leverage * (kernel[i] - model[i]);
    }
    if (signal > noise) return fq_min(MAX_TRUST, 1 - noise / signal);
    return 0;
}

/* Replace the kernel by the blend, and set its matrix. */
static void blend(const fq_errors *errors, const double *model, double *kernel, double *hessian,
                  double *room, double *weights) {
    const int64_t n = errors->rows.n;
    const int64_t square = errors->rows.width * errors->rows.width;
    double *difference = room;
    double *scratch = room + square;
    for (int64_t i = 0; i < n; i++) weights[i] = errors->shares[i] * model[i];
    fq_gram(&errors->rows, weights, scratch, hessian);
    for (int64_t i = 0; i < n; i++) weights[i] = errors->shares[i] * kernel[i];
    fq_gram(&errors->rows, weights, scratch, difference);
    for (int64_t j = 0; j < square; j++) difference[j] -= hessian[j];
    const double trust = trust_in_kernel(errors, model, kernel, hessian, difference, scratch);
    for (int64_t j = 0; j < square; j++) hessian[j] += trust * difference[j];
    for (int64_t i = 0; i < n; i++) kernel[i] = model[i] + trust * (kernel[i] - model[i]);
}

/* `share` is that of the influence in each window, for one effective row. */
int fq_densities(const fq_errors *errors, const double *fitted, const double *sorted,
                 const double *residuals, double resolution, double quantile, double share,
                 double *model, double *densities, double *hessian) {
    const int64_t n = errors->rows.n;
    const int64_t width = errors->rows.width;
    const int64_t n_small = 4 * width * width + FQ_GRAM_SCRATCH(width);
    void *memory;
    double *room = fq_aligned(n_small + 5 * n, &memory);
    if (!room) return 0;
    double *influence = room + n_small;
    double *off_fit = influence + n; /* the residuals, with 0 for the rows on the fit */
    double *scales = off_fit + n;
    double *scratch = scales + n;
    for (int64_t i = 0; i < n; i++) {
        const int is_off = fabs(residuals[i]) > resolution;
        off_fit[i] = is_off ? residuals[i] : 0;
        influence[i] = is_off ? errors->influence[i] : 0;
        model[i] = 1;
        densities[i] = 1;
    }
    const double total = fq_total(influence, n);
    int had_memory = 1;

    /* Model the errors' scales. */
    if (total > 0) {
        for (int64_t i = 0; i < n; i++) influence[i] /= total;
        share *= cbrt(fq_dot(influence, influence, n));
        const double density = step_kernel(off_fit, influence, n, share, scratch, densities);
        const double noise = errors->noise * quantile * (1 - quantile) / density / density;
        double *distances = scratch;
        double *ranks = scratch + n;
        for (int64_t i = 0; i < n; i++) {
            distances[i] = fabs(off_fit[i]);
            ranks[i] = 0;
        }
        /* Fitted values that are mostly noise say nothing of the scale, yet follow the residuals. */
        if (variance(fitted, errors->shares, n) > INFORMATIVE * noise)
            set_ranks(fitted, sorted, n, ranks);
        const double fit_noise = noise * (2 * quantile - 1) * (2 * quantile - 1) / 2;
        had_memory = fq_scales(errors, distances, influence, ranks, fit_noise, scales);
    }

    /* Estimate the density of the errors once they are in units of their scales. */
    if (total > 0 && had_memory) {
        for (int64_t i = 0; i < n; i++) off_fit[i] /= scales[i];
        const double mean = step_kernel(off_fit, influence, n, share, scratch, densities);
        for (int64_t i = 0; i < n; i++) {
            model[i] = mean / scales[i];
            densities[i] = off_fit[i] ? densities[i] / scales[i] : model[i];
        }
    }
    blend(errors, model, densities, hessian, room, scratch);
    free(memory);
    return had_memory;
}
