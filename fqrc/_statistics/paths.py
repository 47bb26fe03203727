"""One penalty's λ varied alone, and its posterior, for each fit of a stack."""

import numpy as np

from fqrc._kernels.fits import posterior
from fqrc._statistics.workspace import UNSEEN
from fqrc._types import Array

# The prior of log λ is flat until about this many penalised degrees of freedom are left.
PRIOR_CAP = 0.15
# Neighbouring λ then differ by a quarter, which no fit shows.
VALUES_PER_DECADE = 10
# How far λ is sought below the value that first halves a direction: a hundredth of it is then lost.
ROUGH_DECADES = 2
# The effects of levels may be vast beside their errors, and then even that is too much to lose.
RIDGE_DECADES = 6
# How far λ is sought above the value that halves the last: a thousandth of it is then left.
SMOOTH_DECADES = 3


class Path:
    """Along each of the ``directions`` (columns), the fit at λ is  score / (halfway + λ).

    ``halfway`` is thus the λ that halves it, or 0 if the data does not see it. The ``grid`` runs
    from nearly no smoothing to nearly all, and moves with the units as λ must. Over it lie the
    ``fits``, their degrees of freedom, the ``criterion`` (−2 log likelihood) and the posterior
    ``probabilities``. ``mean_shrinking`` is the posterior mean of 1 / (halfway + λ). The ``moves``
    are the directions in the penalties' frame.
    """

    def __init__(
        self,
        halfway: Array,
        scores: Array,
        moves: Array,
        directions: Array,
        dispersions: Array,
        smooths: bool,
    ) -> None:
        decades_below = ROUGH_DECADES if smooths else RIDGE_DECADES
        decades = (decades_below, SMOOTH_DECADES)
        self.halfway, self.scores, table, self.fits, self.mean_shrinking = posterior(
            halfway, scores, dispersions, UNSEEN, decades, VALUES_PER_DECADE, PRIOR_CAP
        )
        self.grid, self.dfs, self.criterion, self.probabilities = table.swapaxes(0, 1)
        self.moves = moves
        self.directions = directions
        self.seen = self.halfway > 0

    def df(self, values: Array) -> Array:
        """The degrees of freedom beyond those of the unpenalised directions."""
        return (self.halfway / (self.halfway + values[:, None])).sum(axis=1)

    def criterion_at(self, values: Array) -> Array:
        """Each fit's criterion at its own λ, interpolated in log λ."""
        fits = zip(np.log(values), np.log(self.grid), self.criterion, strict=True)
        return np.array([np.interp(value, grid, criterion) for value, grid, criterion in fits])

    def at_df(self, dfs: Array) -> Array:
        """The λ that leaves so many, or the nearer end of the grid."""
        # Negated, because interpolation needs them to rise along the grid.
        fits = zip(-dfs, -self.dfs, np.log(self.grid), strict=True)
        return np.exp([np.interp(wanted, on_grid, grid) for wanted, on_grid, grid in fits])
