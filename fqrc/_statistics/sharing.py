"""Share λ across quantiles, unless a quantile's own data objects.

Chosen one by one, λ differ by chance, most of all in the tails, and the plots then show
differences that are not there. So the quantile nearest the median leads. The others follow: they
take its λ, scaled so that all expect the same roughness of the truth.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from fqrc._statistics.batch import Batch, Errors
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.smoothing import nearest_the_mean, roughest_allowed, trace_of
from fqrc._types import Array

# The errors' spread at a quantile is taken over so many normal scores on each side of it.
WINDOW = 0.5
# Ties may leave no spread, and gaps any. Cauchy errors come to about 70 at τ = 0.01.
SPREAD_RANGE = (0.1, 1000)
# Fewer residuals than this say nothing of the errors' law.
MIN_ERRORS = 3
# A quantile objects if its own −2 log likelihood is better by this much, and this much more for
# each degree of freedom of the shared fit. A tail's dispersion is often out by a factor of two,
# which alone moves that criterion by about its degrees of freedom.
OBJECTION = 3.0
OBJECTION_PER_DF = 2.5


def densities_at(errors: Errors, quantiles: Array) -> Array:
    """Up to a factor: the normal's, stretched as the errors are beside the first quantile's."""
    order = errors.values.argsort()
    # The rows that the fit interpolates say nothing of the density.
    order = order[errors.values[order] != 0]
    weights = errors.weights[order]
    shares_below = (weights.cumsum() - weights / 2) / weights.sum()

    scores = ndtri(quantiles)
    lowest, highest = ndtri(shares_below[[0, -1]].clip(1e-12, 1 - 1e-12))
    centres = np.minimum(np.maximum(scores, lowest + WINDOW), highest - WINDOW)
    ends = ndtr([centres - WINDOW, centres + WINDOW])
    below, above = np.interp(ends, shares_below, errors.values[order])
    spreads = above - below
    stretches = np.ones(len(quantiles))
    if spreads[0] > 0:
        stretches = (spreads / spreads[0]).clip(*SPREAD_RANGE)
    return np.exp(-(scores**2) / 2) / stretches


def follow(batch: Batch, leader: int) -> None:
    """Hand a leader's λ to the other quantiles of its point, unless it had too few residuals.

    One prior gives λ ∝ τ(1 − τ) / f, so a noisy tail is smoothed a little more. Smoothing all as
    much, by λ ∝ f, would double a tail's error when the errors are Cauchy.
    """
    fits = batch.at_point_of(leader)
    followers = fits[fits != leader]
    errors = batch.errors[leader]
    if not len(followers) or errors is None or np.count_nonzero(errors.values) < MIN_ERRORS:
        return
    quantiles = batch.quantiles[np.append(leader, followers)]
    scales = quantiles * (1 - quantiles) / densities_at(errors, quantiles)
    tuned = batch.design.tuned
    shared = np.outer(scales[1:] / scales[0], batch.smoothing[leader, tuned])
    batch.smoothing[followers[:, None], tuned] = shared
    first = batch.smoothing[:, tuned[0]]
    batch.over_anchor[followers] = first[followers] / first[batch.anchors[followers]]
    batch.undecided[followers] = False
    batch.following[followers] = True
    for fit in followers:
        if batch.starts[fit] is None:
            batch.starts[fit] = batch.starts[leader]


def hear_objections(smoother: Smoother, batch: Batch, fits: Array, n_rows: int) -> None:
    """Make a follower's λ undecided again where its own data objects, and move it a first time.

    ``smoother`` is that of the fits under the shared λ. They all keep its H.
    """
    design = batch.design
    following = batch.following[fits]
    for part, path in smoother.paths.items():
        shared = smoother.smoothing[:, part]
        roughest = roughest_allowed(path, design, n_rows)
        allowed = np.arange(path.grid.shape[1]) >= roughest[:, None]
        gains = path.criterion_at(shared) - path.criterion.min(1, where=allowed, initial=np.inf)
        objects = gains > OBJECTION + OBJECTION_PER_DF * path.df(shared)
        objects &= following & (smoother.model.dispersions > 0)
        for place in np.flatnonzero(following).tolist():
            batch.traces[fits[place]][part] = trace_of(path, place, roughest)
        if objects.any():
            best = nearest_the_mean(path, design.parts[part].coefficients, roughest)
            batch.smoothing[fits[objects], part] = best[objects]
            batch.undecided[fits[objects], part] = True
    for fit, hessian in zip(fits, smoother.model.hessians, strict=True):
        batch.hessians[fit] = hessian
