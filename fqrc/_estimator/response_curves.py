"""A y whose rows are curves: its values, its labels and its grid."""

from typing import Any

import numpy as np

from fqrc._checks import show
from fqrc._design.locate import Locator
from fqrc._design.periodic import period_of
from fqrc._estimator.arguments import require_response
from fqrc._inputs.grids import as_positions, check_grid
from fqrc._inputs.libraries import is_lazy, name_of
from fqrc._inputs.numbers import as_floats, finite_array
from fqrc._limits import MAX_RESPONSE_POINTS, check_limit
from fqrc._model.profile import Grid
from fqrc._rows.data import Data


def _is_vector(y: Any) -> bool:
    if isinstance(y, list | tuple):
        return bool(y) and not np.iterable(y[0])
    return len(getattr(y, "shape", (0, 0))) == 1 and not hasattr(y, "data_matrix")


class ResponseCurves:
    def __init__(self, y: Any, name: str = "y") -> None:
        require_response(y)
        if _is_vector(y):
            raise ValueError(
                f"{name} must have a row for each curve and a column for each point; got a vector. "
                "For one response a row, use FunctionalQuantileRegressor."
            )
        self._given, self._name, self.table = y, name, Data(y, name).table

    def values(self, data: Data | None = None) -> Any:
        """As floats, unless they are lazy. Their rows should be in the order of the ``data``'s."""
        if is_lazy(y := self._given):
            if self.table.n_given != self.table.n_columns:
                raise ValueError(
                    f"{self._name} is a Dask frame of lists. Give it a column for each point."
                )
            return y
        if data:
            data.check_order(self._name, y)
        pieces = self.table.pieces(np.arange(self.table.n_columns), 0, self.table.n_rows)
        floats = [as_floats(self._name, piece) for piece in pieces]
        return floats[0] if len(floats) == 1 else np.hstack(floats)

    def grid(self, given: Any, period: Any) -> Grid:
        table, count = self.table, self.table.n_columns
        if not count:
            raise ValueError("y has no column. Pass one for each point of the curves.")
        check_limit("The number of y's columns", count, MAX_RESPONSE_POINTS, "Thin its grid.")
        Locator(table).check_order("y", np.arange(count))
        found = table.grid if given is None else None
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
            found = check_grid(
                np.linspace(0, 1, count) if given is None else given, count, "response_grid"
            )
        period = period_of("response_period", period, found.values, found.unit)
        return Grid(found.values, found.unit, period, name_of(given) or table.axis)
