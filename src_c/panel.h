/* Panels: a few rows, copied to doubles and laid out with one row a lane.
 *
 * Every layout and type is turned into a panel first, and gaps are mended in the
 * copy. All arithmetic is then on panels, and a band's zeros are never touched. */

#define PANEL (2 * LANES)

typedef struct {
    const fq_table *table;
    fq_stripe *stripe;
    lookahead ahead;
    int64_t row_bytes, tile;
    int64_t row, count; /* the rows in the panel; the lanes after them repeat the last */
    double live[PANEL]; /* 0 for a dropped row or a spare lane, otherwise 1 */
    double *x, *scratch;
    void *memory;
} reader;

HOT int64_t width_of(const fq_operator *op) { return op ? op->n_groups * FQ_GROUP : 0; }

/* `scratch` gets that many zeroed panel columns. Returns 0 if memory ran out. */
KERNEL int open_reader(reader *r, const fq_table *table, fq_stripe *stripe, int64_t scratch) {
    *r = (reader){.table = table, .stripe = stripe, .ahead.table = table, .row = stripe->start};
    for (int64_t k = 0; k < table->n_segments; k++)
        r->row_bytes += table->segments[k].n_columns * table->segments[k].size;
    r->tile = (TILE_BYTES / (r->row_bytes + 1) / 64 + 1) * 64;
    r->memory = calloc((size_t)((table->n_columns + scratch) * PANEL + LINE / 8), 8);
    if (!r->memory) {
        stripe->out_of_memory = 1;
        return 0;
    }
    r->x = (double *)((char *)r->memory + (-(uintptr_t)r->memory & (LINE - 1)));
    r->scratch = r->x + table->n_columns * PANEL;
    return 1;
}

/* The three readers return a sum of what they read: finite if every cell was. */

HOT vec read_row_major(reader *r, const fq_segment *s, const int64_t *rows, int single,
                       double *x) {
    vec sum = {0};
    const int64_t n = s->n_columns, size = single ? 4 : 8;
    for (int half = 0; half < PANEL; half += LANES) {
        const char *starts[LANES];
        for (int i = 0; i < LANES; i++) starts[i] = s->data + rows[half + i] * s->row_stride;
        for (int64_t first = 0; first < n; first += 16) {
            for (int64_t j = first; j < first + 16 && j < n; j += 4) {
                int64_t column = j + 4 <= n ? j : n - 4;
                double *out = x + column * PANEL + half;
                read_columns(starts, column * size, single, out, PANEL);
                sum += (AT(out) + AT(out + PANEL)) + (AT(out + 2 * PANEL) + AT(out + 3 * PANEL));
            }
            fetch(&r->ahead, 56);
        }
    }
    return sum;
}

HOT vec read_column_major(reader *r, const fq_segment *s, int single, double *x) {
    typedef float singles __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
    vec sum = {0};
    const int64_t n = s->n_columns, stride = s->column_stride;
    const char *cells = s->data + r->row * s->row_stride;
    for (int64_t first = 0; first < n; first += 8) {
        int64_t end = first + 8 < n ? first + 8 : n;
        for (int64_t j = first; j < end; j++) {
            const char *at = cells + j * stride;
            vec low = single ? __builtin_convertvector(((const singles *)at)[0], vec)
                             : ((const vec *)at)[0];
            vec high = single ? __builtin_convertvector(((const singles *)at)[1], vec)
                              : ((const vec *)at)[1];
            AT(x + j * PANEL) = low;
            AT(x + j * PANEL + LANES) = high;
            sum += low + high;
        }
        fetch(&r->ahead, 6 * (end - first));
    }
    return sum;
}

HOT vec read_cells(const fq_segment *s, const int64_t *rows, int plain, double *x) {
    vec sum = {0};
    for (int64_t j = 0; j < s->n_columns; j++) {
        double *out = x + j * PANEL;
        for (int i = 0; i < PANEL; i++) {
            const char *at = s->data + rows[i] * s->row_stride + j * s->column_stride;
            out[i] = !plain         ? fq_read_cell(s, rows[i], j)
                     : s->size == 8 ? *(const double *)at
                                    : *(const float *)at;
        }
        sum += AT(out) + AT(out + LANES);
    }
    return sum;
}

