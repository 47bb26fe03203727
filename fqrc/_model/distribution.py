"""The distribution that a row's quantiles describe.

Between them its distribution function is linear. Beyond the outermost it is exponential, with
the density that it has just inside. Every function here takes ``gaps``: the sorted quantiles
less a value, one row for each.
"""

from functools import partial

import numpy as np

from fqrc._model.model import Model
from fqrc._model.prediction import Predictor
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._types import Array


def settled(gaps: Array, model: Model) -> Array:
    """With 0 for a value that is on a quantile, as far as the fit can tell.

    Counts often are, and the solver's last digits must not decide their side.
    """
    return np.where(np.abs(gaps) <= model.resolution, 0.0, gaps)


def _tail_scales(gaps: Array, levels: Array) -> tuple[Array, Array]:
    low = levels[0] * (gaps[:, 1] - gaps[:, 0]) / (levels[1] - levels[0])
    return low, (1 - levels[-1]) * (gaps[:, -1] - gaps[:, -2]) / (levels[-1] - levels[-2])


def _decay(distances: Array, scales: Array) -> Array:
    """exp(−|distance| / scale), and 0 where a tail has no width."""
    ratios = np.divide(np.abs(distances), scales, np.full(len(scales), np.inf), where=scales > 0)
    return np.exp(-ratios)


def below(gaps: Array, levels: Array) -> Array:
    """The probability at or below each row's value."""
    passed, (low, high) = np.count_nonzero(gaps <= 0, axis=1), _tail_scales(gaps, levels)
    right = passed.clip(1, len(levels) - 1)
    first, last = (np.take_along_axis(gaps, k[:, None], 1)[:, 0] for k in (right - 1, right))
    shares = np.divide(first, first - last, np.zeros(len(gaps)), where=first < last)
    inside = levels[right - 1] + shares * (levels[right] - levels[right - 1])
    tails = levels[0] * _decay(gaps[:, 0], low), 1 - (1 - levels[-1]) * _decay(gaps[:, -1], high)
    found = np.select([passed == 0, passed == len(levels)], tails, inside)
    return np.where(np.isnan(gaps[:, 0]), np.nan, found)


def crps(gaps: Array, levels: Array) -> Array:
    """Twice the check loss over all τ:  2 ∫ (gap(τ)₊ − τ gap(τ)) dτ,  piece by piece."""
    left, right, widths = gaps[:, :-1], gaps[:, 1:], np.diff(levels)
    crossing = (left < 0) & (right > 0)
    heights = np.divide(right**2, right - left, (left + right).clip(0), where=crossing) / 2
    moments = left @ (widths * (2 * levels[:-1] + levels[1:]))
    moments += right @ (widths * (levels[:-1] + 2 * levels[1:]))
    (low, high), first, last = _tail_scales(gaps, levels), gaps[:, 0], gaps[:, -1]
    share = levels[0]
    lower = share * (first > 0) * (first - low + low * _decay(first, low))
    lower -= share**2 * (first / 2 - low / 4)
    share = 1 - levels[-1]
    upper = share * np.where(last >= 0, last + high, high * _decay(last, high))
    upper -= last * (share - share**2 / 2) + high * (share - share**2 / 4)
    return 2 * (heights @ widths - moments / 6 + lower + upper)


def _cdf(predictor: Predictor, value: float | None, block: Block) -> Array:
    order, found = np.argsort(predictor.model.quantiles), np.empty(block.n_rows)
    for rows, values in predictor.chunks(block):
        gaps = values[:, order] - (block.response[rows, None] if value is None else value)
        found[rows] = below(settled(gaps, predictor.model), predictor.model.quantiles[order])
    return found if block.present is None else np.where(block.present, found, np.nan)


def cdf(model: Model, rows: Rows, value: float | None) -> Array:
    """At ``value``; or, if that is None, at the rows' responses."""
    if value is not None:
        # Far enough out for 0 or 1, without ∞ − ∞.
        value = float(np.clip(value, -1e150, 1e150))
    return rows.transform(partial(_cdf, Predictor(model), value), ())
