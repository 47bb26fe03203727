/* The level for any processor: two lanes, which SSE2 and NEON both have. */
#include "fqrc.h"

#ifdef FQ_VECTOR
#define LANES 2
#define DEPTH 2
#define TARGET
#define KERNELS fq_portable

typedef double vec FQ_VECTOR(LANES);

static inline double total(vec v) { return v[0] + v[1]; }

/* Transpose 4 columns of LANES rows, from `at` bytes into each. Returns their sum. */
static inline vec read_columns(const char *const *rows, int64_t at, int single, double *out,
                               int64_t stride) {
    vec sum = {0};
    for (int j = 0; j < 4; j++) {
        vec column;
        for (int i = 0; i < LANES; i++)
            column[i] = single ? ((const float *)(rows[i] + at))[j]
                               : ((const double *)(rows[i] + at))[j];
        *(vec *)(out + j * stride) = column;
        sum += column;
    }
    return sum;
}

#include "level.h"
#endif
