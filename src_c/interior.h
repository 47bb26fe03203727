/* One predictor-corrector step for  min sum w rho(y - Z g) + g' diag(e) g / 2.
 *
 * The dual variable a lies in [w (tau - 1), w tau]; `lower` and `upper` are its
 * distances from those ends. The residual is `above` - `below`. On the central
 * path  upper * above = lower * below = mu  and  Z'a = e g. With
 * q = 1 / (above / upper + below / lower), Newton's equations reduce to
 *
 *     (Z' q Z + e) dg = Z'(a + q t) - e g,      da = q (t - Z dg),
 *
 * where t is the residual less the targets of the two products. */

typedef struct {
    double *restrict lower, *restrict upper, *restrict above, *restrict below;
    double *restrict q, *restrict t, *restrict work;
    double *restrict da, *restrict d_above, *restrict d_below;
    double *restrict per_lower, *restrict per_upper;
    double *restrict length; /* squared, of the design's rows */
} row_vectors;

HOT row_vectors vectors_of(const fq_iterate *it) {
    double *v = it->rows;
    const int64_t n = it->n;
    return (row_vectors){v,         v + n,     v + 2 * n,  v + 3 * n,  v + 4 * n,
                         v + 5 * n, v + 6 * n, v + 7 * n,  v + 8 * n,  v + 9 * n,
                         v + 10 * n, v + 11 * n, v + 12 * n};
}

/* Put every row on the central path at mu. Only Z'a = e g is then unmet, so any
 * coefficients make a good start, and a far outlier starts at its bound. */
KERNEL void interior_start(fq_iterate *it, const double *residuals, double mu) {
    const row_vectors v = vectors_of(it);
    for (int64_t i = 0; i < it->n; i++) {
        double w = it->weights[i], r = residuals[i], x = fmin(w * fabs(r) / mu, 1e150);
        double near = 2 * w / (2 + x + sqrt(4 + x * x)), far = w - near;
        v.upper[i] = r > 0 ? near : far;
        v.lower[i] = r > 0 ? far : near;
        v.above[i] = mu / far + (r > 0 ? r : 0);
        v.below[i] = mu / far - (r > 0 ? 0 : r);
        it->dual[i] = w * it->quantile - v.upper[i];
        v.length[i] = dot(it->design + i * it->width, it->design + i * it->width, it->width);
    }
    it->weakest = 0;
    it->gap = 2 * mu * (double)it->n;
    it->infeasibility = 1;
}

/* Solve for the step whose right-hand side is in `step`. On entry d_above and
 * d_below hold the targets, mu / upper and mu / lower with their corrections.
 * Gives the longest feasible step lengths, times `damping`, and at most 1. */
HOT void direction(const fq_iterate *it, row_vectors v, const double *factor,
                   const double *inverse, double *step, double damping, double *primal,
                   double *dual) {
    for (int64_t j = 0; j < it->width; j++) step[j] -= it->curvature[j] * it->coef[j];
    back_substitute(factor, it->width, inverse, step);
    multiply(it->design, it->n, it->width, step, v.work);
    double worst_primal = damping, worst_dual = damping;
    PRAGMA(omp simd reduction(max : worst_primal, worst_dual))
    for (int64_t i = 0; i < it->n; i++) {
        double da = v.da[i] = v.q[i] * (v.t[i] - v.work[i]);
        double up = da * v.per_upper[i], down = -da * v.per_lower[i];
        v.d_above[i] += v.above[i] * (up - 1);
        v.d_below[i] += v.below[i] * (down - 1);
        double a = -v.d_above[i] / v.above[i], b = -v.d_below[i] / v.below[i];
        a = a > b ? a : b;
        up = up > down ? up : down;
        worst_primal = a > worst_primal ? a : worst_primal;
        worst_dual = up > worst_dual ? up : worst_dual;
    }
    *primal = damping / worst_primal;
    *dual = damping / worst_dual;
    /* The penalty ties g to a, so unequal steps would spoil Z'a = e g. */
    if (it->penalised) *primal = *dual = fmin(*primal, *dual);
}

HOT double gap_after(const fq_iterate *it, row_vectors v, double primal, double dual) {
    double gap = 0;
    PRAGMA(omp simd reduction(+ : gap))
    for (int64_t i = 0; i < it->n; i++)
        gap += (v.upper[i] - dual * v.da[i]) * (v.above[i] + primal * v.d_above[i]) +
               (v.lower[i] + dual * v.da[i]) * (v.below[i] + primal * v.d_below[i]);
    return gap;
}

