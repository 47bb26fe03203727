"""How a user describes a curve."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fqrc._checks import check_flag, check_integer, show
from fqrc._design.basis import check_size
from fqrc._design.curve_term import CurveTerm, Open
from fqrc._design.periodic import period_of
from fqrc._design.surface import SUFFIXES, SurfaceTerm
from fqrc._design.term import Context, Description, Term
from fqrc._inputs.grids import Positions, check_grid
from fqrc._inputs.libraries import name_of
from fqrc._limits import MAX_DEGREE
from fqrc._types import Array


def _is_auto(option: Any) -> bool:
    return isinstance(option, str) and option == "auto"


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Description):
    """Columns that hold one curve, as an item of ``terms``.

    An option left at None takes the estimator's value.

    Parameters
    ----------
    columns : str, slice, or sequence of int or str
        The curve's columns, in the order of its grid. Integers are positions. A slice
        of names includes both ends. One name stands for a column of fixed-size lists,
        or for all the columns under that name in a MultiIndex.
    name : str, optional
        The key in ``slopes_``. By default the one name in ``columns``, or else ``"curve0"``,
        ``"curve1"`` and so on.
    grid : array, optional
        The position of each column.
    n_interior_knots, degree, penalty_order, n_fourier, period : optional
        As for the estimator.
    smoothing : float, optional
        A fixed λ for this curve.
    by : int or str, optional
        Another column. If it holds text, categories or booleans, each level gets its own
        slope and λ, named as in ``"load[weekend]"``. If it holds numbers, the term is that
        number times the integral. The column gets no effect of its own.
    sort : bool, default=False
        Sort each row's values first, onto an even grid over [0, 1]. The slope then weighs
        the curve's distribution, from its least value to its peak. ``grid`` and ``period``
        serve only to fill gaps beforehand.
    nonlinear : bool, default=False
        The term is ∫F(x(t), t) dt, for a smooth surface F in ``effects_``, and has no slope. It
        has three λ: the slope's, and those named ``"<name>:bend"`` and ``"<name>:bend:t"``. One
        number given as ``smoothing`` is all three.
    discrete : bool, default=False
        The term is the plain sum Σⱼ xⱼ β(tⱼ) in place of the integral, so β(tⱼ) is column j's own
        coefficient. It is for lags, and for totals by the hour. A nonlinear curve is then
        Σⱼ F(xⱼ, tⱼ). The estimator's ``discrete=True`` makes every curve so.
    adaptive : bool, default=False
        Let the penalty's strength vary from place to place, as the data asks: along t for a slope,
        and also along x for a nonlinear curve. It is for narrow peaks, and for effects of rare
        extremes. λ scales the whole penalty. Unless the knots are given, it may take more of them.

    Examples
    --------
    >>> Curve(slice(0, 24), name="temperature", grid=range(24)).name
    'temperature'
    """

    columns: Any
    name: str | None = None
    grid: ArrayLike | None = None
    _: KW_ONLY
    n_interior_knots: int | str | None = None
    degree: int | None = None
    penalty_order: int | str | None = None
    smoothing: float | None = None
    n_fourier: int | None = None
    period: Any = None
    by: Any = None
    sort: bool = False
    nonlinear: bool = False
    discrete: bool = False
    adaptive: bool = False

    def _terms(self, context: Context) -> list[Term]:
        unset = {k: value for k, value in context.defaults.items() if getattr(self, k) is None}
        curve = replace(self, **unset)
        columns = context.locator.find(self.columns)
        number = sum(isinstance(term, CurveTerm) for term in context.terms)
        default = self.columns if isinstance(self.columns, str) else f"curve{number}"
        name = context.name(self.name, default)
        if len(columns) < 2:
            # A column of another type has a better message.
            context.locator.table.pieces(columns, 0, 0)
            raise ValueError(
                f"A curve needs at least 2 columns, but {name!r} has 1 feature(s). "
                "Give a range as Curve(slice(first, last)), and single columns as Scalars(...)."
            )
        grid, unit = curve._grid(context, name, columns)
        context.locator.check_order(name, columns)
        degree = check_integer("degree", curve.degree, 0, MAX_DEGREE)
        knots = curve.n_interior_knots
        order = curve.penalty_order
        free_knots = _is_auto(knots)
        free_order = _is_auto(order)
        if free_order:
            order = min(2, degree)
        if knots is None or free_knots:
            # The number of rows will set them.
            knots = 0
        term = CurveTerm(
            name=name,
            columns=columns,
            smoothing=context.smoothing.of(name, self.smoothing),
            grid=grid,
            unit=unit,
            axis=name_of(curve.grid) or context.locator.table.axis,
            period=period_of(
                "period" if name == "curve" else f"{name}'s period", curve.period, grid, unit
            ),
            sort=check_flag("sort", self.sort),
            discrete=check_flag("discrete", self.discrete) or context.defaults["discrete"],
            adaptive=check_flag("adaptive", self.adaptive),
            n_interior_knots=check_integer('n_interior_knots, unless "auto",', knots, 0),
            degree=degree,
            penalty_order=check_integer(
                'penalty_order, "auto" or at most the degree,', order, 0, degree
            ),
            n_fourier=curve.n_fourier,
            open=Open(curve.n_interior_knots is None or free_knots, free_knots, free_order),
        )
        check_size(len(columns), term.size)
        if term.discrete and term.n_fourier is not None:
            raise ValueError(
                f"{name!r} has discrete=True and n_fourier={show(term.n_fourier)}, but a plain sum "
                "takes each column as it is. Smooth the curves beforehand, or drop one option."
            )
        if term.adaptive and not np.any(term.smoothing):
            raise ValueError(
                f"{name!r} has an adaptive penalty, but smoothing=0 leaves no penalty to adapt. "
                'Pass smoothing="auto" or a positive λ, or use a Curve that is not adaptive.'
            )
        if free_order and not np.isnan(term.smoothing).all():
            raise ValueError(
                f'{name!r} has penalty_order="auto" and smoothing={show(term.smoothing)}, but a λ '
                "has no meaning without its order. Fix both, or neither."
            )
        if check_flag("nonlinear", self.nonlinear):
            term = self._bent(term, context)
        return [term.multiplied(self.by, context, self.smoothing)]

    def _bent(self, term: CurveTerm, context: Context) -> SurfaceTerm:
        if term.n_fourier is not None:
            raise ValueError(
                f"{term.name!r} has nonlinear=True and n_fourier={show(term.n_fourier)}, but only "
                "a slope can see presmoothed curves. Smooth them beforehand, or drop one option."
            )
        given = (context.smoothing.of(term.name + suffix, self.smoothing) for suffix in SUFFIXES)
        settled = {field.name: getattr(term, field.name) for field in fields(term)}
        return SurfaceTerm(bend_smoothing=tuple(given), **settled)

    def _grid(self, context: Context, name: str, columns: Array) -> Positions:
        argument = "grid" if name == "curve" else f"{name}'s grid"
        of_table = context.locator.table.grid
        if self.grid is not None:
            return check_grid(self.grid, len(columns), argument)
        if of_table is None:
            return Positions(np.linspace(0, 1, len(columns)), None)
        grid = check_grid(of_table.values[columns], len(columns), argument)
        return grid._replace(unit=of_table.unit)
