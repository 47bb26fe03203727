/* Gram matrices and their triangular factors. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fits.h"

/* The bytes of a cache line, which is also the widest vector. */
#define CACHE_LINE 64

/* Room for `count` values from a cache line on, or NULL. Free `*memory`. */
double *fq_aligned(int64_t count, void **memory) {
    *memory = malloc((size_t)(count + FQ_PAD) * sizeof(double));
    if (!*memory) return NULL;
    const uintptr_t past_a_line = (uintptr_t)*memory % CACHE_LINE;
    const uintptr_t to_next_line = (CACHE_LINE - past_a_line) % CACHE_LINE;
    return (double *)((char *)*memory + to_next_line);
}

/* The whole of  gram = sum of weight * z z'.  Rows of weight 0 cost nothing. */
void fq_gram(const fq_rows *rows, const double *weights, double *scratch, double *gram) {
    const int64_t width = rows->width;
    memset(gram, 0, (size_t)(width * width) * sizeof *gram);
    rows->kernels->gram(rows->values, rows->n, width, width, weights, scratch, gram);
    for (int64_t i = 0; i < width; i++)
        for (int64_t j = 0; j < i; j++) gram[j * width + i] = gram[i * width + j];
}

/* Replace a matrix by its lower Cholesky factor, with a column of zeros for a pivot that is lost.
 * Returns the least share of a diagonal entry that its pivot kept. `scratch` is 2 widths. */
double fq_cholesky(const fq_kernels *kernels, double *matrix, int64_t size, int64_t width,
                   double *scratch) {
    double *reciprocals = scratch + width;
    double least = 1;
    kernels->factorise(matrix, width, reciprocals, scratch);
    for (int64_t j = 0; j < size; j++) {
        double *row = matrix + j * width;
        const double root = reciprocals[j] ? 1 / reciprocals[j] : 0;
        const double kept = root ? root * root / row[j] : 0;
        least = fq_min(least, kept);
        row[j] = root;
        memset(row + j + 1, 0, (size_t)(width - j - 1) * sizeof *row);
    }
    return least;
}

/* The inverse of a lower triangular matrix. A zero on the diagonal gives a row of zeros. */
void fq_invert(const fq_kernels *kernels, const double *lower, int64_t size, int64_t width,
               double *inverse) {
    memset(inverse, 0, (size_t)(width * width) * sizeof *inverse);
    for (int64_t j = 0; j < size; j++) {
        double *row = inverse + j * width;
        const double pivot = lower[j * width + j];
        const double reciprocal = pivot ? 1 / pivot : 0;
        kernels->add_transposed(inverse, j, width, lower + j * width, row);
        for (int64_t k = 0; k < j; k++) row[k] *= -reciprocal;
        row[j] = reciprocal;
    }
}
