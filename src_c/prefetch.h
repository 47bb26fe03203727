/* Fetch the next tile of rows into cache while this one is worked on.
 *
 * A pass takes as long as the slower of memory and arithmetic only if memory is
 * never idle, and a burst of prefetches stalls the processor. So every inner loop
 * issues a few a step, at a pace that lets one tile's steps cover the next tile.
 * Each segment is fetched in address order, whatever its layout. */

#define LINE 64
#define TILE_BYTES (160 * 1024)

/* The part of the state that inner loops keep in registers. */
typedef struct {
    uintptr_t at, end, pace;
} cursor;

typedef struct {
    const fq_table *table;
    cursor now;
    int64_t first, count;       /* the rows being fetched */
    int64_t segment, runs_left; /* a run is a stretch of adjacent bytes */
    uintptr_t run, step, length;
    int64_t issued;
} lookahead;

HOT cursor next_run(lookahead *a, cursor c) {
    while (a->runs_left == 0) {
        if (a->count <= 0 || a->segment == a->table->n_segments)
            return (cursor){(uintptr_t)a, UINTPTR_MAX, 0};
        const fq_segment *s = &a->table->segments[a->segment++];
        int64_t across = s->n_columns * s->column_stride, down = a->count * s->row_stride;
        if (s->row_stride <= 0 || s->column_stride < 0) continue;
        if (s->row_stride <= LINE && s->row_stride < s->column_stride) {
            a->runs_left = s->n_columns, a->step = s->column_stride, a->length = down;
        } else if (s->row_stride <= across + LINE && s->column_stride <= LINE) {
            a->runs_left = 1, a->step = 0, a->length = down;
        } else if (s->column_stride <= LINE) {
            a->runs_left = a->count, a->step = s->row_stride, a->length = across + LINE;
        }
        a->run = (uintptr_t)s->data + a->first * s->row_stride;
    }
    c.at = a->run, c.end = a->run + a->length;
    a->run += a->step;
    a->runs_left--;
    return c;
}

HOT void fetch(cursor *c, const int count) {
    for (int k = 0; k < count; k++, c->at += c->pace) PREFETCH(c->at);
}

/* Call after each fetch(), with the number of prefetches not yet counted. */
HOT void steer(lookahead *a, cursor *c, int64_t issued) {
    a->issued += issued;
    if (RARELY(c->at >= c->end)) *c = next_run(a, *c);
}

KERNEL void aim(lookahead *a, int64_t first, int64_t count, int64_t bytes) {
    int64_t pace = a->issued ? bytes / a->issued + 2 : LINE;
    *a = (lookahead){.table = a->table, .first = first, .count = a->table->index ? 0 : count};
    a->now = next_run(a, (cursor){0, 0, pace});
}

/* Rows that are picked by an index have no order to stream in, so a panel's worth is asked for
 * at once. */
HOT void fetch_rows(const fq_table *table, const int64_t *rows, int64_t count) {
    for (const fq_segment *s = table->segments; s != table->segments + table->n_segments; s++) {
        const int64_t step = s->column_stride == s->size ? LINE / s->size : 1;
        for (int64_t i = 0; i < count; i++) {
            const uintptr_t row = (uintptr_t)s->data + rows[i] * s->row_stride;
            for (int64_t j = 0; j < s->n_columns; j += step) PREFETCH(row + j * s->column_stride);
        }
    }
}
