/* Panels: a few rows, copied to doubles and laid out with one row a lane.
 *
 * Every layout and type is turned into a panel first, and gaps are mended in the
 * copy. All arithmetic is then on panels, and a band's zeros are never touched. */

typedef struct {
    const fq_table *table;
    fq_stripe *stripe;
    lookahead ahead;
    int64_t row_bytes, tile;
    int64_t row, count; /* the rows in the panel; the lanes after them repeat the last */
    double live[PANEL]; /* 0 for a dropped row or a spare lane, otherwise 1 */
    double *x, *scratch;
    int32_t *gaps;
    void *memory;
} reader;

HOT int64_t width_of(const fq_operator *op) { return op ? op->n_groups * FQ_GROUP : 0; }

/* `scratch` gets that many zeroed panel columns. Returns 0 if memory ran out. */
KERNEL int open_reader(reader *r, const fq_table *table, fq_stripe *stripe, int64_t scratch) {
    *r = (reader){.table = table, .stripe = stripe, .ahead.table = table, .row = stripe->start};
    for (int64_t k = 0; k < table->n_segments; k++)
        r->row_bytes += table->segments[k].n_columns * table->segments[k].size;
    /* Columns need a long tile, so that each is fetched in runs worth streaming. */
    r->tile = 2 * PANEL;
    if (table->n_segments && table->segments[0].row_stride <= LINE)
        r->tile *= TILE_BYTES / (r->row_bytes + 1) / r->tile + 1;
    const int64_t lists = table->n_spans ? table->n_columns + 1 : 0;
    r->memory = calloc((size_t)((table->n_features + scratch + lists) * PANEL + LINE / 8), 8);
    if (!r->memory) {
        stripe->out_of_memory = 1;
        return 0;
    }
    r->x = (double *)((char *)r->memory + ((0 - (uintptr_t)r->memory) & (LINE - 1)));
    r->scratch = r->x + table->n_features * PANEL;
    r->gaps = (int32_t *)(r->scratch + scratch * PANEL);
    return 1;
}

/* The readers return a sum of what they read: finite if every cell was. */

HOT vec transpose(const char *const *starts, int64_t n, const int single, double *out,
                  cursor *ahead) {
    const int64_t size = single ? 4 : 8, last = (n - 4) * size;
    const char *own[LANES];
    for (int i = 0; i < LANES; i++) own[i] = starts[i];
    vec sum = {0};
    if (n % 4) sum = read_columns(own, last, single, out + (n - 4) * PANEL, PANEL);
    cursor next = *ahead;
    for (int64_t at = 0; at <= last; at += 4 * size, out += 4 * PANEL) {
        sum += read_columns(own, at, single, out, PANEL);
        fetch(&next, single ? 1 : 2);
    }
    ahead->at = next.at;
    return sum;
}

/* Not inlined: the loop needs every general register for its rows. */
KERNEL ATTRIBUTE(noinline) vec transpose_rows(const char *const *starts, int64_t n,
                                                    int single, double *out, cursor *ahead) {
    return single ? transpose(starts, n, 1, out, ahead) : transpose(starts, n, 0, out, ahead);
}

HOT vec read_row_major(reader *r, const fq_segment *s, const int64_t *rows, double *x) {
    const char *starts[PANEL];
    for (int i = 0; i < PANEL; i++) starts[i] = s->data + rows[i] * s->row_stride;
    vec sum = {0};
    for (int v = 0; v < PANEL; v += LANES) {
        sum += transpose_rows(starts + v, s->n_columns, s->size == 4, x + v, &r->ahead.now);
        steer(&r->ahead, &r->ahead.now, s->n_columns / 4 * (s->size / 4));
    }
    return sum;
}

/* Run CASE(type) for the segment's type. */
#define BY_TYPE(s, CASE)                                                              \
    switch (s->kind == 'f' ? 16 + s->size : s->kind == 'i' ? -s->size : s->size) {    \
    case 24: CASE(double) break;                                                      \
    case 20: CASE(float) break;                                                       \
    case -8: CASE(int64_t) break;                                                     \
    case -4: CASE(int32_t) break;                                                     \
    case -2: CASE(int16_t) break;                                                     \
    case -1: CASE(int8_t) break;                                                      \
    case 8: CASE(uint64_t) break;                                                     \
    case 4: CASE(uint32_t) break;                                                     \
    case 2: CASE(uint16_t) break;                                                     \
    default: CASE(uint8_t)                                                            \
    }

