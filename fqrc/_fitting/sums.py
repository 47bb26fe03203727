"""Notice a curve that was fitted as an integral, when the data clearly prefers the plain sum.

An integral gives the two end columns half a step each. If each column has an effect of its own,
the slope makes up for that by doubling at the ends. So:

1. Look for such a flare in the fitted slope. That costs nearly nothing, and few fits have one.
2. If there is one, compare the integral with the sum on some of the rows, each with its best λ, by
   the restricted likelihood of a Gaussian mixed model. The other terms stay as they were fitted.
"""

import numpy as np

from fqrc._design.pointwise import at_point
from fqrc._design.term import Term
from fqrc._kernels.threads import serial_blas
from fqrc._model.model import Model
from fqrc._rows.glimpse import Glimpse
from fqrc._rows.source import Rows
from fqrc._statistics.mixed_model import MixedModel, orthonormal
from fqrc._types import Array

# A cubic slope's first coefficient is its value at the end, and this later one about its value a
# knot inside.
INSIDE = 2
# A flare is an end so many times the size of that. Smoothing blunts the doubling.
FLARE = 1.3
# It must also stand out by so many standard errors.
FLARE_ERRORS = 2.0
# The comparison is made on no more rows than these, nor on more features in all.
MAX_ROWS = 8192
MAX_CELLS = 2**21
# With fewer rows than these, there is nothing to compare.
MIN_ROWS = 30
# Residuals are cut to so many times their median size, or 2.7 standard deviations of normal ones.
OUTLYING = 4.0
# The sum must lower −2 log likelihood by this much.
MARGIN = 10.0


def prefer_sums(rows: Rows, model: Model) -> tuple[str, ...]:
    """The names of such curves. The ``rows`` have y on the scale that was fitted."""
    central = int(np.abs(model.quantiles - 0.5).argmin())
    names = []
    for number, term in enumerate(model.design.terms):
        if not (term.may_be_sum and term.size > 2 * INSIDE):
            continue
        point = _point_with_flare(model, number, central)
        if point is None:
            continue
        with serial_blas(rows.reading.n_jobs):
            gain = _gain_of_sum(_some_rows(rows), model, number, point, central)
        if gain > MARGIN:
            names.append(term.name)
    return tuple(names)


def _point_with_flare(model: Model, number: int, central: int) -> int | None:
    """The point of y at which the term's flare is plainest, if it has one."""
    fits = model.fits
    span = model.point_design.slices[number]
    ends = [span.start, span.stop - 1]
    inside = [span.start + INSIDE, span.stop - 1 - INSIDE]
    coefs = fits.coefs[:, central]
    flaring = np.abs(coefs[:, ends]) > FLARE * np.abs(coefs[:, inside])
    if not flaring.any():
        return None
    roots = fits.anchor_errors[:, fits.slots[central]]
    errors = np.hypot.reduce(roots[:, ends] - roots[:, inside], axis=2)
    rises = np.abs(coefs[:, ends] - coefs[:, inside])
    ratios = np.divide(rises, errors, out=np.zeros_like(rises), where=flaring & (errors > 0))
    if ratios.max() < FLARE_ERRORS:
        return None
    return int(ratios.max(axis=1).argmax())


def _some_rows(rows: Rows) -> Glimpse:
    """Stored rows are not read again."""
    count = min(MAX_ROWS, MAX_CELLS // rows.reading.n_features, rows.n_rows)
    if rows.stored or count <= len(rows.glimpse.weights):
        return rows.glimpse
    return rows.wider_glimpse(count)


def _gain_of_sum(glimpse: Glimpse, model: Model, number: int, point: int, central: int) -> float:
    """In −2 log likelihood."""
    y = glimpse.responses.reshape(len(glimpse.weights), model.n_points)[:, point]
    present = ~np.isnan(y)
    if present.sum() < MIN_ROWS:
        return 0.0
    design = at_point(model.design, point)
    operator = design.operator
    term = design.terms[number]
    coef = model.fits.coefs[point, central]
    features = glimpse.values[present]
    fitted = features @ (operator.matrix @ coef) + operator.bias @ coef
    residuals = y[present] - model.response.clipped(fitted)
    limit = OUTLYING * np.median(np.abs(residuals))
    if not limit > 0:
        return 0.0

    curves = features[:, design.features[number]]
    own_part = curves @ (term.block() @ coef[design.slices[number]])
    response = (own_part + residuals.clip(-limit, limit)) / limit
    root_weights = np.sqrt(glimpse.weights[present] / glimpse.weights.max())
    of_integral = _criterion(term, curves, response, root_weights)
    return of_integral - _criterion(term.as_sum(), curves, response, root_weights)


def _criterion(term: Term, curves: Array, response: Array, root_weights: Array) -> float:
    columns = root_weights[:, None] * (curves @ term.block())
    # Only their shape matters, and in these units no square overflows.
    columns /= np.abs(columns).max() or 1
    penalty = term.penalty()
    fixed = orthonormal(np.column_stack([root_weights, columns @ penalty.free]))
    penalised = columns @ penalty.inverse
    penalised /= np.abs(penalised).max() or 1
    data = np.column_stack([penalised, root_weights * response])
    data -= fixed @ (fixed.T @ data)
    mixed = MixedModel([data[:, :-1]], data[:, -1], len(data) - fixed.shape[1])
    return mixed.settle().criterion
