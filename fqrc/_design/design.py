"""A model's terms as blocks of one operator W, so that the design is Z = X W."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fqrc._checks import check_integer, is_number, show
from fqrc._design.basis import SplineBasis, check_grid, check_size
from fqrc._design.terms import Curve, Scalars, locate
from fqrc._kernels.operators import Operator
from fqrc._limits import MAX_DEGREE
from fqrc._rows.block import Reading
from fqrc._rows.table import Table
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array


@dataclass(frozen=True)
class Term:
    """A curve or, with no basis, one scalar. ``smoothing`` is NaN if it is to be chosen."""

    name: str
    columns: Array
    grid: Array
    basis: SplineBasis | None = None
    penalty_order: int = 0
    n_fourier: int | None = None
    smoothing: float = 0.0

    @property
    def size(self) -> int:
        return 1 if self.basis is None else self.basis.n_basis


@dataclass(frozen=True)
class Design:
    """The terms in order, then the intercept. A vector of λ has one entry a term."""

    terms: tuple[Term, ...]
    fit_intercept: bool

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

    @property
    def smoothing(self) -> Array:
        return np.array([term.smoothing for term in self.terms])

    @property
    def tuned(self) -> list[int]:
        return np.flatnonzero(np.isnan(self.smoothing)).tolist()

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
        return Penalty.join([*blocks, Penalty.none(int(self.fit_intercept))])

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

    def __init__(self, terms: Any, defaults: Curve, table: Table) -> None:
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
        for term in terms:
            columns = locate(term.columns, table)
            if isinstance(term, Curve):
                self._add_curve(term, defaults, columns, table)
            else:
                self._add_scalars(columns, table)
        names = [term.name for term in self.terms]
        for k in self._curves:
            if names.count(names[k]) > 1:
                raise ValueError(f"terms has two terms named {names[k]!r}. Give each its own name.")
        for k in self._curves:
            self._basis(k, n_rows=1)

    def _add_scalars(self, columns: Array, table: Table) -> None:
        for column in columns:
            label = table.names[column] if table.names else None
            name = label if isinstance(label, str) else f"x{column}"
            self.terms.append(Term(name, np.array([column]), np.zeros(1)))

    def _add_curve(self, curve: Curve, defaults: Curve, columns: Array, table: Table) -> None:
        unset = [field.name for field in fields(curve) if getattr(curve, field.name) is None]
        curve = replace(curve, **{name: getattr(defaults, name) for name in unset})
        name = f"curve{len(self._curves)}" if curve.name is None else curve.name
        if not isinstance(name, str):
            raise ValueError(f"A Curve's name must be a string; got {show(name)}.")
        if len(columns) < 2:
            raise ValueError(
                f"A curve needs at least 2 columns, but {name!r} has 1 feature(s). "
                "Give a range as Curve(slice(first, last)), and single columns as Scalars(...)."
            )
        grid: Any = curve.grid
        if grid is None:
            grid = np.linspace(0, 1, len(columns)) if table.grid is None else table.grid[columns]
        grid = check_grid(grid, len(columns), "grid" if name == "curve" else f"{name}'s grid")
        degree = check_integer("degree", curve.degree, 0, MAX_DEGREE)
        order = check_integer("penalty_order, at most the degree,", curve.penalty_order, 0, degree)
        value: Any = curve.smoothing
        if value is not None and not (is_number(value) and 0 <= value < math.inf):
            raise ValueError(
                f"smoothing must be a finite number, at least 0; got {show(value)}. To have it "
                'chosen, give the estimator smoothing="auto" or "gacv"; for a value of its own, '
                "give a Curve its smoothing."
            )
        smoothing = math.nan if value is None else float(value)
        self._curves[len(self.terms)] = curve
        self.terms.append(Term(name, columns, grid.copy(), None, order, curve.n_fourier, smoothing))

    def _basis(self, number: int, n_rows: int) -> SplineBasis:
        grid, curve = self.terms[number].grid, self._curves[number]
        knots = curve.n_interior_knots
        assert curve.degree is not None
        if knots is None:
            knots = max(0, min(max(math.ceil(n_rows**0.25), 18), len(grid) - curve.degree - 1))
        return SplineBasis(knots, curve.degree, (grid[0], grid[-1]))

    def design(self, n_rows: int, fit_intercept: bool) -> Design:
        terms = list(self.terms)
        for k in self._curves:
            terms[k] = replace(terms[k], basis=self._basis(k, n_rows))
        design = Design(tuple(terms), fit_intercept)
        check_size(sum(len(term.columns) for term in terms), design.size)
        return design
