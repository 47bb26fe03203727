"""A curve in a model, which it enters through its integral, or its sum, against a slope."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from fqrc._checks import check_flag, check_integer
from fqrc._design.basis import SplineBasis, integrals
from fqrc._design.by import ByTerm
from fqrc._design.local_scales import Pieces, check_scales, roots_by_piece, with_scales
from fqrc._design.periodic import check_period, fold, folded_penalty
from fqrc._design.slopes import slope_class
from fqrc._design.term import (
    LINE_POINTS,
    LINE_POINTS_PER_COEFFICIENT,
    Penalised,
    Picture,
    Term,
    TimeUnit,
)
from fqrc._inputs.grids import check_grid, in_unit
from fqrc._inputs.libraries import as_name
from fqrc._rows.reading import Maker, Span
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array

# With this many knots λ, not the basis, limits the fit of all but the sharpest slopes.
MIN_DEFAULT_KNOTS = 18
# The finer basis that "auto" may choose. Past it spectra gained little, and solves cost the cube.
FINE_KNOTS = 96
# A gap between lags that is over this share of their range takes most of the even knots.
WIDE_GAP = 0.5
TIME_UNITS = (TimeUnit("day", 86400), TimeUnit("hour", 3600), TimeUnit("minute", 60))
# On a grid of times, a slope is shown by the longest unit of which the grid spans so many.
LEAST_UNITS = 3


class Open(NamedTuple):
    """Whether the knots follow from the number of rows, and what the data is to choose."""

    default_knots: bool = False
    knots: bool = False
    order: bool = False


_SETTLED = Open()


@dataclass(frozen=True, kw_only=True, eq=False)
class CurveTerm(ByTerm):
    kind = "curve"
    attribute = "slopes_"

    grid: Array
    unit: str | None
    period: float | None
    sort: bool
    n_interior_knots: int
    degree: int
    penalty_order: int
    n_fourier: int | None
    axis: str | None = None
    discrete: bool = False
    adaptive: bool = False
    # An array for each of its penalties, if the data asked for them.
    local_scales: tuple[Array, ...] | None = None
    # Needed only until the fit is made.
    open: Open = _SETTLED

    def _with_knots(self, count: int) -> Self:
        """But no more basis functions than points."""
        n_points = len(self.grid)
        if self.discrete:
            # The knots are even, so lags such as 1, 2, 3 and 24 need as many as 1 to 24 would.
            least_step = np.abs(np.diff(self._points)).min()
            n_points = max(n_points, math.floor(np.ptp(self._points) / least_step) + 1)
        most = n_points - (1 if self._wraps else self.degree + 1)
        return replace(self, n_interior_knots=max(0, min(count, most)))

    def for_rows(self, n_rows: int) -> Self:
        if not self.open.default_knots:
            return self
        return self._with_knots(max(math.ceil(n_rows**0.25), MIN_DEFAULT_KNOTS))

    def _finer(self) -> Self:
        return self._with_knots(max(FINE_KNOTS, 2 * self.n_interior_knots))

    def alternatives(self) -> list[Term]:
        sizes = [self]
        finer = self._finer()
        if self.open.knots and finer.slope_size > self.slope_size:
            sizes.append(finer)
        orders = range(self.penalty_order, -1, -1) if self.open.order else [self.penalty_order]
        return [replace(sized, penalty_order=order) for sized in sizes for order in orders]

    @property
    def is_adaptive(self) -> bool:
        return self.adaptive

    def adaptive_forms(self) -> list[Term]:
        """A narrow peak needs knots as well as a weak penalty."""
        if self.open.default_knots and self.n_interior_knots < FINE_KNOTS:
            finer = self._finer()
            if finer.slope_size > self.slope_size:
                return [self, finer]
        return [self]

    def pieces(self) -> list[Pieces]:
        return [Pieces(self._fold(roots_by_piece(self.basis, self.penalty_order)), self._wraps)]

    def with_local_scales(self, scales: tuple[Array, ...]) -> Self:
        return replace(self, local_scales=scales)

    @property
    def _wraps(self) -> bool:
        return self.period is not None and not self.sort

    @cached_property
    def _points(self) -> Array:
        """Where the features lie along the slope."""
        return np.linspace(0, 1, len(self.grid)) if self.sort else self.grid

    @cached_property
    def basis(self) -> SplineBasis:
        start = self._points.min()
        end = start + self.period if self._wraps and self.period else self._points.max()
        return SplineBasis(self.n_interior_knots, self.degree, (start, end))

    @cached_property
    def _folding(self) -> Array:
        return fold(self.basis)

    def _fold(self, columns: Array) -> Array:
        """From a last axis for the basis to one for the coefficients."""
        return columns @ self._folding if self._wraps else columns

    @property
    def slope_size(self) -> int:
        return self.n_interior_knots + (1 if self._wraps else self.degree + 1)

    @property
    def size(self) -> int:
        return self.slope_size

    def spans(self) -> list[Span]:
        return [Span(self.grid, self.period), *self.by_spans()]

    def makers(self, first: int, made: int) -> list[Maker]:
        count = len(self.grid)
        makers = []
        if self.sort:
            makers.append(Maker("sort", first, first, count))
        return makers + self.by_makers(first, [range(first, first + count)])

    def _column_weights(self, basis: SplineBasis) -> Array:
        """A row for each column: what it adds to the integral, or sum, against each B-spline."""
        if self.discrete:
            return basis(self._points)
        return integrals(basis, self._points, self.n_fourier, self._wraps)

    def far_columns(self) -> Array:
        """Those of a sum that lie beyond a gap so wide that the others have too few knots."""
        none = self.columns[:0]
        if not self.discrete:
            return none
        gaps = np.abs(np.diff(self._points))
        if gaps.max() <= WIDE_GAP * gaps.sum():
            return none
        if np.linalg.matrix_rank(self._fold(self.basis(self._points))) == len(self.grid):
            return none
        sides = np.split(self.columns[: len(self.grid)], [gaps.argmax() + 1])
        return min(sides, key=len)

    def block(self) -> Array:
        matrix = self._fold(self._column_weights(self.basis))
        return np.pad(matrix, ((0, 1), (0, 0))) if self.by else matrix

    @property
    def penalised(self) -> bool:
        return True

    def penalty(self) -> Penalty:
        return self._penalty

    @cached_property
    def _penalty(self) -> Penalty:
        if self._wraps:
            return folded_penalty(self.basis, self._folding, self.penalty_order)
        return Penalty(*self.basis._penalty_factors(self.penalty_order))

    def _even_penalties(self) -> list[Penalised]:
        return super().penalties()

    def penalties(self) -> list[Penalised]:
        runs = self._even_penalties()
        if self.local_scales is None:
            return runs
        return [
            run._replace(penalty=with_scales(run.penalty, pieces, scales), even=run.penalty)
            for run, pieces, scales in zip(runs, self.pieces(), self.local_scales, strict=True)
        ]

    def norm(self) -> Array:
        """A root of ∫BB', so that the norm is that of the slope's error."""
        return replace(self, penalty_order=0).penalty().root

    @property
    def is_papers(self) -> bool:
        return self.by is None

    def why_undetermined(self, like_intercept: bool) -> str:
        if like_intercept:
            total = "sum" if self.discrete else "integral"
            return (
                f"The curves all have the same {total}, as after scaling to unit area, so the "
                "level of β cannot be told from the intercept: pass fit_intercept=False"
            )
        return (
            "β is not determined where, or in ways that, the curves do not vary: use "
            "smoothing > 0 and, if that is not enough, penalty_order=0"
        )

    @property
    def own_grid(self) -> tuple[Array, Array]:
        return self.columns[: len(self.grid)], self.grid

    @property
    def _unit(self) -> str | None:
        return None if self.sort else self.unit

    @property
    def may_be_sum(self) -> bool:
        """A periodic curve has no ends, and a kind that extends this one has other features."""
        is_integral = not self.discrete and self.n_fourier is None
        return is_integral and not self._wraps and self.kind == CurveTerm.kind

    def as_sum(self) -> Self:
        return replace(self, discrete=True)

    @property
    def drawn_per(self) -> TimeUnit | None:
        if self._unit is None or self.discrete:
            return None
        start, end = self.basis.domain
        for unit in TIME_UNITS:
            if end - start >= LEAST_UNITS * unit.seconds:
                return unit
        return None

    def positions(self, name: str, values: Any) -> Array:
        """As numbers in the basis's domain, if the curve wraps."""
        t = in_unit(name, values, self._unit)
        start, end = self.basis.domain
        if self._wraps:
            t = np.where(np.isfinite(t), start + (np.nan_to_num(t) - start) % (end - start), t)
        return t

    def contrasts(self, name: str, values: Any) -> Array:
        return self._fold(self.basis(self.positions(name, values)))

    def effect(self, coef: Array) -> Any:
        beyond: str | bool
        if self._wraps:
            coef = self._folding @ coef
            beyond = "periodic"
        else:
            coef = coef.copy()
            beyond = False
        return slope_class(self._unit).construct_fast(self.basis.knots, coef, self.degree, beyond)

    def picture(self) -> Picture:
        start, end = self.basis.domain
        if self._points[0] > self._points[-1]:
            end, start = self.basis.domain
        across = "t, from the least value to the peak" if self.sort else self.axis or "t"
        t = np.linspace(start, end, max(LINE_POINTS, LINE_POINTS_PER_COEFFICIENT * self.size))
        per = self.drawn_per
        if per is None:
            return Picture(t, across, "β(t)", self._unit)
        contrasts = per.seconds * self._fold(self.basis(t))
        return Picture(t, across, f"β(t) per {per.name}", self._unit, contrasts)

    def details(self) -> str:
        forms = {
            "discrete": self.discrete,
            "adaptive": self.local_scales is not None,
            "even penalty (chosen)": self.adaptive and self.local_scales is None,
            "periodic": self._wraps,
            "sorted": self.sort,
            "times a number": self.by == "number",
        }
        words = [word for word, holds in forms.items() if holds]
        knots = f"{self.n_interior_knots} knot{'s' * (self.n_interior_knots != 1)}"
        return ", ".join([*words, knots, f"order {self.penalty_order}"])

    def document(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _SAVED} | super().document()

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        fields = {key: saved[key] for key in _SAVED} | cls.by_fields(saved)
        n_points = len(common["columns"]) - bool(fields["by"])
        fields["grid"] = check_grid(fields["grid"], n_points).values
        if fields["period"] is not None:
            fields["period"] = check_period("period", fields["period"])
        fields["axis"] = as_name(fields["axis"])
        fields["discrete"] = check_flag("discrete", fields["discrete"])
        check_integer("penalty_order", fields["penalty_order"], 0, fields["degree"])
        fields["adaptive"] = check_flag("adaptive", fields["adaptive"])
        scales = fields.pop("local_scales")
        term = cls(**common, **fields)
        if scales is None:
            return term
        return term.with_local_scales(check_scales(scales, term.pieces()))


_SAVED = (
    "grid",
    "unit",
    "period",
    "sort",
    "n_interior_knots",
    "degree",
    "penalty_order",
    "n_fourier",
    "axis",
    "discrete",
    "adaptive",
    "local_scales",
)
