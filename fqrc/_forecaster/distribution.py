"""A forecast's quantiles at any level, from those at a few."""

import numpy as np
from scipy.special import ndtri

from fqrc._types import Array

# Only these are fitted. The shape of the tails comes from calibration, which pools the points.
FITTED = np.array([0.1, 0.5, 0.9])
# These are calibrated. Every other level is interpolated between them.
CALIBRATED = np.array([0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99])


def interpolated(quantiles: Array, levels: Array, wanted: Array) -> Array:
    """By straight lines in the normal score Φ⁻¹(τ), which go on beyond the outermost levels.

    The last axis of ``quantiles`` is for the ``levels``. ``wanted`` is a vector, or has as many
    axes as the quantiles, so that each point may have levels of its own.
    """
    scores = ndtri(levels)
    wanted_scores = ndtri(wanted)
    wanted_scores = np.broadcast_to(wanted_scores, (*quantiles.shape[:-1], wanted.shape[-1]))
    below = np.searchsorted(scores[1:-1], wanted_scores, side="right")
    slopes = np.diff(quantiles) / np.diff(scores)
    starts = np.take_along_axis(quantiles, below, axis=-1)
    rises = np.take_along_axis(slopes, below, axis=-1) * (wanted_scores - scores[below])
    return np.asarray(starts + rises)
