/* Dense algebra on a row-major matrix z whose width is a multiple of FQ_PAD. */

#define TILE_ROWS (LANES == 8 ? 8 : 4)

HOT double dot(const double *a, const double *b, int64_t n) {
    vec sum = {0};
    for (int64_t j = 0; j < n; j += LANES) sum += AT(a + j) * AT(b + j);
    return total(sum);
}

/* out = z x */
KERNEL void multiply(const double *z, int64_t n, int64_t width, const double *x, double *out) {
    int64_t i = 0;
    for (; i + 4 <= n; i += 4, z += 4 * width) {
        vec sums[4] = {ZERO};
        for (int64_t j = 0; j < width; j += LANES)
            for (int k = 0; k < 4; k++) sums[k] += AT(z + k * width + j) * AT(x + j);
        for (int k = 0; k < 4; k++) out[i + k] = total(sums[k]);
    }
    for (; i < n; i++, z += width) out[i] = dot(z, x, width);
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

/* z -= a x' + b y', or only a x' if b is NULL. */
KERNEL void subtract_outer(double *restrict z, int64_t n, int64_t width, const double *a,
                           const double *x, const double *b, const double *y) {
    for (int64_t i = 0; i < n; i++, z += width) {
        if (b)
            for (int64_t j = 0; j < width; j += LANES)
                AT(z + j) -= a[i] * AT(x + j) + b[i] * AT(y + j);
        else
            for (int64_t j = 0; j < width; j += LANES) AT(z + j) -= a[i] * AT(x + j);
    }
}

HOT void scale_rows(const double *z, int64_t n, int64_t width, const double *q,
                    double *restrict out) {
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < width; j += LANES)
            AT(out + i * width + j) = q[i] * AT(z + i * width + j);
}

/* One tile of gram += a' b: TILE_ROWS rows by `wide` vectors, held in registers. */
HOT void add_tile(const double *a, const double *b, int64_t n, int64_t width, const int wide,
                  double *restrict gram, cursor *next) {
    vec sums[TILE_ROWS][3];
    for (int k = 0; k < TILE_ROWS; k++)
        for (int v = 0; v < wide; v++) sums[k][v] = AT(gram + k * width + v * LANES);
    cursor ahead = *next;
    for (const double *end = a + n * width; a != end; a += width, b += width) {
        for (int k = 0; k < TILE_ROWS; k++)
            for (int v = 0; v < wide; v++) sums[k][v] += a[k] * AT(b + v * LANES);
        fetch(&ahead, 1);
    }
    *next = ahead;
    for (int k = 0; k < TILE_ROWS; k++)
        for (int v = 0; v < wide; v++) AT(gram + k * width + v * LANES) = sums[k][v];
}

/* The lower triangle of gram += a' b, for few enough rows to stay in cache.
 * Meanwhile about as many rows are prefetched from `coming`. */
KERNEL void add_gram(const double *a, const double *b, int64_t n, int64_t width, double *gram,
                     const double *coming) {
    const int64_t tiles = width / TILE_ROWS * (width / LANES + 4) / 6 + 1;
    cursor next = {(uintptr_t)coming, 0, (uintptr_t)(8 * width / tiles + 1)};
    for (int64_t row = 0; row < width; row += TILE_ROWS)
        for (int64_t column = 0, wide; column < row + TILE_ROWS; column += wide * LANES) {
            const int64_t left = (row + TILE_ROWS - column) / LANES;
            double *tile = gram + row * width + column;
            if ((wide = left == 4 ? 2 : left < 3 ? left : 3) == 3)
                add_tile(a + row, b + column, n, width, 3, tile, &next);
            else if (wide == 2)
                add_tile(a + row, b + column, n, width, 2, tile, &next);
            else
                add_tile(a + row, b + column, n, width, 1, tile, &next);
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
        PRAGMA(omp simd reduction(+ : sum))
        for (int64_t k = 0; k < j; k++) sum += a[j * width + k] * x[k];
        x[j] = (x[j] - sum) * inverse[j];
    }
    for (int64_t j = width - 1; j >= 0; j--) {
        double value = x[j] *= inverse[j];
        for (int64_t k = 0; k < j; k++) x[k] -= a[j * width + k] * value;
    }
}

/* The lower triangle of gram += z' diag(q) z, for z of any number of columns. Rows whose q is 0
 * are passed over. `scratch` holds 2 * FQ_GRAM_ROWS rows of the padded width, with zeros in the
 * padding. */
KERNEL void weighted_gram(const double *z, int64_t n, int64_t n_columns, int64_t width,
                          const double *q, double *scratch, double *gram) {
    double *scaled = scratch + FQ_GRAM_ROWS * width;
    for (int64_t i = 0; i < n;) {
        int64_t count = 0, rows[FQ_GRAM_ROWS];
        for (; i < n && count < FQ_GRAM_ROWS; i++) rows[count] = i, count += q[i] != 0;
        for (int64_t k = 0; k < count; k++) {
            const double *row = z + rows[k] * n_columns;
            double *copy = scratch + k * width;
            int64_t j = 0;
            for (; j + LANES <= n_columns; j += LANES) AT(copy + j) = AT(row + j);
            for (; j < n_columns; j++) copy[j] = row[j];
            scale_rows(copy, 1, width, q + rows[k], scaled + k * width);
        }
        if (count) add_gram(scratch, scaled, count, width, gram, z + i * n_columns);
    }
}
