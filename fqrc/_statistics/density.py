"""Each row's error density at zero, the one unknown in the variance of a quantile fit."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fqrc._kernels.interior import weighted_gram
from fqrc._kernels.residuals import middle, typical
from fqrc._sampling.draws import Sample
from fqrc._solvers.gram import Gram, lengths, remembered, whiten
from fqrc._solvers.problem import Optimum
from fqrc._types import Array

# No residual counts for more than this many typical ones in the model of scale.
FAR = 30
# Added to a distance, in typical residuals, to keep its logarithm finite.
OFFSET = 0.2
# The offset also flattens the regression's slope, and repeating it undoes that.
ROUNDS = 3
# The kernel estimate never counts for more than this, so no density is zero.
MAX_TRUST = 0.95
# Fitted values say something of the scale once their variance is this many times their noise's.
INFORMATIVE = 4
# Hall and Sheather's bandwidth is the one for intervals of this many standard errors.
CRITICAL = 1.96


class Densities(NamedTuple):
    """One value a row, and the root of the H that they give."""

    values: Array
    hessian_root: Array


@remembered
def _centred(gram: Gram) -> Array:
    return gram.design - gram.shares @ gram.design


@remembered
def _sizes(gram: Gram) -> Array:
    """Each row's squared length, with the columns centred and in units of their spread."""
    centred = _centred(gram)
    spread = np.einsum("i,ij,ij->j", gram.shares, centred, centred)
    varies = spread > 1e-26 * gram.design[0] ** 2
    units = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
    sizes = np.einsum("ij,ij,j->i", centred, centred, units)
    return sizes + 0.01 * middle(sizes) + 1e-300


def _logs(distances: Array) -> Array:
    return np.log(np.minimum(distances / typical(distances), FAR) + OFFSET)


def _features(fitted: Array, sizes: Array) -> Array:
    """What the errors' scale most often follows: the row's size and the fitted value."""
    ranks, order = np.empty(len(fitted)), np.argsort(fitted)
    # Equal values share the first of their places.
    rises = np.diff(fitted[order], prepend=np.inf) != 0
    ranks[order] = np.maximum.accumulate(np.arange(len(fitted)) * rises) / len(fitted)
    return np.array([np.log(sizes), ranks])


def _inside(values: Array, weights: Array) -> Array:
    """Never extrapolate: an outlying curve is often interpolated, and so has no say."""
    known = values[weights > 0]
    return values.clip(known.min(), known.max())


def _relative_scales(
    distances: Array, features: Array, design: Array, weights: Array, echo: float
) -> Array:
    """Regress log |residual| on the features and, as far as the evidence goes, on the design.

    The design's columns catch, say, a noisier group. They also catch the fit's own error,
    which adds a variance of ``echo`` to the logarithms.
    """
    weights = weights / weights.sum()
    features = np.array([_inside(own, weights) for own in features])
    features -= (features @ weights)[:, None]
    # The design is centred already, though under other weights.
    means, crossed = weights @ design, (weights * features) @ design
    moments = (weights * features) @ features.T
    own = weighted_gram(design, weights)
    varies = np.append(np.diag(own) > (1 + 1e-10) * means**2, np.diag(moments) > 1e-300)
    gram = np.block([[own - np.outer(means, means), crossed.T], [crossed, moments]])
    units = varies / np.sqrt(np.where(varies, np.diag(gram), 1))
    gram = gram * units * units[:, None] + 1e-8 * np.eye(len(gram))
    scales, share = np.ones(len(design)), None
    for _ in range(ROUNDS):
        logs = _logs(distances / scales)
        logs -= weights @ logs
        step = np.linalg.solve(moments + 1e-6 * np.eye(2), features @ (weights * logs)) @ features
        if share != 0:
            rest = logs - step
            pulls = np.append((weights * rest) @ design, features @ (weights * rest))
            coef = units * np.linalg.solve(gram, pulls * units)
            extra = design @ coef[:-2] - means @ coef[:-2] + coef[-2:] @ features
            if share is None:
                noise = 2 * (len(gram) * weights**2 @ (rest - extra) ** 2 + echo)
                signal = weights @ extra**2
                share = 1 - noise / signal if signal > noise else 0.0
            step += share * _inside(extra, weights).clip(-np.log(FAR), np.log(FAR))
        scales *= np.exp(step)
    return scales


