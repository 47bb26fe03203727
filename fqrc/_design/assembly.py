"""A model's terms as blocks of one operator W, so that the design is Z = features × W."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fqrc._design.levels import Tally
from fqrc._design.term import Term
from fqrc._kernels.operators import Operator
from fqrc._rows.reading import Reading
from fqrc._solvers.penalty import Constraints, Penalty
from fqrc._types import Array

# Draws that every level should get, unless that would take over half of them.
LEVEL_DRAWS = 30


class Part(NamedTuple):
    """Adjacent coefficients of one term, with one λ. ``rank`` is that of their penalty at λ = 1."""

    term: int
    name: str
    coefficients: slice
    penalty: Penalty
    smoothing: float | Array
    smooths: bool
    even: Penalty | None = None

    @property
    def rank(self) -> int:
        return len(self.penalty.root)


@dataclass(frozen=True)
class Design:
    """The terms in order, then the intercept. A vector of λ has one entry for each of the parts.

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

    @cached_property
    def parts(self) -> list[Part]:
        parts = []
        first = 0
        for number, term in enumerate(self.terms):
            for name, penalty, smoothing, smooths, even in term.penalties():
                coefficients = slice(first, first + len(penalty.free))
                first = coefficients.stop
                parts.append(Part(number, name, coefficients, penalty, smoothing, smooths, even))
        return parts

    def parts_of(self, term: int) -> list[int]:
        return [k for k, part in enumerate(self.parts) if part.term == term]

    def coefficients_of(self, parts: list[int]) -> slice:
        """Of adjacent parts."""
        return slice(
            self.parts[parts[0]].coefficients.start, self.parts[parts[-1]].coefficients.stop
        )

    @property
    def penalised(self) -> list[int]:
        return [k for k, term in enumerate(self.terms) if term.penalised]

    @property
    def names(self) -> list[str]:
        names = [term.name for term in self.terms]
        if self.fit_intercept:
            names.append("intercept")
        return names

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

    def smoothing(self, points: Array, numbers: Array) -> Array:
        """A row of the parts' λ for each point and quantile's number; NaN if it is to be chosen."""
        found = np.empty((len(numbers), len(self.parts)))
        for column, part in enumerate(self.parts):
            # A given λ is one number, or one for each quantile, or for each point and quantile.
            given = np.asarray(part.smoothing)
            if given.ndim == 2:
                given = given[points, numbers]
            elif given.ndim == 1:
                given = given[numbers]
            found[:, column] = given
        return found

    @cached_property
    def tuned(self) -> list[int]:
        """The parts whose λ is chosen."""
        return [k for k, part in enumerate(self.parts) if np.isnan(part.smoothing).any()]

    @property
    def tuned_terms(self) -> list[int]:
        return sorted({self.parts[part].term for part in self.tuned})

    @cached_property
    def operator(self) -> Operator:
        matrix = np.zeros((self.n_features, self.size))
        for term, rows, columns in zip(self.terms, self.features, self.slices, strict=True):
            matrix[rows, columns] = term.block()
        return self._with_intercept(matrix)

    @cached_property
    def features(self) -> list[Array]:
        """Where each term's features are."""
        return [
            np.append(first + np.arange(len(term.columns)), made + np.arange(term.n_made))
            for term, first, made in placed(self.terms)
        ]

    @property
    def n_features(self) -> int:
        return sum(len(term.columns) + term.n_made for term in self.terms)

    def rarity(self, n_draws: int) -> Operator | None:
        """The draws to add for a row of a rare level, as a multiple of an ordinary row's.

        None if every level can expect its share of so many draws.
        """
        tallied = sum(term.boost(lambda found: found.rows) is not None for term in self.terms)

        def extra(found: Tally) -> Array:
            least = min(LEVEL_DRAWS, n_draws / (2 * len(found.levels) * tallied))
            short = least - n_draws * np.minimum(found.rows, found.weight)
            return np.maximum(short, 0) / (n_draws * found.rows)

        vector = np.zeros(self.n_features + 1)
        for term, rows in zip(self.terms, self.features, strict=True):
            boost = term.boost(extra)
            if boost is not None:
                vector[np.append(rows, -1)] += boost
        return Operator(vector[:-1, None], vector[-1:]) if vector.any() else None

    def levels_in(self, rows: Array) -> Iterator[Array]:
        """For each term that has levels, those of these rows of the design."""
        for term, coefficients in zip(self.terms, self.slices, strict=True):
            yield from term.levels_in(rows[:, coefficients])

    def _with_intercept(self, matrix: Array) -> Operator:
        return Operator(matrix, np.arange(self.size) >= self.slices[-1].stop)

    def with_operator(self, matrix: Array) -> "Design":
        """This design, with a W that was computed before."""
        design = replace(self)
        vars(design)["operator"] = self._with_intercept(matrix)
        return design

    def penalty(self, smoothing: Array) -> Penalty:
        blocks = [
            part.penalty.times(value) if value > 0 else Penalty.none(len(part.penalty.free))
            for part, value in zip(self.parts, smoothing, strict=True)
        ]
        joined = Penalty.join([*blocks, Penalty.none(int(self.fit_intercept))])
        return joined if self.constraints is None else joined.holding(self.constraints)

    def names_in(self, directions: Array) -> list[str]:
        """The terms that take part in some of these directions (columns)."""
        used = np.count_nonzero(directions, axis=1)
        names = [
            t.name
            for t, columns in zip(self.terms, self.slices, strict=True)
            if used[columns].any()
        ]
        if self.fit_intercept and used[-1]:
            return [*names, "intercept"]
        return names


def placed(terms: Sequence[Term]) -> Iterator[tuple[Term, int, int]]:
    """Each term with its first column and first made feature. All columns come before those."""
    first = 0
    made = sum(len(term.columns) for term in terms)
    for term in terms:
        yield term, first, made
        first += len(term.columns)
        made += term.n_made


def reading_for(terms: Sequence[Term], missing: str | None, n_jobs: int | None) -> Reading:
    return Reading(
        np.concatenate([term.columns for term in terms]),
        missing,
        tuple(span for term in terms for span in term.spans()),
        n_jobs,
        tuple(maker for term, *places in placed(terms) for maker in term.makers(*places)),
    )
