"""A model's terms as blocks of one operator W, so that the design is Z = X W."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from fqrc._design.term import Term
from fqrc._kernels.operators import Operator
from fqrc._rows.block import Reading
from fqrc._solvers.penalty import Constraints, Penalty
from fqrc._types import Array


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
    def penalised(self) -> list[int]:
        return [k for k, term in enumerate(self.terms) if term.penalised]

    def shown_in(self, attribute: str) -> list[int]:
        return [k for k, term in enumerate(self.terms) if term.attribute == attribute]

    @property
    def is_papers(self) -> bool:
        """One curve and no intercept."""
        return len(self.terms) == 1 and self.terms[0].is_papers and not self.fit_intercept

    def widen(self, term: int, contrasts: Array) -> Array:
        """Rows that multiply one term's coefficients, as rows that multiply all."""
        wide = np.zeros((contrasts.size // contrasts.shape[-1], self.size))
        wide[:, self.slices[term]] = contrasts.reshape(len(wide), contrasts.shape[-1])
        return wide

    def smoothing(self, number: int) -> Array:
        """The terms' λ for the quantile of this number."""
        values = [np.atleast_1d(term.smoothing) for term in self.terms]
        return np.array([own[number % len(own)] for own in values])

    @property
    def tuned(self) -> list[int]:
        return np.flatnonzero(np.isnan(self.smoothing(0))).tolist()

    @cached_property
    def operator(self) -> Operator:
        blocks = [term.block() for term in self.terms]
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
            term.penalty().times(value) if value > 0 else Penalty.none(term.size)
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
    columns = np.concatenate([term.columns for term in terms])
    return Reading(columns, missing, tuple(span for term in terms for span in term.spans()), n_jobs)
