"""Each row's error density at zero, the one unknown in the variance of a quantile fit.

``src_c/fits/density.c`` and ``scales.c`` give the method.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fqrc._kernels.fits import densities, grams, middle
from fqrc._sampling.sample import WeightedRows
from fqrc._solvers.gram import Gram, White
from fqrc._types import Array

# Hall and Sheather's bandwidth is the one for intervals of this many standard errors.
CRITICAL = 1.96
# A column whose variance is under this share of its square is constant but for rounding.
CONSTANT = 1e-26
# This share of the median size is added to every row's, to keep its logarithm finite.
LEAST_SIZE = 0.01
# The design is centred so many cells at a time, and so is never copied whole.
CHUNK_CELLS = 2**15


def squared_sizes(gram: Gram, columns: slice = slice(None)) -> Array:
    """Each row's squared length, with the columns centred and in units of their spread."""
    design = gram.design[:, columns]
    means = gram.shares @ design
    step = max(1, CHUNK_CELLS // len(means))
    room = np.empty_like(design[:step])

    def squares(rows: slice) -> Array:
        centred = np.subtract(design[rows], means, out=room[: len(design[rows])])
        return np.square(centred, out=centred)

    chunks = [slice(first, first + step) for first in range(0, len(design), step)]
    spread = sum(gram.shares[rows] @ squares(rows) for rows in chunks)
    units = np.divide(1, spread, out=0 * means, where=spread > CONSTANT * design[0] ** 2)
    sizes = np.concatenate([squares(rows) @ units for rows in chunks])
    return sizes + LEAST_SIZE * middle(sizes) + 1e-300


class Sizes(NamedTuple):
    """The white rows, and each one's ``influence`` in the model of the errors' scale."""

    padded: Array
    rank: int
    shares: Array
    log_sizes: Array
    influence: Array
    influence_gram: Array

    @classmethod
    def of(cls, gram: Gram, white: White) -> "Sizes":
        sizes = squared_sizes(gram)
        # Large rows weigh more in H, so they do here; the root keeps a few from deciding.
        influence = gram.shares * np.sqrt(sizes)
        influence /= influence.sum()
        influence_gram = grams(white.padded, white.rank, influence[None])[0]
        return cls(white.padded, white.rank, gram.shares, np.log(sizes), influence, influence_gram)


class Densities(NamedTuple):
    """For each fit: the smooth model's value for each row, the estimate, and H in white."""

    modelled: Array
    values: Array
    hessians: Array


def estimate_densities(
    rows: WeightedRows,
    sizes: Sizes,
    fitted: Array,
    residuals: Array,
    resolutions: Array,
    quantiles: Array,
) -> Densities:
    """``fitted`` and ``residuals`` have a row for each fit."""
    # Hall and Sheather's bandwidth for one row: (1.5 z² φ(x)² / (2x² + 1))^⅓, at x = Φ⁻¹(τ).
    squares = ndtri(quantiles) ** 2
    shape = 1.5 * np.exp(-squares) / (2 * np.pi) / (2 * squares + 1)
    window_shares = np.cbrt(CRITICAL**2 * shape)
    # The coefficients over the effective number of rows.
    total = rows.gram.total
    noise = rows.design.shape[1] * (rows.variances.sum() / total / total)
    modelled, values, mean_hessians = densities(
        sizes, noise, fitted, residuals, resolutions, quantiles, window_shares
    )
    return Densities(modelled, values, total * mean_hessians)
