/* The errors' relative scales: log |residual| is regressed on the row's size and the rank of its
 * fitted value and, as far as the evidence goes, on the design.
 *
 * The design's columns catch, say, a noisier group. They also catch the fit's own error, which
 * adds a variance to the logarithms: `fit_noise`. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fits.h"

/* No residual counts for more than this many typical ones. */
#define FAR 30.0
/* Added to a distance, in typical residuals, to keep its logarithm finite. */
#define OFFSET 0.2
/* The offset also flattens the regression's slope, and repeating it undoes that. */
#define ROUNDS 3
/* A ridge that holds still a feature that does not vary. Both features are of the order of 1. */
#define FEATURE_RIDGE 1e-6
/* The same for a column of the design, as a share of its mean square. */
#define DESIGN_RIDGE 1e-8
/* The row's size, and the rank of its fitted value. */
#define N_FEATURES 2

/* `influence` adds up to 1. The wide regression has the design's columns, then two features. */
typedef struct {
    const fq_rows *rows;
    const double *influence;
    double *features[N_FEATURES];
    double variances[N_FEATURES]; /* of the features, with their ridge */
    double covariance;
    int64_t width;
    double *factor, *reciprocals, *means, *coef, *scratch;
} regression;

/* Never extrapolate: an outlying curve is often interpolated, and so has no influence. */
static void keep_inside(double *values, const double *influence, int64_t n, double bound) {
    double low = INFINITY;
    double high = -INFINITY;
    for (int64_t i = 0; i < n; i++) {
        if (influence[i] > 0) {
            low = fq_min(low, values[i]);
            high = fq_max(high, values[i]);
        }
    }
    low = fq_clip(low, -bound, bound);
    high = fq_clip(high, -bound, bound);
    for (int64_t i = 0; i < n; i++) values[i] = fq_clip(values[i], low, high);
}

static void centre(double *values, const double *influence, int64_t n) {
    const double mean = fq_dot(values, influence, n);
    for (int64_t i = 0; i < n; i++) values[i] -= mean;
}

/* The sums of influence * values * column, for each column of the wide regression. */
static void crossed(const regression *r, const double *values, double *out) {
    const fq_rows *rows = r->rows;
    for (int64_t i = 0; i < rows->n; i++) r->scratch[i] = r->influence[i] * values[i];
    memset(out, 0, (size_t)r->width * sizeof *out);
    rows->kernels->add_transposed(rows->values, rows->n, rows->width, r->scratch, out);
    for (int k = 0; k < N_FEATURES; k++)
        out[rows->size + k] = fq_dot(r->scratch, r->features[k], rows->n);
}

/* The design's Gram matrix under this fit's influence. It is the shared matrix, less the rows that
 * have lost their influence; or, if those had most of it, is summed afresh. */
static void set_gram(const regression *r, const fq_errors *errors, double *gram, double *small) {
    const fq_rows *rows = r->rows;
    double *lost = r->scratch;
    for (int64_t i = 0; i < rows->n; i++) lost[i] = r->influence[i] > 0 ? 0 : errors->influence[i];
    const double kept = 1 - fq_total(lost, rows->n);
    if (kept > 0.5) {
        const int64_t square = rows->width * rows->width;
        fq_gram(rows, lost, small, gram);
        for (int64_t j = 0; j < square; j++) gram[j] = (errors->influence_gram[j] - gram[j]) / kept;
    } else {
        fq_gram(rows, r->influence, small, gram);
    }
}

/* Factor the covariance matrix of the wide regression's columns. */
static void factor_regression(regression *r, const fq_errors *errors, double *gram, double *small) {
    const fq_rows *rows = r->rows;
    const int64_t n = rows->n;
    const int64_t size = rows->size;
    const int64_t width = rows->width;
    set_gram(r, errors, gram, small);
    memset(r->means, 0, (size_t)r->width * sizeof *gram);
    rows->kernels->add_transposed(rows->values, n, width, r->influence, r->means);
    memset(r->factor, 0, (size_t)(r->width * r->width) * sizeof *gram);
    for (int64_t i = 0; i < size; i++) {
        double *row = r->factor + i * r->width;
        for (int64_t j = 0; j <= i; j++) row[j] = gram[i * width + j] - r->means[i] * r->means[j];
        row[i] += DESIGN_RIDGE * (gram[i * width + i] + errors->influence_gram[i * width + i]);
    }
    for (int k = 0; k < N_FEATURES; k++) {
        double *row = r->factor + (size + k) * r->width;
        crossed(r, r->features[k], row);
        r->variances[k] = row[size + k] + FEATURE_RIDGE;
        row[size + k] += DESIGN_RIDGE * r->variances[k];
    }
    r->covariance = r->factor[(size + 1) * r->width + size];
    rows->kernels->factorise(r->factor, r->width, r->reciprocals, small);
}

