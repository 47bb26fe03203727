"""Residuals of responses that were recorded at a bound, for the estimate of the densities.

Such a row's true residual lies somewhere beyond the one seen. Left as it is, a row whose fit is
near the bound would count as near the fit, and the density would come out too high.
"""

import numpy as np

from fqrc._types import Array

# Multiples of this are spread evenly over [0, 1), however many are taken.
GOLDEN = (5**0.5 - 1) / 2
# Where no residual was seen beyond them, they are put at this many times the farthest.
BEYOND = 1.5


def _completed(distances: Array, weights: Array, censored: Array) -> Array:
    """In order. Each censored one is drawn from Kaplan and Meier's estimate of those beyond it."""
    at_risk = weights[::-1].cumsum()[::-1]
    survival = np.cumprod(1 - np.minimum(weights * ~censored / at_risk, 1))
    shares = (np.arange(1, np.count_nonzero(censored) + 1) * GOLDEN) % 1
    places = np.searchsorted(-survival, -survival[censored] * shares)
    found = distances.copy()
    found[censored] = np.append(distances, BEYOND * distances[-1])[places]
    return np.maximum(found, distances)


def uncensored(
    limits: tuple[float, float], response: Array, fitted: Array, resolution: float, weights: Array
) -> Array:
    """One fit's residuals, with those of censored rows moved out to plausible values."""
    # Responses may have been pushed beyond their bounds.
    residuals = response.clip(*limits) - fitted
    for side, censored in ((-1, response <= limits[0]), (1, response >= limits[1])):
        rows = np.flatnonzero(side * residuals > resolution)
        if censored[rows].any():
            rows = rows[np.argsort(side * residuals[rows])]
            distances = _completed(side * residuals[rows], weights[rows], censored[rows])
            residuals[rows] = side * distances
    return residuals
