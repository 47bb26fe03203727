"""Vectors that tag each row, with its group, stratum or time."""

import datetime
import hashlib
from typing import Any

import numpy as np

from fqrc._inputs.arrays import as_column
from fqrc._inputs.labels import Labels
from fqrc._inputs.times import on_one_clock, times_of
from fqrc._types import Array

__all__ = ["Tags", "keys_of", "scramble", "times_of"]


class Tags:
    """A vector from any container, read as labels a run of rows at a time."""

    def __init__(self, name: str, values: Any) -> None:
        self._name = name
        self._column = as_column(name, values)
        self.size = self._column.size

    def cut(self, start: int, stop: int, distinct: bool = False) -> Labels:
        """Unless ``distinct``, the labels' values may repeat."""
        try:
            return (self._column.labels if distinct else self._column.tags)(start, stop)
        except (TypeError, NotImplementedError) as error:
            raise ValueError(
                f"{self._name} must hold one label a row, but cannot be read so ({error}). "
                "Pass text, numbers or dates."
            ) from None


def _key(label: Any) -> int:
    if isinstance(label, datetime.datetime | datetime.timedelta):
        kind = np.datetime64 if isinstance(label, datetime.datetime) else np.timedelta64
        label = int(kind(on_one_clock(label), "us").astype(np.int64))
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
    dtype = getattr(labels.values, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "iufmM":
        values = labels.array()
        absent = values != values
        if values.dtype.kind == "f":
            values = np.where(absent, 0.0, values.astype(np.float64))
            whole = np.clip(values, -(2.0**62), 2.0**62).astype(np.int64)
            values = np.where(whole == values, whole, values.view(np.int64))
        elif values.dtype.kind in "mM":
            values = values.astype(f"{values.dtype.kind}8[us]")
        keys = values.astype(np.int64).view(np.uint64)
    else:
        meanings = labels.meanings()
        keys = np.fromiter(map(_key, meanings), np.uint64, len(meanings))
        absent = np.array([label is None for label in meanings], dtype=bool)
    return np.append(keys, np.uint64(0))[labels.codes], np.append(absent, True)[labels.codes]
