"""The one place where times are recognised. They are counted in seconds."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import show
from fqrc._inputs.arrays import as_array
from fqrc._inputs.labels import Labels, as_label, is_gap, is_time
from fqrc._inputs.numbers import as_floats
from fqrc._types import Array

UNITS = {"f": None, "m": "duration", "M": "datetime"}
# Digits such as 20240131 are a month, a day, an hour, a minute or a second, by their number.
_COMPACT_LENGTHS = (6, 8, 10, 12, 14)
# Integers are suspected of being such dates only in these years.
_LIKELY_YEARS = range(1800, 2201)
# Seconds since 1970 hold a datetime only to the microsecond. That blurs stamps which have finer
# digits and lie under so many microseconds apart.
_BLURRED_GAP = 20
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_DURATION = re.compile(r"(?:(-?\d{1,8}) days?,? ?\+?)?(?:(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?)?")
_QUARTER = re.compile(r"(\d{4})-?Q([1-4])")


class Positions(NamedTuple):
    """``unit`` is None for numbers. Durations are in seconds, datetimes in seconds since 1970."""

    values: Array
    unit: str | None


def on_one_clock(time: Any) -> Any:
    """A label that is a time, as a datetime in UTC without its zone, or as a duration."""
    if isinstance(time, datetime.time):
        return datetime.datetime.combine(datetime.date.min, time, None) - datetime.datetime.min
    if getattr(time, "tzinfo", None) is None:
        return time
    return time.astimezone(datetime.UTC).replace(tzinfo=None)


def spelt_time(text: str) -> Any:
    """The datetime or duration that text spells in full, as Python or a CSV file does; or None."""
    if _DAY.match(text):
        try:
            return datetime.datetime.fromisoformat(text)
        except ValueError:
            return None
    found = _DURATION.fullmatch(text)
    if text and found:
        days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
        return datetime.timedelta(days, seconds, hours=hours, minutes=minutes)
    return None


def _compact_date(digits: str) -> datetime.datetime:
    if len(digits) not in _COMPACT_LENGTHS:
        raise ValueError("it has the digits of no date")
    whole = digits + "00000101000000"[len(digits) :]
    return datetime.datetime.fromisoformat(f"{whole[:8]}T{whole[8:]}")


def _read_text(text: str) -> Any:
    """Any time in text. A year, a quarter, a month or a week stands for its start."""
    time = spelt_time(text)
    if time is not None:
        return time
    if text.isdigit() and len(text) > len("2024"):
        return _compact_date(text)
    found = _QUARTER.fullmatch(text)
    if found:
        return datetime.datetime(int(found[1]), 3 * int(found[2]) - 2, 1)
    start = text.partition("/")[0] if _DAY.match(text) else text
    try:
        return datetime.datetime.fromisoformat(start)
    except ValueError:
        return np.datetime64(start, "us").item()


def _time_of(name: str, value: Any) -> Any:
    label = as_label(getattr(value, "start_time", value))
    if not isinstance(label, str):
        return on_one_clock(label)
    try:
        return on_one_clock(_read_text(label.strip()))
    except ValueError as error:
        raise ValueError(
            f"{name} must hold numbers, dates, or text such as '2024-03-01'; got {show(label)} "
            f"({error}). Convert it to dates first."
        ) from None


def _from_objects(name: str, cells: Array) -> Array:
    times = [_time_of(name, cell) for cell in cells.flat]
    kinds = set(map(type, times)) - {type(None)}
    if kinds not in ({datetime.datetime}, {datetime.timedelta}, set()):
        raise ValueError(
            f"{name} must hold times of one kind, but it has "
            f"{' and '.join(sorted(kind.__name__ for kind in kinds))}. Convert them to one."
        )
    dtype = "m8[us]" if datetime.timedelta in kinds else "M8[us]"
    return np.array(times, dtype).reshape(cells.shape)


def holds_times(array: Array, text: bool = False) -> bool:
    """If ``text``, that counts too."""
    if array.dtype.kind != "O":
        return array.dtype.kind in ("mMUST" if text else "mM")
    first = next((cell for cell in array.flat if not is_gap(cell)), None)
    return is_time(first) or (text and isinstance(first, str | bytes))


def as_times(name: str, values: Any, text: bool = False) -> Array:
    """Floats, or NumPy datetimes or durations, with gaps as NaN or NaT.

    Zones become UTC, times of day durations, and periods their starts. If ``text``, it is read.
    """
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    array = as_array(name, values)
    if not holds_times(array, text):
        return as_floats(name, array)
    if array.dtype.kind not in "mM":
        return _from_objects(name, array)
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in "MY":
        raise ValueError(
            f"{name} is in months or years, whose length varies. Pass them as numbers."
        )
    if not np.ma.isMaskedArray(array):
        return array
    # NumPy deprecates a NaT that has no unit.
    return np.where(np.ma.getmaskarray(array), np.array("NaT", array.dtype), np.ma.getdata(array))


def as_numbers(times: Array) -> Array:
    if times.dtype.kind == "M":
        times = times - np.datetime64(0, "s")
    return np.asarray(times / np.timedelta64(1, "s")) if times.dtype.kind == "m" else times


def as_positions(name: str, values: Any, text: bool = False) -> Positions:
    times = as_times(name, values, text)
    return Positions(as_numbers(times), UNITS[times.dtype.kind])


def times_of(name: str, labels: Labels) -> Positions:
    """Each row's time as a number; NaN if it has none."""
    numbers, unit = as_positions(name, labels.array(), text=True)
    return Positions(by_row(labels, numbers), unit)


def by_row(labels: Labels, numbers: Array) -> Array:
    """From a number for each of the labels' values to one for each row."""
    return np.append(numbers, np.nan)[labels.codes]


def are_blurred(labels: Labels) -> bool:
    """Whether they are datetimes so near one another that ``as_numbers`` loses their spacing."""
    stamps = labels.array()
    if stamps.dtype.kind != "M" or np.can_cast(stamps.dtype, "M8[us]"):
        return False
    stamps = stamps[~np.isnat(stamps)]
    if (stamps == stamps.astype("M8[us]")).all():
        return False
    gaps = np.diff(np.unique(stamps)) / np.timedelta64(1, "us")
    return bool(len(gaps) and np.median(gaps) < _BLURRED_GAP)


def spelt_position(text: str) -> float:
    """The number or time that a column's label spells; NaN if it is neither."""
    time = spelt_time(text)
    if time is not None:
        return float(as_positions("A label", time).values)
    try:
        return float(text)
    except ValueError:
        return np.nan


def _looks_like_date(label: Any) -> bool:
    try:
        return type(label) is int and _compact_date(str(label)).year in _LIKELY_YEARS
    except ValueError:
        return False


def look_like_dates(labels: Labels) -> bool:
    """Whether every label is an integer such as 20240131."""
    values = labels.array()
    # Nearly always the first few settle it, before any are sorted.
    for some in (values[:16], values):
        distinct = np.unique(some) if some.dtype.kind in "iuf" else some
        found = (label for label in map(as_label, distinct) if label is not None)
        if not all(map(_looks_like_date, found)):
            return False
    return True
