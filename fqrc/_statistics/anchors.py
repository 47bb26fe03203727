"""Among many quantiles, do the statistics at only a few: the anchors.

The errors' densities, λ and the covariance all change slowly with τ. So each other quantile borrows
them from its nearest anchor, and is then solved exactly. Its H is the anchor's times the ratio of
the errors' densities, f / f₀, and its J is the anchor's times τ(1 − τ) / τ₀(1 − τ₀). Its errors are
therefore the anchor's times a scale, the root of the second ratio over the first.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fqrc._statistics.batch import Batch, Errors
from fqrc._statistics.sharing import MIN_ERRORS, densities_at
from fqrc._statistics.working import WorkingModel
from fqrc._types import Array

# With so few quantiles, all are anchors.
FEW_QUANTILES = 11
# Anchors lie at most so many normal scores apart, which is about the window over which a density is
# estimated anyway; and at most so many quantiles apart, which bounds a stack's memory.
SCORES_APART = 0.7
QUANTILES_APART = 80


def nearest_anchors(quantiles: Array, leader: int) -> Array:
    """For each quantile, the number of its anchor. The two ends and the leader are anchors."""
    if len(quantiles) <= FEW_QUANTILES:
        return np.arange(len(quantiles))
    ranks = quantiles.argsort().argsort()
    positions = ndtri(quantiles) / SCORES_APART + ranks / QUANTILES_APART
    anchors = []
    for end in (positions.min(), positions.max()):
        count = math.ceil(abs(end - positions[leader])) + 1
        wanted = np.linspace(positions[leader], end, count)
        anchors += np.abs(wanted[:, None] - positions).argmin(axis=1).tolist()
    distances = np.abs(positions[:, None] - positions[anchors])
    return np.array(anchors)[distances.argmin(axis=1)]


def borrow_smoothing(batch: Batch, borrowers: Array) -> None:
    """If an anchor objected to the shared λ, its borrowers depart from it by the same factor."""
    anchors = batch.anchors[borrowers]
    tuned = batch.design.tuned
    of_anchors = batch.smoothing[anchors[:, None], tuned]
    batch.smoothing[borrowers[:, None], tuned] = of_anchors * batch.over_anchor[borrowers, None]
    batch.undecided[borrowers] = False
    for fit, anchor in zip(borrowers.tolist(), anchors.tolist(), strict=True):
        batch.starts[fit] = batch.starts[anchor]


class ServedFits(NamedTuple):
    """The fits that one working model serves: its own anchors, and then their borrowers.

    ``lenders`` takes each one's anchor from an array of the model's. ``densities`` and ``scales``
    are its errors' density and its standard errors, over the anchor's.
    """

    lenders: Array | slice
    coefs: Array
    gradients: Array
    resolutions: Array
    densities: Array
    scales: Array

    @classmethod
    def own(cls, model: WorkingModel) -> "ServedFits":
        """With no borrowers."""
        ones = np.ones(len(model.coefs))
        return cls(
            lenders=slice(None),
            coefs=model.coefs,
            gradients=model.gradients,
            resolutions=model.resolutions,
            densities=ones,
            scales=ones,
        )

    @classmethod
    def of(
        cls, model: WorkingModel, batch: Batch, anchors: Array, borrowers: Array
    ) -> "ServedFits":
        if not len(borrowers):
            return cls.own(model)
        fits = np.concatenate([anchors, borrowers])
        lenders = (batch.anchors[fits, None] == anchors).argmax(axis=1)
        quantiles = batch.quantiles[fits]
        densities = _relative_densities(model, lenders, quantiles)
        variances = quantiles * (1 - quantiles)
        optima = [batch.optimum(fit) for fit in fits.tolist()]
        return cls(
            lenders=lenders,
            coefs=np.array([optimum.coef for optimum in optima]),
            gradients=np.array([optimum.gradient for optimum in optima]),
            resolutions=np.array([optimum.resolution for optimum in optima]),
            densities=densities,
            scales=np.sqrt(variances / variances[lenders]) / densities,
        )

    def residuals(self, model: WorkingModel, coefs: Array) -> Array:
        """With a row of ``coefs`` for each fit. In place, as there may be many fits and rows."""
        residuals = model.workspace.fitted(-coefs)
        for place, lender in enumerate(np.arange(len(model.coefs))[self.lenders].tolist()):
            residuals[place] += model.responses[lender]
        return residuals


def _relative_densities(model: WorkingModel, lenders: Array, quantiles: Array) -> Array:
    """Each anchor's residuals show how their density changes on either side of it."""
    residuals = model.responses - model.workspace.fitted(model.coefs)
    residuals[np.abs(residuals) <= model.resolutions[:, None]] = 0
    relative = np.ones(len(quantiles))
    for place, values in enumerate(residuals):
        served = np.flatnonzero(lenders == place)
        if len(served) > 1 and np.count_nonzero(values) >= MIN_ERRORS:
            errors = Errors(values, model.workspace.rows.weights)
            densities = densities_at(errors, quantiles[served])
            relative[served] = densities / densities[0]
    return relative
