/* The rows that a fit passes through, and the directions in which it can move from there.
 *
 * With E the penalty's curvature, and N the directions that keep every constraint:
 *   - `inverse` is C = N (N'EN)^-1 N'. For any pull, C pull is the best move along N.
 *   - edge l raises the fit by 1 at constraint l, keeps the others, and has edge' E N = 0.
 * A row that joins or leaves changes both by a product of rank one or two, at a cost of d^2. */
#include <math.h>
#include <string.h>

#include "walk.h"

/* A row whose new direction is under this share of its length repeats those in the basis. */
#define DEPENDENT 1e-7
/* A row takes a pin's place, unless the free directions see it this many times better. */
#define PREFER_PIN 30

static double *edge(const fq_basis *basis, int64_t slot) {
    return basis->edges + slot * basis->design->width;
}

static double *scratch_vector(const fq_basis *basis, int number) {
    return basis->scratch + number * basis->design->width;
}

/* Sets `response` to C z, and returns z'C z. */
static double free_response(const fq_basis *basis, const double *z, double *response) {
    const fq_rows *design = basis->design;
    memset(response, 0, (size_t)design->width * sizeof *response);
    if (basis->count == design->size) return 0;
    design->kernels->multiply(basis->inverse, design->size, design->width, z, response);
    return fq_dot(z, response, design->size);
}

/* Sets `bent` to E times the edge, and returns the curvature along it. */
static double bend(const fq_basis *basis, const double *along, double *bent) {
    for (int64_t j = 0; j < basis->design->width; j++) bent[j] = basis->curvature[j] * along[j];
    return fq_dot(along, bent, basis->design->size);
}

/* A row takes up one of the free directions. */
void fq_basis_add(fq_basis *basis, int64_t row) {
    const fq_kernels *kernels = basis->design->kernels;
    const int64_t size = basis->design->size;
    const int64_t width = basis->design->width;
    const double *z = fq_row(basis->design, row);
    double *response = scratch_vector(basis, 0);
    double *overlaps = scratch_vector(basis, 1);
    double *new_edge = edge(basis, basis->count);

    const double freedom = free_response(basis, z, response);
    for (int64_t j = 0; j < width; j++) new_edge[j] = response[j] / freedom;
    kernels->subtract_outer(basis->inverse, size, width, response, new_edge, NULL, NULL);
    kernels->multiply(basis->edges, basis->count, width, z, overlaps);
    kernels->subtract_outer(basis->edges, basis->count, width, overlaps, new_edge, NULL, NULL);

    basis->rows[basis->count++] = row;
    basis->updates++;
    if (basis->count == size) memset(basis->inverse, 0, (size_t)(size * width) * sizeof(double));
}

/* A constraint's edge, along which the penalty must curve, becomes a free direction. */
void fq_basis_drop(fq_basis *basis, int64_t slot) {
    const fq_kernels *kernels = basis->design->kernels;
    const int64_t width = basis->design->width;
    double *freed = scratch_vector(basis, 0);
    double *bent = scratch_vector(basis, 1);
    double *scaled = scratch_vector(basis, 2);
    double *overlaps = scratch_vector(basis, 3);

    memcpy(freed, edge(basis, slot), (size_t)width * sizeof *freed);
    basis->count--;
    memmove(edge(basis, slot), edge(basis, basis->count), (size_t)width * sizeof *freed);
    basis->rows[slot] = basis->rows[basis->count];

    const double curvature = bend(basis, freed, bent);
    for (int64_t j = 0; j < width; j++) scaled[j] = freed[j] / curvature;
    kernels->multiply(basis->edges, basis->count, width, bent, overlaps);
    kernels->subtract_outer(basis->edges, basis->count, width, overlaps, scaled, NULL, NULL);
    for (int64_t j = 0; j < width; j++) scaled[j] = -scaled[j];
    kernels->subtract_outer(basis->inverse, basis->design->size, width, freed, scaled, NULL, NULL);
    basis->updates++;
}

/* A drop and an add in one, which needs no curvature. With no free direction it is the simplex
 * method's pivot. */
