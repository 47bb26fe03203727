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
    path, values = smoother.paths[part], smoother.smoothing[:, part, None]
    dispersions, shrinking = smoother.model.dispersions[:, None], 1 / (path.halfway + values)
    deviations = path.fits - (path.scores * shrinking)[:, None]
    return (
        deviations.mT @ (path.probabilities[..., None] * deviations),
        dispersions * shrinking * (values * shrinking),
        dispersions * np.maximum(path.mean_shrinking - shrinking, 0) * path.seen,
    )


def _unseen(smoother: Smoother, part: int) -> Array:
    """The prior's standard deviation where there is no data."""
    return np.sqrt(smoother.model.dispersions / smoother.smoothing[:, part])[:, None, None]


def bayesian_draws(smoother: Smoother, part: int, gradients: Array) -> Array:
    """Of the Bayesian error, from draws (columns) of the penalty's gradient under a unit prior.

    Fits that are given the same draws err alike. The spread counts only along each direction.
    """
    spread, prior, excess = _spread_and_bias(smoother, part)
    columns = smoother.model.workspace.design.parts[part].coefficients
    directions, unseen = smoother.paths[part].directions, smoother.frame.blocks[part].unseen
    variances = spread.diagonal(axis1=1, axis2=2) + prior + excess
    spreads = np.sqrt(variances * (smoother.model.dispersions > 0)[:, None])[:, None]
    draws = (directions * spreads) @ (directions[:, columns].mT @ gradients)
    return (
        draws + _unseen(smoother, part) * (unseen @ unseen[columns].T @ gradients)
        if unseen.size
        else draws
    )


def _error(smoother: Smoother, part: int) -> _Error:
    path, values = smoother.paths[part], smoother.smoothing[:, part]
    # With no residuals, nothing is known of the error.
    directions = path.directions * (smoother.model.dispersions > 0)[:, None, None]
    rougher = np.minimum(values, path.at_df(path.df(values) + ROUGHER_DF))
    shrinking = 1 / (path.halfway + values[:, None])
    step = path.scores * (1 / (path.halfway + rougher[:, None]) - shrinking)
    shift = directions @ step[..., None]

    spread, prior, excess = _spread_and_bias(smoother, part)
    both, each = np.array([spread, spread]), np.arange(spread.shape[1])
    both[..., each, each] = (1 + JITTER) * spread[:, each, each] + [
        prior + excess,
        prior * ~path.seen,
    ]
    roots = cholesky(np.concatenate(both))[0].reshape(both.shape)
    bayesian, cautious = directions @ roots
    unseen = smoother.frame.blocks[part].unseen * _unseen(smoother, part)
    return _Error([bayesian, unseen], [shift, cautious, unseen], rougher, shift[..., 0])


def widen_for_chosen_smoothing(
    smoother: Smoother, sandwich: Array
) -> tuple[Array, dict[int, Rougher]]:
    """Roots of the default covariances; and by term, stacked, what its other bands need."""
    design = smoother.model.workspace.design
    errors = {part: _error(smoother, part) for part in design.tuned}
    if not errors:
        return sandwich, {}
    roots = np.concatenate([sandwich, *(r for e in errors.values() for r in e.bayesian)], axis=2)
    cautious = np.concatenate([sandwich, *(r for e in errors.values() for r in e.cautious)], axis=2)
    rougher = {}
    for term, coefficients in enumerate(design.slices):
        if parts := [part for part in design.parts_of(term) if part in errors]:
            values = smoother.smoothing.copy()
            values[:, parts] = np.array([errors[part].smoothing for part in parts]).T
            rougher[term] = Rougher(
                shift=np.sum([errors[part].shift[:, coefficients] for part in parts], axis=0),
                root=smoother.at(values).sandwich(coefficients),
                cautious=cautious[:, coefficients],
            )
    return roots, rougher