/* The fit of `logs` on the two features. */
static void fit_features(const regression *r, const double *logs, double *fit) {
    const int64_t n = r->rows->n;
    for (int64_t i = 0; i < n; i++) r->scratch[i] = r->influence[i] * logs[i];
    const double with_first = fq_dot(r->scratch, r->features[0], n);
    const double with_second = fq_dot(r->scratch, r->features[1], n);
    /* The two normal equations, by Cramer's rule. */
    const double determinant = r->variances[0] * r->variances[1] - r->covariance * r->covariance;
    const double first = (r->variances[1] * with_first - r->covariance * with_second) / determinant;
    const double second = (r->variances[0] * with_second - r->covariance * with_first) / determinant;
    for (int64_t i = 0; i < n; i++) fit[i] = first * r->features[0][i] + second * r->features[1][i];
}

/* The fit of `rest` on everything. */
static void fit_all(const regression *r, const double *rest, double *fit) {
    const fq_rows *rows = r->rows;
    crossed(r, rest, r->coef);
    rows->kernels->back_substitute(r->factor, r->width, r->reciprocals, r->coef);
    const double first = r->coef[rows->size];
    const double second = r->coef[rows->size + 1];
    const double mean = fq_dot(r->means, r->coef, rows->size);
    rows->kernels->multiply(rows->values, rows->n, rows->width, r->coef, fit);
    for (int64_t i = 0; i < rows->n; i++)
        fit[i] += first * r->features[0][i] + second * r->features[1][i] - mean;
}

/* The share of that fit which is more than noise. */
static double evidence(const regression *r, const double *rest, const double *fit, double fit_noise) {
    double noise = 0;
    double signal = 0;
    for (int64_t i = 0; i < r->rows->n; i++) {
        const double error = r->influence[i] * (rest[i] - fit[i]);
        noise += error * error;
        signal += r->influence[i] * fit[i] * fit[i];
    }
    noise = 2 * ((double)(r->rows->size + N_FEATURES) * noise + fit_noise);
    if (signal > noise) return 1 - noise / signal;
    return 0;
}

/* Set the centred logarithms of the scaled distances, and return their usual size. */
static double set_logs(const regression *r, const double *distances, const double *scales,
                       double *logs) {
    const int64_t n = r->rows->n;
    for (int64_t i = 0; i < n; i++) logs[i] = distances[i] / scales[i];
    const double usual = fq_typical(logs, n, 0, 0, r->scratch);
    const double unit = 1 / usual;
    for (int64_t i = 0; i < n; i++) logs[i] = log(fq_min(logs[i] * unit, FAR) + OFFSET);
    const double mean = fq_dot(logs, r->influence, n);
    for (int64_t i = 0; i < n; i++) logs[i] -= mean;
    return usual * exp(mean);
}

/* `fit_noise` is in the residuals' units, squared. Returns 0 if out of memory. */
int fq_scales(const fq_errors *errors, const double *distances, const double *influence,
              const double *ranks, double fit_noise, double *scales) {
    const int64_t n = errors->rows.n;
    const int64_t width = fq_padded(errors->rows.size + N_FEATURES);
    const int64_t square = width * width;
    const int64_t n_small = 2 * square + FQ_GRAM_SCRATCH(width);
    void *memory;
    double *room = fq_aligned(n_small + 3 * width + 6 * n, &memory);
    if (!room) return 0;
    double *by_column = room + n_small;
    double *by_row = by_column + 3 * width;
    regression r = {
        .rows = &errors->rows,
        .influence = influence,
        .width = width,
        .factor = room,
        .reciprocals = by_column,
        .means = by_column + width,
        .coef = by_column + 2 * width,
        .features = {by_row, by_row + n},
        .scratch = by_row + 2 * n,
    };
    double *logs = by_row + 3 * n;
    double *step = by_row + 4 * n;
    double *extra = by_row + 5 * n;

    memcpy(r.features[0], errors->log_sizes, (size_t)n * sizeof *room);
    memcpy(r.features[1], ranks, (size_t)n * sizeof *room);
    for (int k = 0; k < N_FEATURES; k++) {
        keep_inside(r.features[k], influence, n, INFINITY);
        centre(r.features[k], influence, n);
    }
    factor_regression(&r, errors, room + square, room + 2 * square);

    /* How much of the design's fit counts. The first round decides it. */
    double share = 1;
    for (int64_t i = 0; i < n; i++) scales[i] = 1;
    for (int round = 0; round < ROUNDS; round++) {
        const double usual = set_logs(&r, distances, scales, logs);
        fit_features(&r, logs, step);
        if (share) {
            for (int64_t i = 0; i < n; i++) logs[i] -= step[i];
            fit_all(&r, logs, extra);
            if (round == 0) share = evidence(&r, logs, extra, fit_noise / usual / usual);
            keep_inside(extra, influence, n, log(FAR));
            for (int64_t i = 0; i < n; i++) step[i] += share * extra[i];
        }
        for (int64_t i = 0; i < n; i++) scales[i] *= exp(step[i]);
    }
    free(memory);
    return 1;
}
