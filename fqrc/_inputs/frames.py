"""Data frames of any library as a table, read column by column and in place."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from fqrc._inputs.columns import ArraysColumn, Column, PandasColumn, library_of
from fqrc._inputs.labels import Labels, is_time, labels_of
from fqrc._inputs.libraries import as_name
from fqrc._inputs.table import Table
from fqrc._inputs.tensors import remedy_for_tensors, tensor_shape
from fqrc._inputs.times import spelt_time
from fqrc._types import Array

# So many rows show what a column holds, for the sake of a message, even if it starts with gaps.
FIRST_ROWS = 100


class FrameTable(Table):
    """A column of fixed-size lists counts as that many, labelled (name, 0), (name, 1) and so on.

    If ``by_type``, only the columns' types say which hold lists, so that a frame's parts agree.
    """

    def __init__(self, frame: Any, name: str, by_type: bool = False) -> None:
        self.frame = frame
        self.name = name
        self._library = library_of(frame)
        self._given, sizes = self._library.layout(frame, by_type)
        self._sizes = sizes
        self._starts = np.cumsum([0, *(size or 1 for size in sizes)])
        self.names = []
        for label, size in zip(self._given, sizes, strict=True):
            self.names += [(label, j) for j in range(size)] if size else [label]
        self.n_rows = len(frame)
        self.n_columns = len(self.names)
        if self._library is PandasColumn:
            self.index = frame.index
            self.axis = as_name(frame.columns.names[-1])
        self._columns: dict[int, Column] = {}

    @property
    def n_given(self) -> int:
        return len(self._given)

    def expand(self, given: Array) -> Array:
        if self.n_given == self.n_columns:
            return given
        return np.concatenate([np.arange(*self._starts[j : j + 2]) for j in given])

    def owners(self, columns: Array) -> Array:
        """The frame's own column that holds each of these."""
        return np.searchsorted(self._starts, columns, side="right") - 1

    def _column(self, owner: int) -> Column:
        if owner not in self._columns:
            self._columns[owner] = self._library.of(self._library.native(self.frame, owner))
        return self._columns[owner]

    def pieces(self, columns: Array, start: int, stop: int) -> list[Array]:
        owners = self.owners(columns)
        read = {owner: self._numbers(owner, start, stop) for owner in np.unique(owners).tolist()}
        places = zip(owners.tolist(), (columns - self._starts[owners]).tolist(), strict=True)
        return _join([read[k] if read[k].ndim == 1 else read[k][:, j] for k, j in places])

    def _labels(self, column: int, start: int, stop: int) -> Labels:
        owner = int(self.owners(np.array(column)))
        if self._starts[owner + 1] - self._starts[owner] > 1:
            return labels_of(self.pieces(np.array([column]), start, stop)[0][:, 0])
        return self._column(owner).labels(start, stop)

    def _holds_labels(self, column: int) -> bool:
        return self._column(int(self.owners(np.array(column)))).categorical

    def _dtype(self, column: int) -> Any:
        return self._column(int(self.owners(np.array(column)))).dtype

    def vector(self, column: int) -> Any:
        return self._library.native(self.frame, int(self.owners(np.array(column))))

    def _numbers(self, owner: int, start: int, stop: int) -> Array:
        column = self._column(owner)
        if column.numeric and (self._sizes[owner] or not isinstance(column, ArraysColumn)):
            try:
                return column.numbers(start, stop)
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"Column {self._given[owner]!r} of {self.name} cannot be read as numbers: "
                    f"{error}. Mend it; for curves read at different times, use "
                    "fqrc.curves_from_long."
                ) from None
        remedy = "Convert it, drop it, or choose the columns to use with terms=[...]."
        if self.name != "X":
            remedy = "Convert it, or drop it."
        elif column.categorical and _holds_times(column):
            remedy = f"Drop it, or describe it in terms=[...] as Smooth({self._given[owner]!r})."
        elif column.categorical:
            remedy = f"Drop it, or describe it in terms=[...] as Factor({self._given[owner]!r})."
        if "list" in str(column.dtype).lower():
            remedy = "If each list is a curve, cast the column to lists of one fixed size."
        if tensor_shape(column.dtype) is not None:
            remedy = remedy_for_tensors(column.dtype)
        raise ValueError(
            f"Column {self._given[owner]!r} of {self.name} has type {column.dtype}, but the model "
            f"needs numbers. {remedy}"
        )


def _holds_times(column: Column) -> bool:
    """Judged by its type, or else by its first rows, which may spell times in text."""
    type_name = str(column.dtype).lower()
    if any(word in type_name for word in ("date", "time", "duration", "period")):
        return True
    try:
        labels = column.labels(0, min(column.size, FIRST_ROWS)).meanings()
    except (TypeError, NotImplementedError):
        return False
    times = (spelt_time(label) if isinstance(label, str) else label for label in labels)
    return any(map(is_time, times))


def _join(vectors: list[Array]) -> list[Array]:
    """See evenly spaced columns of one buffer as the matrix that they came from."""
    groups: list[list[Array]] = []
    step = last = 0
    for vector in vectors:
        address = vector.__array_interface__["data"][0]
        group = groups[-1] if groups else []
        if (
            group
            and vector.base is not None
            and vector.base is group[0].base
            and (vector.dtype, vector.strides) == (group[0].dtype, group[0].strides)
            and (len(group) == 1 or address - last == step)
        ):
            group.append(vector)
        else:
            groups.append([vector])
        step = address - last
        last = address
    return [
        as_strided(
            group[0],
            (len(group[0]), len(group)),
            (group[0].strides[0], group[min(1, len(group) - 1)].ctypes.data - group[0].ctypes.data),
            writeable=False,
        )
        for group in groups
    ]
