/* The fused pass of the full fit: residuals, loss, gradient and the rows to keep. */

typedef struct {
    double response[PANEL], weight[PANEL], leverage[PANEL], inverse_leverage[PANEL];
    double ticket[PANEL], dither[PANEL];
    const double *z;
    int64_t size;        /* of z */
    double below[PANEL]; /* the weight, if the row was below the last probe's fit */
} lanes;

/* Two uniform numbers from a row's number alone, so that neither threads nor
 * partitions change them. The dither must not change between passes either. */
HOT void draw_tickets(lanes *rows, const reader *r, const fq_sweep *job) {
    const uint64_t seed = job->seed;
    int64_t numbers[PANEL];
    for (int i = 0; i < PANEL; i++) numbers[i] = r->row + i;
    if (job->numbers) memcpy(numbers, job->numbers + r->row, (size_t)r->count * sizeof *numbers);
    for (int i = 0; i < PANEL; i++) {
        uint64_t bits = (uint64_t)(job->offset + numbers[i] + 1) * UINT64_C(0x9E3779B97F4A7C15);
        bits = (bits ^ (bits >> 32)) * UINT64_C(0xD6E8FEB86659FD93);
        bits ^= bits >> 32;
        rows->dither[i] = (double)(int32_t)(uint32_t)bits * 0x1p-31;
        bits = (bits ^ seed) * UINT64_C(0xD6E8FEB86659FD93);
        rows->ticket[i] = (double)(int32_t)(bits >> 33) * 0x1p-31;
    }
}

/* With this many probes, most rows are on the same side of one fit as of the last. Each probe then
 * sums only the rows that are not, and the gradients are put together at the end. */
#define MANY_PROBES 6

/* sums += the rows of z, and then 1, times their pulls. */
KERNEL void add_pulls(reader *r, const lanes *rows, const double *pull, double *restrict sums) {
    const int64_t m = rows->size;
    vec pulls[DEPTH];
    EACH_VECTOR(v) pulls[v / LANES] = AT(pull + v);
    const double *x = rows->z;
    cursor next = r->ahead.now;
    r->ahead.issued += m;
    for (int64_t j = 0; j < m; j++) {
        vec sum = AT(sums + j * LANES);
        EACH_VECTOR(v) sum += pulls[v / LANES] * AT(x + j * PANEL + v);
        AT(sums + j * LANES) = sum;
        fetch(&next, 1);
        steer(&r->ahead, &next, 0);
    }
    r->ahead.now = next;
    AT(sums + m * LANES) += fold(pull);
}

/* Keep a row with probability 1 inside the band, and outside it with probability
 * rate * weight * leverage * (floor + 1 / (1 + (distance / width)^2)^2).
 * The floor is raised in a tail, whose few rows alone keep the fit from moving outward,
 * and the band may be wider there. */
HOT void sample_near(reader *r, const fq_probe *probe, int64_t number, lanes *rows,
                     const double *fits, int running, double *restrict sums) {
    const fq_probe p = *probe;
    const int64_t m = rows->size;
    const double *fit = fits + p.centre * PANEL, *per_unit = rows->inverse_leverage;
    double scaled[PANEL];
    if (p.scale >= 0) {
        for (int i = 0; i < PANEL; i++)
            scaled[i] = per_unit[i] / (fabs(fits[p.scale * PANEL + i]) + 1e-200);
        per_unit = scaled;
    }
    const double inverse_width = 1 / p.width;
    const double below = p.floor * (p.quantile < 0.5 ? 0.5 / p.quantile : 1);
    const double above = p.floor * (p.quantile > 0.5 ? 0.5 / (1 - p.quantile) : 1);
    const double band_below = p.quantile < 0.5 && p.tail_band > p.band ? p.tail_band : p.band;
    const double band_above = p.quantile > 0.5 && p.tail_band > p.band ? p.tail_band : p.band;
    double residual[PANEL], pull[PANEL], chance[PANEL], loss[PANEL];
    int64_t any = 0;
    PRAGMA(omp simd reduction(| : any))
    for (int i = 0; i < PANEL; i++) {
        residual[i] = (rows->response[i] - fit[i]) + p.dither * rows->dither[i];
        pull[i] = rows->weight[i] * (residual[i] < 0 ? p.quantile - 1 : p.quantile);
        loss[i] = pull[i] * residual[i];
        double distance = fabs(residual[i]) * per_unit[i];
        double ratio = distance * inverse_width, bell = 1 + ratio * ratio;
        double least = residual[i] < 0 ? below : above;
        double odds = p.rate * rows->weight[i] * rows->leverage[i] * (least + 1 / (bell * bell));
        double band = residual[i] < 0 ? band_below : band_above;
        chance[i] = ((distance < band) | (odds > 1)) ? 1 : odds;
        any |= rows->ticket[i] < chance[i];
    }
    int64_t changed = !running;
    if (running) {
        PRAGMA(omp simd reduction(| : changed))
        for (int i = 0; i < PANEL; i++) {
            const double now = residual[i] < 0 ? rows->weight[i] : 0;
            pull[i] = now - rows->below[i];
            rows->below[i] = now;
            changed |= pull[i] != 0;
        }
    }
    if (changed) add_pulls(r, rows, pull, sums);
    AT(sums + (m + 1) * LANES) += fold(loss);
    for (int i = 0; any && i < PANEL; i++)
        if (rows->ticket[i] < chance[i] && rows->weight[i] > 0)
            fq_keep(r->stripe, (fq_record){r->row + i, number, residual[i], rows->dither[i],
                                           chance[i], rows->ticket[i]});
}

