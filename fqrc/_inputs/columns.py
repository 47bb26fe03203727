"""One column: all that differs between NumPy, pandas, Polars and Arrow.

No library is imported here. Whoever made the column has loaded it already.
"""

import sys
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from fqrc._inputs.labels import Labels, is_gap, is_time, labels_of
from fqrc._inputs.libraries import belongs_to
from fqrc._inputs.tensors import curve_length
from fqrc._kernels.passes import readable
from fqrc._types import Array

# NumPy's booleans, text, bytes and times.
LABEL_KINDS = "bUSTmM"


def floats_of(array: Array) -> Array:
    """Of NumPy's numbers or objects. A gap is NaN."""
    if np.ma.isMaskedArray(array):
        absent = np.ma.getmaskarray(array)
        cells = np.ma.getdata(array)
        return floats_of(np.where(absent, np.nan, cells))
    if array.dtype.kind == "O":
        types = set(map(type, array.flat))
        if types & {np.datetime64, np.timedelta64}:
            raise ValueError("a time is not a number")
        if not types <= {float, int, bool, type(None)}:
            array = np.where(np.vectorize(is_gap, [bool])(array), np.nan, array)
    return array.astype(np.float64, copy=False)


class Column(ABC):
    """``numeric`` if it holds numbers or booleans, or lists of them of one fixed size.

    ``categorical`` if it holds text, bytes, categories, booleans or times.
    """

    size: int
    dtype: Any
    numeric: bool
    categorical: bool

    @abstractmethod
    def numbers(self, start: int, stop: int) -> Array:
        """These rows, in place if the kernels can read them so. A null is NaN."""

    @abstractmethod
    def labels(self, start: int, stop: int) -> Labels: ...

    def tags(self, start: int, stop: int) -> Labels:
        """Labels whose values may repeat, if that is quicker."""
        return self.labels(start, stop)

    def stamps(self, start: int, stop: int) -> Labels:
        """Labels of times. Objects stay apart, as one instant in two zones has two readings."""
        return self.tags(start, stop)

    def array(self) -> Array:
        """All rows in NumPy. A gap is NaN or masked."""
        if self.numeric:
            return self.numbers(0, self.size)
        labels = self.tags(0, self.size)
        values = labels.array()
        absent = labels.codes < 0
        if not absent.any():
            return values[labels.codes]
        return np.ma.array(values[labels.codes] if len(values) else absent * 1.0, mask=absent)


class NumpyColumn(Column):
    def __init__(self, vector: Array) -> None:
        self._vector = vector
        self.size = len(vector)
        self.dtype = vector.dtype
        self.numeric = vector.dtype.kind in "biuf"

    @cached_property
    def categorical(self) -> bool:  # type: ignore[override]
        if self.dtype.kind != "O":
            return self.dtype.kind in LABEL_KINDS
        return any(
            isinstance(cell, str | bytes | bool | np.bool_) or (is_time(cell) and not is_gap(cell))
            for cell in self._vector
        )

    def numbers(self, start: int, stop: int) -> Array:
        return floats_of(self._vector[start:stop])

    def labels(self, start: int, stop: int) -> Labels:
        return labels_of(self._vector[start:stop])

    def tags(self, start: int, stop: int) -> Labels:
        return _tags_of(self._vector[start:stop])

    def stamps(self, start: int, stop: int) -> Labels:
        return stamps_of(self._vector[start:stop])


def stamps_of(vector: Array) -> Labels:
    """``Column.stamps`` for a NumPy vector."""
    if vector.dtype.kind == "O" and any(getattr(cell, "tzinfo", None) for cell in vector):
        return Labels(np.arange(len(vector)), vector)
    return labels_of(vector)


def _tags_of(vector: Array) -> Labels:
    if vector.dtype.kind in "iufmM" and not np.ma.isMaskedArray(vector):
        return Labels(np.arange(len(vector)), vector)
    return labels_of(vector)


