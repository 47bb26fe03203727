/* Pivots among the near rows: choose a direction that goes downhill, and go to its lowest point. */
#include <math.h>
#include <string.h>

#include "walk.h"

/* A dual may lie this far outside its bounds. The rows' weights have mean 1. */
#define DUAL_SLACK 1e-10
/* A row that moves by less than this share of the typical move is parallel to the line. */
#define PARALLEL 1e-11
/* The other rows are looked at again once the typical row has moved by this share of the window. */
#define REACH 0.6
/* The search looks for kinks this many times as far as it expects to go, and this many rows more.
 * Then it looks so many times as far again. */
#define LOOK_AHEAD 2
#define SPARE_KINKS 3
#define FARTHER 4
/* Neither a slot of the basis nor a near row. */
#define NONE (-1)

/* Along the walker's direction the objective has this `slope` and `curvature`, until a row changes
 * side. `leaving` is the slot of the constraint that is let go. */
typedef struct {
    int64_t leaving;
    double slope, curvature, length;
} line;

/* Where a search stopped, and why: at a row's kink, at the edge of the window, or between kinks. */
typedef struct {
    double at;
    int64_t entering, n_passed;
    int at_the_edge;
} stop;

void fq_set_side(fq_walker *walker, int64_t row, int side) {
    const fq_form *form = walker->form;
    const int change = (side < 0) - (walker->sides[row] < 0);
    if (change)
        fq_add_multiple(walker->below, change * form->weights[row], fq_row(&form->rows, row),
                        form->rows.width);
    walker->sides[row] = (signed char)side;
}

static void set_near_side(fq_walker *walker, int64_t place, int side) {
    walker->near.sides[place] = side;
    fq_set_side(walker, walker->near.rows[place], side);
}

/* Minus the gradient at these coefficients, with the rows on the fit counted as above it. */
void fq_pull(const fq_walker *walker, const double *coef, double *restrict pull) {
    const double *curvature = walker->basis.curvature;
    for (int64_t j = 0; j < walker->form->rows.width; j++)
        pull[j] = walker->quantile * walker->total[j] - walker->below[j] - curvature[j] * coef[j];
}

/* The near rows are in order. */
static int64_t place_of(const fq_near *near, int64_t row) {
    int64_t low = 0;
    for (int64_t count = near->n; count > 1; count -= count / 2)
        if (near->rows[low + count / 2] <= row) low += count / 2;
    return low;
}

static double curvature_along_direction(const fq_walker *walker) {
    double sum = 0;
    for (int64_t j = 0; j < walker->form->rows.size; j++)
        sum += walker->basis.curvature[j] * walker->direction[j] * walker->direction[j];
    return sum;
}

/* Newton's step among the fits that keep every constraint. Returns whether it gains anything.
 * Its slope is minus its curvature. Taken so, a step that is only rounding stays that short. */
static int along_the_face(fq_walker *walker, line *way) {
    const fq_rows *rows = &walker->form->rows;
    rows->kernels->multiply(walker->basis.inverse, rows->size, rows->width, walker->pull,
                            walker->direction);
    way->leaving = NONE;
    way->slope = -curvature_along_direction(walker);
    return way->slope < 0;
}

/* Let go of the constraint whose edge falls most steeply. Returns 0 if none falls: the optimum.
 *
 * A row holds the fit so long as the pull along its edge lies from 0 to its weight. Past that, the
 * fit rises above the row, or sinks below it. A pin is a row of weight 0. */
static int along_an_edge(fq_walker *walker, line *way) {
    const fq_rows *rows = &walker->form->rows;
    const fq_basis *basis = &walker->basis;
    double *pulls = walker->duals;
    double steepest = 0;
    rows->kernels->multiply(basis->edges, basis->count, rows->width, walker->pull, pulls);
    for (int64_t slot = 0; slot < basis->count; slot++) {
        const int64_t row = basis->rows[slot];
        const double weight = row == FQ_PIN ? 0 : walker->form->weights[row];
        const double excess = fq_max(-pulls[slot], pulls[slot] - weight);
        if (!(excess > DUAL_SLACK)) continue;
        const double *edge = basis->edges + slot * rows->width;
        const double steepness = excess * excess / fq_dot(edge, edge, rows->width);
        if (steepness > steepest) {
            steepest = steepness;
            way->leaving = slot;
            way->slope = -excess;
        }
    }
    if (steepest == 0) return 0;

    const int rising = pulls[way->leaving] > 0 ? 1 : -1;
    const double *edge = basis->edges + way->leaving * rows->width;
    for (int64_t j = 0; j < rows->width; j++) walker->direction[j] = rising * edge[j];
    const int64_t row = basis->rows[way->leaving];
    if (row != FQ_PIN) {
        const int64_t place = place_of(&walker->near, row);
        set_near_side(walker, place, -rising);
        walker->near.residuals[place] = 0;
    }
    return 1;
}

