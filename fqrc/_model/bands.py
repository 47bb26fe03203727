"""Confidence bands for a term's effect."""

import numpy as np
from scipy.special import ndtr

from fqrc._design.assembly import Design
from fqrc._model.fits import QuantileFit, critical_value
from fqrc._model.model import ScalarModel
from fqrc._model.prediction import CHUNK_CELLS
from fqrc._statistics.smoothing_error import Rougher
from fqrc._types import Array

# Enough that a simultaneous band's width varies by about 1% with the draws.
BAND_DRAWS = 4000
# The largest error over the domain is sought at so many points for each coefficient.
POINTS_PER_COEFFICIENT = 6


def band(
    model: ScalarModel,
    term: int,
    contrasts: Array,
    level: float,
    simultaneous: bool = False,
    cautious: bool = False,
) -> tuple[Array, Array]:
    """Lower and upper ends for a term's ``contrasts``, with a last axis for the quantiles."""
    design = model.design
    wide = design.widen(term, contrasts)
    lacking = model.point.check_intervals()
    critical = model.fits.critical(level)[0]
    halves = []
    for fit in model.fits.each():
        errors = fit.standard_errors(wide)
        rougher = _rougher_of(model, fit, term) if cautious or simultaneous else None
        if rougher:
            allowing_bias = np.linalg.norm(wide[:, design.slices[term]] @ rougher.cautious, axis=1)
            errors = np.where(np.isinf(errors), np.inf, allowing_bias)
        half = critical[fit.number] * errors
        if simultaneous:
            half = np.maximum(half, _simultaneous(design, fit, rougher, term, wide, level))
        halves.append(half)
    centre = wide @ model.point.coefs
    half = np.where(lacking, np.inf, np.column_stack(halves))
    shape = (*contrasts.shape[:-1], len(model.quantiles))
    return (centre - half).reshape(shape), (centre + half).reshape(shape)


def _rougher_of(model: ScalarModel, fit: QuantileFit, term: int) -> Rougher | None:
    """None unless the term's λ was chosen."""
    of_anchor = model.terms[fit.anchor].rougher.get(term)
    if of_anchor is None:
        return None
    return Rougher(*(fit.error_scale * values for values in of_anchor))


def _simultaneous(
    design: Design, fit: QuantileFit, rougher: Rougher | None, term: int, wide: Array, level: float
) -> Array:
    """Half widths. If λ was chosen, the band holds the whole band of the rougher fit."""
    coefficients = design.slices[term]
    picture = design.terms[term].picture()
    assert picture is not None
    root = rougher.root if rougher else fit.errors[coefficients]
    count = POINTS_PER_COEFFICIENT * len(root)
    everywhere = np.linspace(picture.values.min(), picture.values.max(), count)
    errors = design.terms[term].contrasts("t", everywhere) @ root
    factor = simultaneous_factor(errors, level, fit.error_df)
    half = factor * np.linalg.norm(wide[:, coefficients] @ root, axis=1)
    if rougher:
        half += np.abs(wide[:, coefficients] @ rougher.shift)
    return half


def simultaneous_factor(root: Array, level: float, error_df: float) -> float:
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
    return factor if np.isinf(error_df) else float(critical_value(2 * ndtr(factor) - 1, error_df))
