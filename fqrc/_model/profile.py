"""A model of a response curve: the fits of all its points and quantiles, stacked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fqrc._cached import cached_property
from fqrc._design.assembly import Design
from fqrc._design.pointwise import PointDesign, projection_of
from fqrc._model.columns import Columns
from fqrc._model.grid import Grid
from fqrc._model.model import Model, QuantileFit
from fqrc._model.modes import Modes
from fqrc._model.prediction import PerRow
from fqrc._model.response import Response
from fqrc._model.separate import SeparateFits, SmootherAlong
from fqrc._rows.block import Block
from fqrc._rows.points import naming_point
from fqrc._rows.projection import Projected, Projection, targets_at
from fqrc._rows.source import Rows
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.inference import Inference
from fqrc._types import Array
from fqrc._warnings import Held, holding_warnings, warn_once_each

# What is kept of each fit as one number. Those that a fit lacks are NaN.
FIGURES = (
    *("objective", "duality_gap", "n_iter", "resolution", "tolerance", "n_fitted"),
    *("df", "n_rows", "n_zero", "rank", "error_df", "max_lag", "widening"),
)


class Test(NamedTuple):
    """That these parts of a term are zero at every point."""

    name: str
    term: int
    parts: list[int]


def tests_of(design: Design) -> list[Test]:
    """One for each term, and one more for what is not linear in it."""
    found = []
    for number, term in enumerate(design.terms):
        found.append(Test(term.name, number, parts := design.parts_of(number)))
        found += [Test(design.parts[part].name, number, parts[1:]) for part in parts[1:2]]
    return found


def _at_each_point(projection: Projection, tasks: Sequence[PerRow], block: Block) -> Array:
    projected, found = Projected(block, projection), None
    for point, targets in targets_at(block, list(range(len(tasks)))).items():
        values = tasks[point](projected.at(point, targets))
        found = np.empty((len(values), len(tasks), *values.shape[1:])) if found is None else found
        found[:, point] = values
    assert found is not None
    return found


@dataclass(frozen=True)
class Profile:
    """Arrays have a first axis for the points and a second for the quantiles, unless noted.

    The ``design`` has a coefficient for each column of a concurrent term; ``coefs`` and the rest
    have one, as ``point_design`` does. The sum of the products of two points' ``errors`` over the
    last axis is their covariance. ``typical`` is the fit of the mean row.

    Models of format 3 lack the ``separate`` fits. In the others, the last column of ``errors`` is
    no draw, but the bias to fear where smoothing along s moved a point far.

    ``response_smoothing`` and ``response_df`` have a row for each quantile, and a column for each
    term and then the intercept. ``p_values`` has one for each of ``tests_of``. Calibration sets
    ``offsets``, and the ``margins`` of envelope.py. The rest is as in a ``Model``.
    """

    design: Design
    grid: Grid
    columns: Columns
    quantiles: Array
    coefs: Array
    errors: Array
    separate: SeparateFits | None
    undetermined: Array
    smoothing: Array
    figures: dict[str, Array]
    typical: Array
    response_smoothing: Array
    response_df: Array
    p_values: Array
    method: str
    rule: str
    n_rows: int
    n_dropped: int
    dependence: Dependence | None
    neighbours: float | None
    response: Response
    heap: tuple[float, float] | None
    offsets: Array | None = None
    margins: Array | None = None

    @property
    def n_points(self) -> int:
        return len(self.coefs)

    @cached_property
    def point_design(self) -> PointDesign:
        return PointDesign.of(self.design)

    @cached_property
    def projection(self) -> Projection:
        return projection_of(self.design, self.n_points)

    @property
    def constant(self) -> Array:
        """The points at which y never varied."""
        return np.asarray(
            np.isnan(self.figures["n_fitted"]).all(axis=1) & self.figures["rank"].all(axis=1)
        )

    @property
    def censored(self) -> Array:
        """The points at which y was always on a bound, and so says nothing of any effect."""
        low, high = self.response.limits or (-np.inf, np.inf)
        # A constant point's intercept is its y, with no rounding.
        values = self.coefs[:, 0, -1]
        return self.constant & ((values <= low) | (values >= high))

    def interpolator(self, values: Array) -> Callable[[float], Array]:
        """Of an array with a first axis for the points.

        It is a broken line, so that an ill-determined point spoils only its two sides.
        """
        if self.separate is None:
            return self.grid.spline(values)
        return self.grid.broken_line(values)

    def separate_errors(self, number: int) -> Array:
        """Draws of the errors of one quantile's separate fits."""
        assert self.separate is not None
        draws = self.errors[:, number, :, :-1]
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

    def _fit(self, point: int, number: int, figures: dict[str, float]) -> QuantileFit:
        design, lag, rank = self.point_design, figures["max_lag"], int(figures["rank"])
        dependence = self.dependence if figures["error_df"] < np.inf else None
        free = self.undetermined[point, number]
        return QuantileFit(
            quantile=float(self.quantiles[number]),
            coef=self.coefs[point, number],
            smoothing=self.smoothing[point, number],
            objective=figures["objective"],
            duality_gap=figures["duality_gap"],
            n_iter=int(figures["n_iter"]),
            undetermined=free[:, free.any(axis=0)] if rank else np.eye(design.size),
            inference=Inference(
                root=self.errors[point, number],
                df=figures["df"],
                p_values=np.empty(0),
                n_rows=int(figures["n_rows"]),
                n_zero=int(figures["n_zero"]),
                rank=rank,
                rougher={},
                term_df=None,
                widening=figures["widening"] if figures["widening"] > 0 else None,
                dependence=dependence
                and dependence._replace(
                    df=figures["error_df"], max_lag=int(lag) if lag >= 0 else None
                ),
            ),
            traces={},
            tolerance=figures["tolerance"],
            n_fitted=int(figures["n_fitted"]) if figures["n_fitted"] > 0 else None,
            resolution=figures["resolution"],
        )

    @cached_property
    def points(self) -> list[Model]:
        """Each as a model of one response a row, whose features the projection gives."""
        table = np.stack([self.figures[name] for name in FIGURES], axis=-1).tolist()
        return [
            Model(
                design=self.point_design,
                fits=tuple(
                    self._fit(point, number, dict(zip(FIGURES, figures, strict=True)))
                    for number, figures in enumerate(table[point])
                ),
                method=self.method,
                rule=self.rule,
                n_rows=self.n_rows,
                n_dropped=self.n_dropped,
                indices=None,
                weights=None,
                neighbours=None,
                equal_effects=None,
                offsets=None if self.offsets is None else self.offsets[point],
                response=self.response,
            )
            for point in range(self.n_points)
        ]

    def transform(
        self, rows: Rows, task_of: Callable[[int, Model], PerRow], shape: tuple[int, ...]
    ) -> Any:
        """An array of shape (rows, points, *shape), from a task for each point and its model."""
        tasks, held = [], dict[int, Held]()
        for point, model in enumerate(self.points):
            with holding_warnings() as held[point], naming_point(point):
                tasks.append(task_of(point, model))
        warn_once_each(held, "y's column")
        task = partial(_at_each_point, self.projection, tasks)
        return rows.transform(task, (self.n_points, *shape))
