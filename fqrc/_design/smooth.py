"""A penalised cubic spline of one covariate."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import timedelta
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.interpolate import BSpline, PPoly

from fqrc._checks import check_finite, check_flag, check_integer, show
from fqrc._design import knots
from fqrc._design.basis import SplineBasis, check_size
from fqrc._design.by import ByTerm
from fqrc._design.periodic import check_period, fold
from fqrc._design.slopes import smooth_class
from fqrc._design.term import (
    LINE_POINTS,
    LINE_POINTS_PER_COEFFICIENT,
    Context,
    Description,
    Picture,
    Question,
    Term,
)
from fqrc._inputs import clocks
from fqrc._inputs.grids import check_grid, in_unit
from fqrc._inputs.offsets import Offsets, check_offsets
from fqrc._inputs.times import UNITS
from fqrc._kernels.tally import moments
from fqrc._rows.block import Block
from fqrc._rows.reading import Maker, Span
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array

# Enough for three or four turns of a curve; λ sees to the rest.
DEFAULT_KNOTS = 12
# A periodic cubic spline on fewer pieces than three would overlap itself.
MIN_PERIODIC_KNOTS = 2
# Places in a period that agree to so many decimals differ only by rounding.
PHASE_DECIMALS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Smooth(Description):
    """A column whose effect is any smooth function, as an item of ``terms``.

    The function is a cubic spline with knots at the column's quantiles. It has mean 0 over
    the fitted rows, and goes on as a straight line beyond their range.

    Parameters
    ----------
    column : int or str
        An integer is a position. It holds numbers, dates or durations; times count in seconds.
    name : str, optional
        The key in ``effects_``. By default the column's name.
    n_interior_knots : int, optional
        By default 12, or fewer if the column has few distinct values.
    period : float or duration, optional
        The function and its derivatives repeat after this length, which for times is a duration.
        The knots are then even. If it is a whole number of days, or divides a day, datetimes
        with a zone follow their local clock through daylight saving.
    smoothing : float, optional
        A fixed λ. By default the estimator's.
    by : int or str, optional
        Another column. If it holds labels, each level gets its own function, with mean 0 over its
        rows, named as in ``"age[male]"``; add a ``Factor`` for the levels' means. If it holds
        numbers, the term is that number times the function, which then has mean 0 only if the
        column is also among the ``Scalars``, or a ``Factor``.

    Examples
    --------
    >>> from fqrc import FunctionalQuantileRegressor
    >>> x = np.linspace(-1, 1, 400)
    >>> y = x**2 + 0.05 * np.random.default_rng(0).normal(size=400)
    >>> model = FunctionalQuantileRegressor(terms=[Smooth(0, "x")]).fit(x[:, None], y)
    >>> (model.effects_["x"]([0.0, 0.7]) + model.intercept_).round(1) + 0
    array([0. , 0.5])
    """

    column: Any
    name: str | None = None
    _: KW_ONLY
    n_interior_knots: int | None = None
    period: Any = None
    smoothing: float | None = None
    by: Any = None

    def _terms(self, context: Context) -> list[Term]:
        columns = context.locator.single("Smooth", self.column)
        name = context.name(self.name, context.locator.name(columns[0]))
        of_times = context.locator.table.holds_labels(int(columns[0]), numerals=False)
        unit = "any" if of_times else None
        period = None if self.period is None else _period(name, self.period, unit)
        count = self.n_interior_knots
        if count is not None:
            least = MIN_PERIODIC_KNOTS if period else 0
            count = check_integer(f"{name}'s n_interior_knots", count, least)
            check_size(0, count)
        smoothing = context.smoothing.of(name, self.smoothing)
        term = SmoothTerm(
            name=name, columns=columns, smoothing=smoothing, period=period, wanted=count, unit=unit
        ).multiplied(self.by, context, self.smoothing)
        if of_times:
            term = replace(term, clock=_clock(period, frozenset()))
        return [replace(term, centred=term.by != "number")]


def _period(name: str, given: Any, unit: str | None) -> float:
    """On a column of times, a bare 7 or 365.25 would be seconds, and is never meant so."""
    lasts = isinstance(given, timedelta) or (
        isinstance(given, np.timedelta64) and np.datetime_data(given.dtype)[0] not in "MY"
    )
    if unit and not lasts:
        raise ValueError(
            f"{name}'s period must be a duration, as its column does not hold numbers; got "
            f"{show(given)}. For a year of dates, pass datetime.timedelta(days=365.25); "
            "convert other columns to numbers."
        )
    return check_period(f"{name}'s period", given, unit)


def _none() -> Array:
    return np.zeros(0)


def _clock(period: float | None, found: frozenset[str]) -> str:
    """The one to read datetimes on, given the clocks that they are written in.

    Days and weeks follow the local clock. Any other period, as of a tide, runs on evenly through
    daylight saving, and so does a trend.
    """
    common = clocks.common_clock(found)
    if common == clocks.NO_ZONE:
        return common
    if period and (period % clocks.DAY == 0 or clocks.DAY % period == 0):
        return common
    return clocks.UTC


class _Survey(NamedTuple):
    """What a block shows of the column."""

    sketch: knots.Sketch
    unit: str | None = None
    clocks: frozenset[str] = frozenset()
    offsets: Offsets = frozenset()


def _survey(level: int | None, of_times: bool, residue: float, block: Block, place: int) -> _Survey:
    sketch = knots.sketch(block, place, level, residue)
    if not of_times:
        return _Survey(sketch)
    unit, found = block.kind_of_times(place)
    if not found - {clocks.NO_ZONE}:
        return _Survey(sketch, unit, found)
    return _Survey(sketch, unit, found, block.offsets_of_times(place))


def _count_places(found: knots.Sketch, period: float | None) -> int:
    """The distinct values, or their distinct places in the period."""
    if not period:
        return len(found.values)
    phases = np.round((found.values - found.low) / period % 1, PHASE_DECIMALS)
    return len(np.unique(phases % 1))


def _moments(
    lefts: Array, period: float | None, level: int | None, block: Block, place: int
) -> Array:
    values, weights = knots.counted_values(block, place, level)
    if period:
        values = lefts[0] + (values - lefts[0]) % period
    return moments(values, weights, lefts)


@dataclass(frozen=True, kw_only=True, eq=False)
class SmoothTerm(ByTerm):
    """The features are B-splines on the ``breaks``, and ``means`` are theirs over the rows.

    The splines add up to 1, so if they are ``centred`` one is redundant, and has no coefficient.
    A column of times has a ``unit``, which is "any" until the rows have been asked.
    Datetimes are counted on the ``clock``. An older model has none, and counts them in UTC.
    ``offsets`` are a sample of the fitted stamps', by which to notice another zone's.
    """

    kind = "smooth"
    attribute = "effects_"

    period: float | None
    wanted: int | None = None
    unit: str | None = None
    clock: str | None = None
    offsets: Offsets = frozenset()
    centred: bool = True
    breaks: Array = field(default_factory=_none)
    means: Array = field(default_factory=_none)
    # Needed only until the knots are placed: the size up to which a value stands for 0.
    residue: float = 0.0

    def question(self) -> Question | None:
        level = self.place if self.levels else None
        if len(self.means) or super().question():
            return super().question()
        if not len(self.breaks):
            return partial(_survey, level, bool(self.unit), self.residue)
        return partial(_moments, self._pieces.x[:-1], self.period, level)

    def answered(self, answers: list[Any]) -> list[Term]:
        if super().question():
            return super().answered(answers)
        if len(self.breaks):
            sums = np.sum(answers, axis=0)
            total_weight = sums[:, 3].sum()
            means = np.einsum("pk,kpj->j", sums, self._pieces.c) / total_weight
            return [replace(self, means=means)]
        found = knots.merge([answer.sketch for answer in answers])
        if not (self.residue or self.period):
            residue = knots.largest_residue(np.append(found.values, [found.low, found.high]))
            if residue:
                # Residues may have crowded the other values out of the sketch, so it is made again.
                return [replace(self, residue=residue)]
        n_values = _count_places(found, self.period)
        if n_values < 2:
            value = f"only the value {found.low:g}" if n_values else "no value"
            if self.period and found.low < found.high:
                value = "only one place in its period"
            raise ValueError(
                f"{self.name!r} has {value} in the fitted rows, so a Smooth of it is constant. "
                + ("Merge that level with another." if self.levels else "Leave the term out.")
            )
        if n_values == 2:
            remedy = "Use Factor or Scalars."
            if self.unit:
                # Scalars takes only numbers.
                remedy = "Use Factor."
            raise ValueError(
                f"{self.name!r} has only two values in the fitted rows, so it has no shape for a "
                f"Smooth to find. {remedy}"
            )
        count = min(DEFAULT_KNOTS, n_values - 2) if self.wanted is None else self.wanted
        if self.period:
            breaks = found.low + np.linspace(0, self.period, max(count, MIN_PERIODIC_KNOTS) + 2)
        else:
            breaks = knots.quantile_breaks(found, count)
        unit = next((answer.unit for answer in answers if answer.unit), None)
        if self.unit and not unit:
            raise ValueError(
                f"{self.name!r} holds categories, but a Smooth needs numbers, dates or durations. "
                "Convert the column, or use Factor."
            )
        clock = None
        if unit == "datetime":
            clock = _clock(self.period, frozenset().union(*(answer.clocks for answer in answers)))
        offsets = frozenset().union(*(answer.offsets for answer in answers))
        return [replace(self, breaks=breaks, unit=unit, clock=clock, offsets=offsets)]

    def spans(self) -> list[Span]:
        return [Span(times=self.unit, clock=self.clock, offsets=self.offsets), *self.by_spans()]

    @cached_property
    def _splines(self) -> BSpline:
        return BSpline(np.pad(self.breaks, 3, "edge"), np.eye(self.n_made), 3)

    @cached_property
    def _pieces(self) -> PPoly:
        """The B-splines as polynomials. With no period, a straight piece goes on from each end."""
        at = self.breaks[:-1] if self.period else np.append(self.breaks[0], self.breaks)
        powers = np.array([self._splines(at, k) / math.factorial(k) for k in (3, 2, 1, 0)])
        if self.period:
            return PPoly(powers, self.breaks, "periodic")
        width = self.breaks[1] - self.breaks[0]
        powers[:2, [0, -1]] = 0
        powers[3, 0] -= width * powers[2, 0]
        ends = self.breaks[0] - width, 2 * self.breaks[-1] - self.breaks[-2]
        return PPoly(powers, np.concatenate([ends[:1], self.breaks, ends[1:]]))

    @property
    def n_made(self) -> int:
        if not len(self.breaks):
            return 0
        return len(self.breaks) + 2

    def makers(self, first: int, made: int) -> list[Maker]:
        if not len(self.means):
            return []
        lefts = self._pieces.x[:-1]
        powers = self._pieces.c
        starts = (np.arange(len(lefts)) - (not self.period)).clip(0, self.n_made - 4)
        four = [powers[:, k, start : start + 4].ravel() for k, start in enumerate(starts)]
        table = np.append(self.period or 0, np.column_stack([lefts, starts, four]))
        multiplied = self.by_makers(first, [range(made, made + self.n_made)])
        return [Maker("spline", first, made, self.n_made, table), *multiplied]

    @cached_property
    def _uncentred(self) -> Array:
        """From the coefficients to the B-splines', leaving out the spline with most rows."""
        whole = fold(SplineBasis(len(self.breaks) - 2)) if self.period else np.eye(self.n_made)
        left_out = []
        if self.centred:
            left_out.append(np.argmax((self.means @ whole).round(9)))
        return np.delete(whole, left_out, axis=1)

    @cached_property
    def _centred(self) -> Array:
        return self._uncentred - self.centred * self.means @ self._uncentred

    @property
    def size(self) -> int:
        return len(self.breaks) + (-1 if self.period else 2) - self.centred

    def block(self) -> Array:
        return np.vstack([np.zeros((len(self.columns), self.size)), self._centred])

    @property
    def penalised(self) -> bool:
        return True

    def penalty(self) -> Penalty:
        return self._penalty

    @cached_property
    def _penalty(self) -> Penalty:
        """∫ f″². f″ is straight between breaks, so its values there give a root of the penalty."""
        mass = np.zeros((len(self.breaks),) * 2)
        for k, width in enumerate(np.diff(self.breaks)):
            mass[k : k + 2, k : k + 2] += width / 6 * np.array([[2, 1], [1, 2]])
        root = np.linalg.cholesky(mass).T @ self._splines(self.breaks, 2) @ self._uncentred
        free = np.ones((self.size, 0 if self.centred else 1))
        if self.period:
            root = np.linalg.qr(root, mode="r")[: self.size - free.shape[1]]
        else:
            # A B-spline's coefficient in a straight line is the mean of its inner knots.
            line = np.convolve(self._splines.t[1:-1] - self.breaks[0], np.ones(3), "valid")
            kept = self._uncentred.any(axis=1)
            free = np.column_stack(
                [free, line[kept] - line[~kept if self.centred else kept].mean()]
            )
        free /= np.linalg.norm(free, axis=0)
        square = np.vstack([root, free.T])
        lengths = np.abs(square).max(axis=1)
        inverse = np.linalg.inv(square / lengths[:, None]) / lengths
        return Penalty(root, inverse[:, : len(root)], free)

    def why_undetermined(self, like_intercept: bool) -> str | None:
        if np.all(self.smoothing):
            return None
        return f"{self.name!r} has too few distinct values for its knots: use smoothing > 0"

    def contrasts(self, name: str, values: Any) -> Array:
        points = in_unit(name, values, self.unit, self.clock)
        check_finite(name, np.atleast_1d(points))
        return self._pieces(points) @ self._centred

    def effect(self, coef: Array) -> PPoly:
        pieces = self._pieces
        powers = pieces.c @ self._centred @ coef
        effect = smooth_class(self.unit)(powers, pieces.x, pieces.extrapolate)
        if self.clock:
            return effect.on_clock(self.clock)
        return effect

    def picture(self) -> Picture:
        steps = np.linspace(
            0, len(self.breaks) - 1, max(LINE_POINTS, LINE_POINTS_PER_COEFFICIENT * self.size)
        )
        values = np.interp(steps, np.arange(len(self.breaks)), self.breaks)
        upright = "effect of one unit" if self.by == "number" else "effect"
        return Picture(values, self.family, upright, self.unit, periodic=bool(self.period))

    def details(self) -> str:
        count = len(self.breaks) - 2
        knots = "1 knot" if count == 1 else f"{count} knots"
        if self.by == "number":
            return f"times a number, {knots}"
        return knots

    def document(self) -> dict[str, Any]:
        document = {key: getattr(self, key) for key in _SAVED} | super().document()
        if self.offsets:
            document["offsets"] = np.array(sorted(self.offsets))
        return document

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        breaks = check_grid(saved["breaks"]).values
        period = saved["period"]
        check_size(0, len(breaks))
        if saved["means"].shape != (len(breaks) + 2,) or breaks[0] > breaks[1]:
            raise ValueError("a smooth's knots do not match its means")
        period = None if period is None else check_period("period", period)
        fields: dict[str, Any] = {key: saved[key] for key in _SAVED}
        fields |= {"breaks": breaks, "period": period}
        check_flag("centred", fields["centred"])
        if fields["clock"] is not None:
            clocks.check_clock(fields["clock"])
        if "offsets" in saved:
            fields["offsets"] = check_offsets(saved["offsets"])
        if fields["unit"] not in UNITS.values() or len(common["columns"]) != 1 + bool(saved["by"]):
            raise ValueError("a smooth's columns cannot be right")
        return cls(**common, **fields, **cls.by_fields(saved))


_SAVED = ("breaks", "means", "period", "unit", "clock", "centred")
