"""Find a term's columns in a table, and notice when their labels betray a mistake."""

import re
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import check_integer, show
from fqrc._inputs.table import Table
from fqrc._limits import MAX_GRID_POINTS, check_limit
from fqrc._types import Array
from fqrc._warnings import warn

_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def _is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


class Without(NamedTuple):
    """Every column but these."""

    columns: list[int]


class Locator:
    """Counts the columns found, so that too many are refused before they are listed."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._n_found = 0

    @cached_property
    def _places(self) -> dict[Any, list[int]]:
        """Each label's columns. A label of several parts is also known by its first."""
        places: dict[Any, list[int]] = {}
        for position, label in enumerate(self.table.names or ()):
            for key in (label, label[0]) if isinstance(label, tuple) else (label,):
                places.setdefault(key, []).append(position)
        return places

    def name(self, column: int) -> str:
        """What to call a column in the results."""
        label = self.table.names[column] if self.table.names else None
        if isinstance(label, tuple):
            return "_".join(str(part) for part in label if part != "")
        return label if isinstance(label, str) else f"x{column}"

    def find(self, columns: Any) -> Array:
        if isinstance(columns, set | frozenset):
            raise ValueError(
                f"terms has columns={show(columns)}, a set with no order. Pass a list."
            )
        if isinstance(columns, Without):
            found = np.delete(self._slice(slice(None)), columns.columns)
        elif isinstance(columns, slice):
            found = self._slice(columns)
        else:
            single = isinstance(columns, str) or not np.iterable(columns)
            items = [columns] if single else columns
            items = items if hasattr(items, "__len__") else list(items)
            self._count(len(items))
            found = np.array([place for item in items for place in self._one(item)], dtype=int)
            self._check_integers(items, found)
        if not len(found):
            raise ValueError(
                f"terms has columns={show(columns)}, which selects none. Name at least one."
            )
        return found

    def single(self, kind: str, column: Any) -> Array:
        found = self.find(column)
        if len(found) > 1:
            raise ValueError(
                f"{kind} takes one column, but {show(column)} selects {len(found)}. Name just one."
            )
        return found

    def _count(self, more: int) -> None:
        self._n_found += more
        check_limit("The number of grid points", self._n_found, MAX_GRID_POINTS, "Thin the grid.")

    def _one(self, column: Any) -> Any:
        table = self.table
        if _is_integer(column):
            if -table.n_given <= column < table.n_given:
                return table.expand(np.array([int(column) % table.n_given]))
            problem = (
                f"X has {table.n_given} columns. Integers are positions, which count from 0, and "
                "never labels; convert labels with X.columns.get_indexer."
            )
        elif not isinstance(column, str | tuple):
            problem = (
                "columns must be integer positions or names. Convert a mask with np.flatnonzero, "
                "and other labels with X.columns.get_indexer."
            )
        elif table.names is None:
            problem = "X has no column names. Pass a data frame, or use positions."
        elif column not in self._places:
            problem = f"X has no such column. Its columns are {show(table.names)}."
        elif len({table.names[k] for k in self._places[column]}) == len(self._places[column]):
            return self._places[column]
        else:
            problem = "X has several columns of that name. Rename them, or use positions."
        raise ValueError(f"terms asks for column {show(column)}, but {problem}")

    def _slice(self, columns: slice) -> Array:
        table = self.table
        start = columns.start
        stop = columns.stop
        step = columns.step
        step = 1 if step is None else check_integer("A slice's step", step, -table.n_columns)
        named = [not (end is None or _is_integer(end)) for end in (start, stop)]
        if named[0]:
            start = self._one(start)[0 if step > 0 else -1]
        if named[1]:
            stop = self._one(stop)[-1] + 1 if step > 0 else self._one(stop)[0] - 1
            # Before the first column, -1 would mean the last.
            stop = None if stop < 0 else stop
        elif stop is not None and stop > table.n_given:
            self._one(stop - 1)
        span = range(table.n_columns if any(named) else table.n_given)
        span = span[start:stop:step] if step else range(0)
        self._count(len(span))
        found = np.arange(span.start, span.stop, span.step)
        return found if any(named) or not len(found) else table.expand(found)

    def _check_integers(self, items: Any, found: Array) -> None:
        """Warn if the integers are all labels too, and of other columns than their positions."""
        names = self.table.names
        if not (names and len(found) and all(_is_integer(k) and k in self._places for k in items)):
            return
        taken = [names[k] for k in found]
        if taken != list(items):
            warn(
                f"terms has columns={show(list(map(int, items)))}, which are also labels of X. "
                f"Integers are positions, so the columns labelled {show(taken)} were taken. For "
                "the labels, pass X.columns.get_indexer(labels); for the positions, a slice."
            )

    def check_order(self, name: str, columns: Array) -> None:
        """Warn if a curve's labels hold numbers, and were sorted as text: 1, 10, 11, 2."""
        if self.table.names is None:
            return
        labels = [self.table.names[k] for k in columns]
        labels = [label[-1] if isinstance(label, tuple) else label for label in labels]
        if not all(isinstance(label, str) for label in labels) or labels != sorted(labels):
            return
        numbers = [list(map(float, _NUMBER.findall(label))) for label in labels]
        alike = len({_NUMBER.sub("", label) for label in labels}) == 1
        if alike and numbers != sorted(numbers):
            warn(
                f"The columns of {name!r} are sorted as text, {show(labels)}, so their numbers are "
                "out of order, but a curve is taken in the order of its columns. Convert the "
                "labels to numbers before pivoting, or list the columns in the order of the grid."
            )
