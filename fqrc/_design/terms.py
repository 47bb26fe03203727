"""How a user describes the columns of a table."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fqrc._checks import check_integer, show
from fqrc._rows.table import Table
from fqrc._types import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Columns that hold one curve, as an item of ``terms``.

    An option left at None takes the estimator's value.

    Parameters
    ----------
    columns : slice, or sequence of int or str
        The curve's columns, in the order of its grid. Integers are positions. A slice
        of names includes both ends.
    name : str, optional
        The key in ``slopes_``. By default ``"curve0"``, ``"curve1"`` and so on.
    grid : array, optional
        The position of each column.
    n_interior_knots, degree, penalty_order, n_fourier : int, optional
        As for the estimator.
    smoothing : float, optional
        A fixed λ for this curve.

    Examples
    --------
    >>> Curve(slice(0, 24), name="temperature", grid=range(24)).name
    'temperature'
    """

    columns: Any
    name: str | None = None
    grid: ArrayLike | None = None
    _: KW_ONLY
    n_interior_knots: int | None = None
    degree: int | None = None
    penalty_order: int | None = None
    smoothing: float | None = None
    n_fourier: int | None = None


@dataclass(frozen=True, eq=False)
class Scalars:
    """Columns that each get one unpenalised coefficient, as an item of ``terms``.

    Parameters
    ----------
    columns : int, str, slice, or sequence of int or str
        Integers are positions. A slice of names includes both ends.

    Examples
    --------
    >>> Scalars(["holiday", "year"])
    Scalars(columns=['holiday', 'year'])
    """

    columns: Any


def locate(columns: Any, table: Table) -> Array:
    """The positions in ``table`` of a term's columns."""
    places: dict[Any, int | None] = {}
    for position, name in enumerate(table.names or ()):
        places[name] = None if name in places else position

    def find(column: Any) -> int:
        if isinstance(column, int | np.integer) and not isinstance(column, bool):
            if -table.n_columns <= column < table.n_columns:
                return int(column) % table.n_columns
            problem = f"X has {table.n_columns} columns. Positions count from 0."
        elif not isinstance(column, str):
            problem = (
                "columns must be integer positions or names. Convert a mask with np.flatnonzero, "
                "and other labels with X.columns.get_loc."
            )
        elif table.names is None:
            problem = "X has no column names. Pass a data frame, or use positions."
        elif column not in places:
            problem = f"X has no such column. Its columns are {show(table.names)}."
        elif (found := places[column]) is not None:
            return found
        else:
            problem = "X has several columns of that name. Rename them, or use positions."
        raise ValueError(f"terms asks for column {show(column)}, but {problem}")

    def end(value: Any) -> Any:
        return value if value is None or isinstance(value, int | np.integer) else find(value)

    if isinstance(columns, slice):
        stop, step = end(columns.stop), columns.step
        step = 1 if step is None else check_integer("A slice's step", step, -table.n_columns)
        if isinstance(columns.stop, str):
            stop += 1 if step > 0 else -1
            # Before the first column, -1 would mean the last.
            stop = None if stop < 0 else stop
        elif stop is not None and stop > table.n_columns:
            find(stop - 1)
        positions = list(range(table.n_columns)[end(columns.start) : stop : step]) if step else []
    elif isinstance(columns, set | frozenset):
        raise ValueError(f"terms has columns={show(columns)}, a set with no order. Pass a list.")
    elif isinstance(columns, str) or not np.iterable(columns):
        positions = [find(columns)]
    else:
        positions = [find(column) for column in columns]
    if not positions:
        raise ValueError(
            f"terms has columns={show(columns)}, which selects none. Name at least one."
        )
    return np.array(positions)
