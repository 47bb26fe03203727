"""The user's series and frame, as numbers in the slots of the clock."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fqrc._checks import show
from fqrc._forecaster.clock import Clock, duration, listed, pandas, usual_step
from fqrc._types import Array

# For each column of known: its labels in the order of their codes, or None if it holds numbers.
Levels = dict[str, list[str] | None]
# Each label costs several coefficients at every point.
MOST_LEVELS = 100
# A column with this share of numbers is taken for numbers with stray text, and not for labels.
NEARLY_ALL = 0.9
NUMBER_KINDS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


@dataclass(frozen=True)
class Readings:
    """``values`` has a row for each slot from ``start``, and a column a variable. NaN is a gap."""

    start: int
    values: Array

    @classmethod
    def nothing(cls) -> "Readings":
        return cls(0, np.empty((0, 0)))

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    def between(self, start: int, stop: int) -> "Readings":
        values = np.full((max(stop - start, 0), self.values.shape[1]), np.nan)
        low = max(start, self.start)
        high = min(stop, self.stop)
        if low < high:
            values[low - start : high - start] = self.values[low - self.start : high - self.start]
        return Readings(start, values)

    def since(self, start: int) -> "Readings":
        return self.between(max(start, self.start), self.stop)

    def after(self, older: "Readings") -> "Readings":
        """These readings, preceded by whatever the older ones have before them."""
        before = older.between(min(older.start, self.start), self.start)
        return Readings(before.start, np.concatenate([before.values, self.values]))


def check_series(y: Any) -> None:
    if not isinstance(y, pandas().Series):
        raise ValueError(
            f"y must be a pandas Series with a DatetimeIndex; got a {type(y).__name__}. "
            "Pass one column, as in table['price'], or pandas.Series(values, stamps)."
        )
    _check_stamps("y", y.index)


def read_y(y: Any, clock: Clock) -> Readings:
    check_series(y)
    if not _holds_numbers(y):
        raise ValueError(f"y must hold numbers; got {y.dtype}. Pass pandas.to_numeric(y).")
    slots = _slots("y", y.index, clock)
    return _in_slots(slots, [_means(slots, _numbers("y", y))])


def read_known(known: Any, clock: Clock, fitted: Levels | None = None) -> tuple[Readings, Levels]:
    """A label becomes its code. With the ``fitted`` levels, just those columns are read."""
    if known is None:
        return Readings.nothing(), {}
    columns = _columns(known)
    if fitted is None:
        fitted = {name: None if _holds_numbers(own) else [] for name, own in columns.items()}
    absent = [name for name in fitted if name not in columns]
    if absent:
        raise ValueError(f"known lacks the fitted columns {absent}. Add them, or fit without them.")
    if not fitted:
        return Readings.nothing(), {}
    slots = _slots("known", known.index, clock)
    levels: Levels = {}
    values = []
    for name, labels in fitted.items():
        subject = f"known[{name!r}]"
        if not labels:
            _check_no_stray_text(subject, columns[name])
        if labels is None:
            values.append(_means(slots, _numbers(subject, columns[name])))
        else:
            codes, labels = _codes(subject, columns[name], labels)
            values.append(_first_codes(slots, codes))
        levels[name] = labels
    return _in_slots(slots, values), levels


def _columns(known: Any) -> dict[str, Any]:
    if isinstance(known, pandas().Series):
        known = known.to_frame()
    if not isinstance(known, pandas().DataFrame):
        raise ValueError(
            f"known must be a pandas DataFrame with a DatetimeIndex; got a {type(known).__name__}. "
            "Pass pandas.DataFrame(values, stamps)."
        )
    _check_stamps("known", known.index)
    columns = {str(label): column for label, column in known.items()}
    if len(columns) < known.shape[1]:
        raise ValueError(f"known repeats a name among {show(list(known.columns))}. Rename one.")
    return columns


def _check_stamps(name: str, stamps: Any) -> None:
    if not isinstance(stamps, pandas().DatetimeIndex):
        raise ValueError(
            f"{name} must have a DatetimeIndex; got a {type(stamps).__name__}. "
            f"Set {name}.index to the stamps, by pandas.to_datetime."
        )
    if not len(stamps):
        raise ValueError(f"{name} is empty. Pass some readings.")
    if stamps.hasnans:
        raise ValueError(f"{name} has NaT among its stamps. Pass {name}[{name}.index.notna()].")


def _slots(name: str, stamps: Any, clock: Clock) -> Array:
    slots = clock.slots(name, stamps)
    step = usual_step(stamps)
    if step is not None and step != clock.step:
        raise ValueError(
            f"{name} is on another clock than the fitted y: from {stamps.min()} its step is "
            f"{duration(step)}, and not {duration(clock.step)}. Give it a row for every step, as "
            f"by {name}.resample({duration(clock.step)!r}).ffill()."
        )
    return slots


def _holds_numbers(column: Any) -> bool:
    return pandas().api.types.infer_dtype(column) in NUMBER_KINDS


def _check_no_stray_text(name: str, column: Any) -> None:
    if _holds_numbers(column) or column.dtype == "category":
        return
    texts = column.dropna().astype(object).map(str)
    stray = texts[pandas().to_numeric(texts, errors="coerce").isna().to_numpy()]
    if 0 < len(stray) <= (1 - NEARLY_ALL) * len(texts):
        raise ValueError(
            f"{name} is nearly all numbers, but has {stray.iloc[0]!r} at {stray.index[0]}. "
            f"Set it to pandas.to_numeric({name}, errors='coerce'), which makes such values gaps; "
            f"or, if it holds labels, fit with {name}.astype('category')."
        )


def _numbers(name: str, column: Any) -> Array:
    if not _holds_numbers(column):
        raise ValueError(f"{name} held numbers in the fit, but has {column.dtype}. Pass numbers.")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(
            f"{name} is infinite at {listed(column.index[np.isinf(values)])}. "
            "Put NaN there, which counts as a gap."
        )
    return np.asarray(values)


def _codes(name: str, column: Any, earlier: list[str]) -> tuple[Array, list[str]]:
    """New labels are numbered after the earlier ones, in the order of time."""
    present = column.notna().to_numpy()
    texts = column[present].astype(object).map(str)
    labels = list(dict.fromkeys([*earlier, *texts.sort_index(kind="stable")]))
    if len(labels) > MOST_LEVELS:
        raise ValueError(
            f"{name} has {len(labels):,} labels, such as {labels[-1]!r}, over the limit of "
            f"{MOST_LEVELS}. Merge them, leave the column out, or convert it to numbers."
        )
    codes = np.full(len(column), np.nan)
    codes[present] = pandas().Index(labels).get_indexer(texts)
    return codes, labels


def _means(slots: Array, values: Array) -> Array:
    """For each slot from the first to the last, the mean of its readings."""
    present = ~np.isnan(values)
    places = slots - slots.min()
    counts = np.bincount(places, present)
    sums = np.bincount(places, np.where(present, values, 0))
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)


def _first_codes(slots: Array, codes: Array) -> Array:
    """Labels have no mean, so a slot with several takes the one that the series had first."""
    found = np.full(np.ptp(slots) + 1, np.nan)
    np.fmin.at(found, slots - slots.min(), codes)
    return found


def _in_slots(slots: Array, columns: list[Array]) -> Readings:
    return Readings(int(slots.min()), np.column_stack(columns))
