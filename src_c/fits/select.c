/* Order statistics in linear time, by partitions that have no branch to mispredict. */
#include <math.h>
#include <string.h>

#include "fits.h"

/* The median of three values at scattered places, so that no order of the rows is slow. */
static double pivot_of(const double *values, int64_t n, uint64_t *state) {
    double three[3];
    for (int k = 0; k < 3; k++) {
        *state = *state * 6364136223846793005u + 1442695040888963407u;
        three[k] = values[(int64_t)((double)(*state >> 11) * 0x1p-53 * (double)(n - 1) + 0.5)];
    }
    return fq_max(fq_min(three[0], three[1]), fq_min(fq_max(three[0], three[1]), three[2]));
}

/* Move the values under the pivot, or those not over it, to the front. Returns their number. */
static inline int64_t partition(double *values, double *masses, int64_t n, double pivot, int equal) {
    int64_t front = 0;
    for (int64_t i = 0; i < n; i++) {
        const double x = values[i];
        values[i] = values[front], values[front] = x;
        if (masses) {
            const double mass = masses[i];
            masses[i] = masses[front], masses[front] = mass;
        }
        front += equal ? !(x > pivot) : x < pivot;
    }
    return front;
}

/* The least value at which the masses, in the order of the values, reach `mass`.
 * With no masses, each is 1. */
static inline double reach(double *values, double *masses, int64_t n, double mass) {
    for (uint64_t state = 0; n > 1;) {
        const double pivot = pivot_of(values, n, &state);
        int64_t front = partition(values, masses, n, pivot, 0);
        const int least = !front;
        if (least) front = partition(values, masses, n, pivot, 1);
        const double passed = masses ? fq_total(masses, front) : (double)front;
        if (passed >= mass || front == n) {
            if (least) return pivot;
            n = front;
        } else {
            values += front, n -= front, mass -= passed;
            if (masses) masses += front;
        }
    }
    return values[0];
}

double fq_select(double *values, int64_t n, int64_t rank) {
    return reach(values, NULL, n, (double)rank + 1);
}

double fq_select_by_mass(double *values, double *masses, int64_t n, double mass) {
    return reach(values, masses, n, mass);
}

/* The lower median. */
double fq_middle(const double *values, int64_t n, double *scratch) {
    memcpy(scratch, values, (size_t)n * sizeof *values);
    return fq_select(scratch, n, (n - 1) / 2);
}

/* The median distance from `centre`, among those over `above`; 0 if there are none. */
double fq_typical(const double *values, int64_t n, double above, double centre, double *scratch) {
    int64_t count = 0;
    for (int64_t i = 0; i < n; i++) {
        const double distance = scratch[count] = fabs(values[i] - centre);
        count += distance > above;
    }
    return count ? fq_select(scratch, count, (count - 1) / 2) : 0;
}

/* The distance past which a residual is drawn in: FQ_FAR median ones, and at least `least`. */
double fq_far(const double *residuals, int64_t n, double least, double *scratch) {
    double near = 0;
    FQ_SUM(near)
    for (int64_t i = 0; i < n; i++) near += FQ_FAR * fabs(residuals[i]) <= least ? 1.0 : 0.0;
    return 2 * near > (double)n ? least : FQ_FAR * fq_typical(residuals, n, -1, 0, scratch);
}