def _list_size(arrow_type: Any) -> int:
    return getattr(arrow_type, "list_size", 0) or curve_length(arrow_type)


class ArrowColumn(Column):
    def __init__(self, chunks: Any) -> None:
        self._arrow = arrow = sys.modules["pyarrow"]
        self._chunks = chunks if hasattr(chunks, "chunks") else arrow.chunked_array([chunks])
        self.size = len(chunks)
        if curve_length(chunks.type):
            lists = [chunk.storage for chunk in self._chunks.chunks]
            self._chunks = arrow.chunked_array(lists, chunks.type.storage_type)
        self.dtype = self._chunks.type
        cell = self.dtype.value_type if _list_size(self.dtype) else self.dtype
        self.numeric = self._is(cell, "integer", "floating", "decimal", "boolean", "null")
        text = any(word in str(self.dtype).partition("<")[0] for word in ("string", "binary"))
        self.categorical = text or self._is(self.dtype, "dictionary", "boolean", "temporal")

    @classmethod
    def of(cls, chunks: Any) -> Column:
        return cls(chunks)

    @staticmethod
    def native(frame: Any, position: int) -> Any:
        """A frame's column as its library has it."""
        return frame.column(position)

    @staticmethod
    def layout(frame: Any, by_type: bool) -> tuple[list[Any], list[int]]:
        """A frame's labels, and for each column the fixed size of its lists, or 0."""
        return list(frame.schema.names), list(map(_list_size, frame.schema.types))

    def _is(self, dtype: Any, *kinds: str) -> bool:
        return any(getattr(self._arrow.types, f"is_{kind}")(dtype) for kind in kinds)

    def numbers(self, start: int, stop: int) -> Array:
        array = _joined(self._chunks[start:stop])
        size = _list_size(self.dtype)
        if not size:
            return self._cells(array)
        matrix = self._cells(array.values.slice(array.offset * size, len(array) * size))
        matrix = matrix.reshape(len(array), size)
        if array.null_count:
            absent = array.is_null().to_numpy(zero_copy_only=False)
            return np.where(absent[:, None], np.nan, matrix)
        return matrix

    def labels(self, start: int, stop: int) -> Labels:
        chunks = self._chunks[start:stop]
        ordered = self._is(self.dtype, "dictionary")
        if self._is(self.dtype, "null") or not len(chunks):
            return Labels(np.full(len(chunks), -1), [])
        codes, values = self._merge(chunks.chunks) if ordered else self._encode(chunks)
        times = () if ordered else ("timestamp", "date", "duration")
        if not self._is(values.type, "integer", "floating", *times):
            return Labels(codes, values.to_pylist(), ordered)
        zone = values[0].as_py().tzinfo if len(values) and getattr(values.type, "tz", 0) else None
        return Labels(codes, values.to_numpy(zero_copy_only=False), ordered, zone)

    def _codes(self, coded: Any) -> Array:
        return coded.indices.cast(self._arrow.int32()).fill_null(-1).to_numpy()

    def _encode(self, chunks: Any) -> tuple[Array, Any]:
        coded = _joined(chunks.dictionary_encode())
        return self._codes(coded), coded.dictionary

    def _merge(self, chunks: list[Any]) -> tuple[Array, Any]:
        """Each chunk has a dictionary, which may hold a null, and codes too narrow for them all."""
        if len(chunks) == 1 and not chunks[0].dictionary.null_count:
            return self._codes(chunks[0]), chunks[0].dictionary
        places, values = self._encode(self._arrow.chunked_array([c.dictionary for c in chunks]))
        lookups = np.split(places, np.cumsum([len(chunk.dictionary) for chunk in chunks])[:-1])
        codes = [
            np.append(lookup, np.int32(-1)).take(self._codes(chunk))
            for chunk, lookup in zip(chunks, lookups, strict=True)
        ]
        return np.concatenate(codes), values

    def _cells(self, array: Any) -> Array:
        in_place = self._arrow.types.is_integer(array.type) or array.type == self._arrow.float32()
        if array.null_count or not in_place:
            array = array.cast(self._arrow.float64(), safe=False)
        return array.to_numpy(zero_copy_only=False)


