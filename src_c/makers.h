/* Features that are made of a panel's columns, once its gaps are mended. */

/* Feature target + j is 1 where the source holds values[0] + j, and otherwise 0. */
HOT void make_indicators(const fq_maker *m, double *x) {
    double *out = x + m->target * PANEL, codes[PANEL];
    for (int i = 0; i < PANEL; i++) codes[i] = x[m->source * PANEL + i] - m->values[0];
    for (int64_t j = 0; j < m->count; j++) EACH_VECTOR(v) AT(out + j * PANEL + v) = (vec){0};
    for (int i = 0; i < PANEL; i++)
        if (codes[i] >= 0 && codes[i] < (double)m->count) out[(int64_t)codes[i] * PANEL + i] = 1;
}

/* The `count` cubic B-splines of the source, of which four are not zero at any point.
 * values[0] is the period, or 0. Then each piece has its left end, the number of its first
 * spline, and for each power from the third down the four splines' coefficients. The first
 * and last pieces reach on for ever. */
#define PIECE 18
HOT void make_spline(const fq_maker *m, double *x) {
    const double period = m->values[0], *pieces = m->values + 1;
    const int64_t n_pieces = (m->n_values - 1) / PIECE;
    double *out = x + m->target * PANEL, at[PANEL], passed[PANEL] = {0};
    memcpy(at, x + m->source * PANEL, sizeof at);
    for (int i = 0; period && i < PANEL; i++) at[i] -= period * floor((at[i] - pieces[0]) / period);
    for (int64_t k = 1; k < n_pieces; k++) {
        const double left = pieces[k * PIECE];
        PRAGMA(omp simd)
        for (int i = 0; i < PANEL; i++) passed[i] += at[i] >= left ? 1.0 : 0.0;
    }
    for (int64_t j = 0; j < m->count; j++) EACH_VECTOR(v) AT(out + j * PANEL + v) = (vec){0};
    for (int i = 0; i < PANEL; i++) {
        const double *piece = pieces + (int64_t)passed[i] * PIECE, *c = piece + 2;
        const double u = at[i] - piece[0];
        double four[4], *own = out + (int64_t)piece[1] * PANEL + i;
        PRAGMA(omp simd)
        for (int k = 0; k < 4; k++) four[k] = ((c[k] * u + c[4 + k]) * u + c[8 + k]) * u + c[12 + k];
        for (int k = 0; k < 4; k++) own[k * PANEL] = four[k];
    }
}

/* Multiply the `count` features from the target on by the source. */
HOT void make_product(const fq_maker *m, double *x) {
    const double *by = x + m->source * PANEL;
    for (double *out = x + m->target * PANEL; out != x + (m->target + m->count) * PANEL; out += PANEL)
        EACH_VECTOR(v) AT(out + v) *= AT(by + v);
}

HOT void put_in_order(double *restrict low, double *restrict high) {
    PRAGMA(omp simd)
    for (int i = 0; i < PANEL; i++) {
        const double a = low[i], b = high[i];
        low[i] = a < b ? a : b;
        high[i] = a > b ? a : b;
    }
}

/* Sort the `count` features from the target on, by Batcher's odd-even merges. Which pairs
 * are compared does not depend on the values, so all the lanes are sorted at once. */
HOT void make_sorted(const fq_maker *m, double *x) {
    const int64_t n = m->count;
    x += m->target * PANEL;
    for (int64_t run = 1; run < n; run *= 2)
        for (int64_t gap = run; gap; gap /= 2)
            for (int64_t first = gap == run ? 0 : gap; first + gap < n; first += 2 * gap) {
                if ((first ^ (first + gap)) >= 2 * run) continue; /* in different merges */
                for (int64_t j = first; j < first + gap && j + gap < n; j++)
                    put_in_order(x + j * PANEL, x + (j + gap) * PANEL);
            }
}

/* A nonlinear curve: four natural splines of its values, each integrated against count / 4
 * functions of t. The curve itself is left less its centre. The values are a `bends`; and then for
 * each function of t its first point, one past its last, and its weight at every point. */
#define BENDS 4
#define BEND_POINTS 16 /* so many points' splines stay in the first cache */
typedef struct {
    double n_points, centre, per_span, knots[BENDS + 2], trends[BENDS], at_centre[BENDS];
} bends;

HOT void bend_points(const bends *b, int64_t count, double *restrict x, double *restrict splines) {
    const double top = b->knots[BENDS + 1], last = b->knots[BENDS], per_last = 1 / (top - last);
    double knots[BENDS], cubic[BENDS], slope[BENDS], trends[BENDS], offsets[BENDS];
    for (int k = 0; k < BENDS; k++) {
        knots[k] = b->knots[k], cubic[k] = 1 / (top - knots[k]), slope[k] = 3 * (last - knots[k]);
        trends[k] = b->trends[k], offsets[k] = b->at_centre[k];
    }
    const double centre = b->centre, per_span = b->per_span;
    PRAGMA(omp simd simdlen(LANES))
    for (int64_t i = 0; i < count * PANEL; i++) {
        const double z = (x[i] -= centre) * per_span, inside = z < top ? z : top;
        const double beyond = z - inside, over = inside > last ? inside - last : 0;
        const double shared = over * over * over * per_last;
        PRAGMA(GCC unroll 4)
        for (int k = 0; k < BENDS; k++) {
            const double d = inside - knots[k] > 0 ? inside - knots[k] : 0;
            splines[k * BEND_POINTS * PANEL + i] =
                d * d * (d * cubic[k]) + (beyond * slope[k] - (z * trends[k] + offsets[k]) - shared);
        }
    }
}