void fq_basis_exchange(fq_basis *basis, int64_t slot, int64_t row) {
    const fq_kernels *kernels = basis->design->kernels;
    const int64_t size = basis->design->size;
    const int64_t width = basis->design->width;
    const double *z = fq_row(basis->design, row);
    double *old_edge = edge(basis, slot);
    double *response = scratch_vector(basis, 0);
    double *bent = scratch_vector(basis, 1);
    double *new_edge = scratch_vector(basis, 2);
    double *freed = scratch_vector(basis, 3);
    double *overlaps = scratch_vector(basis, 4);
    double *bent_overlaps = scratch_vector(basis, 5);
    double *negated = scratch_vector(basis, 6);

    const double pivot = fq_dot(z, old_edge, size);
    kernels->multiply(basis->edges, basis->count, width, z, overlaps);
    if (basis->count == size) {
        for (int64_t j = 0; j < width; j++) new_edge[j] = old_edge[j] / pivot;
        kernels->subtract_outer(basis->edges, size, width, overlaps, new_edge, NULL, NULL);
    } else {
        const double freedom = free_response(basis, z, response);
        const double curvature = bend(basis, old_edge, bent);
        const double reciprocal = 1 / (curvature * freedom + pivot * pivot);
        for (int64_t j = 0; j < width; j++) {
            new_edge[j] = (curvature * response[j] + pivot * old_edge[j]) * reciprocal;
            freed[j] = (freedom * old_edge[j] - pivot * response[j]) * reciprocal;
            negated[j] = -old_edge[j];
        }
        kernels->multiply(basis->edges, basis->count, width, bent, bent_overlaps);
        kernels->subtract_outer(basis->inverse, size, width, response, new_edge, negated, freed);
        kernels->subtract_outer(basis->edges, basis->count, width, overlaps, new_edge,
                                bent_overlaps, freed);
    }
    memcpy(old_edge, new_edge, (size_t)width * sizeof *new_edge);
    basis->rows[slot] = row;
    basis->updates++;
}

/* No rows yet. A coordinate is free if the penalty holds it as firmly as a row could. */
static void pin_all_but_the_stiff(fq_basis *basis, double scale) {
    const int64_t size = basis->design->size;
    const int64_t width = basis->design->width;
    memset(basis->edges, 0, (size_t)(size * width) * sizeof(double));
    memset(basis->inverse, 0, (size_t)(size * width) * sizeof(double));
    basis->count = 0;
    for (int64_t j = 0; j < size; j++) {
        if (basis->curvature[j] * scale > 1) {
            basis->inverse[j * width + j] = 1 / basis->curvature[j];
        } else {
            edge(basis, basis->count)[j] = 1;
            basis->rows[basis->count++] = FQ_PIN;
        }
    }
}

/* In place of the pin that it is most like, or along a free direction, or not at all. */
static void admit(fq_basis *basis, int64_t row, double scale) {
    const fq_rows *design = basis->design;
    const double *z = fq_row(design, row);
    double *overlaps = scratch_vector(basis, 1);
    int64_t likest = -1;
    double overlap = 0;
    design->kernels->multiply(basis->edges, basis->count, design->width, z, overlaps);
    for (int64_t slot = 0; slot < basis->count; slot++) {
        if (basis->rows[slot] == FQ_PIN && fabs(overlaps[slot]) > overlap) {
            likest = slot;
            overlap = fabs(overlaps[slot]);
        }
    }
    const double freedom = free_response(basis, z, scratch_vector(basis, 0));
    const double free_overlap = sqrt(fq_max(freedom, 0) / scale);
    if (fq_max(overlap, free_overlap) <= DEPENDENT * sqrt(fq_dot(z, z, design->size))) return;
    if (PREFER_PIN * overlap > free_overlap)
        fq_basis_exchange(basis, likest, row);
    else
        fq_basis_add(basis, row);
}

/* From nothing, so that no rounding is carried over. `scale` is a typical residual. */
void fq_basis_build(fq_basis *basis, const int64_t *rows, int64_t n_rows, double scale) {
    pin_all_but_the_stiff(basis, scale);
    for (int64_t k = 0; k < n_rows; k++) admit(basis, rows[k], scale);
    basis->updates = 0;
}
