"""What a fit must learn of y: its range, its units for a transform, and any heap at an end."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fqrc._fitting.spread import robust_spread, weighted_quantile
from fqrc._inputs.tags import scramble
from fqrc._model.response import Response
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._rows.view import View
from fqrc._types import Array

# The centre and scale of y are read from about so many values, which gives them to half a percent.
SCALE_VALUES = 2**16
# A heap holds at least this share of the responses, and so many of them.
HEAP_SHARE = 0.1
HEAP_ROWS = 10
# Values this share of y's spread from its end differ from it only by rounding, as 1e-16 from 0.
HEAP_WIDTH = 1e-9


def _some_responses(share: float, block: Block) -> tuple[Array, Array]:
    chosen = np.flatnonzero(block.counted)
    if share < 1:
        chosen = chosen[scramble(block.identify(chosen).view(np.uint64)) < np.uint64(share * 2**64)]
    values = block.response[chosen].reshape(len(chosen), block.response[0].size)
    known = ~np.isnan(values)
    return values[known], np.broadcast_to(block.counted[chosen, None], values.shape)[known]


def _standardised(rows: Rows, response: Response) -> Response:
    """With y's median as its centre, and a robust spread as its scale."""
    share = SCALE_VALUES / rows.n_weighted / (rows.reading.n_responses or 1)
    parts = rows.map("reading the response's scale", partial(_some_responses, share))
    values, weights = map(np.concatenate, zip(*parts, strict=True))
    if not len(values):
        return response
    centre = weighted_quantile(values, weights, 0.5)
    scale = robust_spread(np.abs(values - centre), weights)
    return replace(response, centre=centre, scale=scale or 1.0)


def with_range_of(rows: Rows, response: Response) -> Response:
    """With the range of y in the blocks read so far; for lazy rows, a fit's passes add to those."""
    low, high = rows.response_range()
    if low < high:
        return replace(response, fitted_range=(low, high))
    return response


def latent_rows(rows: Rows, response: Response) -> tuple[Rows, Response]:
    """The rows with y on the scale that is fitted, and that scale in full."""
    if response.transform == "asinh":
        response = _standardised(rows, response)
    response = with_range_of(rows, response)
    if response == Response():
        return rows, response
    return View.adjusting(rows, response.targets), response


def heap_of(rows: Rows, response: Response, points: Any = ...) -> tuple[float, float] | None:
    """The least or the greatest y and its share, if that is large and the value is no bound.

    Of a response curve, these ``points`` are looked at.
    """
    pairs = rows.glimpse.pairs
    latent = np.concatenate([block.response[block.places[:, 0]] for block in pairs])[:, points]
    latent = latent[~np.isnan(latent)]
    if len(latent) < HEAP_ROWS or latent.min() == latent.max():
        return None
    # No spread is wider than the range, so nearly always this shows that there is no heap.
    ordered = np.sort(latent)
    nearest_rows = min(ordered[HEAP_ROWS - 1] - ordered[0], ordered[-1] - ordered[-HEAP_ROWS])
    if nearest_rows > HEAP_WIDTH * (ordered[-1] - ordered[0]):
        return None
    deviations = np.abs(latent - np.median(latent))
    width = HEAP_WIDTH * robust_spread(deviations, np.ones(len(latent)))
    y = response.observed(latent)
    free = ~response.is_on_bound(y)
    heaps = []
    for end in (latent.argmin(), latent.argmax()):
        near = np.abs(latent - latent[end]) <= width
        heaps.append((int(np.count_nonzero(near & free)), float(y[end])))
    count, value = max(heaps)
    if count < max(HEAP_ROWS, HEAP_SHARE * len(y)):
        return None
    return value, count / len(y)
