"""The points' separate fits, and the map between their errors and the smoothed fits' errors.

Pointwise bands need the errors of the smoothed fits, and simultaneous bands those of the separate
ones. Both are as large as all the rest of a model. The map is linear and can be undone, so a model
keeps only the first, and the little that is needed to recover the second.
"""

from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._model.modes import Modes
from fqrc._types import Array

# The errors are those of a μ this many times smaller, which allows for its having been chosen.
ROUGHER = 2


class SeparateFits(NamedTuple):
    """The first three arrays have axes for the points and the quantiles first.

    ``coefs`` are those before smoothing along s, and ``means`` are the design's mean rows.
    ``variances`` are the smoother's v, for each term and then the intercept; they are 0 at a point
    that it left out. For each quantile, ``shared`` is the share of a fit's squared error that all
    the points have in common, and that smoothing therefore leaves.
    """

    coefs: Array
    means: Array
    variances: Array
    shared: Array


def term_slices(design: Design) -> list[slice]:
    """The coefficients of each term, and then of the intercept."""
    if design.fit_intercept:
        return [*design.slices, slice(design.size - 1, design.size)]
    return list(design.slices)


def add_to_intercept(design: Design, values: Array, rows: Array) -> None:
    """In place, make each point's intercept the fit of its row. The negative rows undo that.

    ``values`` has axes for the points and the coefficients, and may have one for draws.
    """
    if design.fit_intercept:
        values[:, -1] += np.einsum("sj,sj...->s...", rows[:, :-1], values[:, :-1])


class SmootherAlong(NamedTuple):
    """One quantile's. ``modes`` and ``smoothing`` have an entry for each of ``term_slices``."""

    design: Design
    modes: list[Modes]
    smoothing: Array
    means: Array
    shared: float

    def _smoothed_means(self) -> Array:
        """Smoothing the fit of the mean row smooths that row too, if it varies along s."""
        if not self.design.fit_intercept:
            return self.means
        of_intercept = self.modes[-1]
        smoothed = of_intercept.scaled(self.means, of_intercept.kept(self.smoothing[-1]))
        taken = smoothed_coefficients(self.design, self.modes, len(self.means))
        return np.where(taken, smoothed, self.means)

    def _scale_modes(self, draws: Array, power: float) -> None:
        each = zip(term_slices(self.design), self.modes, self.smoothing, strict=True)
        for coefficients, modes, smoothing in each:
            # If the penalty is a prior, noise and bias together leave this share of the variance.
            kept = modes.kept(smoothing / ROUGHER)
            left = kept + self.shared * (1 - kept)
            draws[:, coefficients] = modes.scaled(draws[:, coefficients], left**power)

    def smooth_errors(self, draws: Array) -> None:
        """In place, from the separate fits' draws to the smoothed fits'."""
        add_to_intercept(self.design, draws, self.means)
        self._scale_modes(draws, 0.5)
        add_to_intercept(self.design, draws, -self._smoothed_means())

    def separate_errors(self, draws: Array) -> Array:
        """The inverse of ``smooth_errors``."""
        draws = draws.copy()
        add_to_intercept(self.design, draws, self._smoothed_means())
        self._scale_modes(draws, -0.5)
        add_to_intercept(self.design, draws, -self.means)
        return draws


def smoothed_coefficients(design: Design, modes: list[Modes], n_points: int) -> Array:
    """For each point, which of its coefficients the smoother takes in."""
    taken = np.zeros((n_points, design.size), dtype=bool)
    for coefficients, of_term in zip(term_slices(design), modes, strict=True):
        taken[of_term.points, coefficients] = True
    return taken
