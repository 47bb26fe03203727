/* Every kernel of every level that this processor runs, against the plain level. */
#include <stdio.h>
#include <time.h>

#include "fqrc.h"

/* What MSVC's runtime would give the objects. */
int _fltused;
__asm__(".globl __chkstk\n__chkstk: jmp ___chkstk_ms");

enum { ROWS = 20011, COLUMNS = 50, SIZE = 16, CELLS = 7, ROUNDS = 30 };
enum { SUMS = 2 * (SIZE + 3), TABLE = CELLS * (SIZE + 1), RESULTS = ROWS * SIZE + 2000 };

static double x[ROWS * COLUMNS], y[ROWS], ones[ROWS], matrix[COLUMNS * SIZE], zeros[SIZE + 1];
static double work[FQ_ROW_VECTORS * ROWS], small[SIZE * (SIZE + 2 * FQ_SMALL_VECTORS)], dual[ROWS];
static int32_t cells[ROWS];

static double uniform(void) { return rand() / (double)RAND_MAX - 0.5; }

/* Fills `out`, and returns the seconds that the projections took. */
static double run(const fq_kernels *kernels, double *out) {
    const int64_t first[SIZE / FQ_GROUP] = {0}, length[] = {COLUMNS, COLUMNS, COLUMNS, COLUMNS};
    const fq_operator project = {SIZE, SIZE / FQ_GROUP, first, length, matrix, zeros};
    const int64_t short_length[] = {SIZE};
    const fq_operator of_z = {1, 1, first, short_length, matrix, zeros};
    const fq_operator of_x = {1, 1, first, length, matrix, zeros};
    const fq_segment segment = {(const char *)x, NULL, COLUMNS, 8 * COLUMNS, 8, 0, 0, 'f', 8, 0};
    const fq_table table = {.segments = &segment, .n_segments = 1, .n_columns = COLUMNS,
                            .n_features = COLUMNS};
    double *design = out, *sums = design + ROWS * SIZE, *gram = sums + SUMS + TABLE;
    double *coef = gram + SIZE * SIZE, *step = coef + SIZE;

    const fq_scan scan = {.project = &project, .design = design};
    fq_stripe stripe = {.stop = ROWS, .bad_row = -1, .sums = sums};
    const clock_t began = clock();
    for (int round = 0; round < ROUNDS; round++) kernels->scan(&table, &scan, &stripe);
    const double seconds = (double)(clock() - began) / CLOCKS_PER_SEC;

    const fq_probe probes[] = {{.quantile = 0.3, .width = 1, .rate = 0.01, .candidate = -1, .scale = -1},
                               {.quantile = 0.7, .band = 1, .width = 1, .scale = -1}};
    const fq_sweep sweep = {.project = &project, .linear = &of_z, .probes = probes, .n_probes = 2,
                            .n_responses = 1, .response = y};
    kernels->sweep(&table, &sweep, &stripe);
    step[SIZE] = (double)stripe.n_records;

    const double quantile = 0.3, resolution = 0;
    const fq_scores scores = {&project, &of_x, &quantile, &resolution, y, NULL, cells, 1};
    stripe.sums = sums + SUMS;
    kernels->scores(&table, &scores, &stripe);

    kernels->gram(design, ROWS, SIZE, SIZE, ones, small, gram);
    kernels->add_transposed(design, ROWS, SIZE, y, step);
    kernels->factorise(gram, SIZE, small, small + SIZE);
    kernels->back_substitute(gram, SIZE, small, step);
    memset(gram, 0, SIZE * SIZE * sizeof *gram);

    fq_iterate iterate = {.n = ROWS, .n_columns = SIZE, .width = SIZE, .quantile = quantile,
                          .cap = 1e3, .design = design, .weights = ones, .curvature = zeros,
                          .coef = coef, .dual = dual, .rows = work, .small = small};
    kernels->start(&iterate, y, 0.2);
    for (int k = 0; k < 6; k++) kernels->step(&iterate);
    kernels->multiply(design, 100, SIZE, coef, step + SIZE + 1);
    return seconds;
}

int main(void) {
    static const char *names[] = {"plain", "portable", "avx2", "avx512"};
    static double expected[RESULTS], found[RESULTS];
    for (int i = 0; i < ROWS * COLUMNS; i++) x[i] = uniform();
    for (int i = 0; i < COLUMNS * SIZE; i++) matrix[i] = uniform();
    for (int i = 0; i < ROWS; i++) y[i] = x[i * COLUMNS] + uniform(), ones[i] = 1, cells[i] = i % CELLS;
    const double plain = run(fq_kernels_for(FQ_PLAIN), expected);
    int failed = !fq_kernels_for(FQ_PORTABLE);
    for (int level = FQ_PORTABLE; level <= FQ_AVX512; level++) {
        if (!fq_kernels_for(level)) {
            printf("%s: compiled, but this processor cannot run it\n", names[level]);
            continue;
        }
        memset(found, 0, sizeof found);
        const double seconds = run(fq_kernels_for(level), found);
        double worst = 0;
        for (int i = 0; i < RESULTS; i++) {
            const double error = fabs(found[i] - expected[i]) / (1 + fabs(expected[i]));
            if (!(error <= worst)) worst = isnan(error) ? INFINITY : error;
        }
        printf("%s: within %.0e of plain, and projects %.1f times as fast\n", names[level], worst,
               plain / seconds);
        failed |= worst > 1e-9;
    }
    return failed;
}
