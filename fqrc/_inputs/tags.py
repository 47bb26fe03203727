"""Vectors that tag each row, with its group, stratum or time."""

import hashlib
import sys
from typing import Any

import numpy as np

from fqrc._inputs.columns import ArrowColumn, PandasColumn, PolarsColumn
from fqrc._inputs.grids import Positions, as_positions
from fqrc._inputs.labels import Labels, as_labels, labels_of
from fqrc._inputs.table import belongs_to
from fqrc._types import Array


class Tags:
    """A vector in memory, from any library, read as labels a run of rows at a time."""

    def __init__(self, name: str, values: Any) -> None:
        shape = (
            getattr(values, "shape", None) or (len(values),) if hasattr(values, "__len__") else ()
        )
        if len(shape) != 1:
            raise ValueError(
                f"{name} must be a vector with one label a row, or the name of a column of X; got "
                f"a {type(values).__name__} of shape {shape}. Join several columns into one."
            )
        self.size = len(values)
        self._column: Any = None
        plain = isinstance(getattr(values, "dtype", None), np.dtype) and values.dtype.kind != "O"
        if belongs_to(values, "pandas") and not plain:
            self._column = PandasColumn(sys.modules["pandas"].Series(values, copy=False))
        elif belongs_to(values, "polars"):
            self._column = PolarsColumn(values)
        elif belongs_to(values, "pyarrow"):
            self._column = ArrowColumn(values)
        else:
            self._array = as_labels(values)

    def cut(self, start: int, stop: int) -> Labels:
        if self._column is not None:
            return self._column.labels(start, stop)
        part = self._array[start:stop]
        if part.dtype.kind in "iufmM" and type(part) is np.ndarray:
            # Numbers can stand for themselves, distinct or not.
            return Labels(np.arange(len(part)), part)
        return labels_of(part)


def _numeric(labels: Labels) -> Array | None:
    values = labels.values
    if belongs_to(values, "pandas") and isinstance(values.dtype, np.dtype):
        values = np.asarray(values)
    return values if isinstance(values, np.ndarray) and values.dtype.kind in "iufmM" else None


def _key(label: Any) -> int:
    if isinstance(label, int) and -(2**63) <= label < 2**64:
        return label % 2**64
    if isinstance(label, float):
        return int(np.float64(label).view(np.uint64))
    return int.from_bytes(hashlib.blake2b(str(label).encode(), digest_size=8).digest(), "little")


def scramble(keys: Array) -> Array:
    """One to one, and with every bit of the key in the first bits of the result."""
    for factor in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        keys = keys * np.uint64(factor)
        keys ^= keys >> np.uint64(32)
    return keys


def keys_of(labels: Labels) -> tuple[Array, Array]:
    """Each row's 64-bit key, the same for its label in any partition; and the rows with none."""
    values = _numeric(labels)
    if values is None:
        plain = labels.plain()
        keys = np.fromiter(map(_key, plain), np.uint64, len(plain))
        absent = np.array([label is None for label in plain], dtype=bool)
    else:
        absent = values != values
        if values.dtype.kind == "f":
            values = np.where(absent, 0.0, values.astype(np.float64))
            whole = np.clip(values, -(2.0**62), 2.0**62).astype(np.int64)
            values = np.where(whole == values, whole, values.view(np.int64))
        elif values.dtype.kind in "mM":
            values = values.astype(f"{values.dtype.kind}8[us]")
        keys = values.astype(np.int64).view(np.uint64)
    return np.append(keys, np.uint64(0))[labels.codes], np.append(absent, True)[labels.codes]


def times_of(name: str, labels: Labels) -> Positions:
    """Each row's time as a number; NaN if it has none."""
    values = _numeric(labels)
    if values is None:
        pairs = zip(labels.values, labels.plain(), strict=True)
        values = np.array([None if plain is None else own for own, plain in pairs], dtype=object)
        if any(isinstance(own, str) or type(own).__name__ == "Period" for own in values):
            try:
                values = np.array(labels.plain(), dtype="M8[us]")
            except ValueError as error:
                raise ValueError(
                    f"{name} must hold numbers, dates, or text such as '2024-03-01' ({error}). "
                    "Convert it to dates first."
                ) from None
    numbers, unit = as_positions(name, values)
    return Positions(np.append(numbers, np.nan)[labels.codes], unit)
