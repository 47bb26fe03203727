"""A y whose rows are curves: its values, its labels and its grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fqrc._checks import show
from fqrc._design.locate import Locator
from fqrc._design.periodic import period_of
from fqrc._design.term import Term
from fqrc._estimator.arguments import require_response
from fqrc._inputs.arrays import curves_in, is_vector
from fqrc._inputs.formats import warn_of_other_grids
from fqrc._inputs.grids import as_positions, check_grid
from fqrc._inputs.libraries import is_lazy, name_of
from fqrc._inputs.numbers import as_floats, finite_array
from fqrc._inputs.streams import collected
from fqrc._inputs.table import Table
from fqrc._limits import MAX_RESPONSE_POINTS, check_limit
from fqrc._model.columns import are_reordered
from fqrc._model.grid import Grid
from fqrc._rows.data import Data


def _has_one_dimension(y: Any) -> bool:
    if isinstance(y, list | tuple):
        return bool(y) and not np.iterable(y[0])
    if is_vector(y):
        return True
    return len(getattr(y, "shape", (0, 0))) == 1 and not hasattr(y, "data_matrix")


def _point_labels(table: Table) -> list[Any] | None:
    """Each column's position, or its label; of a label with several parts, the last."""
    if table.grid is not None:
        return table.grid.values.tolist()
    if table.names is None:
        return None
    return [name[-1] if isinstance(name, tuple) else name for name in table.names]


def _is_only_numbered(table: Table) -> bool:
    """Whether it has pandas' default labels, which name nothing."""
    return table.names == list(range(table.n_columns))


class ResponseCurves:
    def __init__(self, y: Any, name: str = "y") -> None:
        require_response(y)
        y = collected(name, y)
        if _has_one_dimension(y) and curves_in(name, y) is None:
            remedy = "For one response a row, use FunctionalQuantileRegressor."
            if is_lazy(y):
                remedy += " If each row holds an array, give it a column for each point."
            raise ValueError(
                f"{name} must have a row for each curve and a column for each point; got a vector. "
                + remedy
            )
        self._given = y
        self._name = name
        self.table = Data(y, name).table

    def values(self, data: Data | None = None) -> Any:
        """As floats, unless they are lazy. Their rows should be in the order of the ``data``'s."""
        y = self._given
        if is_lazy(y):
            if self.table.n_given != self.table.n_columns:
                raise ValueError(
                    f"{self._name} is a Dask frame of lists. Give it a column for each point."
                )
            return y
        if data:
            data.check_order(self._name, y)
        pieces = self.table.pieces(np.arange(self.table.n_columns), 0, self.table.n_rows)
        floats = [as_floats(self._name, piece) for piece in pieces]
        if len(floats) == 1:
            return floats[0]
        return np.hstack(floats)

    def check_concurrent(self, terms: Sequence[Term], X: Table) -> None:
        """Refuse a Concurrent whose columns have y's labels, but in another order."""
        of_y = _point_labels(self.table)
        of_X = _point_labels(X)
        if of_y is None or of_X is None or _is_only_numbered(X):
            return
        for term in terms:
            labels = [of_X[column] for column in term.columns]
            if term.varies_by_point and are_reordered(of_y, labels):
                raise ValueError(
                    f"The Concurrent {term.name!r} has the columns {show(labels)}, and y has them "
                    f"in another order, {show(of_y)}, but they are matched by position. Put them "
                    "in one order; or, if the positions are right, pass np.asarray(y)."
                )

    def grid(self, given: Any, period: Any) -> Grid:
        table = self.table
        count = self.table.n_columns
        if not count:
            raise ValueError("y has no column. Pass one for each point of the curves.")
        check_limit("The number of y's columns", count, MAX_RESPONSE_POINTS, "Thin its grid.")
        Locator(table).check_order("y", np.arange(count))
        found = None
        if given is None:
            found = table.grid
            warn_of_other_grids(table, "y", "response_grid")
        if count == 1:
            found = found or as_positions("response_grid", [0.0] if given is None else given)
            if finite_array("response_grid", found.values, 1).size != 1 or period is not None:
                raise ValueError(
                    f"y has one column, so response_grid must have one point and response_period "
                    f"be None; got {show(given)} and {show(period)}."
                )
        elif found:
            found = check_grid(found.values, count, "y's coordinate")._replace(unit=found.unit)
        else:
            points = np.linspace(0, 1, count) if given is None else given
            found = check_grid(points, count, "response_grid")
        period = period_of("response_period", period, found.values, found.unit)
        return Grid(found.values, found.unit, period, name_of(given) or table.axis)
