/* The AVX-512 level: eight lanes. */
#include "fqrc.h"

#ifdef FQ_X86
#include <immintrin.h>

#define LANES 8
#define DEPTH 3
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define KERNELS fq_avx512

typedef double vec FQ_VECTOR(LANES);

static inline TARGET double total(vec v) { return _mm512_reduce_add_pd(v); }

/* Four cells of each of two rows. Joining them in the load spares a shuffle. */
static inline TARGET __m512d pair(const char *low, const char *high, int single) {
    if (single)
        return _mm512_cvtps_pd(
            _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps((const float *)low)),
                                 _mm_loadu_ps((const float *)high), 1));
    return _mm512_insertf64x4(_mm512_castpd256_pd512(_mm256_loadu_pd((const double *)low)),
                              _mm256_loadu_pd((const double *)high), 1);
}

static inline TARGET vec read_columns(const char *const *rows, int64_t at, int single,
                                       double *out, int64_t stride) {
    __m512d a = pair(rows[0] + at, rows[2] + at, single);
    __m512d b = pair(rows[1] + at, rows[3] + at, single);
    __m512d c = pair(rows[4] + at, rows[6] + at, single);
    __m512d d = pair(rows[5] + at, rows[7] + at, single);
    __m512d even_ab = _mm512_unpacklo_pd(a, b), odd_ab = _mm512_unpackhi_pd(a, b);
    __m512d even_cd = _mm512_unpacklo_pd(c, d), odd_cd = _mm512_unpackhi_pd(c, d);
    _mm512_storeu_pd(out, a = _mm512_shuffle_f64x2(even_ab, even_cd, 0x88));
    _mm512_storeu_pd(out + stride, b = _mm512_shuffle_f64x2(odd_ab, odd_cd, 0x88));
    _mm512_storeu_pd(out + 2 * stride, c = _mm512_shuffle_f64x2(even_ab, even_cd, 0xDD));
    _mm512_storeu_pd(out + 3 * stride, d = _mm512_shuffle_f64x2(odd_ab, odd_cd, 0xDD));
    return (a + b) + (c + d);
}

#include "level.h"
#endif
