/* Order statistics in linear time, by partitions that have no branch to mispredict. */
#include <math.h>
#include <string.h>

#include "fits.h"

/* Knuth's linear congruential generator. */
#define MULTIPLIER 6364136223846793005u
#define INCREMENT 1442695040888963407u

/* Between 0 and 1, from the state's 53 highest bits. */
static double next_uniform(uint64_t *state) {
    *state = *state * MULTIPLIER + INCREMENT;
    return (double)(*state >> 11) * 0x1p-53;
}

/* The median of three values at scattered places, so that no order of the rows is slow. */
static double pivot_of(const double *values, int64_t n, uint64_t *state) {
    double three[3];
    for (int k = 0; k < 3; k++) {
        const int64_t place = (int64_t)(next_uniform(state) * (double)(n - 1) + 0.5);
        three[k] = values[place];
    }
    const double low = fq_min(three[0], three[1]);
    const double high = fq_max(three[0], three[1]);
    return fq_max(low, fq_min(high, three[2]));
}

/* Move the values under the pivot, or those not over it, to the front. Returns their number. */
static inline int64_t partition(double *values, double *masses, int64_t n, double pivot, int equal) {
    int64_t front = 0;
    for (int64_t i = 0; i < n; i++) {
        const double x = values[i];
        values[i] = values[front];
        values[front] = x;
        if (masses) {
            const double mass = masses[i];
            masses[i] = masses[front];
            masses[front] = mass;
        }
        front += equal ? !(x > pivot) : x < pivot;
    }
    return front;
}

/* The least value at which the masses, in the order of the values, reach `mass`.
 * With no masses, each is 1. */
static inline double reach(double *values, double *masses, int64_t n, double mass) {
    uint64_t state = 0;
    while (n > 1) {
        const double pivot = pivot_of(values, n, &state);
        int64_t front = partition(values, masses, n, pivot, 0);
        /* If nothing is under the pivot, the values that equal it are parted from the rest. */
        const int pivot_is_least = front == 0;
        if (pivot_is_least) front = partition(values, masses, n, pivot, 1);
        const double passed = masses ? fq_total(masses, front) : (double)front;
        if (passed >= mass || front == n) {
            if (pivot_is_least) return pivot;
            n = front;
        } else {
            values += front;
            if (masses) masses += front;
            n -= front;
            mass -= passed;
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
        const double distance = fabs(values[i] - centre);
        scratch[count] = distance;
        count += distance > above;
    }
    if (!count) return 0;
    return fq_select(scratch, count, (count - 1) / 2);
}

/* The distance past which a residual is drawn in: FQ_FAR median ones, and at least `least`. */
double fq_far(const double *residuals, int64_t n, double least, double *scratch) {
    /* If most residuals are small, a count shows that `least` is larger, and spares the median. */
    double near = 0;
    FQ_SUM(near)
    for (int64_t i = 0; i < n; i++) near += FQ_FAR * fabs(residuals[i]) <= least ? 1.0 : 0.0;
    if (2 * near > (double)n) return least;
    return FQ_FAR * fq_typical(residuals, n, -1, 0, scratch);
}
