"""Arrays that stay in their files, such as Zarr's and HDF5's, read a block at a time."""

from typing import Any

import numpy as np

from fqrc._inputs.arrays import as_array
from fqrc._inputs.columns import LABEL_KINDS, NumpyColumn
from fqrc._inputs.labels import Labels, labels_of
from fqrc._inputs.table import BLOCK_CELLS, ArrayTable, Table, check_two_dimensions
from fqrc._types import Array

# Enough that a read's overhead is lost in it, and little beside any file worth storing.
STORED_BLOCK_CELLS = 2**20


def _chunk_rows(array: Any) -> int:
    chunks = getattr(array, "chunks", None) or getattr(array, "encoding", {}).get("chunks")
    return int(np.max(chunks[0])) if chunks else 1


class StoredTable(Table):
    stored = True

    def __init__(self, array: Any, name: str) -> None:
        check_two_dimensions(tuple(array.shape), name)
        self.array = array
        self.name = name
        self.n_rows, self.n_columns = array.shape

    def block_rows(self, n_read: int) -> int:
        """Whole chunks, so that none is unpacked twice, unless they would not fit in memory."""
        chunk = max(1, _chunk_rows(self.array))
        rows = chunk * max(1, STORED_BLOCK_CELLS // self.n_columns // chunk)
        return max(1, min(rows, BLOCK_CELLS // self.n_columns))

    def pieces(self, columns: Array, start: int, stop: int) -> list[Array]:
        first = int(columns.min())
        block = ArrayTable(self.array[start:stop, first : int(columns.max()) + 1], self.name)
        return block.pieces(columns - first, 0, stop - start)

    def _labels(self, column: int, start: int, stop: int) -> Labels:
        return labels_of(as_array(self.name, self.array[start:stop, column]))

    def _holds_labels(self, column: int) -> bool:
        kind = np.dtype(self.array.dtype).kind
        return NumpyColumn(self.vector(column)).categorical if kind == "O" else kind in LABEL_KINDS

    def _dtype(self, column: int) -> Any:
        return self.array.dtype

    def vector(self, column: int) -> Any:
        return as_array(self.name, self.array[:, column])
