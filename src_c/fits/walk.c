/* Solve by walking from a neighbouring fit.
 *
 * An exact fit passes through at most d rows, and the fit at the next quantile, the next lambda or
 * on tomorrow's window passes through nearly the same ones. So:
 *   1. Take a seat at the start: note each row's side, and make a basis of those on the fit.
 *   2. Decline if many rows would have to change side. The interior point is then quicker.
 *   3. Pivot among the rows near the fit (pivot.c).
 *   4. Look at all rows. If any is on the wrong side, gather the near ones anew, and go back to 3.
 *   5. Solve once more on the true y. The walk's is dithered, so that no rows are tied.
 * Nothing here is trusted: Canonical.judge proves each result by its duality gap. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "walk.h"

/* In typical residuals: the dither, and the distance within which a row is on the start's fit. */
#define DITHER 1e-10
#define ON_THE_FIT 1e-7
/* The dither is at least so many times a residual's rounding, so that it decides each side. */
#define ROUNDINGS 64
/* A window under this many typical residuals is full of ties, which suit the interior point. */
#define TIED_WINDOW 1e-6
/* The near rows are so many a coefficient, and so many times the root of all rows. A pivot costs in
 * proportion to them, and fewer of them call for more looks at all rows. */
#define NEAR_PER_COEFFICIENT 4
#define NEAR_PER_ROOT 4
/* The window is taken from a sample that has so many near rows, and may hold this many times more
 * rows than were wanted. */
#define SAMPLED_NEAR 32
#define ROOM 4
/* A walk costs as much as the interior point if so many rows must change side, and this share of
 * all rows besides. Bringing a row onto the fit costs as much as this many that change side. */
#define CROSSINGS 90
#define CROSSING_SHARE 0.014
#define CROSSINGS_PER_ARRIVAL 2
/* The budget is twice the pivots that cost as much as the interior point: so many, and so many more
 * for each coefficient and for each row. */
#define PIVOTS 200
#define PIVOTS_PER_COEFFICIENT 3
#define PIVOTS_PER_ROW 0.04
/* A walk looks at all rows once or twice, and seldom over twenty times. One that needs more than
 * this is creeping from window to window, and so many looks already cost a whole solve. */
#define MOST_LOOKS 32
/* The basis is built anew after so many updates a coefficient. That costs as much as one each. */
#define UPDATES_PER_COEFFICIENT 12
/* The second solve on the true y removes the rounding of the first. */
#define REFINEMENTS 2

static double *take(double **room, int64_t count) {
    double *taken = *room;
    *room += fq_padded(count);
    return taken;
}

static void lay_out(fq_walker *walker, double *room, int64_t n_copied) {
    const fq_rows *rows = &walker->form->rows;
    fq_near *near = &walker->near;
    walker->basis.edges = take(&room, rows->width * rows->width);
    walker->basis.inverse = take(&room, rows->width * rows->width);
    walker->basis.scratch = take(&room, FQ_BASIS_SCRATCH * rows->width);
    walker->basis.rows = (int64_t *)take(&room, rows->width);
    walker->coef = take(&room, rows->width);
    walker->total = take(&room, rows->width);
    walker->below = take(&room, rows->width);
    walker->pull = take(&room, rows->width);
    walker->direction = take(&room, rows->width);
    walker->duals = take(&room, rows->width);
    near->centre = take(&room, rows->width);
    near->copies = take(&room, n_copied * rows->width);
    near->residuals = take(&room, near->room);
    near->sides = take(&room, near->room);
    near->moves = take(&room, near->room);
    near->rows = (int64_t *)take(&room, near->room + 1);
    near->kinks = (fq_kink *)take(&room, 2 * near->room);
    walker->response = take(&room, rows->n);
    walker->residuals = take(&room, rows->n);
    walker->scratch = take(&room, rows->n);
    walker->sides = (signed char *)take(&room, rows->n / 8 + 1);
}

