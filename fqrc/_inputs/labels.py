"""Labels. A label is known by its value, never by a library's code or type for it."""

import datetime
import decimal
from typing import Any, NamedTuple

import numpy as np

from fqrc._kernels.tally import number_keys
from fqrc._types import Array

_GAP_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")
_TIME_TYPES = (datetime.date, datetime.timedelta, datetime.time, np.datetime64, np.timedelta64)


class Labels(NamedTuple):
    """Row i has ``values[codes[i]]``; −1 is a gap. The values of categories are ``ordered``.

    With a ``zone``, the values are NumPy's datetimes in UTC.
    """

    codes: Array
    values: Any
    ordered: bool = False
    zone: datetime.tzinfo | None = None

    def meanings(self) -> list[Any]:
        """The label that each of the values stands for."""
        values = self.values
        if not (isinstance(values, np.ndarray) and values.dtype.kind in "mM"):
            values = values.tolist() if hasattr(values, "tolist") else values
        labels = list(map(as_label, values))
        if self.zone is None:
            return labels
        in_utc = (label and label.replace(tzinfo=datetime.UTC) for label in labels)
        return [label and as_label(label.astimezone(self.zone)) for label in in_utc]

    def array(self) -> Array:
        """The values in NumPy: as objects, unless it has a type for them."""
        values = self.values
        if isinstance(getattr(values, "dtype", None), np.dtype):
            return np.asarray(values)
        return np.fromiter(values, object, len(values))

    def compact(self) -> "Labels":
        """With codes of as few bytes as will do."""
        return self._replace(codes=self.codes.astype(np.min_scalar_type(-len(self.values) - 1)))


def is_gap(value: Any) -> bool:
    if isinstance(value, float | np.generic | decimal.Decimal):
        return bool(value != value)
    return type(value).__name__ in _GAP_TYPES


def is_time(value: Any) -> bool:
    """Whether it is a date, a duration, a time of day, or a pandas period."""
    return isinstance(value, _TIME_TYPES) or type(value).__name__ == "Period"


def _time_label(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return value.astype("M8[us]").item()
    if isinstance(value, np.timedelta64):
        # Python has no duration of months or nanoseconds, so those stay counts.
        rounded = value if np.datetime_data(value.dtype)[0] in "MY" else value.astype("m8[us]")
        return (rounded if rounded == value else value).item()
    if isinstance(value, datetime.timedelta):
        return datetime.timedelta(value.days, value.seconds, value.microseconds)
    if isinstance(value, datetime.datetime):
        offset = value.utcoffset()
        zone = None if offset is None else datetime.timezone(offset)
        return datetime.datetime.combine(value.date(), value.time(), zone)
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time())
    return value


def as_label(value: Any) -> Any:
    """A bool, int, float, str, datetime, timedelta or time, the same from any library.

    None is a gap. A value of no such kind, as an interval or a quarter, goes by its name.
    """
    if type(value) in (str, int, bool):
        return value
    if is_gap(value):
        return None
    if isinstance(value, _TIME_TYPES):
        return _time_label(value)
    if isinstance(value, float | np.floating):
        return int(value) if float(value).is_integer() else float(value)
    if isinstance(value, decimal.Decimal):
        return int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)


def in_order(labels: Any) -> list[Any]:
    """Numbers, then each kind of time, then text."""

    def rank(label: Any) -> tuple[Any, ...]:
        kind = "" if isinstance(label, int | float) else type(label).__name__
        return isinstance(label, str), kind, getattr(label, "tzinfo", None) is not None, label

    return sorted(labels, key=rank)


def labels_of(vector: Array) -> Labels:
    """Of a NumPy vector of any type."""
    if np.ma.isMaskedArray(vector):
        if not np.ma.is_masked(vector):
            return labels_of(np.ma.getdata(vector))
        present = ~np.ma.getmaskarray(vector)
        found = labels_of(np.ma.getdata(vector)[present])
        codes = np.full(len(vector), -1, dtype=found.codes.dtype)
        codes[present] = found.codes
        return found._replace(codes=codes)
    kind = vector.dtype.kind
    if kind in "biufmM":
        wide = {"b": "u8", "i": "i8", "u": "u8", "f": "f8"}.get(
            kind, vector.dtype.newbyteorder("=")
        )
        codes, keys = number_keys(np.require(vector, wide, "A").view(np.uint64))
        return Labels(codes.view(np.int32), keys.view(wide).astype(vector.dtype))
    seen: dict[Any, int] = {}
    codes = np.array([seen.setdefault(key, len(seen)) for key in vector.tolist()], dtype=np.int64)
    return Labels(codes, list(seen) if kind == "O" else np.array(list(seen), vector.dtype))
