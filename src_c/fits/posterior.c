/* The posterior of one penalty's lambda over a grid; see paths.py. */
#include <math.h>

#include "fits.h"

/* A running product is moved into its logarithm before it can underflow. */
#define TINY 1e-200

/* -2 log likelihood, up to a constant. Sets the degrees of freedom, and Jeffreys' prior. */
static double criterion_at(const fq_path *path, double value, double *fits, double *df,
                           double *prior) {
    double misfit = 0;
    double total = 0;
    double squares = 0;
    /* The log determinant is `logarithm` + log(`product`), which spares a log for each direction. */
    double product = 1;
    double logarithm = 0;
    for (int64_t j = 0; j < path->size; j++) {
        const double shrinking = 1 / (path->halfway[j] + value);
        const double kept = path->halfway[j] * shrinking;
        const double lost = value * shrinking;
        fits[j] = path->scores[j] * shrinking;
        misfit += lost * path->signals[j];
        total += kept;
        squares += kept * kept;
        product *= lost;
        if (product < TINY) {
            logarithm += log(product);
            product = 1;
        }
    }
    *df = total;
    *prior = sqrt(squares);
    return misfit - logarithm - log(product);
}

/* Over `count` values from 10^low, each 10^step times the last. `table` gets a row each for the
 * values, their degrees of freedom, the criterion and the probabilities. The rows are `room` long,
 * and are filled up with the last value, at a probability of 0. */
void fq_posterior(const fq_path *path, double low, double step, int64_t count, int64_t room,
                  double prior_cap, double *table, double *fits, double *mean_shrinking) {
    double *values = table;
    double *dfs = values + room;
    double *criteria = dfs + room;
    double *probabilities = criteria + room;
    double least = INFINITY;
    for (int64_t k = 0; k < room; k++) {
        const int64_t place = k < count ? k : count - 1;
        values[k] = pow(10, low + step * (double)place);
        /* For now, the probabilities' row holds the prior. */
        criteria[k] =
            criterion_at(path, values[k], fits + k * path->size, dfs + k, probabilities + k);
        least = fq_min(least, criteria[k]);
    }
    /* Capped, the prior is flat in log lambda where that matters, and fades where it does not. */
    for (int64_t k = 0; k < room; k++) {
        const double prior = k < count ? fq_min(probabilities[k] + 1e-300, prior_cap) : 0;
        criteria[k] -= least;
        probabilities[k] = exp(-criteria[k] / 2) * prior;
    }
    const double total = fq_total(probabilities, count);
    for (int64_t j = 0; j < path->size; j++) mean_shrinking[j] = 0;
    for (int64_t k = 0; k < count; k++) {
        const double probability = probabilities[k] / total;
        probabilities[k] = probability;
        for (int64_t j = 0; j < path->size; j++)
            mean_shrinking[j] += probability / (path->halfway[j] + values[k]);
    }
}
