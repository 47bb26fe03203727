/* Which vector levels this processor can run.
 * FQ_LINKED_LEVELS says that another compiler has built them, as Clang does beside MSVC. */
#include "fqrc.h"

extern const fq_kernels fq_plain, fq_portable, fq_avx2, fq_avx512;

#ifdef FQ_LINKED_LEVELS
#include <intrin.h>

static int has_all(uint64_t bits, uint64_t wanted) { return (bits & wanted) == wanted; }

/* The processor must have the instructions, and the system must save the wide registers. */
static int can_run(int level) {
    enum { FMA = 1 << 12, OSXSAVE = 1 << 27, AVX = 1 << 28 };
    enum { AVX2 = 1 << 5, AVX512F = 1 << 16, AVX512DQ = 1 << 17, YMM = 0x06, ZMM = 0xE6 };
    int basic[4], extended[4];
    __cpuid(basic, 0);
    if (basic[0] < 7) return 0;
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    if (!has_all((uint32_t)basic[2], FMA | OSXSAVE | AVX)) return 0;
    const int wide = level == FQ_AVX512;
    return has_all((uint32_t)extended[1], wide ? AVX2 | AVX512F | AVX512DQ : AVX2) &&
           has_all(_xgetbv(0), wide ? ZMM : YMM);
}
#elif defined(FQ_X86)
/* These built-ins also check that the system saves the wide registers. */
static int can_run(int level) {
    __builtin_cpu_init();
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
           (level == FQ_AVX2 ||
            (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")));
}
#endif

const fq_kernels *fq_kernels_for(int level) {
#if defined(FQ_X86) || defined(FQ_LINKED_LEVELS)
    if (level == FQ_AVX2 && can_run(level)) return &fq_avx2;
    if (level == FQ_AVX512 && can_run(level)) return &fq_avx512;
#endif
#if defined(FQ_VECTOR) || defined(FQ_LINKED_LEVELS)
    if (level == FQ_PORTABLE) return &fq_portable;
#endif
    return level == FQ_PLAIN ? &fq_plain : NULL;
}
