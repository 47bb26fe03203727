"""A robust spread of y that a mass of values near its centre cannot collapse.

The median absolute deviation is tiny if about half of the values are 0, or nearly 0, as solar
output is. So the spread is held up by a high quantile of the absolute deviations.
"""

import numpy as np
from scipy.special import ndtri

from fqrc._types import Array

# The spread is at least this share of what the deviations' quantile UPPER gives. That leaves the
# median in charge of tails well heavier than a Cauchy's.
UPPER = 0.9
LEAST_SHARE = 0.3
# Deviations under this share of their quantile EXTREME are ties, with or without a little noise.
# Fewer outliers than one in a hundred do not move that quantile.
EXTREME = 0.99
TIED = 1e-4


def weighted_quantile(values: Array, weights: Array, level: float) -> float:
    """Midway between two values if the weight is split exactly there."""
    order = values.argsort()
    shares = weights[order].cumsum() / weights.sum()
    places = np.searchsorted(shares, [level - 1e-12, level + 1e-12])
    return float(values[order[places]].mean())


def _normal_spread(deviations: Array, weights: Array, level: float) -> float:
    """The standard deviation of a normal whose absolute deviations have this quantile."""
    return weighted_quantile(deviations, weights, level) / float(ndtri((1 + level) / 2))


def robust_spread(deviations: Array, weights: Array) -> float:
    """From absolute deviations. It is the standard deviation of a normal, and 0 if all are 0."""
    if not deviations.any():
        return 0.0
    apart = deviations > TIED * weighted_quantile(deviations, weights, EXTREME)
    if weights[apart].sum() <= weights.sum() / 2:
        deviations = deviations[apart]
        weights = weights[apart]
    least = LEAST_SHARE * _normal_spread(deviations, weights, UPPER)
    return max(_normal_spread(deviations, weights, 0.5), least)