/* NULL if there is no memory, which the form is then told. */
fq_walker *fq_walker_for(fq_form *form) {
    const fq_rows *rows = &form->rows;
    fq_walker *walker = calloc(1, sizeof *walker);
    if (!walker) {
        form->stop = FQ_NO_MEMORY;
        return NULL;
    }
    fq_near *near = &walker->near;
    walker->form = form;
    walker->basis.design = rows;
    near->wanted = NEAR_PER_COEFFICIENT * rows->size;
    near->wanted += (int64_t)(NEAR_PER_ROOT * sqrt((double)rows->n));
    near->room = (int64_t)fq_min((double)(ROOM * near->wanted), (double)rows->n);
    /* Gathering pays only if it leaves out half the rows. */
    if (2 * near->wanted > rows->n) near->wanted = rows->n;

    const int64_t n_copied = near->wanted < rows->n ? near->room : 0;
    const int64_t n_small = (2 * rows->width + FQ_BASIS_SCRATCH + 8) * rows->width;
    const int64_t n_long = 6 * fq_padded(near->room + 1) + 4 * fq_padded(rows->n + 1);
    double *room = fq_allocate(form, n_small + n_copied * rows->width + n_long, &walker->memory);
    if (!room) {
        free(walker);
        return NULL;
    }
    memset(room, 0, (size_t)n_small * sizeof *room);
    lay_out(walker, room, n_copied);
    rows->kernels->add_transposed(rows->values, rows->n, rows->width, form->weights, walker->total);
    return walker;
}

void fq_walker_free(fq_walker *walker) {
    if (walker) free(walker->memory);
    free(walker);
}

/* From -1 to 1, by SplitMix64's mixing of the row's number. */
static double noise_of(int64_t row) {
    uint64_t bits = ((uint64_t)row + 1) * 0x9e3779b97f4a7c15u;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebu;
    return (double)(int64_t)(bits >> 11) * 0x1p-52 - 1;
}

/* Note the residuals' scale and each row's side. Returns 0 if the start has no residuals. */
static int survey(fq_walker *walker, const double *start) {
    const fq_form *form = walker->form;
    const fq_rows *rows = &form->rows;
    memcpy(walker->coef, start, (size_t)rows->width * sizeof *start);
    fq_residuals(form, start, walker->residuals);
    walker->rounding = fq_rounding(form, start);
    const double nothing = ROUNDINGS * walker->rounding;
    walker->scale = fq_typical(walker->residuals, rows->n, nothing, 0, walker->scratch);
    if (!(walker->scale > 0)) return 0;

    double *weights_below = walker->scratch;
    for (int64_t i = 0; i < rows->n; i++) {
        const int below = walker->residuals[i] < 0;
        walker->sides[i] = (signed char)(1 - 2 * below);
        weights_below[i] = below * form->weights[i];
    }
    memset(walker->below, 0, (size_t)rows->width * sizeof(double));
    rows->kernels->add_transposed(rows->values, rows->n, rows->width, weights_below, walker->below);
    return 1;
}

static int is_on_the_fit(const fq_walker *walker, int64_t row) {
    return fabs(walker->residuals[row]) < ON_THE_FIT * walker->scale;
}

/* The squared length of a vector, with each coordinate times its share. */
static double shared_square(const double *vector, const double *shares, int64_t size) {
    double sum = 0;
    for (int64_t j = 0; j < size; j++) sum += (shares[j] * vector[j]) * (shares[j] * vector[j]);
    return sum;
}

/* About how many rows must change side, or come onto the fit.
 *
 * Each row that changes side takes about 1 from the pull, of which the penalty takes up its own
 * share. The dual of a row on the fit is unknown. It is put midway between its bounds, and the
 * variance of that guess is taken off. The fit ends on about as many rows as it has degrees of
 * freedom. */
static double rows_to_move(fq_walker *walker) {
    const fq_form *form = walker->form;
    const int64_t size = form->rows.size;
    double *shares = walker->direction;
    for (int64_t j = 0; j < size; j++)
        shares[j] = 1 / (1 + walker->basis.curvature[j] / fq_stiffness(walker));
    fq_pull(walker, walker->coef, walker->pull);
    double noise = 0;
    int64_t n_on = 0;
    for (int64_t i = 0; i < form->rows.n && n_on < size; i++) {
        if (!is_on_the_fit(walker, i)) continue;
        const double weight = form->weights[i];
        const double *row = fq_row(&form->rows, i);
        fq_add_multiple(walker->pull, walker->sides[i] < 0 ? weight / 2 : -weight / 2, row, size);
        noise += weight * weight / 12 * shared_square(row, shares, size);
        n_on++;
    }
    const double square = shared_square(walker->pull, shares, size) - noise;
    const double missing = fq_max(fq_total(shares, size) - (double)n_on, 0);
    return sqrt(fq_max(square, 0)) + CROSSINGS_PER_ARRIVAL * missing;
}