/* gram += Z' q Z. Near the end most rows' q is all but zero. Those that together
 * change the weakest pivot by under a millionth are left out; the next step's
 * right-hand side, which has every row, makes good the difference. */
HOT void normal_matrix(const fq_iterate *it, row_vectors v, double *restrict scratch,
                       double *gram) {
    const int64_t width = it->width;
    const double negligible = 1e-6 * it->weakest / (double)it->n;
    int64_t count = 0;
    for (int64_t i = 0; i < it->n; i++) {
        if (v.q[i] * v.length[i] >= negligible) {
            const double root = sqrt(v.q[i]);
            scale_rows(it->design + i * width, 1, width, &root, scratch + count++ * width);
        }
        if (count == FQ_GRAM_ROWS || (count && i + 1 == it->n)) {
            add_gram(scratch, scratch, count, width, gram, it->design + (i + 1) * width);
            count = 0;
        }
    }
}

/* Returns 0, and leaves the iterate as it was, if the step is not finite. */
KERNEL int interior_step(fq_iterate *it) {
    const row_vectors v = vectors_of(it);
    const int64_t n = it->n, width = it->width;
    double *factor = it->small, *step = factor + width * width, *inverse = step + width;
    double *scratch = inverse + width, *restrict a = it->dual, primal, dual;

    PRAGMA(omp simd)
    for (int64_t i = 0; i < n; i++) {
        v.per_upper[i] = 1 / v.upper[i];
        v.per_lower[i] = 1 / v.lower[i];
        v.q[i] = 1 / (v.above[i] * v.per_upper[i] + v.below[i] * v.per_lower[i]);
        v.t[i] = v.above[i] - v.below[i];
        v.work[i] = a[i] + v.q[i] * v.t[i];
        v.d_above[i] = v.d_below[i] = 0;
    }
    memset(factor, 0, (size_t)(width * (width + 1)) * sizeof *factor);
    add_transposed(it->design, n, width, v.work, step);
    normal_matrix(it, v, scratch, factor);
    for (int64_t j = 0; j < width; j++) factor[j * width + j] += it->curvature[j];
    factorise(factor, width, inverse, scratch);
    double largest = 0;
    for (int64_t j = 0; j < it->n_columns; j++)
        largest = fmax(largest, inverse[j] ? inverse[j] : INFINITY);
    it->weakest = 1 / (largest * largest);
    direction(it, v, factor, inverse, step, 1, &primal, &dual);

    /* The second-order term is trusted as far as the predictor could go. */
    const double shrink = fmin(gap_after(it, v, primal, dual) / it->gap, 1);
    const double mu = shrink * shrink * shrink * it->gap / (double)(2 * n);
    const double trust = fmin(1, 4 * fmin(primal, dual));
    PRAGMA(omp simd)
    for (int64_t i = 0; i < n; i++) {
        v.d_above[i] = (mu + trust * v.da[i] * v.d_above[i]) * v.per_upper[i];
        v.d_below[i] = (mu - trust * v.da[i] * v.d_below[i]) * v.per_lower[i];
        v.t[i] += v.d_below[i] - v.d_above[i];
        v.work[i] = a[i] + v.q[i] * v.t[i];
    }
    memset(step, 0, (size_t)width * sizeof *step);
    add_transposed(it->design, n, width, v.work, step);
    direction(it, v, factor, inverse, step, 1 - fmax(0.02 * shrink, 1e-5), &primal, &dual);

    const double gap = gap_after(it, v, primal, dual);
    if (!isfinite(gap) || !(gap > 0)) return 0;
    const double cap = it->cap, tau = it->quantile, close = 4 * gap / (double)n;
    double size = 0, undecided = 0;
    PRAGMA(omp simd reduction(+ : size, undecided))
    for (int64_t i = 0; i < n; i++) {
        a[i] += dual * v.da[i];
        v.upper[i] -= dual * v.da[i];
        v.lower[i] += dual * v.da[i];
        v.above[i] += primal * v.d_above[i];
        v.below[i] += primal * v.d_below[i];
        double pull = it->weights[i] * (v.above[i] - v.below[i]);
        double loss = pull * (pull < 0 ? tau - 1 : tau);
        size += loss < cap ? loss : cap;
        undecided += close / (close + fabs(pull));
    }
    for (int64_t j = 0; j < width; j++) {
        it->coef[j] += primal * step[j];
        size += 0.5 * it->curvature[j] * it->coef[j] * it->coef[j];
    }
    it->gap = gap, it->size = size, it->undecided = undecided;
    it->infeasibility *= 1 - dual;
    return 1;
}
