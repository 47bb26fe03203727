"""The one entrance for a user's data."""

from typing import Any

from fqrc._checks import show
from fqrc._inputs.formats import as_table
from fqrc._inputs.libraries import in_another_order, is_lazy
from fqrc._rows.lazy import LazyRows, describe
from fqrc._rows.reading import Reading
from fqrc._rows.source import LocalRows, Rows
from fqrc._warnings import warn


class Data:
    """Any input, before it is known which of its columns to read.

    ``table`` describes the columns. For a Dask collection it has no rows.
    """

    def __init__(self, X: Any, name: str = "X") -> None:
        self._name = name
        self._lazy = X if is_lazy(X) else None
        self.table = as_table(X, name) if self._lazy is None else describe(X, name)

    def require_cells(self) -> None:
        no_rows = self._lazy is None and self.table.n_rows == 0
        if no_rows or self.table.n_columns == 0:
            raise ValueError(
                f"{self._name} has 0 {'sample' if no_rows else 'feature'}(s) (shape="
                f"{(self.table.n_rows, self.table.n_columns)}) while a minimum of 1 is required. "
                "Pass at least one row and one column."
            )

    def has(self, name: str) -> bool:
        return any(label in (name, (name, "")) for label in self.table.names or [])

    def place_of(self, argument: str, name: str) -> int:
        """The column that an argument names."""
        names = self.table.names or []
        found = [k for k, label in enumerate(names) if label in (name, (name, ""))]
        if len(found) != 1:
            raise ValueError(
                f"{argument}={name!r} must name one column of {self._name}, whose columns are "
                f"{show(names) if names else 'not named'}. Pass such a name, or a vector of labels."
            )
        return found[0]

    def vector(self, argument: str, values: Any) -> Any:
        if not isinstance(values, str):
            return values
        place = self.place_of(argument, values)
        return self.table.vector(place) if self._lazy is None else self._lazy[values]

    def rows(self, reading: Reading, y: Any = None, weights: Any = None, **given: Any) -> Rows:
        """``given`` are tags: each None, a vector, or the name of a column."""
        tags = {name: self.vector(name, tag) for name, tag in given.items() if tag is not None}
        if self._lazy is None:
            vectors = dict(zip(reading.names[1:], (y, weights), strict=True)) | tags
            for name, values in vectors.items():
                self.check_order(name, values)
            return LocalRows(self.table, reading, y, weights, tags)
        if len(reading.numeric):
            self.table.pieces(reading.numeric, 0, 0)  # Refuses a column of the wrong type at once.
        return LazyRows(self._lazy, self.table, reading, y, weights, tags)

    def check_order(self, name: str, values: Any) -> None:
        check_order(self.table.index, self._name, name, values)


def check_order(index: Any, table_name: str, name: str, values: Any) -> None:
    if in_another_order(index, values):
        warn(
            f"{name} has the same index as {table_name}, in another order, but rows are matched by "
            f"position. To match them by label, pass {name}.loc[{table_name}.index]; if the "
            f"positions are right, pass {name}.to_numpy()."
        )
