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


def _error(smoother: Smoother, part: int) -> _Error:
    path, values = smoother.paths[part], smoother.smoothing[:, part]
    dispersions = smoother.model.dispersions[:, None]
    # With no residuals, nothing is known of the error.
    directions = path.directions * (dispersions > 0)[..., None]
    rougher = np.minimum(values, path.at_df(path.df(values) + ROUGHER_DF))
    shrinking = 1 / (path.halfway + values[:, None])
    step = path.scores * (1 / (path.halfway + rougher[:, None]) - shrinking)
    shift = directions @ step[..., None]

    deviations = path.fits - (path.scores * shrinking)[:, None]
    spread = deviations.mT @ (path.probabilities[..., None] * deviations)
    prior = dispersions * shrinking * (values[:, None] * shrinking)
    excess = dispersions * np.maximum(path.mean_shrinking - shrinking, 0) * path.seen
    both, each = np.array([spread, spread]), np.arange(spread.shape[1])
    both[..., each, each] = (1 + JITTER) * spread[:, each, each] + [
        prior + excess,
        prior * ~path.seen,
    ]
    roots = cholesky(np.concatenate(both))[0].reshape(both.shape)
    bayesian, cautious = directions @ roots
    unseen = smoother.frame.blocks[part].unseen * np.sqrt(dispersions / values[:, None])[..., None]
    return _Error([bayesian, unseen], [shift, cautious, unseen], rougher, shift[..., 0])


def widen_for_chosen_smoothing(
    smoother: Smoother, sandwich: Array
) -> tuple[Array, dict[int, Rougher]]:
    """Roots of the default covariances; and by term, stacked, what its other bands need."""
    design = smoother.model.setting.design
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
