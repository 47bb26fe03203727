"""The one entrance for a user's data."""

from typing import Any

from fqrc._rows.block import Reading
from fqrc._rows.source import LocalRows, Rows
from fqrc._rows.table import as_table


class Data:
    """Any input, before it is known which of its columns to read."""

    def __init__(self, X: Any, name: str = "X") -> None:
        self.table = as_table(X, name)

    def rows(self, reading: Reading, y: Any = None, weights: Any = None) -> Rows:
        return LocalRows(self.table, reading, y, weights)
