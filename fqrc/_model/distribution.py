"""The distribution that a row's quantiles describe.

Between them its distribution function is linear. Beyond the outermost it is exponential, with
the density that it has just inside. That is on the latent scale, and what lies beyond a bound is
a mass on it. ``gaps`` are the sorted latent quantiles less a value, one row for each.
"""

from functools import partial

import numpy as np

from fqrc._model.point import PointModel, tail_scales
from fqrc._model.prediction import PerRow, Predictor
from fqrc._model.response import Response
from fqrc._rows.block import Block
from fqrc._solvers.problem import check_loss
from fqrc._types import Array

# A transform or a bound leaves the CRPS no closed form. So many quantiles give it to about 1e-4.
NODES = 256
# A value this far out has a chance of 0 or 1, without ∞ − ∞.
FARTHEST = 1e150


def settled(gaps: Array, model: PointModel) -> Array:
    """With 0 for a value that is on a quantile, as far as the fit can tell.

    Counts often are, and the solver's last digits must not decide their side.
    """
    return np.where(np.abs(gaps) <= model.resolution, 0.0, gaps)


def _decay(distances: Array, scales: Array) -> Array:
    """exp(−|distance| / scale), and 0 where a tail has no width."""
    ratios = np.divide(np.abs(distances), scales, np.full(len(scales), np.inf), where=scales > 0)
    return np.exp(-ratios)


def below(gaps: Array, levels: Array) -> Array:
    """The probability at or below each row's value."""
    passed = np.count_nonzero(gaps <= 0, axis=1)
    low, high = tail_scales(gaps, levels)
    right = passed.clip(1, len(levels) - 1)
    rows = np.arange(len(gaps))
    first = gaps[rows, right - 1]
    last = gaps[rows, right]
    shares = np.divide(first, first - last, np.zeros(len(gaps)), where=first < last)
    inside = levels[right - 1] + shares * (levels[right] - levels[right - 1])
    lower_tail = levels[0] * _decay(gaps[:, 0], low)
    upper_tail = 1 - (1 - levels[-1]) * _decay(gaps[:, -1], high)
    found = np.select([passed == 0, passed == len(levels)], [lower_tail, upper_tail], inside)
    return np.where(np.isnan(gaps[:, 0]), np.nan, found)


def _exact_crps(gaps: Array, levels: Array) -> Array:
    """Twice the check loss over all τ:  2 ∫ (gap(τ)₊ − τ gap(τ)) dτ,  piece by piece."""
    left = gaps[:, :-1]
    right = gaps[:, 1:]
    widths = np.diff(levels)
    crossing = (left < 0) & (right > 0)
    heights = np.divide(right**2, right - left, (left + right).clip(0), where=crossing) / 2
    moments = left @ (widths * (2 * levels[:-1] + levels[1:]))
    moments += right @ (widths * (levels[:-1] + 2 * levels[1:]))
    low, high = tail_scales(gaps, levels)
    first = gaps[:, 0]
    last = gaps[:, -1]
    share = levels[0]
    lower = share * (first > 0) * (first - low + low * _decay(first, low))
    lower -= share**2 * (first / 2 - low / 4)
    share = 1 - levels[-1]
    upper = share * np.where(last >= 0, last + high, high * _decay(last, high))
    upper -= last * (share - share**2 / 2) + high * (share - share**2 / 4)
    return 2 * (heights @ widths - moments / 6 + lower + upper)


def crps(y: Array, latent: Array, levels: Array, response: Response) -> Array:
    """For responses in a column, and their sorted latent quantiles."""
    if response.is_plain:
        return _exact_crps(latent - y, levels)
    # The nodes crowd towards the ends, where the quantiles move fastest.
    angles = np.pi * (np.arange(NODES) + 0.5) / NODES
    nodes = (1 - np.cos(angles)) / 2
    weights = np.sin(angles) / np.sin(angles).sum()
    mixing = np.array([np.interp(nodes, levels, unit) for unit in np.eye(len(levels))])
    low, high = tail_scales(latent, levels)
    quantiles = latent @ mixing
    quantiles += np.outer(low, np.minimum(np.log(nodes / levels[0]), 0))
    quantiles -= np.outer(high, np.minimum(np.log((1 - nodes) / (1 - levels[-1])), 0))
    return 2 * check_loss(y - response.observed(quantiles), nodes) @ weights


def chances(model: PointModel, latent: Array, values: Array) -> Array:
    """P(y ≤ value) for each row of latent quantiles, and each of its ``values`` (columns)."""
    response = model.response
    order = np.argsort(model.quantiles)
    latent = latent[:, order]
    levels = model.quantiles[order]
    values = response.with_exact_bounds(values)
    found = np.empty((len(latent), values.shape[1]))
    for k, column in enumerate(response.latent(values).clip(-FARTHEST, FARTHEST).T):
        found[:, k] = below(settled(latent - column[:, None], model), levels)
    certain = np.where(values < response.lower, 0.0, np.where(values >= response.upper, 1.0, found))
    return np.where(np.isnan(found), np.nan, certain)


def _cdf(predictor: Predictor, grid: Array | None, shape: tuple[int, ...], block: Block) -> Array:
    found = np.empty((block.n_rows, *(shape or [1])))
    for rows, latent in predictor.chunks(block, found.shape[1]):
        values = block.response[rows].reshape(-1, found.shape[1]) if grid is None else grid
        found[rows] = chances(predictor.model, latent, values)
    if block.present is not None:
        found[~block.present] = np.nan
    return found.reshape(block.n_rows, *shape)


def cdf(model: PointModel, grid: Array | None = None, shape: tuple[int, ...] = ()) -> PerRow:
    """At the one row of values in ``grid``; or, if that is None, at the rows' responses."""
    return partial(_cdf, Predictor(model), grid, shape)
