/* Gaps in a panel. Most lie alone between two known values, and are filled from a list. A row
 * with any other kind is left to fq_mend_row(), which looks at its every cell. */

/* List the cells of x that are not finite, in order. Returns their number. */
HOT int64_t list_gaps(const double *x, int64_t n_columns, int32_t *restrict columns,
                      int32_t *restrict cells) {
    int64_t n_hit = 0, count = 0;
    /* Gaps fall at random, so neither loop branches on them. */
    for (int64_t j = 0; j < n_columns; j++) {
        columns[n_hit] = (int32_t)j;
        n_hit += !isfinite(total(fold(x + j * PANEL)));
    }
    for (int64_t k = 0; k < n_hit; k++)
        for (int32_t cell = columns[k] * PANEL, end = cell + PANEL; cell < end; cell++) {
            cells[count] = cell;
            count += !isfinite(x[cell]);
        }
    return count;
}

/* Fill the rows whose gaps all lie alone, and clear their entries in `left`.
 * `lists` has room for PANEL + 1 numbers a column, and one more. */
KERNEL void fill_lone_gaps(const fq_table *table, double *x, int32_t *lists, char *left) {
    int32_t *cells = lists + table->n_columns;
    const int64_t count = list_gaps(x, table->n_columns, lists, cells), *end = table->span_ends;
    memset(left, 0, PANEL);
    for (int64_t k = 0, first = 0; k < count; k++) {
        const int64_t j = cells[k] / PANEL;
        const double *at = x + cells[k];
        while (j >= *end) first = *end++;
        if (j == first || j + 1 == *end || !isnan(*at) || !isfinite(at[-PANEL] + at[PANEL]))
            left[cells[k] % PANEL] = 1;
    }
    for (int64_t k = 0; k < count; k++) {
        const double *grid = table->grid + cells[k] / PANEL;
        double *at = x + cells[k];
        if (!left[cells[k] % PANEL])
            *at = fq_between(grid[0], grid[-1], at[-PANEL], grid[1], at[PANEL]);
    }
}