/* Any row of the old basis that the new one refuses is counted as above the fit. */
static void build_basis(fq_walker *walker, const int64_t *rows, int64_t n_rows) {
    fq_basis *basis = &walker->basis;
    fq_basis_build(basis, rows, n_rows, walker->scale);
    for (int64_t k = 0; k < n_rows; k++) fq_set_side(walker, rows[k], 1);
    for (int64_t slot = 0; slot < basis->count; slot++)
        if (basis->rows[slot] != FQ_PIN) fq_set_side(walker, basis->rows[slot], 0);
}

static void refresh_basis(fq_walker *walker) {
    const fq_basis *basis = &walker->basis;
    int64_t *rows = walker->near.rows;
    int64_t count = 0;
    for (int64_t slot = 0; slot < basis->count; slot++)
        if (basis->rows[slot] != FQ_PIN) rows[count++] = basis->rows[slot];
    build_basis(walker, rows, count);
}

/* Move the coefficients along the edges, until they pass through the basis's rows. */
static void pass_through_basis(const fq_walker *walker, const double *response, double *coef) {
    const fq_rows *rows = &walker->form->rows;
    const fq_basis *basis = &walker->basis;
    double *misses = basis->scratch;
    for (int64_t slot = 0; slot < basis->count; slot++) {
        const int64_t row = basis->rows[slot];
        misses[slot] = 0;
        if (row == FQ_PIN) continue;
        misses[slot] = response[row] - fq_dot(fq_row(rows, row), coef, rows->width);
    }
    rows->kernels->add_transposed(basis->edges, basis->count, rows->width, misses, coef);
}

/* Compute every residual anew. Returns the number of rows that were on the wrong side. */
static int64_t look_at_all_rows(fq_walker *walker) {
    const fq_rows *rows = &walker->form->rows;
    double *residuals = walker->residuals;
    int64_t n_wrong = 0;
    if (walker->basis.updates > UPDATES_PER_COEFFICIENT * rows->size) refresh_basis(walker);
    pass_through_basis(walker, walker->response, walker->coef);
    rows->kernels->multiply(rows->values, rows->n, rows->width, walker->coef, residuals);
    const double rounding = walker->rounding;
    for (int64_t i = 0; i < rows->n; i++) {
        residuals[i] = walker->response[i] - residuals[i];
        if (walker->sides[i] * residuals[i] < -rounding) {
            fq_set_side(walker, i, -walker->sides[i]);
            n_wrong++;
        }
    }
    return n_wrong;
}

/* After the survey. Of many tied rows, only the first few are offered to the basis. */
static void take_a_seat(fq_walker *walker) {
    const fq_form *form = walker->form;
    const double dither = DITHER * walker->scale + ROUNDINGS * walker->rounding;
    int64_t *on_the_fit = walker->near.rows;
    int64_t count = 0;
    for (int64_t i = 0; i < form->rows.n; i++) {
        walker->response[i] = form->response[i] + dither * noise_of(i);
        if (is_on_the_fit(walker, i) && count < 2 * form->rows.size) on_the_fit[count++] = i;
    }
    build_basis(walker, on_the_fit, count);
    look_at_all_rows(walker);
}

/* The distance that holds the rows wanted. A row of high leverage counts as nearer. */
static double window_of(const fq_walker *walker) {
    const fq_form *form = walker->form;
    const int64_t wanted = walker->near.wanted;
    const int64_t stride = wanted < form->rows.n ? (wanted / SAMPLED_NEAR) | 1 : 1;
    int64_t count = 0;
    for (int64_t i = 0; i < form->rows.n; i += stride)
        walker->scratch[count++] = fabs(walker->residuals[i]) / form->leverage[i];
    return fq_select(walker->scratch, count, (wanted - 1) / stride);
}

/* Returns 0 if ties crowd the window. */
static int gather_near_rows(fq_walker *walker) {
    const fq_form *form = walker->form;
    const int64_t width = form->rows.width;
    fq_near *near = &walker->near;
    const int all = near->wanted == form->rows.n;
    const double window = window_of(walker);
    int64_t count = 0;
    for (int64_t i = 0; i < form->rows.n && count <= near->room; i++) {
        near->rows[count] = i;
        const int within = fabs(walker->residuals[i]) <= window * form->leverage[i];
        count += all | within | !walker->sides[i];
    }
    if (count > near->room || !(window > TIED_WINDOW * walker->scale)) return 0;

    near->n = count;
    near->window = all ? window / FQ_ROUNDING : window;
    near->values = all ? form->rows.values : near->copies;
    memcpy(near->centre, walker->coef, (size_t)width * sizeof(double));
    for (int64_t place = 0; place < count; place++) {
        const int64_t row = near->rows[place];
        near->residuals[place] = walker->residuals[row];
        near->sides[place] = walker->sides[row];
        if (!all)
            memcpy(near->copies + place * width, fq_row(&form->rows, row),
                   (size_t)width * sizeof(double));
    }
    return 1;
}

