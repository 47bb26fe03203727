/* Work on single cells and rows, where vectors do not help. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fqrc.h"

#define READ_AS(type)                       \
    do {                                    \
        type value;                         \
        memcpy(&value, cell, sizeof value); \
        return (double)value;               \
    } while (0)

double fq_read_cell(const fq_segment *s, int64_t row, int64_t column) {
    if (s->mask && s->mask[row * s->mask_row_stride + column * s->mask_column_stride])
        return NAN;
    const char *cell = s->data + row * s->row_stride + column * s->column_stride;
    char reversed[8] = {0};
    if (s->swapped) {
        for (int k = 0; k < s->size && k < 8; k++) reversed[k] = cell[s->size - 1 - k];
        cell = reversed;
    }
    if (s->kind == 'f') {
        if (s->size == 8) READ_AS(double);
        READ_AS(float);
    }
    if (s->kind == 'i') {
        if (s->size == 8) READ_AS(int64_t);
        if (s->size == 4) READ_AS(int32_t);
        if (s->size == 2) READ_AS(int16_t);
        READ_AS(int8_t);
    }
    if (s->size == 8) READ_AS(uint64_t);
    if (s->size == 4) READ_AS(uint32_t);
    if (s->size == 2) READ_AS(uint16_t);
    READ_AS(uint8_t);
}

/* Fill the columns from `first` to `end` on the line from (from, left) to (to, right). */
static void fill(const double *grid, double *x, int64_t stride, int64_t first, int64_t end,
                 double from, double left, double to, double right) {
    for (int64_t k = first; k < end; k++) x[k * stride] = fq_between(grid[k], from, left, to, right);
}

/* Join the known values of one curve by straight lines. Its ends are held or, if it has a
 * period, joined to each other. Returns how many values it has. */
static int64_t interpolate(const double *grid, double period, double *x, int64_t stride,
                           int64_t first, int64_t end) {
    int64_t head = -1, known = -1, count = 0;
    for (int64_t j = first; j < end; j++) {
        if (isnan(x[j * stride])) continue;
        if (known < 0) head = j;
        else if (known + 1 < j)
            fill(grid, x, stride, known + 1, j, grid[known], x[known * stride], grid[j],
                 x[j * stride]);
        known = j, count++;
    }
    if (!count) return 0;
    const double start = x[head * stride], last = x[known * stride];
    if (period) {
        period = grid[first] < grid[end - 1] ? period : -period;
        fill(grid, x, stride, first, head, grid[known] - period, last, grid[head], start);
        fill(grid, x, stride, known + 1, end, grid[known], last, grid[head] + period, start);
    } else {
        for (int64_t k = first; k < head; k++) x[k * stride] = start;
        for (int64_t k = known + 1; k < end; k++) x[k * stride] = last;
    }
    return count;
}

static int64_t drop(const fq_table *table, double *x, int64_t stride, double *live) {
    for (int64_t j = 0; j < table->n_columns; j++) x[j * stride] = 0;
    *live = 0;
    return -1;
}

/* Apply the table's rule for gaps to x, a copy of one row.
 * Returns the column that makes the row unusable, or -1. */
int64_t fq_mend_row(const fq_table *table, int64_t row, double *x, int64_t stride, double *live) {
    int gaps = 0, sparse = 0;
    for (int64_t j = 0; j < table->n_columns; j++) {
        if (isfinite(x[j * stride])) continue;
        if (table->missing == FQ_RAISE || isinf(x[j * stride])) return j;
        gaps = 1;
    }
    if (!gaps) return -1;
    if (table->missing == FQ_DROP) return drop(table, x, stride, live);
    for (int64_t span = 0, first = 0; span < table->n_spans; span++) {
        const int64_t end = table->span_ends[span];
        const int64_t known = interpolate(table->grid, table->periods[span], x, stride, first, end);
        if (!known) return table->missing == FQ_INTERPOLATE ? first : drop(table, x, stride, live);
        sparse |= 2 * known < end - first;
        first = end;
    }
    if (sparse && table->sparse) table->sparse[row] = 1;
    return -1;
}

void fq_keep(fq_stripe *stripe, fq_record record) {
    if (stripe->n_records == stripe->capacity) {
        int64_t capacity = 2 * stripe->capacity + 64;
        fq_record *grown = realloc(stripe->records, (size_t)capacity * sizeof record);
        if (!grown) {
            stripe->out_of_memory = 1;
            return;
        }
        stripe->records = grown;
        stripe->capacity = capacity;
    }
    stripe->records[stripe->n_records++] = record;
}
