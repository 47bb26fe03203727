"""The library's warnings."""

import re
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import FrameType


class FitWarning(UserWarning):
    """A result needs care; the message says why and what to do."""


class ConvergenceWarning(FitWarning):
    """A fit ended before its duality gap had closed."""


Held = list[tuple[str, type[FitWarning]]]
_THREAD = threading.local()


def warn(message: str, category: type[FitWarning] = FitWarning) -> None:
    """Warn at the first line outside the library."""
    if (held := getattr(_THREAD, "held", None)) is not None:
        return held.append((message, category))
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fqrc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[Held]:
    """Collect this thread's warnings, for one of many fits."""
    before, _THREAD.held = getattr(_THREAD, "held", None), []
    try:
        yield _THREAD.held
    finally:
        _THREAD.held = before


def warn_once_each(held: Mapping[int, Held], noun: str) -> None:
    """Of the warnings of numbered fits, those that differ only in their figures are given once."""
    first: dict[str, tuple[str, type[FitWarning]]] = {}
    fits: dict[str, dict[int, None]] = {}
    for number in sorted(held):
        for message, category in held[number]:
            kind = re.sub(r"\d[\d.,]*(e[+-]\d+)?", "", message)
            first.setdefault(kind, (message, category))
            fits.setdefault(kind, {})[number] = None
    for kind, (message, category) in first.items():
        number, *others = fits[kind]
        more = f", and {len(others)} more" * bool(others)
        warn(f"In {noun} {number}{more}: {message}", category)
