"""A model's terms as blocks of one operator W, so that the design is Z = X W."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fqrc._checks import check_integer, show
from fqrc._design.basis import SplineBasis, check_size
from fqrc._design.given import GivenSmoothing
from fqrc._design.locate import Locator
from fqrc._design.terms import Curve, Scalars
from fqrc._kernels.operators import Operator
from fqrc._limits import MAX_DEGREE
from fqrc._rows.block import Reading
from fqrc._rows.grids import check_grid
from fqrc._rows.table import Table
from fqrc._solvers.penalty import Constraints, Penalty
from fqrc._types import Array


@dataclass(frozen=True)
class Term:
    """A curve or, with no basis, one scalar.

    ``smoothing`` is λ, or one λ for each quantile, or NaN if it is to be chosen.
    """

    name: str
    columns: Array
    grid: Array
    basis: SplineBasis | None = None
    penalty_order: int = 0
    n_fourier: int | None = None
    smoothing: float | Array = 0.0
    unit: str | None = None

    @property
    def size(self) -> int:
        return 1 if self.basis is None else self.basis.n_basis


@dataclass(frozen=True)
class Design:
    """The terms in order, then the intercept. A vector of λ has one entry a term.

    ``constraints`` hold still the directions that only the input's rounding would decide.
    """

    terms: tuple[Term, ...]
    fit_intercept: bool
    constraints: Constraints | None = None

    @cached_property
    def slices(self) -> list[slice]:
        """Where each term's coefficients are."""
        ends = np.cumsum([term.size for term in self.terms]).tolist()
        return [slice(end - term.size, end) for term, end in zip(self.terms, ends, strict=True)]

    @property
    def size(self) -> int:
        return self.slices[-1].stop + self.fit_intercept

    @property
    def curves(self) -> list[int]:
        return [k for k, term in enumerate(self.terms) if term.basis is not None]

    def smoothing(self, number: int) -> Array:
        """The terms' λ for the quantile of this number."""
        values = [np.atleast_1d(term.smoothing) for term in self.terms]
        return np.array([own[number % len(own)] for own in values])

    @property
    def tuned(self) -> list[int]:
        return np.flatnonzero(np.isnan(self.smoothing(0))).tolist()

    @cached_property
    def operator(self) -> Operator:
        blocks = [
            np.ones((1, 1))
            if term.basis is None
            else term.basis._operator(term.grid, term.n_fourier)
            for term in self.terms
        ]
        return self._with_intercept(block_diag(*blocks, np.zeros((0, int(self.fit_intercept)))))

    def _with_intercept(self, matrix: Array) -> Operator:
        return Operator(matrix, np.arange(self.size) >= self.slices[-1].stop)

    def with_operator(self, matrix: Array) -> "Design":
        """This design, with a W that was computed before."""
        design = replace(self)
        vars(design)["operator"] = self._with_intercept(matrix)
        return design

    def penalty(self, smoothing: Array) -> Penalty:
        blocks = [
            Penalty(*term.basis._penalty_factors(term.penalty_order)).times(value)
            if term.basis is not None and value > 0
            else Penalty.none(term.size)
            for term, value in zip(self.terms, smoothing, strict=True)
        ]
        joined = Penalty.join([*blocks, Penalty.none(int(self.fit_intercept))])
        return joined if self.constraints is None else joined.holding(self.constraints)

    def names_in(self, directions: Array) -> list[str]:
        """The terms that take part in some of these directions (columns)."""
        used = np.count_nonzero(directions, axis=1)
        names = [t.name for t, own in zip(self.terms, self.slices, strict=True) if used[own].any()]
        return names + ["intercept"] * bool(self.fit_intercept and used[-1])


def reading_for(terms: Sequence[Term], missing: str, n_jobs: int | None) -> Reading:
    return Reading(
        np.concatenate([term.columns for term in terms]),
        missing,
        np.concatenate([term.grid for term in terms]),
        np.cumsum([len(term.columns) for term in terms]),
        n_jobs,
    )


