"""Finding a label among a term's levels, also after a file or a library has changed its type.

A label finds the level that equals it, or else the one level that it is another form of. That
depends on nothing but the label and the levels.
"""

import ast
import datetime
import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fqrc._inputs.labels import Labels, as_label, is_time
from fqrc._inputs.times import on_one_clock, spelt_time
from fqrc._types import Array

UNSEEN = -1
_INTEGER = re.compile(r"[+-]?\d{1,40}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_BYTES = re.compile(r"""b(['"]).*\1""")
_BOOLEANS = {"true": True, "false": False}
# From here on every float32 is a whole number, and rounding to one would merge neighbouring ids.
_SINGLE_FRACTIONS = 2**23


def _spelt(text: str) -> Any:
    """The label of another type that this text spells; None if there is none."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NUMBER.fullmatch(text):
        number = float(text)
        if not math.isfinite(number):
            return None
        return as_label(number)
    if _BYTES.fullmatch(text):
        try:
            return as_label(ast.literal_eval(text))
        except (SyntaxError, ValueError):
            return None
    return _BOOLEANS.get(text.lower(), spelt_time(text))


def _other_forms(label: Any) -> list[Any]:
    if isinstance(label, str):
        value = _spelt(label)
        return [] if value is None else [value, *_other_forms(value)]
    if isinstance(label, float) and abs(label) < _SINGLE_FRACTIONS:
        single = float(np.float32(label))
        return [] if single.is_integer() else [single]
    if isinstance(label, datetime.timedelta):
        # NumPy gives a duration in nanoseconds as their count.
        return [1000 * (label // datetime.timedelta(microseconds=1))]
    return [on_one_clock(label)] if is_time(label) else []


class Levels:
    """How a column of labels is read as numbers.

    ``codes`` is empty while the levels are not yet known. Any other label is read as ``UNSEEN``;
    or, if there is a ``remedy`` to give, is an error.
    """

    def __init__(self, codes: Mapping[Any, int], remedy: str | None = None) -> None:
        self.codes = codes
        self.remedy = remedy

    @classmethod
    def numbering(cls, levels: Iterable[Any], remedy: str | None = None) -> "Levels":
        return cls({level: k for k, level in enumerate(levels)}, remedy)

    @cached_property
    def _by_form(self) -> dict[Any, int]:
        """A form that two levels share, as "07" and "7" do, finds neither."""
        found: dict[Any, int] = {}
        for level, code in self.codes.items():
            for form in _other_forms(level):
                found[form] = code if found.get(form, code) == code else UNSEEN
        return found

    def find(self, label: Any) -> int:
        if label in self.codes:
            return self.codes[label]
        if label in self._by_form:
            return self._by_form[label]
        for form in _other_forms(label):
            if form in self.codes:
                return self.codes[form]
            # Two spellings of a time are one time, but the ids "1.10" and "1.1" are two.
            if is_time(form) and form in self._by_form:
                return self._by_form[form]
        return UNSEEN

    def read(self, labels: Labels) -> Array:
        find = self.find if self.codes else lambda _: UNSEEN
        lookup = [np.nan if label is None else find(label) for label in (*labels.meanings(), None)]
        return np.array(lookup, dtype=np.float32).take(labels.codes)


class ByLevel(dict[Any, Any]):
    """A dict that finds a level by any of its forms."""

    def __missing__(self, key: Any) -> Any:
        place = Levels.numbering(self).find(as_label(key))
        if place == UNSEEN:
            raise KeyError(key)
        return list(self.values())[place]

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(key) or Levels.numbering(self).find(as_label(key)) != UNSEEN

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401
