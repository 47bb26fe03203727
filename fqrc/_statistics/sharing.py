"""Share λ across quantiles, unless a quantile's own data objects.

Chosen one by one, λ differ by chance, most of all in the tails, and the plots then show
differences that are not there. So the quantile nearest the median leads. The others take its λ,
scaled so that all expect the same roughness of the truth.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fqrc._statistics.smoother import Smoother
from fqrc._statistics.smoothing import Choice, Last, Trace, nearest_the_mean, roughest_allowed
from fqrc._types import Array

# The errors' spread at a quantile is taken over so many normal scores on each side of it.
WINDOW = 0.5
# Ties may leave no spread, and gaps any. Cauchy errors come to about 70 at τ = 0.01.
SPREAD_RANGE = (0.1, 1000)
# A quantile objects if its own −2 log likelihood is better by this much, and this much more for
# each degree of freedom of the shared fit. A tail's dispersion is often out by a factor of two,
# which alone moves that criterion by about its degrees of freedom.
OBJECTION, OBJECTION_PER_DF = 3.0, 2.5


class Consensus(NamedTuple):
    """The leader's quantile and λ; and its errors in order, with the share under each."""

    quantile: float
    values: Array
    errors: Array
    shares: Array

    @classmethod
    def of(cls, leader: Choice, last: Last) -> "Consensus | None":
        """None if the leader's fit left too few residuals to have chosen by."""
        errors = last.model.errors[0]
        if errors is None or np.count_nonzero(errors) < 3 or not last.model.dispersions[0] > 0:
            return None
        order = errors.argsort()
        # The rows that the fit interpolates say nothing of the density.
        order = order[errors[order] != 0]
        weights = last.model.setting.sample.weights[order]
        shares = (weights.cumsum() - weights / 2) / weights.sum()
        return cls(leader.quantile, leader.values, errors[order], shares)

    def densities(self, quantiles: Array) -> Array:
        """Over the leader's: the normal's, stretched as the errors are at each quantile."""
        scores = ndtri(np.append(self.quantile, quantiles))
        low, high = ndtri(self.shares[[0, -1]].clip(1e-12, 1 - 1e-12))
        centres = np.minimum(np.maximum(scores, low + WINDOW), high - WINDOW)
        below, above = np.interp(
            ndtr([centres - WINDOW, centres + WINDOW]), self.shares, self.errors
        )
        spreads = above - below
        stretches = (spreads / spreads[0]).clip(*SPREAD_RANGE) if spreads[0] > 0 else 1
        return (np.exp((scores[0] ** 2 - scores**2) / 2) / stretches)[1:]

    def hand_to(self, followers: Sequence[Choice]) -> None:
        """One prior gives λ ∝ τ(1 − τ) / f, so a noisy tail is smoothed a little more.

        Smoothing all as much, by λ ∝ f, would double a tail's error when the errors are Cauchy.
        """
        quantiles = np.array([choice.quantile for choice in followers])
        variances = quantiles * (1 - quantiles) / (self.quantile * (1 - self.quantile))
        for choice, scale in zip(followers, variances / self.densities(quantiles), strict=True):
            choice.values[choice.open] = self.values[choice.open] * scale
            choice.open = []


def objectors(smoother: Smoother, choices: Sequence[Choice], n_rows: int) -> list[int]:
    """The followers that must choose for themselves. Those λ are opened, and moved a first time.

    ``smoother`` is that of the choices' fits, whose H they all keep.
    """
    design, following = smoother.model.setting.design, [not c.open for c in choices]
    for part, path in smoother.paths.items():
        shared, roughest = smoother.smoothing[:, part], roughest_allowed(path, design, n_rows)
        allowed = np.arange(path.grid.shape[1]) >= roughest[:, None]
        gains = path.criterion_at(shared) - path.criterion.min(1, where=allowed, initial=np.inf)
        objects = gains > OBJECTION + OBJECTION_PER_DF * path.df(shared)
        objects &= (smoother.model.dispersions > 0) & following
        coefficients = design.parts[part].coefficients
        best = nearest_the_mean(path, coefficients, roughest) if objects.any() else shared
        for k in np.flatnonzero(following).tolist():
            choice, first = choices[k], roughest[k]
            choice.traces[part] = Trace(path.grid[k, first:], path.criterion[k, first:])
            if objects[k]:
                choice.open, choice.values[part] = [*choice.open, part], best[k]
    for choice, hessian in zip(choices, smoother.model.hessians, strict=True):
        choice.hessian = hessian
    return [k for k, choice in enumerate(choices) if following[k] and choice.open]
