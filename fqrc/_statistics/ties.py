"""Count the responses that lie on a fit. If there are many, the errors have no density there."""

import numpy as np

from fqrc._sampling.sample import WeightedRows
from fqrc._statistics.anchors import ServedFits
from fqrc._statistics.working import WorkingModel
from fqrc._types import Array

# Zeros with a little noise spoil the densities as exact ties do. So a residual counts as a tie if
# it is under this share of a large one: the quantile LARGE of those in the tail beyond the fit.
NEARLY_TIED = 1e-4
LARGE = 0.9


def _nearly_tied(errors: Array, on_the_fit: Array, quantile: float) -> Array:
    outward = -errors if quantile < 0.5 else errors
    in_the_tail = outward[(outward > 0) & ~on_the_fit]
    if not len(in_the_tail):
        return on_the_fit
    place = int(LARGE * (len(in_the_tail) - 1))
    large = np.partition(in_the_tail, place)[place]
    return on_the_fit | (np.abs(errors) <= NEARLY_TIED * large)


def _count_by_share(rows: WeightedRows, tied: Array, rank: int) -> int:
    """Any fit passes through ``rank`` rows. The others count by their share of all rows."""
    if rows.copies is None:
        stands_for = rows.weights / rows.own_weights
        interpolated = rank
    else:
        stands_for = rows.copies
        interpolated = 0
    counts = np.sort(stands_for[tied])
    interpolated = min(interpolated, len(counts))
    others = counts[: len(counts) - interpolated].sum()
    return interpolated + round(len(stands_for) * others / stands_for.sum())


def count_ties(model: WorkingModel, served: ServedFits) -> Array:
    """For each fit. Ties spoil a borrower's errors whether they are its own or its anchor's."""
    workspace = model.workspace
    rows = workspace.rows
    residuals = served.residuals(model, served.coefs)
    margins = served.resolutions[:, None]
    tied = (residuals >= -margins) & (residuals <= margins)
    for k, errors in enumerate(model.errors):
        # In units of each row's scale, if that is known.
        scaled = residuals[k] if errors is None else errors
        tied[k] = _nearly_tied(scaled, tied[k], model.quantiles[k])
    if rows.copies is None and rows.weights is rows.own_weights:
        counts = np.count_nonzero(tied, axis=1)
    else:
        counts = np.array([_count_by_share(rows, each, workspace.white.rank) for each in tied])
    return np.maximum(counts, counts[served.lenders])
