"""The one entrance for a user's data."""

from typing import Any

from fqrc._rows.block import Reading
from fqrc._rows.lazy import LazyRows, describe, is_lazy
from fqrc._rows.source import LocalRows, Rows
from fqrc._rows.table import as_table


class Data:
    """Any input, before it is known which of its columns to read.

    ``table`` describes the columns. For a Dask collection it has no rows.
    """

    def __init__(self, X: Any, name: str = "X") -> None:
        self._name, self._lazy = name, X if is_lazy(X) else None
        self.table = as_table(X, name) if self._lazy is None else describe(X, name)

    def require_cells(self) -> None:
        no_rows = self._lazy is None and self.table.n_rows == 0
        if no_rows or self.table.n_columns == 0:
            raise ValueError(
                f"{self._name} has 0 {'sample' if no_rows else 'feature'}(s) (shape="
                f"{(self.table.n_rows, self.table.n_columns)}) while a minimum of 1 is required. "
                "Pass at least one row and one column."
            )

    def rows(self, reading: Reading, y: Any = None, weights: Any = None) -> Rows:
        if self._lazy is None:
            return LocalRows(self.table, reading, y, weights)
        self.table.pieces(reading.columns, 0, 0)  # Refuses a column of the wrong type at once.
        return LazyRows(self._lazy, reading, y, weights)
