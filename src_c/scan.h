/* The fused pass behind projection, norms and prediction. */

HOT void to_rows(const reader *r, const double *panel, int64_t n_columns, double *out) {
    int64_t j = 0;
    /* A panel's columns are rows to read_columns(), which so transposes them back. */
    for (; r->count == PANEL && j + LANES <= n_columns; j += LANES) {
        const char *columns[LANES];
        for (int k = 0; k < LANES; k++) columns[k] = (const char *)(panel + (j + k) * PANEL);
        for (int i = 0; i < PANEL; i += 4)
            read_columns(columns, 8 * i, 0, out + i * n_columns + j, n_columns);
    }
    for (; j < n_columns; j++)
        for (int64_t i = 0; i < r->count; i++) out[i * n_columns + j] = panel[j * PANEL + i];
}

HOT void write_rows(const reader *r, const double *panel, int64_t n_columns, double *out) {
    to_rows(r, panel, n_columns, out + r->row * n_columns);
}

HOT void write_norms(const reader *r, const double *norms, double *restrict out) {
    for (int64_t i = 0; i < r->count; i++) out[r->row + i] = r->live[i] * norms[i];
}

KERNEL void scan(const fq_table *table, const fq_scan *job, fq_stripe *stripe) {
    reader r;
    if (!open_reader(&r, table, stripe, width_of(job->project) + width_of(job->linear))) return;
    double *z = job->project && (job->design || job->metric) ? r.scratch : NULL;
    double *values = r.scratch + width_of(job->project) * PANEL, norms[PANEL];
    while (advance(&r)) {
        if (job->norms) {
            measure(job->project, r.x, z, norms, &r.ahead);
            write_norms(&r, norms, job->norms);
        } else if (z) {
            apply(job->project, r.x, z, &r.ahead);
        }
        if (job->design)
            write_rows(&r, z ? z : r.x, z ? job->project->n_outputs : table->n_features, job->design);
        if (job->metric) {
            measure(job->metric, z, NULL, norms, &r.ahead);
            write_norms(&r, norms, job->metric_norms);
        }
        if (job->linear) {
            apply(job->linear, r.x, values, &r.ahead);
            write_rows(&r, values, job->linear->n_outputs, job->values);
        }
        if (job->complete)
            for (int64_t i = 0; i < r.count; i++) job->complete[r.row + i] = r.live[i] != 0;
    }
    free(r.memory);
}
