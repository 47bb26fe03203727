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

KERNEL void make_features(const fq_table *table, double *x) {
    for (const fq_maker *m = table->makers; m != table->makers + table->n_makers; m++) {
        if (m->kind == FQ_INDICATORS) make_indicators(m, x);
        if (m->kind == FQ_SPLINE) make_spline(m, x);
        if (m->kind == FQ_PRODUCT) make_product(m, x);
        if (m->kind == FQ_SORT) make_sorted(m, x);
    }
}
