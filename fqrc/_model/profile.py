"""A model of a response curve: the fits of all its points and quantiles, stacked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.pointwise import PointDesign, projection_of
from fqrc._model.columns import Columns
from fqrc._model.grid import Grid
from fqrc._model.model import Model
from fqrc._model.modes import Modes
from fqrc._model.point import PointModel
from fqrc._model.prediction import PerRow
from fqrc._model.separate import SeparateFits, SmootherAlong
from fqrc._rows.block import Block
from fqrc._rows.points import naming_point
from fqrc._rows.projection import Projected, Projection, targets_at
from fqrc._rows.source import Rows
from fqrc._types import Array
from fqrc._warnings import Held, holding_warnings, warn_once_each


class Test(NamedTuple):
    """That these parts of a term are zero at every point."""

    name: str
    term: int
    parts: list[int]


def tests_of(design: Design) -> list[Test]:
    """One for each term, and one more for what is not linear in it."""
    found = []
    for number, term in enumerate(design.terms):
        parts = design.parts_of(number)
        found.append(Test(term.name, number, parts))
        if len(parts) > 1:
            found.append(Test(design.parts[parts[1]].name, number, parts[1:]))
    return found


def _at_each_point(projection: Projection, tasks: Sequence[PerRow], block: Block) -> Array:
    projected = Projected(block, projection)
    found = None
    for point, targets in targets_at(block, list(range(len(tasks)))).items():
        values = tasks[point](projected.at(point, targets))
        if found is None:
            found = np.empty((len(values), len(tasks), *values.shape[1:]))
        found[:, point] = values
    assert found is not None
    return found


@dataclass(frozen=True, kw_only=True)
class Profile(Model):
    """The ``design`` has a coefficient for each column of a concurrent term; the fits have one.

    The fits are those after smoothing along s. Their errors are draws: the sum of two points'
    products over the last axis is their covariance. ``typical`` is the fit of the mean row.

    Models of format 3 lack the ``separate`` fits. In the others, the last column of the errors is
    no draw, but the bias to fear where smoothing along s moved a point far.

    ``response_smoothing`` and ``response_df`` have a row for each quantile, and a column for each
    term and then the intercept. ``p_values`` has one for each of ``tests_of``. Calibration sets
    the ``margins`` of envelope.py.
    """

    grid: Grid
    columns: Columns
    separate: SeparateFits | None
    typical: Array
    response_smoothing: Array
    response_df: Array
    p_values: Array
    margins: Array | None = None

    @cached_property
    def point_design(self) -> PointDesign:
        return PointDesign.of(self.design)

    @property
    def solved_coefs(self) -> Array:
        return self.fits.coefs if self.separate is None else self.separate.coefs

    @cached_property
    def projection(self) -> Projection:
        return projection_of(self.design, self.n_points)

    @property
    def constant(self) -> Array:
        """The points at which y never varied."""
        return np.asarray(np.isnan(self.fits.n_fitted).all(axis=1) & self.fits.rank.all(axis=1))

    @property
    def censored(self) -> Array:
        """The points at which y was always on a bound, and so says nothing of any effect."""
        # A constant point's intercept is its y, with no rounding.
        values = self.fits.coefs[:, 0, -1]
        return self.constant & ~self.response.is_inside(values)

    def interpolator(self, values: Array) -> Callable[[float], Array]:
        """Of an array with a first axis for the points.

        It is a broken line, so that an ill-determined point spoils only its two sides.
        """
        if self.separate is None:
            return self.grid.spline(values)
        return self.grid.broken_line(values)

    def separate_errors(self, number: int) -> Array:
        """Draws of the errors of the separate fits of one quantile, which is an anchor."""
        assert self.separate is not None
        draws = self.fits.anchor_errors[:, self.fits.slots[number], :, :-1]
        if not self.response_smoothing[number].any():
            return draws
        smoother = SmootherAlong(
            design=self.point_design,
            modes=Modes.of_terms(self.grid, self.separate.variances[:, number]),
            smoothing=self.response_smoothing[number],
            means=self.separate.means[:, number],
            shared=self.separate.shared[number],
        )
        return smoother.separate_errors(draws)

    def transform(
        self, rows: Rows, task_of: Callable[[int, PointModel], PerRow], shape: tuple[int, ...]
    ) -> Any:
        """An array of shape (rows, points, *shape), from a task for each point and its model."""
        tasks = []
        held: dict[int, Held] = {}
        for point, model in enumerate(self.points):
            with holding_warnings() as held[point], naming_point(point):
                tasks.append(task_of(point, model))
        warn_once_each(held, "y's column")
        task = partial(_at_each_point, self.projection, tasks)
        return rows.transform(task, (self.n_points, *shape))
