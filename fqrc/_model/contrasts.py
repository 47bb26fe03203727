"""The difference between two rows' quantiles, (z − z₀)ᵀθ, and its confidence interval.

The rows of the design are subtracted first. So whatever the two have in common, such as the
intercept, adds nothing to the error, and need not be determined.
"""

from dataclasses import dataclass

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._model.effects_along import check_intervals
from fqrc._model.fits import Fits, critical_value
from fqrc._model.model import ScalarModel
from fqrc._model.prediction import CHUNK_CELLS
from fqrc._model.profile import Profile
from fqrc._rows.block import Block
from fqrc._types import Array


def design_rows(operator: Operator, block: Block) -> Array:
    """NaN for a row that is dropped."""
    return block.predict(operator)


def columns_by_point(model: ScalarModel | Profile) -> Array:
    """For each point, the columns of the whole design that its coefficients multiply."""
    size = model.design.size
    if not isinstance(model, Profile):
        return np.arange(size)[None]
    columns = model.projection.columns
    if model.design.fit_intercept:
        return np.column_stack([columns, np.full(len(columns), size - 1)])
    return columns


def standard_errors(fits: Fits, point: int, contrasts: Array) -> Array:
    """A row for each contrast and a column for each quantile; infinite if it is not determined."""
    of_anchors = [np.linalg.norm(contrasts @ root, axis=1) for root in fits.anchor_errors[point]]
    errors = np.column_stack(of_anchors)[:, fits.slots] * fits.error_scale[point]
    for fit in fits.each(point):
        if fit.undetermined.size:
            errors[fit.leaves_free(contrasts), fit.number] = np.inf
    return errors


@dataclass(frozen=True)
class Contrasts:
    """A task for each block, whose result has the shape (rows, 3, points, quantiles).

    The three are the estimate and the interval's ends. ``reference`` is one row of the design. If
    it is None, each row's own reference comes in the place of the block's responses. The fits that
    are ``unknown`` have no standard errors.
    """

    operator: Operator
    columns: Array
    fits: Fits
    critical: Array
    unknown: Array
    reference: Array | None

    @classmethod
    def of(cls, model: ScalarModel | Profile, level: float, reference: Array | None) -> "Contrasts":
        unknown = model.fits.lack_rows
        if isinstance(model, Profile):
            check_intervals(model)
            unknown = unknown | model.censored[:, None]
        else:
            model.point.check_intervals()
        return cls(
            operator=model.design.operator,
            columns=columns_by_point(model),
            fits=model.fits,
            # As in the bands of a response curve's effects, the fewest degrees of freedom count.
            critical=critical_value(level, model.fits.error_df.min(axis=0)),
            unknown=unknown,
            reference=reference,
        )

    def _at_point(self, point: int, differences: Array) -> Array:
        estimate = differences @ self.fits.coefs[point].T
        half = self.critical * standard_errors(self.fits, point, differences)
        differs = differences.any(axis=1)
        half[np.ix_(differs, self.unknown[point])] = np.inf
        return np.stack([estimate, estimate - half, estimate + half], axis=1)

    def __call__(self, block: Block) -> Array:
        found = np.empty((block.n_rows, 3, *self.unknown.shape))
        width = max(self.operator.matrix.shape[1], self.fits.anchor_errors.shape[-1])
        n_chunks = 1 + block.n_rows * width // CHUNK_CELLS
        for index in np.array_split(np.arange(block.n_rows), n_chunks):
            reference = self.reference
            if reference is None:
                reference = block.response[index]
            differences = block.predict(self.operator, index) - reference
            for point, columns in enumerate(self.columns):
                found[index, :, point] = self._at_point(point, differences[:, columns])
        return found