def _joined(chunks: Any) -> Any:
    return chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()


def _array_size(cells: Array) -> int:
    """The length of the first array among objects, if they are arrays."""
    first = next((cell for cell in cells if not is_gap(cell)), None)
    is_vector = isinstance(first, list) or (isinstance(first, np.ndarray) and first.ndim == 1)
    return len(first) if is_vector else 0  # type: ignore[arg-type]


def holds_arrays(vector: Array) -> bool:
    return vector.dtype.kind == "O" and _array_size(vector) > 0


class PandasColumn(Column):
    # What pandas calls objects that are numbers.
    _NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")

    def __init__(self, series: Any) -> None:
        self.size = len(series)
        self.dtype = series.dtype
        self._values = series.to_numpy() if isinstance(self.dtype, np.dtype) else series.array
        self._objects = self.dtype == np.dtype(object)
        self.holds_arrays = self._objects and _array_size(self._values) > 0
        kind = sys.modules["pandas"].api.types.infer_dtype(series, skipna=True)
        self.numeric = self.dtype.kind in "biuf" or kind in self._NUMBERS
        self.categorical = kind == "boolean" or not (
            self.numeric or self.holds_arrays or self.dtype.kind == "c"
        )

    @classmethod
    def of(cls, values: Any) -> Column:
        """Of a series, an index or an extension array."""
        pandas = sys.modules["pandas"]
        if isinstance(values, pandas.MultiIndex):
            absent = np.any([codes < 0 for codes in values.codes], axis=0)
            return NumpyColumn(np.ma.array(values.to_numpy(), mask=absent))
        series = values if isinstance(values, pandas.Series) else pandas.Series(values, copy=False)
        if hasattr(series.dtype, "pyarrow_dtype"):
            return ArrowColumn(series.array.__arrow_array__())
        column = cls(series)
        return ArraysColumn(series.to_numpy()) if column.holds_arrays else column

    @staticmethod
    def native(frame: Any, position: int) -> Any:
        return frame.iloc[:, position]

    @staticmethod
    def layout(frame: Any, by_type: bool) -> tuple[list[Any], list[int]]:
        """Unless ``by_type``, objects are looked at, to see whether they are arrays."""
        sizes = [
            _array_size(frame.iloc[:, k].to_numpy())
            if not by_type and isinstance(dtype, np.dtypes.ObjectDType)
            else _list_size(getattr(dtype, "pyarrow_dtype", None))
            for k, dtype in enumerate(frame.dtypes.tolist())
        ]
        return list(frame.columns), sizes

    def numbers(self, start: int, stop: int) -> Array:
        values = self._values[start:stop]
        if isinstance(values, np.ndarray):
            return values if readable(values.dtype) else floats_of(values)
        return values.to_numpy(dtype=np.float64, na_value=np.nan)

    def labels(self, start: int, stop: int) -> Labels:
        values = self._values[start:stop]
        if self._objects:
            return Labels(*sys.modules["pandas"].factorize(values))
        if isinstance(values, np.ndarray):
            return labels_of(values)
        if hasattr(values, "categories"):
            return Labels(values.codes, values.categories, True)
        zone = getattr(self.dtype, "tz", None)
        if zone is not None:
            return labels_of(values.tz_convert(None).to_numpy())._replace(zone=zone)
        codes, distinct = values.factorize()
        return Labels(codes, distinct.to_numpy() if self.dtype.kind in "iuf" else distinct)

    def tags(self, start: int, stop: int) -> Labels:
        if isinstance(self._values, np.ndarray) and not self._objects:
            return _tags_of(self._values[start:stop])
        return self.labels(start, stop)

    def stamps(self, start: int, stop: int) -> Labels:
        if self._objects:
            return stamps_of(self._values[start:stop])
        return self.labels(start, stop)