/* Rows of integers are turned into floats, so many columns at a time, and then transposed.
 * Those of one or two bytes fit single floats exactly. */
#define STRETCH 128
typedef union {
    double doubles[STRETCH];
    float singles[STRETCH];
} stretch;

#define WIDEN_ROWS(type)                                                                        \
    for (int i = 0; i < LANES; i++) {                                                           \
        const type *restrict cells = (const type *)(s->data + rows[i] * s->row_stride) + first; \
        if (sizeof(type) <= 2) {                                                                \
            int64_t j = 0;                                                                      \
            for (; j + 16 <= n; j += 16)                                                        \
                PRAGMA(omp simd)                                                                \
                for (int k = 0; k < 16; k++) out[i].singles[j + k] = (float)cells[j + k];       \
            for (; j < n; j++) out[i].singles[j] = (float)cells[j];                             \
        } else {                                                                                \
            for (int64_t j = 0; j < n; j++) out[i].doubles[j] = (double)cells[j];               \
        }                                                                                       \
    }

KERNEL void widen_rows(const fq_segment *s, const int64_t *rows, int64_t first, int64_t n,
                       stretch *restrict out) {
    BY_TYPE(s, WIDEN_ROWS)
}

HOT vec read_integer_rows(reader *r, const fq_segment *s, const int64_t *rows, double *x) {
    const int single = s->size <= 2;
    stretch wide[PANEL];
    const char *starts[PANEL];
    for (int i = 0; i < PANEL; i++) starts[i] = (const char *)(wide + i);
    for (int64_t next = 0; next < s->n_columns; next += STRETCH) {
        /* A transpose needs four columns, so a shorter last stretch starts earlier. */
        const int64_t first = next + 4 > s->n_columns ? s->n_columns - 4 : next;
        const int64_t n = first + STRETCH > s->n_columns ? s->n_columns - first : STRETCH;
        for (int v = 0; v < PANEL; v += LANES) widen_rows(s, rows + v, first, n, wide + v);
        for (int v = 0; v < PANEL; v += LANES) {
            transpose_rows(starts + v, n, single, x + first * PANEL + v, &r->ahead.now);
            steer(&r->ahead, &r->ahead.now, n / 4 * (2 - single));
        }
    }
    return (vec){0};
}

#define COPY_COLUMNS(type)                                                      \
    for (int64_t j = 0; j < n; j++, at += stride, x += PANEL) {                 \
        vec column = {0};                                                       \
        EACH_VECTOR(v) column += AT(x + v) = AS_VECTOR(type, (const type *)at + v); \
        sum += column;                                                          \
        fetch(&next, sizeof(type) == 8 ? 2 : 1);                                \
        steer(&r->ahead, &next, 0);                                             \
    }

KERNEL vec read_column_major(reader *r, const fq_segment *s, double *restrict x) {
    vec sum = {0};
    const int64_t n = s->n_columns, stride = s->column_stride;
    const char *at = s->data + r->row * s->row_stride;
    cursor next = r->ahead.now;
    BY_TYPE(s, COPY_COLUMNS)
    r->ahead.issued += s->size == 8 ? 2 * n : n;
    r->ahead.now = next;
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
        sum += fold(out);
    }
    return sum;
}

HOT vec read_segment(reader *r, const fq_segment *s, const int64_t *rows, double *x) {
    uintptr_t offsets = (uintptr_t)s->data | s->row_stride | s->column_stride;
    const int native = !s->swapped && !s->mask && !(offsets & (s->size - 1));
    if (native && s->column_stride == s->size && s->n_columns >= 4)
        return s->kind == 'f' ? read_row_major(r, s, rows, x) : read_integer_rows(r, s, rows, x);
    if (native && s->row_stride == s->size && !r->table->index && r->count == PANEL)
        return read_column_major(r, s, x);
    return read_cells(s, rows, native && s->kind == 'f', x);
}

