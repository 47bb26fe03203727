/* Dense algebra on a row-major matrix z whose width is a multiple of FQ_PAD. */

HOT double dot(const double *a, const double *b, int64_t n) {
    vec sum = {0};
    for (int64_t j = 0; j < n; j += LANES) sum += AT(a + j) * AT(b + j);
    return total(sum);
}

/* out = z x */
KERNEL void multiply(const double *z, int64_t n, int64_t width, const double *x, double *out) {
    for (int64_t i = 0; i < n; i++) out[i] = dot(z + i * width, x, width);
}

/* out += z' v */
KERNEL void add_transposed(const double *z, int64_t n, int64_t width, const double *v,
                           double *restrict out) {
    int64_t i = 0;
    for (; i + 4 <= n; i += 4, z += 4 * width)
        for (int64_t j = 0; j < width; j += LANES)
            AT(out + j) += (v[i] * AT(z + j) + v[i + 1] * AT(z + width + j)) +
                           (v[i + 2] * AT(z + 2 * width + j) + v[i + 3] * AT(z + 3 * width + j));
    for (; i < n; i++, z += width)
        for (int64_t j = 0; j < width; j += LANES) AT(out + j) += v[i] * AT(z + j);
}

/* The lower triangle of gram += z' diag(q) z, for at most FQ_GRAM_ROWS rows. */
KERNEL void add_gram(const double *z, int64_t n, int64_t width, const double *q,
                     double *restrict scaled, double *restrict gram) {
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < width; j += LANES)
            AT(scaled + i * width + j) = q[i] * AT(z + i * width + j);
    uintptr_t next = (uintptr_t)(z + n * width);
    for (int64_t row = 0; row < width; row += FQ_PAD) {
        for (int64_t column = 0; column < row + FQ_PAD; column += 2 * LANES) {
            /* The last tile of a row of tiles may be one vector wide. */
            const int wide = column + 2 * LANES <= row + FQ_PAD;
            const int tall = LANES == 8 ? 8 : 4;
            for (int64_t top = row; top < row + FQ_PAD; top += tall) {
                vec left[8] = {{0}}, right[8] = {{0}};
                const double *a = z + top, *b = scaled + column;
                if (wide)
                    for (int64_t i = 0; i < n; i++, a += width, b += width)
                        for (int k = 0; k < tall; k++) {
                            left[k] += a[k] * AT(b);
                            right[k] += a[k] * AT(b + LANES);
                        }
                else
                    for (int64_t i = 0; i < n; i++, a += width, b += width) {
                        __builtin_prefetch((const void *)next, 0, 2);
                        __builtin_prefetch((const void *)(next + LINE), 0, 2);
                        next += 2 * LINE;
                        for (int k = 0; k < tall; k++) left[k] += a[k] * AT(b);
                    }
                for (int k = 0; k < tall; k++) {
                    AT(gram + (top + k) * width + column) += left[k];
                    if (wide) AT(gram + (top + k) * width + column + LANES) += right[k];
                }
            }
        }
    }
}

/* Cholesky factor in place, with the diagonal's reciprocals in `inverse`.
 * A pivot lost to rounding freezes its coordinate, which keeps the step finite
 * at a degenerate optimum. `column` is scratch. */
KERNEL void factorise(double *a, int64_t width, double *inverse, double *column) {
    for (int64_t j = 0; j < width; j++) {
        double *row = a + j * width;
        int64_t span = (j + LANES - 1) / LANES * LANES;
        for (int64_t k = 0; k < span; k++) column[k] = k < j ? row[k] : 0;
        double pivot = row[j] - dot(column, column, span);
        inverse[j] = pivot > 1e-15 * row[j] ? 1 / sqrt(pivot) : 0;
        for (int64_t i = j + 1; i < width; i++)
            a[i * width + j] = (a[i * width + j] - dot(a + i * width, column, span)) * inverse[j];
    }
}

KERNEL void back_substitute(const double *a, int64_t width, const double *inverse,
                            double *restrict x) {
    for (int64_t j = 0; j < width; j++) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t k = 0; k < j; k++) sum += a[j * width + k] * x[k];
        x[j] = (x[j] - sum) * inverse[j];
    }
    for (int64_t j = width - 1; j >= 0; j--) {
        double value = x[j] *= inverse[j];
        for (int64_t k = 0; k < j; k++) x[k] -= a[j * width + k] * value;
    }
}

/* The lower triangle of gram += z' diag(q) z, for z of any number of columns.
 * `scratch` holds 2 * FQ_GRAM_ROWS zeroed rows of the padded width. */
KERNEL void weighted_gram(const double *z, int64_t n, int64_t n_columns, int64_t width,
                          const double *q, double *scratch, double *gram) {
    for (int64_t first = 0; first < n; first += FQ_GRAM_ROWS) {
        int64_t count = n - first < FQ_GRAM_ROWS ? n - first : FQ_GRAM_ROWS;
        for (int64_t i = 0; i < count; i++)
            memcpy(scratch + i * width, z + (first + i) * n_columns, (size_t)n_columns * sizeof *z);
        add_gram(scratch, count, width, q + first, scratch + FQ_GRAM_ROWS * width, gram);
    }
}
