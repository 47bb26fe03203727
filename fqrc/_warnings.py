"""The library's warnings, and how like ones are given once.

Warnings are alike if they differ only in their figures, their quantiles and the names in quotes.
The first of a kind is given, with the names and quantiles of them all.
"""

import re
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import FrameType
from typing import NamedTuple

_FIGURE = r"-?\d(?:[\d.,]*\d)?(?:e[+-]\d+)?"
# An apostrophe inside a word opens no name.
_NAME = r"(?<!\w)'[^']*'"
_NAMES = rf"{_NAME}(?:, {_NAME})*(?:, \.\.\.)?"
_FIGURES = rf"{_FIGURE}(?:, {_FIGURE})*"
# A list of more names or quantiles than this gives only the first, and a count of the others.
MOST_LISTED = 12


class FitWarning(UserWarning):
    """A result needs care; the message says why and what to do."""


class ConvergenceWarning(FitWarning):
    """A fit ended before its duality gap had closed.

    A filter for scikit-learn's ``ConvergenceWarning`` catches it too.
    """


class Notice(NamedTuple):
    """A warning, with the names and quantiles of all that it stands for, and the fits it is of."""

    message: str
    category: type[FitWarning]
    names: list[str]
    quantiles: list[float]
    place: str = ""

    @classmethod
    def of(cls, message: str, category: type[FitWarning]) -> "Notice":
        """A message's first list of names is its subject."""
        names = []
        subject = re.search(_NAMES, message)
        if subject:
            names = re.findall(_NAME, subject[0])
        quantiles = []
        levels = re.search(rf"\bquantile ({_FIGURES})", message)
        if levels:
            quantiles = [float(level) for level in levels[1].split(", ")]
        return cls(message, category, names, quantiles)

    @property
    def kind(self) -> str:
        return re.sub(f"{_NAMES}|{_FIGURES}", "", self.message)

    def text(self) -> str:
        own = Notice.of(self.message, self.category)
        concerns = []
        if len(self.names) > len(own.names):
            concerns.append(_listed(self.names))
        if len(self.quantiles) > len(own.quantiles):
            concerns.append(f"quantiles {_listed([f'{level:g}' for level in self.quantiles])}")
        if not concerns:
            return self.place + self.message
        return f"{self.place}{self.message} Warnings like this concern {' at '.join(concerns)}."


Held = list[Notice]
_THREAD = threading.local()


def _listed(items: list[str]) -> str:
    text = ", ".join(items[:MOST_LISTED])
    if len(items) > MOST_LISTED:
        text += f" and {len(items) - MOST_LISTED} more"
    return text


def _merged(alike: list[Notice]) -> Notice:
    names = dict.fromkeys(name for notice in alike for name in notice.names)
    quantiles = {level for notice in alike for level in notice.quantiles}
    return alike[0]._replace(names=list(names), quantiles=sorted(quantiles))


def _as_given(category: type[FitWarning]) -> type[FitWarning]:
    """Whoever filters scikit-learn's warning has imported it, so fqrc never needs to load it."""
    if category is ConvergenceWarning and "sklearn.exceptions" in sys.modules:
        from fqrc._sklearn_warning import SklearnConvergenceWarning

        return SklearnConvergenceWarning
    return category


def _give(notice: Notice) -> None:
    held = getattr(_THREAD, "held", None)
    if held is not None:
        held.append(notice)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fqrc."):
        frame = frame.f_back
        level += 1
    warnings.warn(notice.text(), _as_given(notice.category), stacklevel=level)


def warn(message: str, category: type[FitWarning] = FitWarning) -> None:
    """Warn at the first line outside the library."""
    _give(Notice.of(message, category))


@contextmanager
def holding_warnings() -> Iterator[Held]:
    """Collect this thread's warnings, to be given later."""
    before = getattr(_THREAD, "held", None)
    _THREAD.held = []
    try:
        yield _THREAD.held
    finally:
        _THREAD.held = before


def warn_once(held: Held) -> None:
    """Give each kind among one fit's warnings once."""
    kinds: dict[str, list[Notice]] = {}
    for notice in held:
        kinds.setdefault(notice.kind, []).append(notice)
    for alike in kinds.values():
        _give(_merged(alike))


def warn_once_each(held: Mapping[int, Held], noun: str) -> None:
    """Give each kind among the warnings of numbered fits once, and say which fits gave it."""
    kinds: dict[str, list[Notice]] = {}
    fits: dict[str, set[int]] = {}
    for number in sorted(held):
        for notice in held[number]:
            kinds.setdefault(notice.kind, []).append(notice)
            fits.setdefault(notice.kind, set()).add(number)
    for kind, alike in kinds.items():
        place = f"In {noun} {min(fits[kind])}"
        if len(fits[kind]) > 1:
            place += f", and {len(fits[kind]) - 1} more"
        _give(_merged(alike)._replace(place=f"{place}: {alike[0].place}"))
