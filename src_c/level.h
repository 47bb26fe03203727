/* The kernels, written once for any vector width.
 *
 * A level's source file defines LANES, DEPTH (the vectors in a panel's column),
 * TARGET (its instruction set), KERNELS (the name of its table), the type vec,
 * total() and read_columns(), then includes this file. */

/* All that the kernels ask of a compiler beyond C99. One lane needs none of it. */
#if LANES > 1
#define HOT static inline __attribute__((always_inline)) TARGET
#define ATTRIBUTE(name) __attribute__((name))
#define PRAGMA(text) _Pragma(#text)
#define PREFETCH(address) __builtin_prefetch((const void *)(address), 0, 2)
#define RARELY(condition) __builtin_expect(condition, 0)
#define ZERO {0}
#define AS_VECTOR(type, cells)                                        \
    __extension__({                                                   \
        type lanes __attribute__((vector_size(sizeof(type) * LANES))); \
        memcpy(&lanes, cells, sizeof lanes);                          \
        __builtin_convertvector(lanes, vec);                          \
    })
#else
#define HOT static inline
#define ATTRIBUTE(name)
#define PRAGMA(text)
#define PREFETCH(address) ((void)(address))
#define RARELY(condition) (condition)
#define ZERO 0
#define AS_VECTOR(type, cells) ((double)*(cells))
#endif
#define KERNEL static TARGET

#define AT(pointer) (*(vec *)(pointer))

#define PANEL (DEPTH * LANES)
#define EACH_VECTOR(v) PRAGMA(GCC unroll 4) for (int v = 0; v < PANEL; v += LANES)

HOT vec fold(const double *column) {
    vec sum = {0};
    EACH_VECTOR(v) sum += AT(column + v);
    return sum;
}

#include "prefetch.h"
#include "makers.h"
#include "gaps.h"
#include "panel.h"
#include "scan.h"
#include "sweep.h"
#include "scores.h"
#include "dense.h"
#include "interior.h"

const fq_kernels KERNELS = {scan,           sweep,          sum_scores, weighted_gram,
                            interior_start, interior_step,  multiply,   add_transposed,
                            factorise,      back_substitute, subtract_outer};
