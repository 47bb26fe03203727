/* Which vector levels this processor can run. */
#include <stddef.h>

#include "fqrc.h"

extern const fq_kernels fq_plain, fq_portable, fq_avx2, fq_avx512;

const fq_kernels *fq_kernels_for(int level) {
#ifdef FQ_X86
    /* These built-ins also check that the system saves the wide registers. */
    __builtin_cpu_init();
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (level == FQ_AVX2 && avx2) return &fq_avx2;
    if (level == FQ_AVX512 && avx2 && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq"))
        return &fq_avx512;
#endif
#ifdef FQ_VECTOR
    if (level == FQ_PORTABLE) return &fq_portable;
#endif
    return level == FQ_PLAIN ? &fq_plain : NULL;
}
