/* The level that runs everywhere: two lanes, which SSE2 and NEON both have. */
#include "fqrc.h"

#define LANES 2
#define TARGET
#define KERNELS fq_portable

/* Transpose 4 columns of LANES rows, starting `at` bytes into each row. */
static inline void read_columns(const char *const *rows, int64_t at, int single, double *out,
                                int64_t stride) {
    for (int j = 0; j < 4; j++)
        for (int i = 0; i < LANES; i++)
            out[j * stride + i] = single ? ((const float *)(rows[i] + at))[j]
                                         : ((const double *)(rows[i] + at))[j];
}

#include "level.h"
