"""The covariates along which a diagnostic plot looks for a misfit."""

from typing import NamedTuple

import numpy as np

from fqrc._design.term import Picture, Term
from fqrc._kernels.operators import Operator
from fqrc._model.contrasts import columns_by_point
from fqrc._model.model import ScalarModel
from fqrc._model.profile import Profile
from fqrc._types import Array

# The points of a response curve are sorted into at most so many bins, one for each hour of a day.
POINT_BINS = 24
# More levels than this cannot be named along an axis.
NAMED_LEVELS = 31


class Covariate(NamedTuple):
    """Something along which to look for a misfit, in a panel with this ``title``.

    At each point, it is a row of the table times a row of ``weights``. If the ``picture`` lists
    levels, it is the level's place in that list. The ``picture`` says how to label the axis.
    """

    title: str
    picture: Picture
    weights: Array
    most_bins: int | None = None


class CovariateTable:
    """The table has the design's columns, then a column for each term, and then a 1.

    That column holds a curve's mean, and otherwise the term's first column as it was read.
    """

    def __init__(self, model: ScalarModel | Profile, middle: int) -> None:
        self.model = model
        self.middle = middle
        self.columns = columns_by_point(model)
        self.width = model.design.size + len(model.design.terms) + 1

    def operator(self) -> Operator:
        design = self.model.design
        matrix = np.zeros((design.n_features, self.width))
        matrix[:, : design.size] = design.operator.matrix
        for number, term in enumerate(design.terms):
            count = len(term.own_grid[0]) if term.own_grid else 1
            matrix[design.features[number][:count], design.size + number] = 1 / count
        bias = np.zeros(self.width)
        bias[: design.size] = design.operator.bias
        bias[-1] = 1
        return Operator(matrix, bias)

    def _in_column(self, column: int, values: Array | float = 1.0) -> Array:
        weights = np.zeros((self.model.n_points, self.width))
        weights[:, column] = values
        return weights

    def _of_coefficients(self, number: int, values: Array | float) -> Array:
        """A term's block of the design, times these values."""
        weights = np.zeros((self.model.n_points, self.width))
        columns = self.columns[:, self.model.point_design.slices[number]]
        np.put_along_axis(weights, columns, values, axis=1)
        return weights

    def _effect(self, numbers: list[int]) -> Array:
        """What these terms add to the middle quantile."""
        coefs = self.model.fits.coefs[:, self.middle]
        slices = self.model.point_design.slices
        return np.sum([self._of_coefficients(k, coefs[:, slices[k]]) for k in numbers], axis=0)

    def _of_levels(self, name: str, number: int, term: Term) -> Covariate:
        levels, contrasts = zip(*term.level_lines(), strict=True)
        if len(levels) > NAMED_LEVELS:
            picture = Picture(None, f"effect of the level of {name}", "")
            return Covariate(name, picture, self._effect([number]))
        # A reference level has no coefficient, and a row of zeros. The 1 gives it its place.
        places = np.arange(len(levels))
        reference = [k for k, contrast in enumerate(contrasts) if not contrast.any()]
        # So has a level that is new to a shrunk factor, which is put before all the others.
        base = reference[0] if reference else -1
        weights = self._of_coefficients(number, (places - base) @ np.array(contrasts))
        return Covariate(name, Picture(list(levels), "", ""), weights + self._in_column(-1, base))

    def _of_family(self, name: str, numbers: list[int]) -> list[Covariate]:
        design = self.model.point_design
        first = numbers[0]
        term = design.terms[first]
        own_column = self._in_column(self.model.design.size + first)
        if term.level_lines():
            return [self._of_levels(name, first, term)]
        if term.lines():
            return [Covariate(name, Picture(None, name, ""), self._of_coefficients(first, 1.0))]
        if not term.own_grid:
            picture = term.picture()
            assert picture is not None
            return [Covariate(name, picture, own_column)]
        effect = Covariate(name, Picture(None, f"effect of {name}", ""), self._effect(numbers))
        if term.column_centre is None:
            return [effect]
        own_column += self._in_column(-1, term.column_centre)
        # A valley has no slope, and so shows along the mean though not along the effect.
        mean = Covariate(name, Picture(None, f"mean of {name}", ""), own_column)
        if len(design.terms) == 1:
            # The effect is then the fitted value.
            return [mean]
        return [effect, mean]

    def listed(self) -> list[Covariate]:
        families: dict[str, list[int]] = {}
        for number, term in enumerate(self.model.point_design.terms):
            families.setdefault(term.family, []).append(number)
        found = []
        if isinstance(self.model, Profile):
            grid = self.model.grid
            picture = Picture(grid.values, grid.name or "s", "", grid.unit)
            weights = self._in_column(-1, grid.values)
            found.append(Covariate("the response's points", picture, weights, POINT_BINS))
        for name, numbers in families.items():
            found += self._of_family(name, numbers)
        return found
