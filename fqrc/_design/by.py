"""A term that another column multiplies: as a number, or with a copy for each of its levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from fqrc._checks import check_choice, check_integer
from fqrc._design.levels import Tally, check_levels, count_levels, tally
from fqrc._design.term import Context, Question, Term
from fqrc._inputs.matching import Levels
from fqrc._rows.reading import Maker, Span
from fqrc._types import Array

# Gives the λ of the penalty of this name or, if it has none of its own, the one ``otherwise``.
SmoothingOf = Callable[..., float | Array]


@dataclass(frozen=True, kw_only=True, eq=False)
class ByTerm(Term):
    """With ``by``, the last column multiplies the term: as a "number", or where it has a "level".

    A term by levels becomes one for each, once the rows have been asked. Each knows all the
    ``levels``, and its own ``place`` among them.
    """

    by: str | None = None
    levels: tuple[Any, ...] = ()
    place: int = 0
    # Needed only until the fit is made.
    tally: Tally | None = None
    smoothing_of: SmoothingOf | None = None

    def multiplied(self, by: Any, context: Context, own_smoothing: Any) -> Self:
        """This term with the column that a user gave as ``by``, if any."""
        if by is None:
            return self
        column = context.locator.single(f"The by of {self.name!r}", by)
        term = replace(self, columns=np.append(self.columns, column), by="number")
        if not context.locator.table.holds_labels(int(column[0])):
            return term
        return replace(
            term, by="level", smoothing_of=partial(context.smoothing.of, of_term=own_smoothing)
        )

    def question(self) -> Question | None:
        if self.by != "level" or self.levels:
            return None
        return partial(count_levels, f"{self.name}'s by", len(self.columns) - 1)

    def answered(self, answers: list[Any]) -> list[Term]:
        found = tally(f"{self.name}'s by", answers)
        assert self.smoothing_of is not None
        known = replace(self, levels=found.levels, tally=found, smoothing_of=None)
        return [
            replace(known.renamed(f"{self.name}[{level}]", self.smoothing_of), place=place)
            for place, level in enumerate(found.names)
        ]

    def renamed(self, name: str, smoothing_of: SmoothingOf) -> Self:
        return replace(self, name=name, smoothing=smoothing_of(name, otherwise=self.smoothing))

    def by_spans(self) -> list[Span]:
        if not self.by:
            return []
        if self.by == "number":
            return [Span()]
        remedy = f"Each level of a by has its own {self.kind} term, so fit rows of every level."
        return [Span(levels=Levels.numbering(self.levels, remedy))]

    def by_makers(self, first: int, runs: list[range]) -> list[Maker]:
        """Multiply these runs of features. The term's columns begin at ``first``."""
        if not self.by:
            return []
        by = first + len(self.columns) - 1
        indicator = []
        if self.by == "level":
            indicator.append(Maker("indicators", by, by, 1, (self.place,)))
        return indicator + [Maker("product", by, run.start, len(run)) for run in runs]

    def boost(self, extra: Callable[[Tally], Array]) -> Array | None:
        if self.tally is None:
            return None
        vector = np.zeros(len(self.columns) + self.n_made + 1)
        vector[len(self.columns) - 1] = extra(self.tally)[self.place]
        return vector

    def levels_in(self, design: Array) -> list[Array]:
        return [np.asarray(design.any(axis=1))] if self.levels else []

    def missed(self, design: Array) -> list[Any]:
        return [self.levels[self.place]] if self.levels and not design.any() else []

    @property
    def family(self) -> str:
        if not self.levels:
            return self.name
        # The name ends in "[level]", and the level may have brackets of its own, as "[0, 5)" has.
        n_brackets = 1 + str(self.levels[self.place]).count("[")
        return self.name.rsplit("[", n_brackets)[0]

    def document(self) -> dict[str, Any]:
        return {"by": self.by, "levels": self.levels, "place": self.place}

    @staticmethod
    def by_fields(saved: dict[str, Any]) -> dict[str, Any]:
        by = saved["by"] and check_choice("by", saved["by"], ("number", "level"))
        levels = check_levels(saved["levels"]) if by == "level" else ()
        place = check_integer("place", saved["place"], 0, max(len(levels) - 1, 0))
        return {"by": by or None, "levels": levels, "place": place}
