"""What every kind of term provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fqrc._checks import show
from fqrc._design.given import GivenSmoothing
from fqrc._design.levels import Tally
from fqrc._design.local_scales import Pieces
from fqrc._design.locate import Locator
from fqrc._rows.block import Block
from fqrc._rows.reading import Maker, Span
from fqrc._solvers.penalty import Penalty
from fqrc._types import Array

# So many points make a line look smooth.
LINE_POINTS = 300
# A map has the square of this many, so it gets fewer along each side.
MAP_POINTS = 121
# A line has at least so many for each coefficient, so that a fine basis shows its peaks.
LINE_POINTS_PER_COEFFICIENT = 6

# Asked of a block, and of the place of a term's first column among those that the block reads.
Question = Callable[[Block, int], Any]


@dataclass
class Context:
    """What a description needs to become terms. ``defaults`` are the estimator's options.

    ``response_span`` is the response's grid, if it is a curve.
    """

    locator: Locator
    defaults: dict[str, Any]
    smoothing: GivenSmoothing
    response_span: Span | None = None
    terms: "list[Term]" = field(default_factory=list)

    def name(self, given: Any, default: str) -> str:
        if not (given is None or isinstance(given, str)):
            raise ValueError(f"A term's name must be a string; got {show(given)}.")
        return default if given is None else given


class Description(ABC):
    """An item of the estimator's ``terms``. Each kind is a dataclass with ``repr=False``."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __repr__(self) -> str:
        """The call that makes it, without the options that are at their defaults."""
        arguments = []
        for option in fields(self):
            value = getattr(self, option.name)
            if option.default is MISSING:
                arguments.append(repr(value))
            # The types come first, as an array cannot be compared with a default.
            elif type(value) is not type(option.default) or value != option.default:
                arguments.append(f"{option.name}={value!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    @abstractmethod
    def _terms(self, context: Context) -> "list[Term]":
        """Check the options, and find the columns. No row is read."""

    def _options(self) -> dict[str, Any]:
        """Its arguments, as they are saved."""
        return dict(vars(self))


class TimeUnit(NamedTuple):
    name: str
    seconds: float


class Picture(NamedTuple):
    """Where to draw a term's effect, and what to call the axes.

    The ``values`` are an array of positions, in the ``unit`` of a grid, or a list of levels.
    ``contrasts`` give what is drawn there, if that is not simply the effect.
    """

    values: Any
    across: str
    upright: str
    unit: str | None = None
    contrasts: Array | None = None
    periodic: bool = False


class Chart(NamedTuple):
    """Where to draw an effect of two arguments as a map: ``along`` t, from ``low`` to ``high``."""

    along: Picture
    low: Array
    high: Array
    upright: str


class Penalised(NamedTuple):
    """A run of a term's coefficients: its name in ``smoothing_``, its penalty and its λ.

    If it ``smooths``, the penalty says that the effect is smooth. A fit may then need a finer
    basis, and what the data does not see of it is known only as well as λ is. If the penalty
    has local scales, ``even`` is the one without them.
    """

    name: str
    penalty: Penalty
    smoothing: float | Array
    smooths: bool
    even: Penalty | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Term(ABC):
    """Some columns of a table, and a block of coefficients.

    ``smoothing`` is λ, or an array of them by quantile or by point and quantile. NaN is chosen.
    """

    # Its name in a saved file and in the summary, and the attribute that holds its effect.
    kind: ClassVar[str]
    attribute: ClassVar[str | None] = None
    smooths: ClassVar[bool] = True

    name: str
    columns: Array
    smoothing: float | Array = 0.0

    # What it needs to know of the rows

    def question(self) -> Question | None:
        """What it must still ask of every block, in a pass."""
        return None

    def answered(self, answers: list[Any]) -> "list[Term]":
        """What it becomes, given each block's answer."""
        raise NotImplementedError

    def for_rows(self, n_rows: int) -> Self:
        """This term with the size that suits so many rows."""
        return self

    def alternatives(self) -> "list[Term]":
        """The forms among which the data is to choose, its present one first."""
        return [self]

    @property
    def is_adaptive(self) -> bool:
        """Whether the data is to choose its penalties' local scales."""
        return False

    def adaptive_forms(self) -> "list[Term]":
        """If so: the forms that may take those scales."""
        return [self]

    def pieces(self) -> list[Pieces]:
        """If so: each of its penalties, cut into the pieces that have one scale each."""
        raise NotImplementedError

    def with_local_scales(self, scales: tuple[Array, ...]) -> Self:
        raise NotImplementedError

    @property
    def preprocessing(self) -> tuple[str, ...] | None:
        """If it is a spectrum, the steps that are applied to each row."""
        return None

    def at_point(self, point: int) -> Self:
        """This term in the fit of one point of a response curve."""
        return self

    @property
    def varies_by_point(self) -> bool:
        return False

    # The fit

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coefficients."""

    def spans(self) -> list[Span]:
        """How its columns are read, in order."""
        return [Span()] * len(self.columns)

    @property
    def n_made(self) -> int:
        """The features that it adds to its columns."""
        return 0

    def makers(self, first: int, made: int) -> list[Maker]:
        """Its columns are the features from ``first`` on, and those it adds begin at ``made``."""
        return []

    @property
    def linear(self) -> bool:
        """Whether its features are just its columns."""
        return not self.makers(0, len(self.columns))

    @property
    def column_centre(self) -> float | None:
        """If its first features are its columns less one number: that number."""
        return 0.0 if self.linear else None

    def block(self) -> Array:
        """Its part of W: a row for each column and each feature made, a column a coefficient."""
        return np.eye(self.size)

    @property
    def penalised(self) -> bool:
        return False

    def penalty(self) -> Penalty:
        """At λ = 1."""
        return Penalty.none(self.size)

    @property
    def smoothing_names(self) -> list[str]:
        """Those of its penalties."""
        if self.penalised:
            return [self.name]
        return []

    def penalties(self) -> list[Penalised]:
        """All its coefficients in order, cut into runs that have one λ each."""
        return [Penalised(self.name, self.penalty(), self.smoothing, self.smooths)]

    def norm(self) -> Array:
        """R, such that |Rθ| measures an error θ in the coefficients."""
        return np.eye(self.size)

    @property
    def is_papers(self) -> bool:
        """Whether it is, if alone, the model for which the paper gives the probabilities."""
        return False

    def boost(self, extra: Callable[[Tally], Array]) -> Array | None:
        """If it has levels: a vector that, times its features and a 1, gives a row's ``extra``."""
        return None

    def levels_in(self, design: Array) -> Iterable[Array]:
        """If it has levels: each row's, as a small number, from its block of a design."""
        return ()

    def missed(self, design: Array) -> list[Any]:
        """Its levels that no row of its block of a design has."""
        return []

    def why_undetermined(self, like_intercept: bool) -> str | None:
        """A cause and its remedy, if it has more to say than that columns are collinear."""
        return None

    @property
    def may_be_sum(self) -> bool:
        """Whether it is an integral whose ends would flare if the truth were a plain sum."""
        return False

    def as_sum(self) -> Self:
        """That sum, of the same features."""
        raise NotImplementedError

    # The results

    @property
    def drawn_per(self) -> TimeUnit | None:
        """If its effect is by the second: the longer time by which it is shown."""
        return None

    @property
    def family(self) -> str:
        """The name that it shares with the terms of a by's other levels, or else its own."""
        return self.name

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

    def chart(self) -> Chart | None:
        return None

    def details(self) -> str:
        """A few words on its form, for the summary."""
        return ""

    def lines(self) -> list[tuple[Any, Array]]:
        """Estimates that the summary lists: each one's level, or None, and its contrast."""
        return []

    def level_lines(self) -> list[tuple[str, Array]]:
        """If it has an effect for each level: how each is written, and its contrast."""
        return []

    # Its file

    def document(self) -> dict[str, Any]:
        """What it saves beside its kind, name, columns and smoothing."""
        return {}

    @classmethod
    def from_document(cls, saved: dict[str, Any], **common: Any) -> Self:
        return cls(**common)
