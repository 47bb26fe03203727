"""A column of labels, with an effect for each level."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from fqrc._checks import check_flag, show
from fqrc._design.levels import Tally, check_levels, count_levels, tally
from fqrc._design.term import Context, Description, Picture, Question, Term
from fqrc._inputs.arrays import labels_in
from fqrc._inputs.labels import as_label
from fqrc._inputs.matching import UNSEEN, ByLevel, Levels
from fqrc._rows.reading import Maker, Span
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Factor(Description):
    """A column of text, categories, booleans, numbers or times, as an item of ``terms``.

    Parameters
    ----------
    column : int or str
        An integer is a position.
    name : str, optional
        The key in ``effects_``. By default the column's name.
    reference : optional
        The level whose effect is 0. By default the first category, or else the first
        level in sorted order.
    shrink : bool, default=False
        Give every level an effect, drawn towards 0 by a ridge penalty whose λ is chosen.
        A level that was not fitted then gets 0; otherwise it is an error.

    Examples
    --------
    >>> from fqrc import FunctionalQuantileRegressor
    >>> model = FunctionalQuantileRegressor(terms=[Factor(0, "site")])
    >>> model = model.fit([[3], [3], [3], [8], [8], [8]], [1, 2, 4, 5, 7, 8])
    >>> {level: round(effect, 6) for level, effect in model.effects_["site"].items()}
    {3: 0.0, 8: 5.0}
    """

    column: Any
    name: str | None = None
    _: KW_ONLY
    reference: Any = None
    shrink: bool = False

    def _options(self) -> dict[str, Any]:
        return super()._options() | {"reference": as_label(self.reference)}

    def _terms(self, context: Context) -> list[Term]:
        columns = context.locator.single("Factor", self.column)
        name = context.name(self.name, context.locator.name(columns[0]))
        shrink = check_flag("shrink", self.shrink)
        if shrink and self.reference is not None:
            raise ValueError(
                f"{name!r} has reference={show(self.reference)}, but with shrink=True every level "
                "has an effect. Leave one of the two out."
            )
        smoothing = context.smoothing.named(name) if shrink else 0.0
        options = {"reference": as_label(self.reference), "shrink": shrink}
        return [FactorTerm(name=name, columns=columns, smoothing=smoothing, **options)]


@dataclass(frozen=True, kw_only=True, eq=False)
class FactorTerm(Term):
    """``levels`` is empty until the rows have been asked. The ``tally`` is not saved."""

    kind = "factor"
    attribute = "effects_"
    smooths = False

    reference: Any
    shrink: bool
    levels: tuple[Any, ...] = ()
    tally: Tally | None = None

    def question(self) -> Question | None:
        return None if self.levels else partial(count_levels, self.name, 0)

    def answered(self, answers: list[Any]) -> list[Term]:
        found = tally(self.name, answers)
        place = 0 if self.reference is None else Levels.numbering(found.levels).find(self.reference)
        if place == UNSEEN:
            raise ValueError(
                f"{self.name!r} has reference={show(self.reference)}, but the fitted rows have "
                f"the levels {show(list(found.levels))}. Pass one of those."
            )
        reference = found.levels[place]
        if len(found.levels) == 1:
            raise ValueError(
                f"{self.name!r} has only the level {reference!r} in the fitted rows, so it can "
                "have no effect. Leave the term out."
            )
        reference = None if self.shrink else reference
        return [replace(self, levels=found.levels, reference=reference, tally=found)]

    @cached_property
    def _codes(self) -> dict[Any, int]:
        """Each level's coefficient. The reference comes after them all, and so has none."""
        ordered = sorted(self.levels, key=lambda level: level == self.reference)
        return {level: k for k, level in enumerate(ordered)}

    @property
    def size(self) -> int:
        return len(self.levels) - (not self.shrink)

    @cached_property
    def _lookup(self) -> Levels:
        remedy = (
            "Fit rows of every level, or use Factor(..., shrink=True), which gives a new level "
            "no effect."
        )
        return Levels(self._codes, None if self.shrink else remedy)

    def spans(self) -> list[Span]:
        return [Span(levels=self._lookup)]

    @property
    def n_made(self) -> int:
        return max(self.size, 0)

    def makers(self, first: int, made: int) -> list[Maker]:
        return [Maker("indicators", first, made, self.n_made, [0])]

    def block(self) -> Array:
        return np.eye(self.size + 1, self.size, -1)

    @property
    def penalised(self) -> bool:
        return self.shrink

    def penalty(self) -> Penalty:
        return Penalty(np.eye(self.size), np.eye(self.size), np.zeros((self.size, 0)))

    def boost(self, extra: Callable[[Tally], Array]) -> Array:
        assert self.tally is not None
        values = extra(self.tally)
        base = 0.0 if self.shrink else values[self.levels.index(self.reference)]
        return np.concatenate([[0], (values - base) @ self.contrasts("", self.levels), [base]])

    def levels_in(self, design: Array) -> list[Array]:
        return [design @ np.arange(1.0, self.size + 1)]

    def missed(self, design: Array) -> list[Any]:
        seen = np.append(design.any(axis=0), not design.any(axis=1).all())
        return [level for level in self.levels if not seen[self._codes[level]]]

    def contrasts(self, name: str, values: Any) -> Array:
        labels, shape = labels_in(name, values)
        codes = np.array(list(map(self._lookup.find, labels)), dtype=int)
        unknown = [labels[k] for k in np.flatnonzero(codes == UNSEEN)]
        if unknown:
            raise ValueError(
                f"{name} has {show(unknown)}, but the levels of {self.name!r} are "
                f"{show(list(self.levels))}. Pass some of those."
            )
        return 1.0 * (codes.reshape(*shape, 1) == np.arange(self.size))

    def effect(self, coef: Array) -> dict[Any, Any]:
        effects = self.contrasts("", self.levels) @ coef
        return ByLevel(
            zip(self.levels, effects if coef.ndim > 1 else effects.tolist(), strict=True)
        )

    def picture(self) -> Picture:
        upright = "effect" if self.shrink else f"effect against level {self.reference}"
        return Picture(list(self.levels), "", upright)

    def details(self) -> str:
        if self.shrink:
            return f"{len(self.levels)} levels, shrunk"
        return f"{len(self.levels)} levels"

    def lines(self) -> list[tuple[Any, Array]]:
        if self.shrink:
            return []
        return list(zip(self.levels, self.contrasts("", self.levels), strict=True))

    def level_lines(self) -> list[tuple[str, Array]]:
        return [*zip(map(str, self.levels), self.contrasts("", self.levels), strict=True)]

    def document(self) -> dict[str, Any]:
        return {"levels": list(self.levels), "reference": self.reference}

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        levels = check_levels(saved["levels"])
        reference = as_label(saved["reference"])
        if reference not in (None, *levels):
            raise ValueError("a factor's reference is none of its levels")
        return cls(**common, levels=levels, reference=reference, shrink=reference is None)
