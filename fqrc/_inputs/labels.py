"""Columns of labels. A label is known by its value, never by a library's code for it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fqrc._kernels.tally import number_keys
from fqrc._types import Array


class Labels(NamedTuple):
    """Row i has ``values[codes[i]]``; −1 is a gap. The values of categories are ``ordered``."""

    codes: Array
    values: Any
    ordered: bool = False

    def plain(self) -> list[Any]:
        values = self.values
        if isinstance(values, np.ndarray) and values.dtype.kind == "M":
            values = values.astype("M8[us]")
        return [
            plain_label(value)
            for value in (values.tolist() if hasattr(values, "tolist") else values)
        ]

    def compact(self) -> "Labels":
        """With codes of as few bytes as will do."""
        return self._replace(codes=self.codes.astype(np.min_scalar_type(-len(self.values) - 1)))


def plain_label(value: Any) -> Any:
    """A label as text, a boolean or a number, the same from any library. None if it is missing."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, float):
        return None if value != value else int(value) if value.is_integer() else value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    return value if type(value) in (bool, int, str) else str(value)


def in_order(labels: Any) -> list[Any]:
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def as_labels(values: Any) -> Array:
    """A list of several types becomes objects, or NumPy would turn a NaN among text into "nan"."""
    mixed = isinstance(values, list | tuple) and len(set(map(type, values))) > 1
    return np.asanyarray(values, object if mixed else None)


def labels_of(vector: Array) -> Labels:
    """Of a NumPy vector of any type."""
    if np.ma.isMaskedArray(vector):
        found = labels_of(np.ma.getdata(vector))
        return found._replace(codes=np.where(np.ma.getmaskarray(vector), -1, found.codes))
    kind = vector.dtype.kind
    if kind in "biufmM":
        wide = {"b": "u8", "i": "i8", "u": "u8", "f": "f8"}.get(
            kind, vector.dtype.newbyteorder("=")
        )
        codes, keys = number_keys(np.require(vector, wide, "A").view(np.uint64))
        return Labels(codes.view(np.int32), keys.view(wide).astype(vector.dtype))
    seen: dict[Any, int] = {}
    codes = np.array([seen.setdefault(key, len(seen)) for key in vector.tolist()], dtype=np.int64)
    return Labels(codes, list(seen))


class Levels(NamedTuple):
    """How a column of labels is read as numbers.

    ``codes`` is None while the levels are not yet known. Any other label is read as −1, or is
    an error if ``closed``.
    """

    codes: Mapping[Any, int] | None = None
    closed: bool = False

    def read(self, labels: Labels) -> Array:
        codes = {None: np.nan, **(self.codes or {})}
        lookup = [codes.get(label, -1) for label in (*labels.plain(), None)]
        return np.array(lookup, dtype=np.float32).take(labels.codes)
