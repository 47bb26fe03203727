/* The AVX2 level: four lanes. */
#include "fqrc.h"

#ifdef FQ_X86
#include <immintrin.h>

#define LANES 4
#define DEPTH 3
#define TARGET __attribute__((target("avx2,fma")))
#define KERNELS fq_avx2

typedef double vec FQ_VECTOR(LANES);

static inline TARGET double total(vec v) {
    __m128d half = _mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1);
    return half[0] + half[1];
}

static inline TARGET __m256d four(const char *cells, int single) {
    return single ? _mm256_cvtps_pd(_mm_loadu_ps((const float *)cells))
                  : _mm256_loadu_pd((const double *)cells);
}

static inline TARGET vec read_columns(const char *const *rows, int64_t at, int single,
                                       double *out, int64_t stride) {
    __m256d a = four(rows[0] + at, single), b = four(rows[1] + at, single);
    __m256d c = four(rows[2] + at, single), d = four(rows[3] + at, single);
    __m256d even_ab = _mm256_unpacklo_pd(a, b), odd_ab = _mm256_unpackhi_pd(a, b);
    __m256d even_cd = _mm256_unpacklo_pd(c, d), odd_cd = _mm256_unpackhi_pd(c, d);
    _mm256_storeu_pd(out, a = _mm256_permute2f128_pd(even_ab, even_cd, 0x20));
    _mm256_storeu_pd(out + stride, b = _mm256_permute2f128_pd(odd_ab, odd_cd, 0x20));
    _mm256_storeu_pd(out + 2 * stride, c = _mm256_permute2f128_pd(even_ab, even_cd, 0x31));
    _mm256_storeu_pd(out + 3 * stride, d = _mm256_permute2f128_pd(odd_ab, odd_cd, 0x31));
    return (a + b) + (c + d);
}

#include "level.h"
#endif
