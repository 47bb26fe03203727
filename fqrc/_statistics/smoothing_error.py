"""The error that comes of letting the data choose λ, which the sandwich leaves out.

It is counted in two ways. Both have the spread of the fits over λ's posterior. The Bayesian one
adds cλD to J, which is the bias to expect if the penalty is a prior, and what the posterior's other
λ add to that. The cautious one takes the bias to be the step to a rougher fit, and uses the prior
only where there is no data.
"""

from typing import NamedTuple

import numpy as np

from fqrc._kernels.fits import cholesky
from fqrc._statistics.smoother import Smoother
from fqrc._types import Array

# The bias of a chosen λ is judged against a fit with this many more degrees of freedom.
ROUGHER_DF = 5
# The fits lie near one curve, so their covariance is factored with this share more of its diagonal.
JITTER = 1e-10


class Rougher(NamedTuple):
    """For one term's coefficients: the step to the rougher fit, and its covariance's root.

    ``cautious`` is the root of a covariance that counts that step as error.
    """

    shift: Array
    root: Array
    cautious: Array

    def one(self, number: int) -> "Rougher":
        """From those of a stack."""
        return Rougher(self.shift[number], self.root[number], self.cautious[number])


class _Error(NamedTuple):
    """Roots of the two covariances; the rougher fit's λ, and the step to it."""

    bayesian: list[Array]
    cautious: list[Array]
    smoothing: Array
    shift: Array


def _spread_and_bias(smoother: Smoother, part: int) -> tuple[Array, Array, Array]:
    """Along the path's directions: the fits' covariance; the prior's variance, and its excess."""
    path = smoother.paths[part]
    smoothing = smoother.smoothing[:, part, None]
    dispersions = smoother.model.dispersions[:, None]
    shrinking = 1 / (path.halfway + smoothing)
    deviations = path.fits - (path.scores * shrinking)[:, None]
    spread = deviations.mT @ (path.probabilities[..., None] * deviations)
    prior = dispersions * shrinking * (smoothing * shrinking)
    excess = dispersions * np.maximum(path.mean_shrinking - shrinking, 0) * path.seen
    return spread, prior, excess


def _prior_deviation(smoother: Smoother, part: int) -> Array:
    """The prior's standard deviation where there is no data."""
    return np.sqrt(smoother.model.dispersions / smoother.smoothing[:, part])[:, None, None]


def bayesian_draws(smoother: Smoother, part: int, gradients: Array) -> Array:
    """Of the Bayesian error, from draws (columns) of the penalty's gradient under a unit prior.

    Fits that are given the same draws err alike. The spread counts only along each direction.
    """
    spread, prior, excess = _spread_and_bias(smoother, part)
    columns = smoother.model.workspace.design.parts[part].coefficients
    directions = smoother.paths[part].directions
    unseen = smoother.frame.blocks[part].unseen
    variances = spread.diagonal(axis1=1, axis2=2) + prior + excess
    spreads = np.sqrt(variances * (smoother.model.dispersions > 0)[:, None])[:, None]
    draws = (directions * spreads) @ (directions[:, columns].mT @ gradients)
    if unseen.size:
        draws = draws + _prior_deviation(smoother, part) * (unseen @ unseen[columns].T @ gradients)
    return draws


def _error(smoother: Smoother, part: int) -> _Error:
    path = smoother.paths[part]
    smoothing = smoother.smoothing[:, part]
    # With no residuals, nothing is known of the error.
    directions = path.directions * (smoother.model.dispersions > 0)[:, None, None]

    # The step to the rougher fit.
    rougher = np.minimum(smoothing, path.at_df(path.df(smoothing) + ROUGHER_DF))
    shrinking = 1 / (path.halfway + smoothing[:, None])
    step = path.scores * (1 / (path.halfway + rougher[:, None]) - shrinking)
    shift = directions @ step[..., None]

    # The two covariances differ only on their diagonals, and are factored together.
    spread, prior, excess = _spread_and_bias(smoother, part)
    bayesian_bias = prior + excess
    cautious_bias = prior * ~path.seen
    each = np.arange(spread.shape[1])
    variances = (1 + JITTER) * spread[:, each, each]
    both = np.array([spread, spread])
    both[..., each, each] = variances + [bayesian_bias, cautious_bias]  # noqa: RUF005
    roots, _ = cholesky(np.concatenate(both))
    bayesian, cautious = directions @ roots.reshape(both.shape)
    unseen = smoother.frame.blocks[part].unseen * _prior_deviation(smoother, part)
    return _Error(
        bayesian=[bayesian, unseen],
        cautious=[shift, cautious, unseen],
        smoothing=rougher,
        shift=shift[..., 0],
    )


def widen_for_chosen_smoothing(
    smoother: Smoother, sandwich: Array
) -> tuple[Array, dict[int, Rougher]]:
    """Roots of the default covariances; and by term, stacked, what its other bands need."""
    design = smoother.model.workspace.design
    errors = {part: _error(smoother, part) for part in design.tuned}
    if not errors:
        return sandwich, {}
    bayesian_roots = [sandwich]
    cautious_roots = [sandwich]
    for error in errors.values():
        bayesian_roots += error.bayesian
        cautious_roots += error.cautious
    bayesian = np.concatenate(bayesian_roots, axis=2)
    cautious = np.concatenate(cautious_roots, axis=2)

    rougher = {}
    for term, coefficients in enumerate(design.slices):
        parts = [part for part in design.parts_of(term) if part in errors]
        if not parts:
            continue
        smoothing = smoother.smoothing.copy()
        for part in parts:
            smoothing[:, part] = errors[part].smoothing
        influence = smoother.influence_at(smoothing, coefficients)
        rougher[term] = Rougher(
            shift=np.sum([errors[part].shift[:, coefficients] for part in parts], axis=0),
            root=influence @ smoother.quadratic.variance_roots.mT,
            cautious=cautious[:, coefficients],
        )
    return bayesian, rougher
