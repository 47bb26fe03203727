"""Each row's error density at zero, the one unknown in the variance of a quantile fit."""

import numpy as np
from scipy.special import ndtri

from fqrc._kernels.interior import weighted_gram
from fqrc._kernels.residuals import middle, typical
from fqrc._sampling.draws import Sample
from fqrc._solvers.gram import lengths, whiten
from fqrc._solvers.problem import Optimum
from fqrc._types import Array

# No residual counts for more than this many typical ones in the model of scale.
FAR = 30


def _sizes(design: Array, weights: Array) -> Array:
    """Each row's squared length, with the columns centred and in units of their spread."""
    squares = design - weights @ design
    squares *= squares
    spread = weights @ squares
    varies = spread > 1e-26 * design[0] ** 2
    return squares @ np.divide(1, spread, out=np.zeros_like(spread), where=varies)


def _logs(distances: Array) -> Array:
    return np.log(np.minimum(distances / typical(distances), FAR) + 0.2)


def _features(fitted: Array, sizes: Array) -> Array:
    """What the errors' scale most often follows: the row's size and the fitted value."""
    ranks = np.empty(len(fitted))
    order = np.argsort(fitted)
    ranks[order] = np.searchsorted(fitted[order], fitted[order]) / len(fitted)
    return np.column_stack([np.log(sizes), ranks])


def _inside(values: Array, weights: Array) -> Array:
    """Never extrapolate: an outlying curve is often interpolated, and so has no say."""
    return values.clip(values[weights > 0].min(axis=0), values[weights > 0].max(axis=0))


def _relative_scales(
    distances: Array, features: Array, design: Array, weights: Array, echo: float
) -> Array:
    """Regress log |residual| on the features and, as far as the evidence goes, on the design.

    The design's columns catch, say, a noisier group. They also catch the fit's own error,
    which adds a variance of ``echo`` to the logarithms.
    """
    weights = weights / weights.sum()
    columns = np.column_stack([design, _inside(features, weights)])
    columns -= weights @ columns
    features, gram = columns[:, -2:], weighted_gram(columns, weights)
    moments = gram[-2:, -2:] + 1e-6 * np.eye(2)
    spreads = np.sqrt(np.diag(gram))
    units = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 1e-150)
    gram = gram * units * units[:, None] + 1e-8 * np.eye(len(gram))
    scales, share = np.ones(len(design)), None
    # The offset that keeps the logarithm finite also flattens the slope; repeating undoes that.
    for _ in range(3):
        logs = _logs(distances / scales)
        logs -= weights @ logs
        step = features @ np.linalg.solve(moments, (weights * logs) @ features)
        if share != 0:
            rest = logs - step
            extra = columns @ (units * np.linalg.solve(gram, (weights * rest) @ columns * units))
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
    share = (1.96**2 * shape / n_effective) ** (1 / 3)
    sides = [np.flatnonzero(side) for side in (residuals > 0, residuals < 0) if side.any()]
    kernel = np.zeros(len(residuals))
    for side in sides:
        side = side[np.argsort(np.abs(residuals[side]))]
        mass = np.cumsum(weights[side])
        last = np.searchsorted(mass, min(share * weights.sum(), mass[-1] / 2))
        last = min(max(int(last), 2), len(side) - 1)
        kernel[side[: max(last, 1)]] = 1 / abs(residuals[side[last]]) / len(sides)
    return kernel


def estimate_densities(sample: Sample, optimum: Optimum, quantile: float) -> Array:
    """Blend a row-by-row kernel estimate with a smooth model of the errors' scale.

    The kernel is right under any unequal variances, but a few rows near the fit cannot
    fill a d×d matrix, and noise in that matrix widens every band. So it counts only as
    far as it differs from the model by more than its own noise. Rows that the fit
    interpolates are left out of both. If it interpolates all, every density is 1.
    """
    fitted = sample.design @ optimum.coef
    residuals = sample.response - fitted
    off = np.abs(residuals) > optimum.resolution
    weights = sample.weights / sample.weights.sum()
    if not off.any():
        return np.ones(len(off))

    sizes = _sizes(sample.design, weights)
    sizes += 0.01 * middle(sizes) + 1e-300
    # Large rows weigh more in H, so they do here; the root keeps a few from deciding.
    say = weights * off * np.sqrt(sizes)
    # Fitted values that are mostly noise say nothing of the scale, yet echo the residuals.
    plain = say @ _kernel(residuals * off, say, quantile) / say.sum()
    per_row = sample.variances.sum() / sample.weights.sum() ** 2
    noise = sample.design.shape[1] * quantile * (1 - quantile) * per_row / plain**2
    informative = weights @ (fitted - weights @ fitted) ** 2 > 4 * noise
    distances, features = np.abs(residuals) * off, _features(fitted * informative, sizes)
    usual = typical(distances) * np.exp(say @ _logs(distances) / say.sum())
    echo = noise * ((2 * quantile - 1) / usual) ** 2 / 2
    scales = _relative_scales(distances, features, sample.design, say, echo)
    kernel = _kernel(residuals * off / scales, say, quantile)
    model = (say @ kernel) / say.sum() / scales
    kernel = np.where(off, kernel / scales, model)

    # In coordinates where the model's matrix is the identity.
    rows, difference = sample.gram.turned.rows, weights * (kernel - model)
    axes = sample.gram.turned.axes(whiten(sample.gram.root(weights * model)).transform)
    noise = np.sum((difference * lengths(rows, axes) ** 2) ** 2)
    if sample.gram.turned.upper is None:
        signal = np.sum(weighted_gram(rows @ axes, difference) ** 2)
    else:
        signal = np.sum((axes.T @ weighted_gram(rows, difference) @ axes) ** 2)
    trust = min(0.95, 1 - noise / signal) if signal > noise else 0.0
    return model + trust * (kernel - model)