def _kernel(residuals: Array, weights: Array, quantile: float) -> Array:
    """A step kernel whose window holds the Hall-Sheather share of the weight on each side.

    So it follows the residuals' scale and never reaches past the tail. Averaging the two
    sides' densities, not their widths, cancels most of the bias in a tail.
    """
    n_effective = weights.sum() ** 2 / (weights @ weights)
    z = ndtri(quantile)
    shape = 1.5 * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1)
    share = (CRITICAL**2 * shape / n_effective) ** (1 / 3)
    sides = [np.flatnonzero(side) for side in (residuals > 0, residuals < 0) if side.any()]
    kernel = np.zeros(len(residuals))
    for side in sides:
        side = side[np.argsort(np.abs(residuals[side]))]
        mass = np.cumsum(weights[side])
        last = np.searchsorted(mass, min(share * weights.sum(), mass[-1] / 2))
        last = min(max(int(last), 2), len(side) - 1)
        kernel[side[: max(last, 1)]] = 1 / abs(residuals[side[last]]) / len(sides)
    return kernel


def estimate_densities(sample: Sample, optimum: Optimum, quantile: float) -> Densities:
    """Blend a row-by-row kernel estimate with a smooth model of the errors' scale.

    The kernel is right under any unequal variances, but a few rows near the fit cannot
    fill a d×d matrix, and noise in that matrix widens every band. So it counts only as
    far as it differs from the model by more than its own noise. Rows that the fit
    interpolates are left out of both. If it interpolates all, every density is 1.
    """
    fitted = sample.design @ optimum.coef
    residuals = sample.response - fitted
    off = np.abs(residuals) > optimum.resolution
    gram, weights = sample.gram, sample.gram.shares
    if not off.any():
        return Densities(np.ones(len(off)), gram.root(sample.weights))

    sizes = _sizes(gram)
    # Large rows weigh more in H, so they do here; the root keeps a few from deciding.
    say = weights * off * np.sqrt(sizes)
    # Fitted values that are mostly noise say nothing of the scale, yet echo the residuals.
    plain = say @ _kernel(residuals * off, say, quantile) / say.sum()
    per_row = sample.variances.sum() / sample.weights.sum() ** 2
    noise = sample.design.shape[1] * quantile * (1 - quantile) * per_row / plain**2
    informative = weights @ (fitted - weights @ fitted) ** 2 > INFORMATIVE * noise
    distances, features = np.abs(residuals) * off, _features(fitted * informative, sizes)
    usual = typical(distances) * np.exp(say @ _logs(distances) / say.sum())
    echo = noise * ((2 * quantile - 1) / usual) ** 2 / 2
    scales = _relative_scales(distances, features, _centred(gram), say, echo)
    kernel = _kernel(residuals * off / scales, say, quantile)
    model = (say @ kernel) / say.sum() / scales
    kernel = np.where(off, kernel / scales, model)
    return _blend(gram, sample.weights, model, kernel)


def _blend(gram: Gram, weights: Array, model: Array, kernel: Array) -> Densities:
    modelled = gram.moments(weights * model)
    difference = gram.moments(weights * kernel, np.flatnonzero(kernel)) - modelled
    # In coordinates where the model's matrix is the identity.
    axes = gram.turned.axes(whiten(gram.root(weights * model, modelled)).transform)
    rows, excess = gram.turned.rows, weights * (kernel - model)
    noise = np.sum((excess * lengths(rows, axes) ** 2) ** 2)
    accurate = gram.turned.upper is not None
    whitened = axes.T @ difference @ axes if accurate else weighted_gram(rows @ axes, excess)
    signal = np.sum(whitened**2)
    trust = min(MAX_TRUST, 1 - noise / signal) if signal > noise else 0.0
    values = model + trust * (kernel - model)
    return Densities(values, gram.root(weights * values, modelled + trust * difference))
