"""A fitted model: what both estimators keep, and what only one response a row adds."""

from dataclasses import dataclass
from functools import cached_property

from fqrc._design.assembly import Design
from fqrc._model.fits import Fits
from fqrc._model.point import PointModel
from fqrc._model.response import Response
from fqrc._statistics.batch import Trace
from fqrc._statistics.inference import TermStatistics
from fqrc._types import Array


@dataclass(frozen=True, kw_only=True)
class Model:
    """``n_rows`` counts the usable rows. ``offsets``, by point and quantile, come of calibration.

    ``neighbours`` is the correlation of consecutive residuals, if it is plain and undeclared. A
    ``heap`` is an end of y at which many rows lie though it is no bound, and their share.
    ``prefers_sum`` names the curves that the data would rather have as plain sums.
    """

    design: Design
    fits: Fits
    response: Response
    method: str
    rule: str
    n_rows: int
    n_dropped: int
    neighbours: float | None
    heap: tuple[float, float] | None
    offsets: Array | None = None
    prefers_sum: tuple[str, ...] = ()

    @property
    def quantiles(self) -> Array:
        return self.fits.quantiles

    @property
    def n_points(self) -> int:
        return len(self.fits.coefs)

    @property
    def solved_coefs(self) -> Array:
        """As the solver gave them, by point and quantile."""
        return self.fits.coefs

    @cached_property
    def point_design(self) -> Design:
        """The design to which each point's coefficients belong."""
        return self.design

    @cached_property
    def points(self) -> list[PointModel]:
        points = []
        for point in range(self.n_points):
            offsets = None if self.offsets is None else self.offsets[point]
            points.append(
                PointModel(self.point_design, self.fits.at(point), self.response, offsets)
            )
        return points


@dataclass(frozen=True, kw_only=True)
class ScalarModel(Model):
    """Of one response a row, which is one point. ``indices`` and ``weights`` are a subsample's.

    ``terms`` and ``traces`` have an entry for each quantile. ``equal_effects`` holds the p-values
    of that test.
    """

    indices: Array | None
    weights: Array | None
    terms: list[TermStatistics]
    traces: list[dict[int, Trace]]
    equal_effects: Array | None

    @property
    def point(self) -> PointModel:
        return self.points[0]
