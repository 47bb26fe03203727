"""What a fit must learn of y itself: its units for a transform, and any heap at an end."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fqrc._inputs.tags import scramble
from fqrc._model.response import Response
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._rows.view import View
from fqrc._types import Array

# The centre and scale of y are read from about so many values, which gives them to half a percent.
SCALE_VALUES = 2**16
# The median absolute deviation of a normal, in standard deviations.
NORMAL_DEVIATION = 0.6744897501960817
# A heap holds at least this share of the responses, and so many of them.
HEAP_SHARE, HEAP_ROWS = 0.1, 10


def _some_responses(share: float, block: Block) -> tuple[Array, Array]:
    chosen = np.flatnonzero(block.counted)
    if share < 1:
        chosen = chosen[scramble(block.identify(chosen).view(np.uint64)) < np.uint64(share * 2**64)]
    values = block.response[chosen].reshape(len(chosen), block.response[0].size)
    known = ~np.isnan(values)
    return values[known], np.broadcast_to(block.counted[chosen, None], values.shape)[known]


def _median(values: Array, weights: Array) -> float:
    """Midway between two values if the weight is split evenly there."""
    order = values.argsort()
    shares = weights[order].cumsum() / weights.sum()
    return float(values[order[np.searchsorted(shares, [0.5 - 1e-12, 0.5 + 1e-12])]].mean())


def latent_rows(rows: Rows, response: Response) -> tuple[Rows, Response]:
    """The rows with y on the scale that is fitted, and that scale in full."""
    if response.transform == "asinh":
        share = SCALE_VALUES / rows.n_weighted / (rows.reading.n_responses or 1)
        parts = rows.map("reading the response's scale", partial(_some_responses, share))
        values, weights = map(np.concatenate, zip(*parts, strict=True))
        distances = np.abs(values - (centre := _median(values, weights) if len(values) else 0.0))
        deviation, apart = 0.0, distances > 0
        if apart.any():
            # If most values are tied, the others give the scale.
            deviation = _median(distances, weights) or _median(distances[apart], weights[apart])
        response = replace(response, centre=centre, scale=deviation / NORMAL_DEVIATION or 1.0)
    return (rows if response == Response() else View(rows, response.targets)), response


def heap_of(rows: Rows, response: Response, points: Any = ...) -> tuple[float, float] | None:
    """The least or the greatest y and its share, if that is large and no bounds were given.

    Of a response curve, these ``points`` are looked at.
    """
    if (response.lower, response.upper) != (-np.inf, np.inf):
        return None
    y = np.concatenate([block.response[block.places[:, 0]] for block in rows.glimpse.pairs])[
        :, points
    ]
    y = y[~np.isnan(y)]
    if len(y) < HEAP_ROWS or (low := y.min()) == (high := y.max()):
        return None
    count, end = max((np.count_nonzero(y == end), end) for end in (low, high))
    if count < max(HEAP_ROWS, HEAP_SHARE * len(y)):
        return None
    return float(response.observed(np.array([end]))[0]), count / len(y)
