"""One column of a data frame: all that differs between pandas, Polars and Arrow.

No library is imported here. Whoever made the frame has loaded it already.
"""

import sys
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fqrc._inputs.labels import Labels, labels_of
from fqrc._kernels.passes import readable
from fqrc._types import Array


class Column(ABC):
    """``numeric`` if it holds numbers or booleans, or lists of them of one fixed size.

    ``categorical`` if it holds text, categories or booleans.
    """

    dtype: Any
    numeric: bool
    categorical: bool

    @abstractmethod
    def __init__(self, native: Any) -> None: ...

    @classmethod
    def of(cls, native: Any) -> "Column":
        return cls(native)

    @staticmethod
    @abstractmethod
    def native(frame: Any, position: int) -> Any:
        """A frame's column as its library has it."""

    @staticmethod
    @abstractmethod
    def layout(frame: Any) -> tuple[list[Any], list[int]]:
        """A frame's labels, and for each column the fixed size of its lists, or 0."""

    @abstractmethod
    def numbers(self, start: int, stop: int) -> Array:
        """These rows, in place if the kernels can read them so. A null is NaN."""

    @abstractmethod
    def labels(self, start: int, stop: int) -> Labels: ...


def _list_size(arrow_type: Any) -> int:
    return getattr(arrow_type, "list_size", 0)


class ArrowColumn(Column):
    def __init__(self, chunks: Any) -> None:
        self._arrow = arrow = sys.modules["pyarrow"]
        self._chunks = chunks if hasattr(chunks, "chunks") else arrow.chunked_array([chunks])
        self.dtype = chunks.type
        cell = self.dtype.value_type if _list_size(self.dtype) else self.dtype
        kinds = ("integer", "floating", "decimal", "boolean", "null")
        self.numeric = any(getattr(arrow.types, f"is_{kind}")(cell) for kind in kinds)
        self.categorical = str(self.dtype).startswith(("string", "large_string", "dict", "bool"))

    @staticmethod
    def native(frame: Any, position: int) -> Any:
        return frame.column(position)

    @staticmethod
    def layout(frame: Any) -> tuple[list[Any], list[int]]:
        return list(frame.schema.names), [_list_size(own) for own in frame.schema.types]

    def numbers(self, start: int, stop: int) -> Array:
        chunks = self._chunks[start:stop]
        array = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
        if not (size := _list_size(self.dtype)):
            return self._cells(array)
        matrix = self._cells(array.values.slice(array.offset * size, len(array) * size))
        matrix = matrix.reshape(len(array), size)
        if array.null_count:
            absent = array.is_null().to_numpy(zero_copy_only=False)
            return np.where(absent[:, None], np.nan, matrix)
        return matrix

    def labels(self, start: int, stop: int) -> Labels:
        chunks, ordered = self._chunks[start:stop], self._arrow.types.is_dictionary(self.dtype)
        coded = chunks.unify_dictionaries() if ordered else chunks.dictionary_encode()
        coded = coded.chunk(0) if coded.num_chunks == 1 else coded.combine_chunks()
        codes = coded.indices.cast(self._arrow.int32()).fill_null(-1).to_numpy()
        values = coded.dictionary
        plain = self._arrow.types.is_integer(values.type) and not values.null_count
        return Labels(codes, values.to_numpy() if plain else values.to_pylist(), ordered)

    def _cells(self, array: Any) -> Array:
        in_place = self._arrow.types.is_integer(array.type) or array.type == self._arrow.float32()
        if array.null_count or not in_place:
            array = array.cast(self._arrow.float64(), safe=False)
        return array.to_numpy(zero_copy_only=False)


class PandasColumn(Column):
    def __init__(self, series: Any) -> None:
        self._series, self.dtype = series, series.dtype
        plain = isinstance(self.dtype, np.dtype) and readable(self.dtype)
        self._values = series.to_numpy() if plain else series.array
        self._pandas = sys.modules["pandas"]
        kinds = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
        kind = self._pandas.api.types.infer_dtype(series, skipna=True)
        self.numeric = self.dtype.kind in "biuf" or kind in kinds
        self.categorical = kind in ("string", "categorical", "boolean", "mixed", "mixed-integer")

    @staticmethod
    def native(frame: Any, position: int) -> Any:
        return frame.iloc[:, position]

    @classmethod
    def of(cls, series: Any) -> Column:
        if hasattr(series.dtype, "pyarrow_dtype"):
            return ArrowColumn(series.array.__arrow_array__())
        return cls(series)

    @staticmethod
    def layout(frame: Any) -> tuple[list[Any], list[int]]:
        types = (getattr(own, "pyarrow_dtype", None) for own in frame.dtypes.tolist())
        return list(frame.columns), list(map(_list_size, types))

    def numbers(self, start: int, stop: int) -> Array:
        values = self._values[start:stop]
        if isinstance(values, np.ndarray):
            return values
        return values.to_numpy(dtype=np.float64, na_value=np.nan)

    def labels(self, start: int, stop: int) -> Labels:
        values = self._values[start:stop]
        if isinstance(values, np.ndarray):
            return labels_of(values)
        if hasattr(values, "categories"):
            return Labels(values.codes, values.categories, True)
        return Labels(*values.factorize())


class PolarsColumn(Column):
    def __init__(self, series: Any) -> None:
        self._polars = polars = sys.modules["polars"]
        self._series, self.dtype = series, series.dtype
        self._cell = self.dtype.inner if self.dtype == polars.Array else self.dtype
        self.numeric = self._cell.is_numeric() or self._cell in (polars.Boolean, polars.Null)
        self._text = self.dtype in (polars.String, polars.Categorical, polars.Enum)
        self.categorical = self._text or self.dtype == polars.Boolean

    @staticmethod
    def native(frame: Any, position: int) -> Any:
        return frame.to_series(position)

    @staticmethod
    def layout(frame: Any) -> tuple[list[Any], list[int]]:
        return list(frame.columns), [getattr(own, "size", 0) for own in frame.dtypes]

    def numbers(self, start: int, stop: int) -> Array:
        series, polars = self._series[start:stop], self._polars
        if self._cell != polars.Float32:
            size = getattr(self.dtype, "size", 0)
            series = series.cast(polars.Array(polars.Float64, size) if size else polars.Float64)
        return series.to_numpy()

    def labels(self, start: int, stop: int) -> Labels:
        series, polars = self._series[start:stop], self._polars
        if not self._text:
            present = series.fill_null(strategy="forward").fill_null(strategy="backward")
            return labels_of(np.ma.array(present.to_numpy(), mask=series.is_null().to_numpy()))
        ordered = self.dtype == polars.Enum
        if not ordered:
            series = series.cast(polars.String)
            series = series.cast(polars.Enum(series.unique().drop_nulls()))
        codes = series.to_physical().cast(polars.Int32).fill_null(-1).to_numpy()
        return Labels(codes, series.dtype.categories.to_list(), ordered)
