"""Plain covariates."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fqrc._design.basis import check_size
from fqrc._design.term import Context, Description, Term
from fqrc._solvers.classes import dummies
from fqrc._types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Scalars(Description):
    """Columns that each get one unpenalised coefficient, as an item of ``terms``.

    Parameters
    ----------
    columns : int, str, slice, or sequence of int or str
        Integers are positions. A slice of names includes both ends.

    Examples
    --------
    >>> Scalars(["holiday", "year"])
    Scalars(['holiday', 'year'])
    """

    columns: Any

    def _terms(self, context: Context) -> list[Term]:
        columns = context.locator.find(self.columns)
        check_size(0, len(context.terms) + len(columns))
        return [ScalarTerm(name=context.locator.name(k), columns=np.array([k])) for k in columns]


@dataclass(frozen=True, kw_only=True, eq=False)
class ScalarTerm(Term):
    kind = "scalar"

    @property
    def size(self) -> int:
        return 1

    def levels_in(self, design: Array) -> Iterable[Array]:
        return dummies(design)

    def lines(self) -> list[tuple[Any, Array]]:
        return [(None, np.ones(1))]