KERNEL void make_bends(const fq_maker *m, double *x) {
    bends b;
    memcpy(&b, m->values, sizeof b);
    const int64_t n_points = (int64_t)b.n_points, n_functions = m->count / BENDS;
    double *out = x + m->target * PANEL, splines[BENDS * BEND_POINTS * PANEL];
    memset(out, 0, (size_t)(m->count * PANEL) * sizeof *out);
    for (int64_t first = 0; first < n_points; first += BEND_POINTS) {
        const int64_t end = first + BEND_POINTS < n_points ? first + BEND_POINTS : n_points;
        bend_points(&b, end - first, x + (m->source + first) * PANEL, splines);
        for (int64_t f = 0; f < n_functions; f++) {
            const double *row = m->values + sizeof b / sizeof(double) + f * (n_points + 2);
            const int64_t from = row[0] > (double)first ? (int64_t)row[0] : first;
            const int64_t to = row[1] < (double)end ? (int64_t)row[1] : end;
            if (from >= to) continue;
            vec sums[BENDS][DEPTH];
            for (int k = 0; k < BENDS; k++)
                EACH_VECTOR(v) sums[k][v / LANES] = AT(out + (k * n_functions + f) * PANEL + v);
            for (int64_t j = from; j < to; j++)
                for (int k = 0; k < BENDS; k++)
                    EACH_VECTOR(v) sums[k][v / LANES] +=
                        row[2 + j] * AT(splines + (k * BEND_POINTS + j - first) * PANEL + v);
            for (int k = 0; k < BENDS; k++)
                EACH_VECTOR(v) AT(out + (k * n_functions + f) * PANEL + v) = sums[k][v / LANES];
        }
    }
}

/* Replace each of the `count` features from the target on by a weighted sum of a window that
 * holds it. Each has a row of values: its window's first feature, and then the weights.
 * The windows must move only forwards, and be no wider than WIDEST_WINDOW. */
#define WIDEST_WINDOW 16
#define CANCELLED 1e-13 /* a sum under this share of its terms' sizes is only rounding */
KERNEL void make_derivative(const fq_maker *m, double *x) {
    const int64_t width = m->n_values / m->count - 1;
    /* A result waits here until no later window needs the feature that it replaces. */
    double waiting[WIDEST_WINDOW][PANEL];
    x += m->target * PANEL;
    for (int64_t j = 0; j < m->count + width; j++) {
        double *slot = waiting[j % width];
        if (j >= width) memcpy(x + (j - width) * PANEL, slot, sizeof waiting[0]);
        if (j >= m->count) continue;
        const double *row = m->values + j * (width + 1);
        const double *window = x + (int64_t)row[0] * PANEL;
        double sums[PANEL] = {0};
        double sizes[PANEL] = {0};
        for (int64_t k = 0; k < width; k++) {
            PRAGMA(omp simd)
            for (int i = 0; i < PANEL; i++) {
                const double term = row[1 + k] * window[k * PANEL + i];
                sums[i] += term;
                sizes[i] += fabs(term);
            }
        }
        for (int i = 0; i < PANEL; i++) slot[i] = fabs(sums[i]) < CANCELLED * sizes[i] ? 0 : sums[i];
    }
}

/* Give the `count` features from the target on a mean of 0 and a standard deviation of 1.
 * Returns the first live row of the panel in which they are all the same, or -1. */
#define FLAT 1e-10 /* a standard deviation under this share of the mean is only rounding */
KERNEL int make_standardised(const fq_maker *m, double *x, const double *live) {
    double means[PANEL] = {0};
    double squares[PANEL] = {0};
    double factors[PANEL];
    x += m->target * PANEL;
    for (int64_t j = 0; j < m->count; j++)
        for (int i = 0; i < PANEL; i++) means[i] += x[j * PANEL + i];
    for (int i = 0; i < PANEL; i++) means[i] /= (double)m->count;
    for (int64_t j = 0; j < m->count; j++)
        for (int i = 0; i < PANEL; i++) {
            x[j * PANEL + i] -= means[i];
            squares[i] += x[j * PANEL + i] * x[j * PANEL + i];
        }
    for (int i = 0; i < PANEL; i++) {
        const double deviation = sqrt(squares[i] / (double)m->count);
        const int flat = deviation <= FLAT * fabs(means[i]);
        if (flat && live[i] != 0) return i;
        factors[i] = flat ? 0 : 1 / deviation;
    }
    for (int64_t j = 0; j < m->count; j++)
        for (int i = 0; i < PANEL; i++) x[j * PANEL + i] *= factors[i];
    return -1;
}

/* Returns 0 at a row that cannot be standardised, which is then the stripe's bad row. Its bad
 * column is −1 less the first of those features, and so is told from an unusable value's. */
KERNEL int make_features(const fq_table *table, double *x, const double *live, const int64_t *rows,
                         fq_stripe *stripe) {
    for (const fq_maker *m = table->makers; m != table->makers + table->n_makers; m++) {
        if (m->kind == FQ_INDICATORS) make_indicators(m, x);
        if (m->kind == FQ_SPLINE) make_spline(m, x);
        if (m->kind == FQ_PRODUCT) make_product(m, x);
        if (m->kind == FQ_SORT) make_sorted(m, x);
        if (m->kind == FQ_BENDS) make_bends(m, x);
        if (m->kind == FQ_DERIVATIVE) make_derivative(m, x);
        if (m->kind == FQ_STANDARDISE) {
            const int flat = make_standardised(m, x, live);
            if (flat >= 0) {
                stripe->bad_row = rows[flat];
                stripe->bad_column = -1 - m->target;
                return 0;
            }
        }
    }
    return 1;
}
