"""The columns that a model was fitted to, and finding them again in new data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fqrc._checks import is_number, show
from fqrc._design.term import Term
from fqrc._inputs.grids import same_positions
from fqrc._inputs.libraries import belongs_to, row_labels
from fqrc._inputs.table import Table
from fqrc._inputs.times import spelt_position
from fqrc._types import Array
from fqrc._warnings import warn

# An error lists no more mismatched names than this.
NAMES_LISTED = 5


def _as_text(name: Any) -> str:
    return f"{float(name):.15g}" if is_number(name) else str(name)


def _labels(table: Table) -> list[str] | None:
    return table.names and list(map(_as_text, table.names))


def _as_number(label: str) -> str:
    """The label as a number's is written, if it is one: a CSV file gives "1100.0" for 1100."""
    try:
        return f"{float(label):.15g}"
    except ValueError:
        return label


def _positions(labels: list[str]) -> Array:
    """NaN for a label that is no number and no time."""
    return np.array(list(map(spelt_position, labels)))


def _respelt(labels: list[str], given: list[str]) -> bool:
    """Whether they differ only as the same positions do in another type, such as float32."""
    if len(labels) != len(given):
        return False
    fitted = _positions(labels)
    new = _positions(given)
    placed = np.isfinite(fitted)
    others_agree = all(labels[k] == given[k] for k in np.flatnonzero(~placed))
    return bool(others_agree and placed.any() and same_positions(fitted[placed], new[placed]))