class ArraysColumn(Column):
    """Objects that are each an array, as pandas has a column of Arrow's lists."""

    numeric = True
    categorical = False

    def __init__(self, cells: Array) -> None:
        self._cells = cells
        self._width = _array_size(cells)
        self.size = len(cells)
        self.dtype = "list"

    def numbers(self, start: int, stop: int) -> Array:
        cells = self._cells[start:stop]
        matrix = np.full((len(cells), self._width), np.nan)
        for row, cell in enumerate(cells):
            if np.shape(cell) == (self._width,):
                matrix[row] = floats_of(np.asanyarray(cell))
            elif not is_gap(cell):
                raise ValueError(
                    f"its arrays must have one fixed size, but the first has {self._width} values "
                    f"and that of row {start + row} has shape {np.shape(cell)}"
                )
        return matrix

    def labels(self, start: int, stop: int) -> Labels:
        raise TypeError("it holds arrays")


class PolarsColumn(Column):
    def __init__(self, series: Any) -> None:
        self._polars = polars = sys.modules["polars"]
        if curve_length(series.dtype):
            series = series.ext.storage()
        self._series = series
        self.size = len(series)
        self.dtype = series.dtype
        self._cell = self.dtype.inner if self.dtype == polars.Array else self.dtype
        self.numeric = self._cell.is_numeric() or self._cell in (polars.Boolean, polars.Null)
        self._text = self.dtype in (polars.String, polars.Categorical, polars.Enum)
        self.categorical = (
            self._text or self.dtype in (polars.Boolean, polars.Binary) or self.dtype.is_temporal()
        )

    @classmethod
    def of(cls, series: Any) -> Column:
        return cls(series)

    @staticmethod
    def native(frame: Any, position: int) -> Any:
        return frame.to_series(position)

    @staticmethod
    def layout(frame: Any, by_type: bool) -> tuple[list[Any], list[int]]:
        sizes = [getattr(dtype, "size", 0) or curve_length(dtype) for dtype in frame.dtypes]
        return list(frame.columns), sizes

    def numbers(self, start: int, stop: int) -> Array:
        series = self._series[start:stop]
        polars = self._polars
        if self._cell != polars.Float32:
            size = getattr(self.dtype, "size", 0)
            series = series.cast(polars.Array(polars.Float64, size) if size else polars.Float64)
        return series.to_numpy()

    def labels(self, start: int, stop: int) -> Labels:
        series = self._series[start:stop]
        polars = self._polars
        if self.dtype.is_nested():
            raise TypeError(f"it has type {self.dtype}")
        if series.null_count() == len(series):
            return Labels(np.full(len(series), -1), [])
        if str(self.dtype) in ("Int128", "UInt128"):
            # NumPy has no integers so wide, and floats would merge neighbouring ids.
            return labels_of(np.array(series.to_list(), dtype=object))
        if not self._text:
            present = series.fill_null(strategy="forward").fill_null(strategy="backward")
            found = labels_of(np.ma.array(present.to_numpy(), mask=series.is_null().to_numpy()))
            zoned = getattr(self.dtype, "time_zone", None)
            return found._replace(zone=present[0].tzinfo) if zoned else found
        ordered = self.dtype == polars.Enum
        if not ordered:
            series = series.cast(polars.String)
            series = series.cast(polars.Enum(series.unique().drop_nulls()))
        codes = series.to_physical().cast(polars.Int32).fill_null(-1).to_numpy()
        return Labels(codes, series.dtype.categories.to_list(), ordered)


_LIBRARIES: dict[str, Any] = {
    "pandas": PandasColumn,
    "polars": PolarsColumn,
    "pyarrow": ArrowColumn,
}


def library_of(values: Any) -> Any:
    """The class that reads this frame's or vector's columns; None if it is of no such library."""
    return next((kind for name, kind in _LIBRARIES.items() if belongs_to(values, name)), None)
