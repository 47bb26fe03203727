"""Confidence bands for a term's effect."""

import numpy as np
from scipy.special import ndtr

from fqrc._design.assembly import Design
from fqrc._model.model import Model, QuantileFit
from fqrc._model.prediction import CHUNK_CELLS
from fqrc._types import Array

# Enough that a simultaneous band's width varies by about 1% with the draws.
BAND_DRAWS = 4000
# The largest error over the domain is sought at so many points for each coefficient.
POINTS_PER_COEFFICIENT = 6


def band(
    model: Model,
    term: int,
    contrasts: Array,
    level: float,
    simultaneous: bool = False,
    cautious: bool = False,
) -> tuple[Array, Array]:
    """Lower and upper ends for a term's ``contrasts``, with a last axis for the quantiles."""
    wide, halves = model.design.widen(term, contrasts), []
    lacking = model.check_intervals()
    for fit in model.fits:
        errors = fit.standard_errors(wide)
        if (cautious or simultaneous) and (rougher := fit.inference.rougher.get(term)):
            cautious_errors = np.linalg.norm(
                wide[:, model.design.slices[term]] @ rougher.cautious, axis=1
            )
            errors = np.where(np.isinf(errors), np.inf, cautious_errors)
        half = fit.critical(level) * errors
        if simultaneous:
            half = np.maximum(half, _simultaneous(model.design, fit, term, wide, level))
        halves.append(half)
    centre, half = wide @ model.coefs, np.where(lacking, np.inf, np.column_stack(halves))
    shape = (*contrasts.shape[:-1], len(model.fits))
    return (centre - half).reshape(shape), (centre + half).reshape(shape)


def _simultaneous(design: Design, fit: QuantileFit, term: int, wide: Array, level: float) -> Array:
    """Half widths. If λ was chosen, the band holds the whole band of the rougher fit."""
    columns, picture = design.slices[term], design.terms[term].picture()
    assert picture is not None
    shift, root, _ = fit.inference.rougher.get(term, (None, fit.inference.root[columns], None))
    ends = picture.values.min(), picture.values.max()
    everywhere = np.linspace(*ends, POINTS_PER_COEFFICIENT * len(root))
    factor = simultaneous_factor(design.terms[term].contrasts("t", everywhere) @ root, level, fit)
    half = factor * np.linalg.norm(wide[:, columns] @ root, axis=1)
    return half if shift is None else half + np.abs(wide[:, columns] @ shift)


def simultaneous_factor(root: Array, level: float, fit: QuantileFit) -> float:
    """The ``level`` quantile of max |error| / standard error, for errors ``root @ normals``."""
    lengths = np.linalg.norm(root, axis=1, keepdims=True)
    root = np.divide(root, lengths, out=np.zeros_like(root), where=lengths > 0)
    # Turned to its principal axes, with set signs, the root depends on the correlations alone.
    left, singular, _ = np.linalg.svd(root, full_matrices=False)
    left *= np.where(np.exp(np.linspace(0, 1, len(left))) @ left < 0, -1, 1)
    normals = np.random.default_rng(0).standard_normal((len(singular), BAND_DRAWS))
    chunks = np.array_split(left * singular, 1 + len(left) * BAND_DRAWS // CHUNK_CELLS)
    largest = np.max([np.abs(rows @ normals).max(axis=0) for rows in chunks], axis=0)
    factor = float(np.quantile(largest, level))
    # The quantile of Student's t that is as far out as this one of the normal.
    return fit.critical(2 * ndtr(factor) - 1) if fit.inference.dependence else factor
