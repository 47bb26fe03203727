/* The fused pass that sums scores by group and by time. */

KERNEL void sum_scores(const fq_table *table, const fq_scores *job, fq_stripe *stripe) {
    const int64_t size = job->project->n_outputs, n_fits = job->linear->n_outputs;
    const int64_t width = n_fits * size + 1, n_z = width_of(job->project);
    reader r;
    if (!open_reader(&r, table, stripe, 2 * n_z + width_of(job->linear))) return;
    double *z = r.scratch, *rows = z + n_z * PANEL, *fits = rows + n_z * PANEL;
    while (advance(&r)) {
        const int32_t *cells = job->cells + r.row * job->n_ways;
        apply(job->project, r.x, z, &r.ahead);
        apply(job->linear, r.x, fits, &r.ahead);
        to_rows(&r, z, size, rows);
        for (int64_t i = 0; i < r.count; i++) {
            const double weight = r.live[i] * (job->weights ? job->weights[r.row + i] : 1);
            const double *restrict own = rows + i * size;
            for (int64_t way = 0; way < job->n_ways; way++) {
                double *restrict cell = stripe->sums + cells[i * job->n_ways + way] * width;
                cell[width - 1] += weight;
                for (int64_t k = 0; k < n_fits; k++, cell += size) {
                    /* A row on the fit counts as half below it. */
                    const double residual = job->response[r.row + i] - fits[k * PANEL + i];
                    const int below = (residual < -job->resolutions[k]) +
                                      (residual <= job->resolutions[k]);
                    const double pull = weight * (job->quantiles[k] - 0.5 * below);
                    PRAGMA(omp simd)
                    for (int64_t j = 0; j < size; j++) cell[j] += pull * own[j];
                }
            }
        }
    }
    free(r.memory);
}
