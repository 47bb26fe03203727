/* The kernels, written once for any vector width.
 *
 * A level's source file defines LANES, DEPTH (the vectors in a panel's column),
 * TARGET (its instruction set), KERNELS (the name of its table), the type vec,
 * total() and read_columns(), then includes this file. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define HOT static inline __attribute__((always_inline)) TARGET
#define KERNEL static TARGET

#define AT(pointer) (*(vec *)(pointer))

#define PANEL (DEPTH * LANES)
#define EACH_VECTOR(v) _Pragma("GCC unroll 4") for (int v = 0; v < PANEL; v += LANES)

#include "prefetch.h"
#include "makers.h"
#include "panel.h"
#include "scan.h"
#include "sweep.h"
#include "scores.h"
#include "dense.h"
#include "interior.h"

const fq_kernels KERNELS = {scan, sweep, sum_scores, weighted_gram, interior_start, interior_step};
