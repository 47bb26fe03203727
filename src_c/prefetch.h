/* Fetch the next tile of rows into cache while this one is worked on.
 *
 * A pass takes as long as the slower of memory and arithmetic only if memory is
 * never idle, so every inner loop reports its work through fetch(). The rate is
 * set so that the work of one tile pays for the bytes of the next. Each segment
 * is fetched in address order, which is why column-major input is no slower. */

#define LINE 64
#define TILE_BYTES (160 * 1024)
#define CREDIT_BITS 16

typedef struct {
    const fq_table *table;
    int64_t first, count;          /* the rows being fetched */
    int64_t segment, runs_left;    /* a run is a stretch of adjacent bytes */
    uintptr_t at, end, run, step, length;
    int64_t credit, rate, work;
} lookahead;

KERNEL void next_run(lookahead *a) {
    while (a->runs_left == 0) {
        if (a->count <= 0 || a->segment == a->table->n_segments) {
            a->rate = a->credit = 0;
            return;
        }
        const fq_segment *s = &a->table->segments[a->segment++];
        int64_t across = s->n_columns * s->column_stride, down = a->count * s->row_stride;
        if (s->row_stride <= 0 || s->column_stride < 0) continue;
        if (s->row_stride <= LINE && s->row_stride < s->column_stride) {
            a->runs_left = s->n_columns, a->step = s->column_stride, a->length = down;
        } else if (s->row_stride <= across + LINE && s->column_stride <= LINE) {
            a->runs_left = 1, a->step = 0, a->length = down;
        } else if (s->column_stride <= LINE) {
            a->runs_left = a->count, a->step = s->row_stride, a->length = across;
        }
        a->run = (uintptr_t)s->data + a->first * s->row_stride;
    }
    a->at = a->run & ~(uintptr_t)(LINE - 1);
    a->end = a->run + a->length;
    a->run += a->step;
    a->runs_left--;
}

/* `work` is roughly the cycles spent since the last call. */
HOT void fetch(lookahead *a, int64_t work) {
    a->work += work;
    a->credit += work * a->rate;
    while (a->credit > 0) {
        if (a->at >= a->end) {
            next_run(a);
            continue;
        }
        for (int k = 0; k < 4; k++) __builtin_prefetch((const void *)(a->at + k * LINE), 0, 2);
        a->at += 4 * LINE;
        a->credit -= (int64_t)4 << CREDIT_BITS;
    }
}

KERNEL void aim(lookahead *a, int64_t first, int64_t count, int64_t row_bytes) {
    int64_t lines = count * row_bytes / LINE;
    int64_t work = a->work ? a->work : lines + 1;
    *a = (lookahead){.table = a->table, .first = first, .count = count};
    if (!a->table->index && count > 0) a->rate = ((lines + lines / 8) << CREDIT_BITS) / work;
}
