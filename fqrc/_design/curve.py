"""A curve, which enters the model through its integral against a slope."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fqrc._checks import check_integer, show
from fqrc._design.basis import SplineBasis
from fqrc._design.slopes import slope_class
from fqrc._design.term import Context, Description, Picture, Term
from fqrc._limits import MAX_DEGREE
from fqrc._rows.block import Span
from fqrc._rows.grids import Positions, check_grid, in_unit
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array

# With this many knots λ, not the basis, limits the fit of all but the sharpest slopes.
MIN_DEFAULT_KNOTS = 18


@dataclass(frozen=True, eq=False)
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
        The key in ``slopes_``. By default ``"curve0"``, ``"curve1"`` and so on.
    grid : array, optional
        The position of each column.
    n_interior_knots, degree, penalty_order, n_fourier : int, optional
        As for the estimator.
    smoothing : float, optional
        A fixed λ for this curve.

    Examples
    --------
    >>> Curve(slice(0, 24), name="temperature", grid=range(24)).name
    'temperature'
    """

    columns: Any
    name: str | None = None
    grid: ArrayLike | None = None
    _: KW_ONLY
    n_interior_knots: int | None = None
    degree: int | None = None
    penalty_order: int | None = None
    smoothing: float | None = None
    n_fourier: int | None = None

    def _terms(self, context: Context) -> list[Term]:
        unset = {k: value for k, value in context.defaults.items() if getattr(self, k) is None}
        curve, columns = replace(self, **unset), context.locator.find(self.columns)
        name = self._name(context)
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
        order = check_integer("penalty_order, at most the degree,", curve.penalty_order, 0, degree)
        knots = curve.n_interior_knots
        term = CurveTerm(
            name=name,
            columns=columns,
            smoothing=context.smoothing.of(name, self.smoothing),
            grid=grid,
            unit=unit,
            basis=SplineBasis(0 if knots is None else knots, degree, (grid.min(), grid.max())),
            default_knots=knots is None,
            penalty_order=order,
            n_fourier=curve.n_fourier,
        )
        return [term]

    def _name(self, context: Context) -> str:
        if self.name is None:
            number = sum(isinstance(term, CurveTerm) for term in context.terms)
            return self.columns if isinstance(self.columns, str) else f"curve{number}"
        if not isinstance(self.name, str):
            raise ValueError(f"A Curve's name must be a string; got {show(self.name)}.")
        return self.name

    def _grid(self, context: Context, name: str, columns: Array) -> Positions:
        argument, own = "grid" if name == "curve" else f"{name}'s grid", context.locator.table.grid
        if self.grid is not None:
            return check_grid(self.grid, len(columns), argument)
        if own is None:
            return Positions(np.linspace(0, 1, len(columns)), None)
        return check_grid(own.values[columns], len(columns), argument)._replace(unit=own.unit)


@dataclass(frozen=True, kw_only=True, eq=False)
class CurveTerm(Term):
    kind = "curve"
    attribute = "slopes_"

    grid: Array
    unit: str | None
    basis: SplineBasis
    penalty_order: int
    n_fourier: int | None
    default_knots: bool = False

    def for_rows(self, n_rows: int) -> Self:
        if not self.default_knots:
            return self
        knots = max(math.ceil(n_rows**0.25), MIN_DEFAULT_KNOTS)
        knots = max(0, min(knots, len(self.grid) - self.basis.degree - 1))
        return replace(self, basis=replace(self.basis, n_interior_knots=knots))

    @property
    def size(self) -> int:
        return self.basis.n_basis

    def spans(self) -> list[Span]:
        return [Span(self.grid)]

    def block(self) -> Array:
        return self.basis._operator(self.grid, self.n_fourier)

    @property
    def penalised(self) -> bool:
        return True

    def penalty(self) -> Penalty:
        return Penalty(*self.basis._penalty_factors(self.penalty_order))

    def norm(self) -> Array:
        """A root of ∫BB', so that the norm is that of the slope's error."""
        return self.basis._penalty_factors(0)[0]

    @property
    def is_papers(self) -> bool:
        return True

    def why_undetermined(self, like_intercept: bool) -> str:
        if like_intercept:
            return (
                "The curves all have the same integral, as after scaling to unit area, so the "
                "level of β cannot be told from the intercept: pass fit_intercept=False"
            )
        return (
            "β is not determined where, or in ways that, the curves do not vary: use "
            "smoothing > 0 and, if that is not enough, penalty_order=0"
        )

    @property
    def own_grid(self) -> tuple[Array, Array]:
        return self.columns, self.grid

    def contrasts(self, name: str, values: Any) -> Array:
        return self.basis(in_unit(name, values, self.unit))

    def effect(self, coef: Array) -> Any:
        return slope_class(self.unit)(self.basis.knots, coef.copy(), self.basis.degree, False)

    def picture(self) -> Picture:
        t = np.linspace(self.grid[0], self.grid[-1], max(300, 6 * self.size))
        return Picture(t, "t", "β(t)", self.unit)

    def document(self) -> dict[str, Any]:
        return {
            "grid": self.grid,
            "unit": self.unit,
            "n_interior_knots": self.basis.n_interior_knots,
            "degree": self.basis.degree,
            "penalty_order": self.penalty_order,
            "n_fourier": self.n_fourier,
        }

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        grid = check_grid(saved["grid"], len(common["columns"])).values
        return cls(
            **common,
            grid=grid,
            unit=saved["unit"],
            basis=SplineBasis(saved["n_interior_knots"], saved["degree"], (grid.min(), grid.max())),
            penalty_order=saved["penalty_order"],
            n_fourier=saved["n_fourier"],
        )