/* Shell's sort, which is as quick as any for the dozen kinks that are usual. */
static void sort_kinks(fq_kink *kinks, int64_t count) {
    int64_t gap = 1;
    while (gap < count / 9) gap = 3 * gap + 1;
    for (; gap; gap /= 3) {
        for (int64_t k = gap; k < count; k++) {
            const fq_kink moved = kinks[k];
            int64_t to = k;
            for (; to >= gap && kinks[to - gap].at > moved.at; to -= gap)
                kinks[to] = kinks[to - gap];
            kinks[to] = moved;
        }
    }
}

/* The near rows that would change side before the `horizon`, in order. Returns their number. */
static int64_t kinks_before(const fq_near *near, double horizon, double least_move) {
    fq_kink *kinks = near->kinks;
    int64_t n_crossing = 0;
    for (int64_t place = 0; place < near->n; place++) {
        kinks[n_crossing].place = place;
        const double beyond = near->residuals[place] - horizon * near->moves[place];
        n_crossing += near->sides[place] * beyond < 0;
    }
    int64_t count = 0;
    for (int64_t k = 0; k < n_crossing; k++) {
        const int64_t place = kinks[k].place;
        if (near->sides[place] * near->moves[place] <= least_move) continue;
        kinks[count].place = place;
        kinks[count++].at = fq_max(near->residuals[place] / near->moves[place], 0);
    }
    sort_kinks(kinks, count);
    return count;
}

/* Pass rows until the slope is no longer negative. Each adds its weight times its move to it. */
static stop search(fq_walker *walker, line way) {
    const fq_near *near = &walker->near;
    const double edge_of_window = REACH * near->window / way.length;
    const double rows_to_pass = SPARE_KINKS - way.slope / way.length;
    double horizon = LOOK_AHEAD * rows_to_pass / fq_stiffness(walker) / way.length;
    /* It underflows if the residuals are near the least double. */
    if (!(horizon > 0)) horizon = edge_of_window;
    stop end = {.entering = NONE};
    for (;; horizon *= FARTHER) {
        horizon = fq_min(horizon, edge_of_window);
        const int64_t count = kinks_before(near, horizon, PARALLEL * way.length);
        for (int64_t k = 0; k < count; k++) {
            const fq_kink kink = near->kinks[k];
            if (way.slope + way.curvature * kink.at >= 0) break;
            const double weight = walker->form->weights[near->rows[kink.place]];
            way.slope += weight * fabs(near->moves[kink.place]);
            if (way.slope + way.curvature * kink.at >= 0) {
                end.at = kink.at;
                end.entering = kink.place;
                return end;
            }
            set_near_side(walker, kink.place, -(int)near->sides[kink.place]);
            end.n_passed++;
        }
        if (way.slope + way.curvature * horizon >= 0) {
            end.at = -way.slope / way.curvature;
            return end;
        }
        if (!(horizon < edge_of_window)) {
            end.at = horizon;
            end.at_the_edge = 1;
            return end;
        }
    }
}

/* Go to the lowest point along the walker's direction, and change the basis to suit. */
static stop step(fq_walker *walker, line way) {
    const fq_rows *rows = &walker->form->rows;
    const double *direction = walker->direction;
    fq_basis *basis = &walker->basis;
    fq_near *near = &walker->near;
    way.length = sqrt(fq_dot(direction, direction, rows->width));
    way.curvature = curvature_along_direction(walker);
    rows->kernels->multiply(near->values, near->n, rows->width, direction, near->moves);

    const stop end = search(walker, way);
    fq_add_multiple(walker->coef, end.at, direction, rows->width);
    fq_add_multiple(near->residuals, -end.at, near->moves, near->n);

    if (end.entering != NONE) {
        set_near_side(walker, end.entering, 0);
        if (way.leaving == NONE)
            fq_basis_add(basis, near->rows[end.entering]);
        else
            fq_basis_exchange(basis, way.leaving, near->rows[end.entering]);
    } else if (way.leaving != NONE) {
        if (end.at_the_edge)
            basis->rows[way.leaving] = FQ_PIN;
        else
            fq_basis_drop(basis, way.leaving);
    }
    return end;
}

static int has_left_the_window(const fq_walker *walker) {
    const fq_near *near = &walker->near;
    double squares = 0;
    for (int64_t j = 0; j < walker->form->rows.size; j++)
        squares += (walker->coef[j] - near->centre[j]) * (walker->coef[j] - near->centre[j]);
    return !(sqrt(squares) < REACH * near->window);
}

int fq_pivot(fq_walker *walker) {
    const fq_rows *rows = &walker->form->rows;
    const double products = (double)((walker->near.n + 4 * rows->size) * rows->width);
    int lowest_on_the_face = 0;
    while (walker->pivots < walker->most_pivots && !fq_stopped(walker->form, products)) {
        line way;
        fq_pull(walker, walker->coef, walker->pull);
        const int can_slide = walker->basis.count < rows->size && !lowest_on_the_face;
        if (!(can_slide && along_the_face(walker, &way)) && !along_an_edge(walker, &way))
            return FQ_AT_OPTIMUM;
        const stop end = step(walker, way);
        walker->pivots++;
        if (end.at_the_edge || has_left_the_window(walker)) return FQ_LEFT_WINDOW;
        lowest_on_the_face = end.entering == NONE && !end.n_passed;
    }
    return FQ_GAVE_UP;
}
