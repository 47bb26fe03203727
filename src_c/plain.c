/* The level in plain C99, for compilers without vector types: one lane. */
#include "fqrc.h"

#define LANES 1
#define DEPTH 4
#define TARGET
#define KERNELS fq_plain

typedef double vec;

static inline double total(vec v) { return v; }

/* Spread 4 cells of a row, from `at` bytes into it, over 4 columns. Returns their sum. */
static inline vec read_columns(const char *const *rows, int64_t at, int single, double *out,
                               int64_t stride) {
    const char *cells = rows[0] + at;
    vec sum = 0;
    for (int j = 0; j < 4; j++)
        sum += out[j * stride] = single ? ((const float *)cells)[j] : ((const double *)cells)[j];
    return sum;
}

#include "level.h"
