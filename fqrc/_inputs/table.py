"""The interface of two-dimensional data, and its form for arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from fqrc._inputs.arrays import as_array
from fqrc._inputs.columns import NumpyColumn, floats_of, stamps_of
from fqrc._inputs.labels import Labels, labels_of
from fqrc._inputs.numbers import as_floats
from fqrc._inputs.times import Positions
from fqrc._kernels.passes import readable
from fqrc._types import Array

# Small enough that Ctrl-C is heard soon and a converted block fits in memory. It
# does not depend on the type or layout of the data, so neither do the draws.
BLOCK_CELLS = 2**25


class Table(ABC):
    """Two-dimensional data.

    ``names`` are its column labels, ``index`` its row labels, ``grid`` its own grid, and ``axis``
    what it calls the direction along a row.
    If ``grid_binds``, a model that was fitted with no such grid must agree with it too.
    ``other_grids`` holds, by name, any coordinates along a row that were not taken for the grid.
    A ``stored`` table reads a whole block from its file, however few rows are wanted.
    """

    n_rows: int
    n_columns: int
    names: list[Any] | None = None
    index: Any = None
    grid: Positions | None = None
    axis: str | None = None
    grid_binds = False
    other_grids: Mapping[Any, Positions] = MappingProxyType({})
    stored = False
    # Of a table that only describes others: whether one of those holds labels in this column.
    survey: Callable[[int, bool], bool] | None = None

    @abstractmethod
    def pieces(self, columns: Array, start: int, stop: int) -> list[Array]:
        """Arrays that, side by side, hold these columns of these rows."""

    @abstractmethod
    def _labels(self, column: int, start: int, stop: int) -> Labels: ...

    @abstractmethod
    def _holds_labels(self, column: int) -> bool: ...

    @abstractmethod
    def _dtype(self, column: int) -> Any: ...

    def holds_labels(self, column: int, numerals: bool = True) -> bool:
        """Whether a column is text, categories, booleans or times. Of objects, only rows tell.

        Without ``numerals``, an array's objects do not count if they can all be read as numbers.
        """
        objects = isinstance(self._dtype(column), np.dtypes.ObjectDType)
        if self.survey and objects:
            return self.survey(column, numerals)
        if not self._holds_labels(column):
            return False
        return numerals or not (objects and _spells_numbers(self.vector(column)))

    @abstractmethod
    def vector(self, column: int) -> Any:
        """A whole column, as its library has it."""

    @cached_property
    def _known_labels(self) -> dict[tuple[int, int, int], Labels]:
        return {}

    def labels(self, column: int, start: int, stop: int) -> Labels:
        """Kept for the next pass: a byte a row spares matching text again."""
        key = (column, start, stop)
        if key not in self._known_labels:
            try:
                self._known_labels[key] = self._labels(*key).compact()
            except (TypeError, NotImplementedError) as error:
                raise ValueError(
                    f"Column {self.label(column)} must hold one label a row, but cannot be read "
                    f"so ({error}). Convert it to text, numbers or dates."
                ) from None
        return self._known_labels[key]

    def stamps(self, column: int, start: int, stop: int) -> Labels:
        """The labels of a column of times, in which each row keeps its own zone."""
        labels = self.labels(column, start, stop)
        objects = isinstance(self._dtype(column), np.dtypes.ObjectDType)
        if objects and any(getattr(value, "tzinfo", None) for value in labels.values):
            return stamps_of(np.asanyarray(self.vector(column))[start:stop])
        return labels

    @property
    def n_given(self) -> int:
        """The columns as the user counts them, for whom a column of lists is one."""
        return self.n_columns

    def expand(self, given: Array) -> Array:
        """The columns that these of the user's stand for."""
        return given

    def block_rows(self, n_read: int) -> int:
        """The rows to read at a time, of ``n_read`` columns."""
        return max(1, BLOCK_CELLS // n_read)

    def label(self, column: int) -> str:
        return str(column) if self.names is None else repr(self.names[column])


def _spells_numbers(vector: Any) -> bool:
    try:
        return isinstance(vector, np.ndarray) and floats_of(vector).size > 0
    except (TypeError, ValueError):
        return False


def runs_of(columns: Array) -> Iterator[slice]:
    breaks = [k + 1 for k in (columns[1:] - columns[:-1] != 1).nonzero()[0].tolist()]
    for first, end in zip([0, *breaks], [*breaks, len(columns)], strict=True):
        yield slice(columns[first], columns[end - 1] + 1)


def check_two_dimensions(shape: tuple[Any, ...], name: str) -> None:
    if len(shape) == 2:
        return
    remedy = f"Reshape your data; for one row use {name}.reshape(1, -1)."
    if len(shape) > 2 and name != "X":
        remedy = (
            f"Pass one channel at a time, as {name}[:, k], with a model for each; or, if the "
            f"channels follow one another along one curve, np.reshape({name}, (len({name}), -1))."
        )
    elif len(shape) > 2:
        remedy = (
            f"For several channels, pass {name}.reshape(len({name}), -1), with the channels "
            "before the points, and give each channel a Curve in terms=[...]."
        )
    raise ValueError(
        f"{name} must have two dimensions, one row an observation; got shape {shape}. {remedy}"
    )


class ArrayTable(Table):
    def __init__(self, X: Any, name: str) -> None:
        self.name = name
        try:
            array = as_array(name, X)
        except ValueError as error:
            raise ValueError(
                f"{name} must have rows of one length ({error}). "
                "For curves read at different times, use fqrc.curves_from_long."
            ) from None
        if array.ndim < 2 and array.dtype.kind in "OUS" and not isinstance(X, list | np.ndarray):
            raise ValueError(
                f"{name} must be an array, a data frame or an FDataGrid; got a {type(X).__name__}. "
                "Pass the curves' values on a common grid, one row a curve."
            )
        check_two_dimensions(array.shape, name)
        if array.dtype.kind in "cV":
            as_floats(name, array[:0])
        self.array = array
        self.n_rows, self.n_columns = array.shape

    def pieces(self, columns: Array, start: int, stop: int) -> list[Array]:
        views = [self.array[start:stop, run] for run in runs_of(columns)]
        return [view if readable(view.dtype) else self._convert(view) for view in views]

    def _labels(self, column: int, start: int, stop: int) -> Labels:
        return labels_of(self.array[start:stop, column])

    def _holds_labels(self, column: int) -> bool:
        return NumpyColumn(self.array[:, column]).categorical

    def _dtype(self, column: int) -> Any:
        return self.array.dtype

    def vector(self, column: int) -> Any:
        return self.array[:, column]

    def _convert(self, view: Array) -> Array:
        if view.dtype.kind != "O":
            return as_floats(self.name, view)
        try:
            return floats_of(view)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"{self.name} must hold numbers in the columns that are used: {error}. "
                "Convert those values, or leave their columns out."
            ) from None