class Outline:
    """Terms matched to a table's columns. Their bases wait for the number of rows.

    ``defaults`` holds the estimator's options, which a curve may override.
    """

    def __init__(self, terms: Any, defaults: Curve, table: Table, given: GivenSmoothing) -> None:
        self._given = given
        self.terms: list[Term] = []
        self._curves: dict[int, Curve] = {}
        if terms is None:
            check_size(table.n_columns, 1)
            terms = [Curve(slice(None), "curve")]
        if not (
            isinstance(terms, list | tuple)
            and terms
            and all(isinstance(term, Curve | Scalars) for term in terms)
        ):
            raise ValueError(
                f"terms must be None or a list of Curve and Scalars; got {show(terms)}. "
                "For example: terms=[Curve(slice(0, 24)), Scalars([24])]."
            )
        locator = Locator(table)
        for term in terms:
            columns = locator.find(term.columns)
            if isinstance(term, Curve):
                self._add_curve(term, defaults, columns, table)
                locator.check_order(self.terms[-1].name, columns)
            else:
                check_size(0, len(self.terms) + len(columns))
                self.terms += [Term(locator.name(k), np.array([k]), np.zeros(1)) for k in columns]
        names = [term.name for term in self.terms]
        for k in self._curves:
            if names.count(names[k]) > 1:
                raise ValueError(f"terms has two terms named {names[k]!r}. Give each its own name.")
        given.check_names([names[k] for k in self._curves])
        for k in self._curves:
            self._basis(k, n_rows=1)

    def _add_curve(self, curve: Curve, defaults: Curve, columns: Array, table: Table) -> None:
        unset = [field.name for field in fields(curve) if getattr(curve, field.name) is None]
        curve = replace(curve, **{name: getattr(defaults, name) for name in unset})
        name = curve.name
        if name is None:
            name = curve.columns if isinstance(curve.columns, str) else f"curve{len(self._curves)}"
        if not isinstance(name, str):
            raise ValueError(f"A Curve's name must be a string; got {show(name)}.")
        if len(columns) < 2:
            table.pieces(columns, 0, 0)  # A column of another type has a better message.
            raise ValueError(
                f"A curve needs at least 2 columns, but {name!r} has 1 feature(s). "
                "Give a range as Curve(slice(first, last)), and single columns as Scalars(...)."
            )
        grid: Any = curve.grid
        if own := grid is None and table.grid:
            grid = own.values[columns]
        grid = np.linspace(0, 1, len(columns)) if grid is None else grid
        grid, unit = check_grid(grid, len(columns), "grid" if name == "curve" else f"{name}'s grid")
        unit = own.unit if own else unit
        degree = check_integer("degree", curve.degree, 0, MAX_DEGREE)
        order = check_integer("penalty_order, at most the degree,", curve.penalty_order, 0, degree)
        smoothing = self._given.of(name, curve.smoothing)
        self._curves[len(self.terms)] = curve
        self.terms.append(Term(name, columns, grid, None, order, curve.n_fourier, smoothing, unit))

    def _basis(self, number: int, n_rows: int) -> SplineBasis:
        grid, curve = self.terms[number].grid, self._curves[number]
        knots = curve.n_interior_knots
        assert curve.degree is not None
        if knots is None:
            knots = max(0, min(max(math.ceil(n_rows**0.25), 18), len(grid) - curve.degree - 1))
        return SplineBasis(knots, curve.degree, (grid.min(), grid.max()))

    def design(self, n_rows: int, fit_intercept: bool) -> Design:
        terms = list(self.terms)
        for k in self._curves:
            terms[k] = replace(terms[k], basis=self._basis(k, n_rows))
        design = Design(tuple(terms), fit_intercept)
        check_size(sum(len(term.columns) for term in terms), design.size)
        return design
