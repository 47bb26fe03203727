"""A covariate with a value for each point of a response curve."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fqrc._checks import show
from fqrc._design.term import Context, Description, Term
from fqrc._rows.reading import Span
from fqrc._solvers.classes import dummies
from fqrc._types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Concurrent(Description):
    """Columns that each act on their own point of a response curve, as an item of ``terms``.

    Yesterday's value at the same hour is one, and so is the forecast for it. The effect is a
    function of s. Only a ``FunctionalResponseRegressor`` takes this term.

    Parameters
    ----------
    columns : str, slice, or sequence of int or str
        As many as y has, in the same order. They are given as for a ``Curve``.
    name : str, optional
        The key in ``effects_``. By default the one name in ``columns``, or else
        ``"concurrent0"``, ``"concurrent1"`` and so on.

    Examples
    --------
    >>> Concurrent(slice(0, 24), "yesterday").name
    'yesterday'
    """

    columns: Any
    name: str | None = None

    def _terms(self, context: Context) -> list[Term]:
        along = context.response_span
        if along is None:
            raise ValueError(
                f"terms has {show(self)}, which needs a curve as the response. Fit it with "
                "FunctionalResponseRegressor; or, for one response a row, use Scalars or Curve."
            )
        number = sum(isinstance(term, ConcurrentTerm) for term in context.terms)
        default = self.columns if isinstance(self.columns, str) else f"concurrent{number}"
        name = context.name(self.name, default)
        columns = context.locator.find(self.columns)
        if len(columns) != len(along.grid):
            raise ValueError(
                f"The Concurrent {name!r} has {len(columns)} columns, but y has {len(along.grid)}. "
                "Give it one for each point of y; for a curve on another grid, use Curve."
            )
        context.locator.check_order(name, columns)
        return [ConcurrentTerm(name=name, columns=columns, grid=along.grid, period=along.period)]


@dataclass(frozen=True, kw_only=True, eq=False)
class ConcurrentTerm(Term):
    """It has a coefficient for every column, until it is taken at one ``point``."""

    kind = "concurrent"

    grid: Array
    period: float | None
    point: int | None = None

    @property
    def size(self) -> int:
        return len(self.columns) if self.point is None else 1

    def at_point(self, point: int) -> Self:
        return replace(self, point=point)

    @property
    def varies_by_point(self) -> bool:
        return True

    def spans(self) -> list[Span]:
        return [Span(self.grid, self.period)]

    def block(self) -> Array:
        return np.eye(len(self.columns), self.size, -(self.point or 0))

    def levels_in(self, design: Array) -> Iterable[Array]:
        return () if self.point is None else dummies(design)

    def lines(self) -> list[tuple[Any, Array]]:
        return [(None, np.ones(1))]

    def document(self) -> dict[str, Any]:
        return {"grid": self.grid, "period": self.period}

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        if saved["grid"].shape != common["columns"].shape:
            raise ValueError("a concurrent term's grid does not match its columns")
        period = None if saved["period"] is None else float(saved["period"])
        return cls(**common, grid=saved["grid"].astype(float), period=period)
