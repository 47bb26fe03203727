"""Predictions that lie far outside the fitted responses, and the warning that they get."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fqrc._inputs.libraries import is_lazy
from fqrc._model.model import Model
from fqrc._model.prediction import Predictor
from fqrc._model.profile import Profile
from fqrc._model.response import Response
from fqrc._rows.block import Block
from fqrc._rows.projection import Projected, Projection, targets_at
from fqrc._rows.source import Rows
from fqrc._types import Array
from fqrc._warnings import warn

# A warning names no more rows than this.
ROWS_NAMED = 5


class FarRows(NamedTuple):
    """The positions of the rows, and the farthest prediction of each."""

    positions: Array
    values: Array


def _far_rows(response: Response, predicted: Array, offset: int) -> FarRows:
    """``predicted`` has rows first, and any other axes. A NaN is not far."""
    low, high = response.plausible_range
    others = tuple(range(1, predicted.ndim))
    lowest = np.fmin.reduce(predicted, axis=others)
    highest = np.fmax.reduce(predicted, axis=others)
    rows = np.flatnonzero((lowest < low) | (highest > high))
    values = np.where(highest[rows] > high, highest[rows], lowest[rows])
    return FarRows(offset + rows, values)


def _joined(parts: list[FarRows]) -> FarRows:
    positions = np.concatenate([part.positions for part in parts])
    values = np.concatenate([part.values for part in parts])
    return FarRows(positions, values)


def _warn(response: Response, far: FarRows, where: str = "") -> None:
    if not len(far.positions):
        return
    assert response.fitted_range is not None
    low, high = response.fitted_range
    positions = np.unique(far.positions)
    named = ", ".join(map(str, positions[:ROWS_NAMED]))
    farthest = far.values[np.abs(far.values - (low + high) / 2).argmax()]
    message = (
        f"Predictions reach {farthest:.6g}, far outside the fitted responses, which lay from "
        f"{low:.6g} to {high:.6g}. That concerns {len(positions):,} of the rows{where}, counted "
        f"from 0 and beginning with {named}. Look there for a fill value, such as 9999, or a wrong "
        "unit in X, and mend it."
    )
    if response.transform is not None:
        message += (
            " If X holds lags of y, the cause may be that response_transform changes y and not its "
            "lags, so that a spike in a lag is blown up. Then fit with response_transform=None, "
            'or with "log" and the logarithms of the lags.'
        )
    warn(message)


def _check_partition(response: Response, predicted: Array, block_info: Any) -> Array:
    offset = block_info[0]["array-location"][0][0]
    number = block_info[0]["chunk-location"][0]
    if np.isnan(offset):
        _warn(response, _far_rows(response, predicted, 0), f" of partition {number}")
    else:
        _warn(response, _far_rows(response, predicted, int(offset)))
    return predicted


def checked(predicted: Any, response: Response) -> Any:
    """The same predictions, with a warning if some are far.

    If they are lazy, each partition is checked when it is computed.
    """
    if response.fitted_range is None:
        return predicted
    if is_lazy(predicted):
        return predicted.map_blocks(partial(_check_partition, response), meta=predicted._meta)
    _warn(response, _far_rows(response, predicted, 0))
    return predicted


def _in_block(predictor: Predictor, block: Block) -> FarRows:
    response = predictor.model.response
    positions = np.arange(block.n_rows)
    parts = []
    for rows, latent in predictor.chunks(block):
        far = _far_rows(response, response.observed(latent), 0)
        parts.append(FarRows(positions[rows][far.positions], far.values))
    far = _joined(parts)
    if block.weights is None:
        return FarRows(block.offset + far.positions, far.values)
    counted = block.weights[far.positions] > 0
    return FarRows(block.offset + far.positions[counted], far.values[counted])


def _at_any_point(projection: Projection, predictors: list[Predictor], block: Block) -> FarRows:
    projected = Projected(block, projection)
    parts = []
    for point, targets in targets_at(block, list(range(len(predictors)))).items():
        parts.append(_in_block(predictors[point], projected.at(point, targets)))
    return _joined(parts)


def check_scored(model: Model, rows: Rows) -> None:
    """Warn if some rows that count in a score have far predictions."""
    if model.response.fitted_range is None:
        return
    if isinstance(model, Profile):
        predictors = [Predictor(point) for point in model.points]
        task = partial(_at_any_point, model.projection, predictors)
    else:
        task = partial(_in_block, Predictor(model.points[0]))
    _warn(model.response, _joined(rows.map("checking the predictions", task)))