def are_reordered(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether these are the same labels, or the same positions, but in another order."""
    if len(first) != len(second):
        return False
    labels = list(map(_as_text, first))
    others = list(map(_as_text, second))
    if sorted(labels) == sorted(others):
        return labels != others
    positions = _positions(labels)
    other_positions = _positions(others)
    same_set = same_positions(np.sort(positions), np.sort(other_positions))
    return same_set and not same_positions(positions, other_positions)


def _refuse_other_positions(fitted: Array, grid: Array) -> None:
    if not same_positions(fitted, grid):
        raise ValueError(
            f"X's grid differs from that of the fitted curves by up to "
            f"{np.abs(grid - fitted).max():g}. Evaluate the curves on that grid, in its order, "
            "first."
        )


def _check_labels_against_grid(labels: list[str], grid: Array) -> bool:
    """Refuse a frame's labels that are other positions. Return whether all could be compared."""
    positions = _positions(labels)
    numbered = np.array_equal(positions, np.arange(len(grid)))
    if numbered and not np.array_equal(np.sort(grid), positions):
        # pandas' default labels name nothing.
        return False
    placed = np.isfinite(positions)
    if placed.any():
        _refuse_other_positions(grid[placed], positions[placed])
    return bool(placed.all())


@dataclass(frozen=True)
class Columns:
    """``labels`` are a frame's, as text; ``are_names`` if they all were text to begin with."""

    count: int
    labels: list[str] | None
    are_names: bool
    own_grid: Array | None

    @classmethod
    def of(cls, table: Table) -> "Columns":
        are_names = all(isinstance(name, str) for name in table.names or [None])
        return cls(table.n_columns, _labels(table), are_names, table.grid and table.grid.values)

    def find(
        self, terms: Sequence[Term], table: Table, chosen: bool, estimator: str
    ) -> Sequence[Term]:
        """The terms, placed in ``table``. If their columns were ``chosen``, no others matter."""
        labels = self.labels
        given = _labels(table)
        if labels and given and given != labels:
            if not (self.are_names and Columns.of(table).are_names):
                labels = list(map(_as_number, labels))
                given = list(map(_as_number, given))
                if _respelt(labels, given):
                    given = labels
            if given != labels and not self._only_numbered(given):
                if chosen:
                    return self._by_label(terms, labels, given)
                raise _mismatch(labels, given)
        if table.n_columns != self.count:
            raise ValueError(
                f"X has {table.n_columns} features, but {estimator} is expecting "
                f"{self.count} features as input. Pass the columns that were fitted."
            )
        compared = False
        if labels and table.grid is not None and not table.grid_binds:
            compared = _check_labels_against_grid(labels, table.grid.values)
        elif given and self.own_grid is not None:
            _check_labels_against_grid(given, self.own_grid)
        if self.are_names and given is None and not compared:
            warn(
                "X does not have valid feature names, but the model was fitted with them, so the "
                "order of its columns cannot be checked. Pass a data frame."
            )
        if table.grid is not None and (self.own_grid is not None or table.grid_binds):
            self._check_grid(terms, table.grid.values)
        self._check_other_grids(terms, table)
        return terms

    def check_responses(self, table: Table, name: str = "y") -> None:
        """Refuse a y whose points are not those that were fitted. One with no labels may be."""
        if table.n_columns != self.count:
            raise ValueError(
                f"{name} has {table.n_columns} columns, but the model was fitted to {self.count}. "
                "Pass one for each point, with NaN where there is no value."
            )
        try:
            replace(self, are_names=self.are_names and bool(table.names)).find([], table, False, "")
        except ValueError as error:
            raise ValueError(
                f"{name}'s columns are not the fitted ones. " + str(error).replace("X's", "Its")
            ) from None

    def check_curve(self, values: Any, name: str) -> None:
        """Refuse one curve, with a value for each point, whose labels are y's in another order."""
        indexes = [row_labels(values)]
        if belongs_to(values, "xarray"):
            indexes += [each.to_index() for each in values.coords.values() if each.ndim == 1]
        fitted = self.labels if self.own_grid is None else self.own_grid.tolist()
        for index in indexes:
            if index is not None and fitted and are_reordered(fitted, list(index)):
                raise ValueError(
                    f"{name} has the labels of y's columns in another order, {show(list(index))}, "
                    "but points are matched by position. Put it in the order of y's columns; or, "
                    f"if the positions are right, pass {name}.to_numpy()."
                )

    def _only_numbered(self, given: list[str]) -> bool:
        """Whether one side has just pandas' default labels, which name nothing."""
        numbered = list(map(str, range(self.count)))
        return (
            not self.are_names
            and numbered in (self.labels, given)
            and set(given) != set(self.labels or ())
        )

    @staticmethod
    def _by_label(terms: Sequence[Term], labels: list[str], given: list[str]) -> list[Term]:
        used = np.unique(np.concatenate([term.columns for term in terms]))
        wanted = [labels[column] for column in used]
        known = set(wanted)
        places = np.flatnonzero([label in known for label in given])
        found = [given[place] for place in places]
        if found != wanted:
            raise _mismatch(wanted, found)
        return [replace(t, columns=places[np.searchsorted(used, t.columns)]) for t in terms]

    def _check_other_grids(self, terms: Sequence[Term], table: Table) -> None:
        """A coordinate that is not X's grid may be anything but a fitted grid in another order."""
        if not table.other_grids:
            return
        fitted_grids = [term.own_grid for term in terms if term.own_grid]
        if self.own_grid is not None:
            fitted_grids.append((np.arange(self.count), self.own_grid))
        for columns, fitted in fitted_grids:
            given = {label: each.values[columns] for label, each in table.other_grids.items()}
            if any(same_positions(fitted, positions) for positions in given.values()):
                continue
            for label, positions in given.items():
                if are_reordered(fitted.tolist(), positions.tolist()):
                    raise ValueError(
                        f"X's coordinate {label!r} is the fitted grid in another order, but points "
                        "are matched by position. Put its columns in the fitted order."
                    )

    def _check_grid(self, terms: Sequence[Term], grid: Array) -> None:
        curves = [term.own_grid for term in terms if term.own_grid]
        if self.own_grid is not None:
            fitted = self.own_grid
        elif len(curves) == 1:
            columns, fitted = curves[0]
            grid = grid[columns]
        else:
            # One grid cannot be that of several curves, so it only lays them side by side.
            return
        _refuse_other_positions(fitted, grid)


def _mismatch(fitted: list[str], given: list[str]) -> ValueError:
    # The wording is the one that scikit-learn's checks, and so its users, look for.
    message = "The feature names should match those that were passed during fit.\n"
    unseen = set(given) - set(fitted)
    absent = set(fitted) - set(given)
    for heading, names in (
        ("unseen at fit time", unseen),
        ("seen at fit time, yet now missing", absent),
    ):
        if names:
            listed = sorted(names)
            if len(listed) > NAMES_LISTED:
                listed = [*listed[:NAMES_LISTED], "..."]
            message += f"Feature names {heading}:\n" + "".join(f"- {name}\n" for name in listed)
    if not unseen and not absent:
        message += "Feature names must be in the same order as they were in fit.\n"
    return ValueError(message + "Pass the fitted columns, in the order that they had.")
