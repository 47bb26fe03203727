"""What every kind of term provides. Nothing outside this folder asks which kind it has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fqrc._design.given import GivenSmoothing
from fqrc._design.locate import Locator
from fqrc._rows.block import Span
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array


@dataclass
class Context:
    """What a description needs to become terms. ``defaults`` are the estimator's options."""

    locator: Locator
    defaults: dict[str, Any]
    smoothing: GivenSmoothing
    terms: "list[Term]" = field(default_factory=list)


class Description(ABC):
    """An item of the estimator's ``terms``."""

    @abstractmethod
    def _terms(self, context: Context) -> "list[Term]":
        """Check the options, and find the columns. No row is read."""


class Picture(NamedTuple):
    """Where to draw a term's effect, and what to call the axes. ``unit`` is that of a grid."""

    values: Any
    across: str
    upright: str
    unit: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Term(ABC):
    """Some columns of a table, and a block of coefficients.

    ``smoothing`` is λ, or one λ for each quantile, or NaN if it is to be chosen.
    """

    # Its name in a saved file and in the summary, and the attribute that holds its effect.
    kind: ClassVar[str]
    attribute: ClassVar[str | None] = None

    name: str
    columns: Array
    smoothing: float | Array = 0.0

    # The fit

    def for_rows(self, n_rows: int) -> Self:
        """This term with the size that suits so many rows."""
        return self

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coefficients."""

    def spans(self) -> list[Span]:
        """How its columns are read, in order."""
        return [Span(np.zeros(1))] * len(self.columns)

    def block(self) -> Array:
        """Its part of W: one row a feature, one column a coefficient."""
        return np.eye(self.size)

    @property
    def penalised(self) -> bool:
        return False

    def penalty(self) -> Penalty:
        """At λ = 1."""
        return Penalty.none(self.size)

    def norm(self) -> Array:
        """R, such that |Rθ| measures an error θ in the coefficients."""
        return np.eye(self.size)

    @property
    def is_papers(self) -> bool:
        """Whether it is, if alone, the model for which the paper gives the probabilities."""
        return False

    def why_undetermined(self, like_intercept: bool) -> str | None:
        """A cause and its remedy, if it has more to say than that columns are collinear."""
        return None

    # The results

    @property
    def own_grid(self) -> tuple[Array, Array] | None:
        """Its columns that lie along a grid, and that grid."""
        return None

    def contrasts(self, name: str, values: Any) -> Array:
        """Its effect at ``values``, the argument of this name, is this array times θ."""
        raise NotImplementedError

    def effect(self, coef: Array) -> Any:
        """What ``attribute`` holds for it. ``coef`` may have a last axis for the quantiles."""
        raise NotImplementedError

    def picture(self) -> Picture | None:
        return None

    def lines(self) -> list[tuple[Any, Array]]:
        """Estimates that the summary lists: each one's level, or None, and its contrast."""
        return []

    # Its file

    def document(self) -> dict[str, Any]:
        """What it saves beside its kind, name, columns and smoothing."""
        return {}

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        return cls(**common)
