"""Check that borrowed errors are sound, at the borders between two anchors' quantiles.

Borrowing assumes that the errors' densities change slowly with τ. They need not: the spread may
grow with x in only one tail, or a heap of zeros may end. Two neighbouring quantiles that have
different anchors then give one row very different standard errors, and the smaller is not to be
trusted.
"""

import numpy as np
from scipy.special import ndtri

from fqrc._model.fits import Fits
from fqrc._types import Array

# So many rows, spread over the sample, are compared. All but this share of them must agree.
N_ROWS = 128
MAY_DISAGREE = 0.05
# Standard errors agree if their logs differ by less than this, which costs a 95% interval about
# five points; plus the second number over the root of the rows in the tail, which is their noise.
TOLERANCE = 0.2
NOISE = 4.0
# An anchor that lies on ties may have no errors at all, and no factor would mend that.
MOST_SHORTFALL = 100.0


def some_rows(design: Array) -> Array:
    return design[:: max(1, len(design) // N_ROWS)]


def shortfalls(fits: Fits, point: int, rows: Array) -> Array:
    """For each quantile, the factor by which its errors may be too small. It is 1 if they agree."""
    quantiles = fits.quantiles
    of_anchors = np.linalg.norm(rows @ fits.anchor_errors[point], axis=2)
    # Under normal errors, standard errors change with τ by this much.
    usual = np.sqrt(quantiles * (1 - quantiles)) * np.exp(ndtri(quantiles) ** 2 / 2)
    scales = fits.error_scale[point] / usual
    tolerances = TOLERANCE + NOISE / np.sqrt(fits.n_in_tail[point])

    order = np.argsort(quantiles)
    last = np.flatnonzero(np.diff(fits.anchor_of[order]))
    own = np.concatenate([order[last], order[last + 1]])
    across = np.concatenate([order[last + 1], order[last]])
    logs = np.log(of_anchors[fits.slots] * scales[:, None] + np.finfo(float).tiny)
    rank = int((1 - MAY_DISAGREE) * (len(rows) - 1))
    differences = np.partition(logs[across] - logs[own], rank, axis=1)[:, rank]

    factors = np.ones(len(quantiles))
    disagree = differences > np.maximum(tolerances[own], tolerances[across])
    for border in np.flatnonzero(disagree):
        anchor = fits.anchor_of[own[border]]
        direction = quantiles[across[border]] - quantiles[anchor]
        facing = (fits.anchor_of == anchor) & ((quantiles - quantiles[anchor]) * direction > 0)
        factors[facing] = np.exp(min(differences[border], np.log(MOST_SHORTFALL)))
    return factors
