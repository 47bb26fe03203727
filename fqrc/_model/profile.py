"""A model of a response curve: the fits of all its points and quantiles, stacked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fqrc._cached import cached_property
from fqrc._checks import check_finite
from fqrc._design.assembly import Design
from fqrc._design.pointwise import PointDesign, projection_of
from fqrc._inputs.grids import SAME_SHARE, in_unit
from fqrc._model.columns import Columns
from fqrc._model.model import Model, QuantileFit
from fqrc._model.prediction import PerRow
from fqrc._model.response import Response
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


class Grid(NamedTuple):
    """The response's positions s, which rise or fall, and what the data calls them."""

    values: Array
    unit: str | None
    period: float | None
    name: str | None

    @property
    def domain(self) -> tuple[float, float]:
        start = float(self.values.min())
        return start, start + self.period if self.period else float(self.values.max())

    def positions(self, s: Any) -> Array:
        """Within the domain, and NaN beyond it."""
        values, (start, end) = in_unit("s", s, self.unit), self.domain
        check_finite("s", np.atleast_1d(values))
        slack = SAME_SHARE * (end - start)
        inside = (start - slack <= values) & (values <= end + slack)
        beyond = start + (values - start) % self.period if self.period else np.nan
        return np.where(inside, np.clip(values, start, end), beyond)

    @property
    def knots(self) -> tuple[Array, Array]:
        """The positions in order, and their points. A periodic grid ends with its first again."""
        order, (start, end) = np.argsort(self.values), self.domain
        if self.values.max() >= end - SAME_SHARE * (end - start):
            return self.values[order], order
        return np.append(self.values[order], end), np.append(order, order[0])

    def interpolator(self, values: Array) -> Callable[[float], Array]:
        """Of an array with a first axis for the points."""
        knots, points = self.knots
        if len(knots) == 1:
            return lambda _: values[0]
        ends = "periodic" if len(knots) > len(values) else "natural"
        return CubicSpline(knots, values[points], bc_type=ends)

    def beside(self, position: float) -> Array:
        """The point at this position, or the two on its sides."""
        (knots, points), slack = self.knots, SAME_SHARE * np.ptp(self.values)
        first = np.searchsorted(knots, position + slack, side="right") - 1
        return points[first : np.searchsorted(knots, position - slack) + 1]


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
