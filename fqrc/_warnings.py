"""The library's warnings."""

import sys
import warnings
from types import FrameType


class FitWarning(UserWarning):
    """A result needs care; the message says why and what to do."""


class ConvergenceWarning(FitWarning):
    """A fit ended before its duality gap had closed."""


def warn(message: str, category: type[FitWarning] = FitWarning) -> None:
    """Warn at the first line outside the library."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fqrc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