/* Returns whether it got there within its budget. A look at all rows counts as some pivots. */
static int walk_to_the_optimum(fq_walker *walker) {
    const fq_rows *rows = &walker->form->rows;
    walker->pivots = 0;
    walker->most_pivots =
        PIVOTS + PIVOTS_PER_COEFFICIENT * rows->size + (int64_t)(PIVOTS_PER_ROW * (double)rows->n);
    for (int looks = 0; looks < MOST_LOOKS && gather_near_rows(walker); looks++) {
        const int ending = fq_pivot(walker);
        if (ending == FQ_GAVE_UP) break;
        const int64_t n_wrong = look_at_all_rows(walker);
        if (ending == FQ_AT_OPTIMUM && !n_wrong) return 1;
        walker->most_pivots -= rows->n / walker->near.wanted;
    }
    return 0;
}

/* The coefficients and the duals that this basis and these sides give on the true y. */
static void solve_on_true_response(fq_walker *walker, fq_fit *fit) {
    const fq_form *form = walker->form;
    const fq_rows *rows = &form->rows;
    const fq_basis *basis = &walker->basis;
    double *imbalance = walker->pull;
    double *correction = walker->direction;
    double *relief = walker->duals; /* of each row in the basis, from the dual of a row above */
    memcpy(fit->coef, walker->coef, (size_t)rows->width * sizeof(double));
    memset(relief, 0, (size_t)rows->width * sizeof *relief);
    for (int round = 0; round < REFINEMENTS; round++) {
        pass_through_basis(walker, form->response, fit->coef);
        fq_pull(walker, fit->coef, imbalance);
        for (int64_t slot = 0; slot < basis->count; slot++) {
            const int64_t row = basis->rows[slot];
            if (row == FQ_PIN) continue;
            fq_add_multiple(imbalance, -relief[slot], fq_row(rows, row), rows->width);
        }
        rows->kernels->multiply(basis->edges, basis->count, rows->width, imbalance, correction);
        fq_add_multiple(relief, 1, correction, basis->count);
        rows->kernels->multiply(basis->inverse, rows->size, rows->width, imbalance, correction);
        fq_add_multiple(fit->coef, 1, correction, rows->size);
    }
    for (int64_t i = 0; i < rows->n; i++)
        fit->dual[i] = form->weights[i] * (fit->quantile - (walker->sides[i] < 0));
    for (int64_t slot = 0; slot < basis->count; slot++)
        if (basis->rows[slot] != FQ_PIN) fit->dual[basis->rows[slot]] -= relief[slot];
}

/* The edges do not depend on the penalty's strength, and the inverse is in proportion to it. */
static void aim_at(fq_walker *walker, const fq_fit *fit) {
    const fq_rows *rows = &walker->form->rows;
    if (walker->seated && fit->strength != walker->strength) {
        const double ratio = walker->strength / fit->strength;
        for (int64_t k = 0; k < rows->size * rows->width; k++) walker->basis.inverse[k] *= ratio;
    }
    walker->quantile = fit->quantile;
    walker->strength = fit->strength;
    walker->basis.curvature = fit->curvature;
}

/* If the fit `follows` the walker's last, its start is that one's answer. Returns 1 at the optimum;
 * or 0, with the start as it was. */
int fq_walk(fq_walker *walker, fq_fit *fit, int follows) {
    walker->seated &= follows;
    aim_at(walker, fit);
    const int was_seated = walker->seated;
    walker->seated = 0;
    if (!was_seated && !survey(walker, fit->coef)) return 0;
    const double most = CROSSINGS + CROSSING_SHARE * (double)walker->form->rows.n;
    if (!(rows_to_move(walker) <= most)) return 0;
    if (!was_seated) take_a_seat(walker);

    const int arrived = walk_to_the_optimum(walker);
    fit->steps++;
    fit->pivots += walker->pivots;
    if (!arrived) return 0;
    solve_on_true_response(walker, fit);
    fit->walked = 1;
    walker->seated = 1;
    return 1;
}