HOT vec read_segment(reader *r, const fq_segment *s, const int64_t *rows, double *x) {
    uintptr_t offsets = (uintptr_t)s->data | s->row_stride | s->column_stride;
    int plain = s->kind == 'f' && !s->swapped && !s->mask && !(offsets & (s->size - 1));
    if (plain && s->column_stride == s->size && s->n_columns >= 4)
        return s->size == 4 ? read_row_major(r, s, rows, 1, x) : read_row_major(r, s, rows, 0, x);
    if (plain && s->row_stride == s->size && !r->table->index && r->count == PANEL)
        return s->size == 4 ? read_column_major(r, s, 1, x) : read_column_major(r, s, 0, x);
    return read_cells(s, rows, plain, x);
}

/* Move to the next panel. Returns 0 at the stripe's end or at an unusable value. */
KERNEL int advance(reader *r) {
    const fq_table *table = r->table;
    r->row += r->count;
    int64_t left = r->stripe->stop - r->row, rows[PANEL];
    if (left <= 0) return 0;
    r->count = left < PANEL ? left : PANEL;
    if (r->row >= r->ahead.first) {
        int64_t beyond = left - r->tile;
        aim(&r->ahead, r->row + r->tile, beyond < r->tile ? beyond : r->tile, r->row_bytes);
    }
    for (int64_t i = 0; i < PANEL; i++) {
        rows[i] = r->row + (i < r->count ? i : r->count - 1);
        r->live[i] = i < r->count ? 1.0 : 0.0;
    }
    if (table->index)
        for (int i = 0; i < PANEL; i++) rows[i] = table->index[rows[i]];

    vec sum = {0};
    double *x = r->x;
    for (int64_t k = 0; k < table->n_segments; k++) {
        sum += read_segment(r, &table->segments[k], rows, x);
        x += table->segments[k].n_columns * PANEL;
    }
    if (isfinite(total(sum))) return 1;
    for (int i = 0; i < PANEL; i++) {
        if (isfinite(sum[i % LANES])) continue;
        int64_t column = fq_mend_row(table, r->x + i, PANEL, &r->live[i]);
        if (column >= 0) {
            r->stripe->bad_row = rows[i];
            r->stripe->bad_column = column;
            return 0;
        }
    }
    return 1;
}

/* out = op(in), and squares = |out|^2 for each row. Either may be NULL. */
KERNEL void apply(const fq_operator *op, const double *in, double *out, double *squares,
                  lookahead *ahead) {
    const double *values = op->values;
    vec square_low = {0}, square_high = {0};
    for (int64_t g = 0; g < op->n_groups; g++) {
        vec low[FQ_GROUP], high[FQ_GROUP];
        for (int c = 0; c < FQ_GROUP; c++) low[c] = high[c] = op->bias[g * FQ_GROUP + c] - (vec){0};
        const double *x = in + op->first[g] * PANEL;
        for (int64_t left = op->length[g]; left > 0; left -= 24) {
            int64_t steps = left < 24 ? left : 24;
            for (int64_t k = 0; k < steps; k++, x += PANEL, values += FQ_GROUP) {
                vec x_low = AT(x), x_high = AT(x + LANES);
                for (int c = 0; c < FQ_GROUP; c++) {
                    low[c] += values[c] * x_low;
                    high[c] += values[c] * x_high;
                }
            }
            fetch(ahead, 4 * steps + 12);
        }
        if (out)
            for (int c = 0; c < FQ_GROUP; c++) {
                AT(out + (g * FQ_GROUP + c) * PANEL) = low[c];
                AT(out + (g * FQ_GROUP + c) * PANEL + LANES) = high[c];
            }
        if (squares)
            for (int c = 0; c < FQ_GROUP; c++) {
                square_low += low[c] * low[c];
                square_high += high[c] * high[c];
            }
    }
    if (squares) {
        AT(squares) = square_low;
        AT(squares + LANES) = square_high;
    }
}