/* Sum the loss that changes of side add, and keep the rows that crossed the band. */
HOT void check_sides(reader *r, const fq_probe *probe, int64_t number, const lanes *rows,
                     const double *fits, double *restrict sums) {
    const fq_probe p = *probe;
    const double *fit = fits + p.centre * PANEL, *candidate = fits + p.candidate * PANEL;
    const int64_t m = rows->size;
    double residual[PANEL], crossing[PANEL], loss[PANEL], regret[PANEL];
    int64_t any = 0;
    PRAGMA(omp simd reduction(| : any))
    for (int i = 0; i < PANEL; i++) {
        residual[i] = (rows->response[i] - fit[i]) + p.dither * rows->dither[i];
        double now = rows->response[i] - candidate[i];
        loss[i] = rows->weight[i] * now * (now < 0 ? p.quantile - 1 : p.quantile);
        crossing[i] = residual[i] < 0 ? now : -now;
        regret[i] = crossing[i] > 0 ? rows->weight[i] * crossing[i] : 0;
        any |= crossing[i] > p.band;
    }
    AT(sums + (m + 1) * LANES) += fold(loss);
    AT(sums + (m + 2) * LANES) += fold(regret);
    for (int i = 0; any && i < PANEL; i++)
        if (crossing[i] > p.band && rows->weight[i] > 0)
            fq_keep(r->stripe, (fq_record){r->row + i, number, residual[i], rows->dither[i],
                                           rows->weight[i] * crossing[i], 0});
}

KERNEL void sweep(const fq_table *table, const fq_sweep *job, fq_stripe *stripe) {
    const int64_t size = job->project ? job->project->n_outputs : table->n_features;
    const int64_t n_sums = size + 3, n_fits = width_of(job->linear), n_z = width_of(job->project);
    reader r;
    const int64_t room = (job->n_probes + 1) * n_sums / DEPTH + 1;
    if (!open_reader(&r, table, stripe, n_fits + n_z + room)) return;
    const int running = job->n_probes >= MANY_PROBES;
    double *fits = r.scratch, *z = fits + n_fits * PANEL, *sums = z + n_z * PANEL;
    double *all = sums + job->n_probes * n_sums * LANES;
    lanes rows = {.z = job->project ? z : r.x, .size = size};
    for (int i = 0; i < PANEL; i++) rows.leverage[i] = rows.inverse_leverage[i] = 1;
    while (advance(&r)) {
        if (job->project) apply(job->project, r.x, z, &r.ahead);
        if (job->metric) {
            measure(job->metric, rows.z, NULL, rows.leverage, &r.ahead);
            for (int i = 0; i < PANEL; i++) {
                double leverage = rows.leverage[i];
                rows.leverage[i] = leverage < FQ_MAX_LEVERAGE ? leverage : FQ_MAX_LEVERAGE;
                rows.inverse_leverage[i] = 1 / rows.leverage[i];
            }
        }
        apply(job->linear, rows.z, fits, &r.ahead);
        memcpy(rows.weight, r.live, sizeof r.live);
        if (job->weights)
            for (int64_t i = 0; i < r.count; i++) rows.weight[i] *= job->weights[r.row + i];
        draw_tickets(&rows, &r, job);
        if (running) {
            add_pulls(&r, &rows, rows.weight, all);
            memset(rows.below, 0, sizeof rows.below);
        }
        for (int64_t k = 0; k < job->n_probes; k++) {
            const fq_probe *probe = &job->probes[k];
            double *own = sums + k * n_sums * LANES;
            const double *y = job->response + r.row * job->n_responses + probe->column;
            if (!k || probe->column != probe[-1].column)
                for (int64_t i = 0; i < r.count; i++) rows.response[i] = y[i * job->n_responses];
            if (probe->candidate < 0)
                sample_near(&r, probe, k, &rows, fits, running, own);
            else
                check_sides(&r, probe, k, &rows, fits, own);
        }
    }
    for (int64_t k = 0; k < job->n_probes * n_sums; k++)
        stripe->sums[k] = total(AT(sums + k * LANES));
    for (int64_t j = 0; running && j <= size; j++) {
        double below = 0, *own = stripe->sums + j;
        for (const fq_probe *p = job->probes; p != job->probes + job->n_probes; p++, own += n_sums) {
            below += *own;
            if (p->candidate < 0) *own = p->quantile * total(AT(all + j * LANES)) - below;
        }
    }
    free(r.memory);
}
