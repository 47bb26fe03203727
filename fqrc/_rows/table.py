"""Arrays and data frames behind one interface, read in place wherever possible."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from fqrc._checks import as_floats, show
from fqrc._kernels.passes import readable
from fqrc._types import Array


def belongs_to(value: Any, package: str) -> bool:
    """Whether ``value``'s class comes from ``package``, without importing it."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


class Table(ABC):
    """Two-dimensional data. ``names`` are its column labels, and ``grid`` its own grid."""

    n_rows: int
    n_columns: int
    names: list[Any] | None = None
    grid: Array | None = None

    @abstractmethod
    def pieces(self, columns: Array, start: int, stop: int) -> list[Array]:
        """Arrays that, side by side, hold these columns of these rows."""

    def label(self, column: int) -> str:
        return str(column) if self.names is None else repr(self.names[column])


def _runs(columns: Array) -> Iterator[slice]:
    breaks = [k + 1 for k in (columns[1:] - columns[:-1] != 1).nonzero()[0].tolist()]
    for first, end in zip([0, *breaks], [*breaks, len(columns)], strict=True):
        yield slice(columns[first], columns[end - 1] + 1)


class ArrayTable(Table):
    def __init__(self, X: Any, name: str) -> None:
        self.name = name
        try:
            array = X if np.ma.isMaskedArray(X) else np.asarray(X)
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
        if array.ndim != 2:
            raise ValueError(
                f"{name} must have two dimensions, one row an observation; got shape "
                f"{array.shape}. Reshape your data; for one row use {name}.reshape(1, -1)."
            )
        if array.dtype.kind not in "biufO":
            as_floats(name, array[:0])
        self.array = array
        self.n_rows, self.n_columns = array.shape

    def pieces(self, columns: Array, start: int, stop: int) -> list[Array]:
        views = [self.array[start:stop, run] for run in _runs(columns)]
        return [view if readable(view.dtype) else self._convert(view) for view in views]

    def _convert(self, view: Array) -> Array:
        if view.dtype.kind == "O" and type(view) is np.ndarray and "pandas" in sys.modules:
            view = np.where(sys.modules["pandas"].isna(view), np.nan, view)
        try:
            return view.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"{self.name} must hold numbers in the columns that are used: {error}. "
                "Convert those values, or leave their columns out."
            ) from None


class FrameTable(Table):
    def __init__(self, frame: Any, name: str) -> None:
        self.frame, self.name = frame, name
        self.n_rows, self.n_columns = frame.shape
        self.names = list(frame.columns)

    def refuse(self, column: int, dtype: Any) -> ValueError:
        return ValueError(
            f"Column {self.label(column)} of {self.name} has type {dtype}, but the model needs "
            "numbers. Convert it, drop it, or choose the columns to use with terms=[...]."
        )


class PandasTable(FrameTable):
    def __init__(self, frame: Any, name: str) -> None:
        super().__init__(frame, name)
        self._columns: dict[int, Any] = {}

    def pieces(self, columns: Array, start: int, stop: int) -> list[Array]:
        return _join([self._column(int(j), start, stop) for j in columns])

    def _column(self, column: int, start: int, stop: int) -> Array:
        if column not in self._columns:
            series = self.frame.iloc[:, column]
            if series.dtype.kind not in "biuf" and not self._holds_numbers(series):
                raise self.refuse(column, series.dtype)
            plain = isinstance(series.dtype, np.dtype) and readable(series.dtype)
            self._columns[column] = series.to_numpy() if plain else series.array
        values = self._columns[column][start:stop]
        if isinstance(values, np.ndarray):
            return values
        return values.to_numpy(dtype=np.float64, na_value=np.nan)

    @staticmethod
    def _holds_numbers(series: Any) -> bool:
        kind = sys.modules["pandas"].api.types.infer_dtype(series, skipna=True)
        return kind in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


class PolarsTable(FrameTable):
    def pieces(self, columns: Array, start: int, stop: int) -> list[Array]:
        polars = sys.modules["polars"]
        vectors = []
        for column in columns:
            series = self.frame.to_series(int(column))[start:stop]
            if not (series.dtype.is_numeric() or series.dtype in (polars.Boolean, polars.Null)):
                raise self.refuse(column, series.dtype)
            if series.dtype != polars.Float32:
                series = series.cast(polars.Float64)
            vectors.append(series.to_numpy())
        return _join(vectors)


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
        step, last = address - last, address
    return [
        as_strided(
            group[0],
            (len(group[0]), len(group)),
            (group[0].strides[0], group[min(1, len(group) - 1)].ctypes.data - group[0].ctypes.data),
            writeable=False,
        )
        for group in groups
    ]


def _functional_table(X: Any, name: str) -> Table:
    """A scikit-fda ``FDataGrid``, known by its attributes."""
    if len(X.grid_points) != 1 or X.data_matrix.shape[2:] != (1,):
        raise ValueError(
            f"{name} must hold real-valued curves of one variable; got an FDataGrid of shape "
            f"{X.data_matrix.shape}. Put its coordinates side by side and describe them with terms."
        )
    table = ArrayTable(X.data_matrix[:, :, 0], name)
    table.grid = np.asarray(X.grid_points[0], dtype=np.float64)
    return table


def as_table(X: Any, name: str = "X") -> Table:
    if hasattr(X, "data_matrix") and hasattr(X, "grid_points"):
        return _functional_table(X, name)
    if hasattr(X, "nnz") and hasattr(X, "toarray"):
        raise TypeError(f"{name} is sparse, but dense data is required. Pass {name}.toarray().")
    if belongs_to(X, "polars") and hasattr(X, "collect"):
        raise ValueError(f"{name} is a lazy frame, {show(X)}. Pass {name}.collect().")
    if hasattr(X, "columns"):
        if belongs_to(X, "pandas"):
            return PandasTable(X, name)
        if belongs_to(X, "polars"):
            return PolarsTable(X, name)
    return ArrayTable(X, name)