/* Apply the table's rule to the gaps that `sum` shows. Returns 0 at an unusable value. */
KERNEL int mend(reader *r, const int64_t *rows, const double *sum) {
    char left[PANEL];
    for (int i = 0; i < PANEL; i++) left[i] = !isfinite(sum[i % LANES]);
    if (r->table->n_spans) fill_lone_gaps(r->table, r->x, r->gaps, left);
    for (int i = 0; i < PANEL; i++) {
        int64_t column = left[i] ? fq_mend_row(r->table, rows[i], r->x + i, PANEL, r->live + i) : -1;
        if (column >= 0) {
            r->stripe->bad_row = rows[i];
            r->stripe->bad_column = column;
            return 0;
        }
    }
    return 1;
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
        int64_t count = beyond < r->tile ? beyond : r->tile;
        aim(&r->ahead, r->row + r->tile, count, r->tile * r->row_bytes);
    }
    for (int64_t i = 0; i < PANEL; i++) rows[i] = r->row + i, r->live[i] = 1;
    for (int64_t i = r->count; i < PANEL; i++) rows[i] = r->stripe->stop - 1, r->live[i] = 0;
    if (table->index) {
        for (int i = 0; i < PANEL; i++) rows[i] = table->index[rows[i]];
        if (left >= 2 * PANEL) fetch_rows(table, table->index + r->row + PANEL, PANEL);
    }

    vec sum = {0};
    double *x = r->x;
    for (int64_t k = 0; k < table->n_segments; k++) {
        sum += read_segment(r, &table->segments[k], rows, x);
        x += table->segments[k].n_columns * PANEL;
    }
    if (!isfinite(total(sum))) {
        double lanes[LANES];
        AT(lanes) = sum;
        if (!mend(r, rows, lanes)) return 0;
    }
    if (table->n_makers) return make_features(table, r->x, r->live, rows, r->stripe);
    return 1;
}

/* The first `width` outputs of one group. Every output is summed in the same order,
 * so a fit's value does not depend on its place among the outputs. */
HOT void apply_group(const double *values, int64_t length, const double *bias, const int width,
                     const double *x, double *out, vec *squares, lookahead *ahead) {
    vec sums[FQ_GROUP][DEPTH];
    for (int c = 0; c < width; c++) EACH_VECTOR(v) sums[c][v / LANES] = bias[c] - (vec){0};
    cursor next = ahead->now;
    ahead->issued += length;
    for (const double *end = x + length * PANEL; x != end; x += PANEL, values += FQ_GROUP) {
        for (int c = 0; c < width; c++)
            EACH_VECTOR(v) sums[c][v / LANES] += values[c] * AT(x + v);
        fetch(&next, 1);
        steer(ahead, &next, 0);
    }
    ahead->now = next;
    for (int c = 0; c < width; c++) EACH_VECTOR(v) {
        vec sum = sums[c][v / LANES];
        if (out) AT(out + c * PANEL + v) = sum;
        if (squares) squares[v / LANES] += sum * sum;
    }
}

HOT void apply_groups(const fq_operator *op, const double *in, double *out, vec *squares,
                      lookahead *ahead) {
    const double *values = op->values;
    for (int64_t g = 0; g < op->n_groups; g++) {
        const double *bias = op->bias + g * FQ_GROUP, *x = in + op->first[g] * PANEL;
        const int64_t length = op->length[g], left = op->n_outputs - g * FQ_GROUP;
        double *own = out ? out + g * FQ_GROUP * PANEL : NULL;
        if (left > 2)
            apply_group(values, length, bias, FQ_GROUP, x, own, squares, ahead);
        else if (left == 2)
            apply_group(values, length, bias, 2, x, own, squares, ahead);
        else
            apply_group(values, length, bias, 1, x, own, squares, ahead);
        values += length * FQ_GROUP;
    }
}

/* out = op(in) */
KERNEL ATTRIBUTE(nonnull) void apply(const fq_operator *op, const double *in, double *out,
                                           lookahead *ahead) {
    apply_groups(op, in, out, NULL, ahead);
}

/* norms = |op(in)| for each row, and out = op(in) unless it is NULL. */
KERNEL void measure(const fq_operator *op, const double *in, double *out, double *norms,
                    lookahead *ahead) {
    vec squares[DEPTH] = {ZERO};
    if (out)
        apply_groups(op, in, out, squares, ahead);
    else
        apply_groups(op, in, NULL, squares, ahead);
    EACH_VECTOR(v) AT(norms + v) = squares[v / LANES];
    for (int i = 0; i < PANEL; i++) norms[i] = sqrt(norms[i]);
}
