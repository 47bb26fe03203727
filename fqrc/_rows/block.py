"""One block of rows, and the kernels that run on it."""

from copy import copy
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fqrc._checks import check_finite, check_weights, show
from fqrc._inputs.clocks import OWN_OFFSETS, clocks_of, on_clock
from fqrc._inputs.labels import Labels
from fqrc._inputs.matching import UNSEEN
from fqrc._inputs.numbers import as_floats
from fqrc._inputs.offsets import Offsets, sample_offsets
from fqrc._inputs.table import Table
from fqrc._inputs.times import Positions, are_blurred, as_positions, by_row, look_like_dates
from fqrc._kernels.hashing import hash_rows
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import BadCell, Matrix
from fqrc._kernels.threads import thread_count
from fqrc._rows.flat import flat_among, with_stand_ins
from fqrc._rows.reading import Reading
from fqrc._rows.remarks import MANY_UNSEEN, Clocks, Matches, Remarks, Sparse
from fqrc._types import Array

# Fewer cells than this are read in about the time that it takes to wake a thread.
SERIAL_CELLS = 2**16
# Cells are hashed as doubles. So many are converted at a time, which costs little memory.
HASHED_CELLS = 2**19


class FlatSpectrumError(ValueError):
    """A row that cannot be standardised."""


class Scan(NamedTuple):
    """Per-row results. Those not asked for are None, as is ``complete`` unless dropping."""

    design: Array
    norms: Array
    metric_norms: Array
    values: Array
    complete: Array | None


class Targets(NamedTuple):
    """Responses and weights, and which responses are present if some are not."""

    response: Array
    weights: Array | None = None
    present: Array | None = None

    @classmethod
    def none(cls) -> "Targets":
        return cls(np.empty(0))

    def cut(self, start: int, stop: int) -> "Targets":
        return Targets(*(None if part is None else part[start:stop] for part in self))  # type: ignore[arg-type]


def _vector(name: str, values: Any, n_rows: int, table_name: str) -> Array:
    vector = as_floats(name, values)
    if vector.ndim == 2 and len(vector) == n_rows and vector.shape[1] > 1:
        raise ValueError(
            f"{name} has {vector.shape[1]} columns, but this model has only one {name} a row. Pass "
            "one column"
            + (", or fit curves with FunctionalResponseRegressor." if name == "y" else ".")
        )
    if vector.shape not in ((n_rows,), (n_rows, 1)):
        cause = f"transpose {table_name} if its observations are its columns"
        if vector.ndim > 2:
            cause = f"fit a table of curves, such as {name}[:, k], with FunctionalResponseRegressor"
        if name == "values":
            cause = "a table of one row, such as [[1, 2, 3]], for each row's CDF at all of them"
        raise ValueError(
            f"{name} must have one value for each of the {n_rows} rows of {table_name}; "
            f"got shape {vector.shape}. Pass a vector of that length, or {cause}."
        )
    return np.require(vector.reshape(n_rows), requirements=("C", "A"))


def _table(name: str, values: Any, shape: tuple[int, int], table_name: str) -> Array:
    table = as_floats(name, values)
    if table.shape != shape:
        raise ValueError(
            f"{name} must have {shape[1]} columns, and a row for each of the {shape[0]} rows of "
            f"{table_name}; got shape {table.shape}. Filter them alike."
        )
    return table


def check_targets(y: Any, weights: Any, n_rows: int, reading: Reading, offset: int = 0) -> Targets:
    """Check responses and weights. A dropped response becomes 0 with weight 0."""
    table_name, y_name, weights_name = reading.names
    if reading.n_responses:
        response = _table(y_name, y, (n_rows, reading.n_responses), table_name)
    else:
        response = _vector(y_name, y, n_rows, table_name)
    if weights is not None:
        weights = _vector(weights_name, weights, n_rows, table_name)
        check_weights(weights_name, weights, offset)
    if reading.n_responses:
        if np.isinf(response).any():
            check_finite(y_name, np.where(np.isnan(response), 0, response), offset)
        return Targets(response, weights)
    present = None
    if reading.drops and np.isnan(response).any():
        present = ~np.isnan(response)
        response = np.where(present, response, 0.0)
        weights = present * (1.0 if weights is None else weights)
    remedy = (
        'Mend it, or, if it is NaN, pass missing="drop" or "interpolate-or-drop".'
        if reading.missing
        else ""
    )
    check_finite(y_name, response, offset, remedy)
    return Targets(response, weights, present)


def _interleave(pieces: list[Array], vectors: dict[int, Array]) -> list[Array]:
    """The pieces, cut so that each vector comes to lie in its place among their columns."""
    joined = []
    waiting = pieces[::-1]
    at = 0
    for place, vector in vectors.items():
        while at < place:
            piece = waiting.pop()
            room = place - at
            joined.append(piece[:, :room])
            waiting += [piece[:, room:]] if piece.shape[1] > room else []
            at += joined[-1].shape[1]
        joined.append(vector[:, None])
        at += 1
    return joined + waiting[::-1]


class Block:
    """Rows ``start:stop`` of a table, which are rows ``offset`` onwards of the data.

    A row is known by its position, unless ``know_rows_by`` has given it another number.
    ``tags`` holds, by name, the labels of consecutive runs of the rows, in a pass that needs them.
    ``codes`` are its columns of labels or times as numbers, and may be given from an earlier pass.
    """

    def __init__(
        self,
        table: Table,
        start: int,
        stop: int,
        offset: int,
        reading: Reading,
        targets: Targets,
        codes: dict[int, Array] | None = None,
    ) -> None:
        self.n_rows = stop - start
        self.offset = offset
        self.response, self.weights, self.present = targets
        self._table = table
        self._reading = reading
        self._range = start, stop
        self._clocks: dict[str, list[Clocks]] = {}
        places = sorted([*reading.levels, *reading.times])
        self.codes = codes or {place: self._as_numbers(place) for place in places}
        numbers = table.pieces(reading.numeric, start, stop) if len(reading.numeric) else []
        self._pieces = _interleave(numbers, self.codes)
        self._matrix = Matrix(
            self._pieces, self.n_rows, reading.missing or "raise", *reading.layout, reading.makers
        )
        # Read in its place, once a flat spectrum has been met in a row of no weight.
        self._mended: Matrix | None = None
        small = self.n_rows * len(reading.columns) < SERIAL_CELLS
        self._threads = 1 if small else thread_count(reading.n_jobs)
        self.drops = reading.drops
        self._numbers: Array | None = None
        self._counted: Array | None = None
        self.tags: dict[str, list[Labels]] = {}
        self._matches: dict[str, Matches] = {}
        for place in () if codes else reading.levels:
            if reading.levels[place].codes:
                self._check_levels(place)

    def labels(self, place: int) -> Labels:
        """Of the column in this place among those that are read."""
        return self._table.labels(int(self._reading.columns[place]), *self._range)

    def _stamps(self, place: int) -> tuple[Labels, Positions]:
        """A column of times, and its labels' values as numbers. Zoned ones are in UTC."""
        column = self._table.label(self._reading.columns[place])
        labels = self._table.stamps(int(self._reading.columns[place]), *self._range)
        name = f"Column {column} of {self._reading.names[0]}"
        try:
            return labels, as_positions(name, labels.array(), text=True)
        except ValueError as error:
            raise ValueError(f"{error} If it holds categories, use Factor({column}).") from None

    def kind_of_times(self, place: int) -> tuple[str | None, frozenset[str]]:
        """A column's unit and, if it has datetimes, the clocks that they are written in."""
        labels, (seconds, unit) = self._stamps(place)
        if np.isnan(seconds).all():
            return None, frozenset()
        if unit != "datetime":
            return unit, frozenset()
        return unit, clocks_of(labels)

    def offsets_of_times(self, place: int) -> Offsets:
        """A sample of the offsets that a column of datetimes is written with."""
        labels, (seconds, _) = self._stamps(place)
        return sample_offsets(seconds, on_clock(labels, seconds, OWN_OFFSETS) - seconds)

    def _as_numbers(self, place: int) -> Array:
        if place in self._reading.levels:
            return self._reading.levels[place].read(self.labels(place))
        span = self._reading.times[place]
        column = self._table.label(self._reading.columns[place])
        labels, (seconds, unit) = self._stamps(place)
        values = by_row(labels, seconds)
        if np.isnan(values).all():
            return values
        if span.times not in ("any", unit):
            raise ValueError(
                f"Column {column} of {self._reading.names[0]} holds {unit or 'number'}s, but the "
                f"fitted one held {span.times}s. Convert it to those."
            )
        if unit != "datetime" or span.clock is None:
            return values
        local = on_clock(labels, seconds, span.clock)
        if span.times != "any":
            offsets: Offsets = frozenset()
            if span.clock == OWN_OFFSETS:
                offsets = sample_offsets(seconds, local - seconds)
            clocks = Clocks(span.clock, clocks_of(labels), span.offsets, offsets)
            self._clocks.setdefault(column, []).append(clocks)
        return by_row(labels, local)

    def view(self, place: int) -> Array:
        """A matrix of the one column in this place, as it lies."""
        ends = np.cumsum([piece.shape[1] for piece in self._pieces])
        owner = int(np.searchsorted(ends, place, side="right"))
        return self._pieces[owner][:, place - ends[owner], None]

    def hashes_of(self, first: int, count: int) -> Array:
        """One number a row, from so many columns that start in this place."""
        views = []
        for piece in self._pieces:
            views.append(piece[:, max(first, 0) : max(first + count, 0)])
            first -= piece.shape[1]
        hashes = np.empty(self.n_rows, dtype=np.uint64)
        step = max(1, HASHED_CELLS // count)
        for start in range(0, self.n_rows, step):
            some = [view[start : start + step] for view in views if view.shape[1]]
            hashes[start : start + step] = hash_rows(some, len(some[0]))
        return hashes

    def column(self, place: int) -> Array:
        return np.ascontiguousarray(as_floats("X", self.view(place)[:, 0]))

    def retarget(self, targets: Targets) -> None:
        self.response, self.weights, self.present = targets
        self._counted = None
        self._mended = None

    def standing_for(self, matrix: Any, targets: Targets) -> "Block":
        """These rows with other features, which ``matrix`` reads. A dropped row has no weight."""
        block = copy(self)
        block._matrix = matrix
        block.drops = False
        block.retarget(targets)
        return block

    @property
    def counted(self) -> Array:
        """Each row's weight in a fit; 0 if it is dropped."""
        if self._counted is None:
            weights = np.broadcast_to(1.0, self.n_rows) if self.weights is None else self.weights
            self._counted = weights * self.scan().complete if self.drops else weights
        return self._counted

    def _check_levels(self, place: int) -> None:
        """Refuse the labels that are no level, or count them if they are allowed."""
        levels = self._reading.levels[place]
        codes = self.codes[place]
        column = self._table.label(self._reading.columns[place])
        rows = np.flatnonzero(codes == UNSEEN)
        unseen = []
        if len(rows):
            rows = rows[self.counted[rows] > 0]
        if len(rows):
            labels = self.labels(place)
            meanings = labels.meanings()
            unseen = [meanings[code] for code in np.unique(labels.codes[rows])]
        if levels.remedy is None:
            n_known = int(np.count_nonzero(codes >= 0))
            some = unseen[: 2 * MANY_UNSEEN], list(islice(levels.codes, 2 * MANY_UNSEEN))
            self._matches[column] = Matches(n_known, len(rows), *some)
        elif unseen:
            raise ValueError(
                f"{self._reading.names[0]} has {show(unseen)} in column {column}, first in row "
                f"{self.offset + rows[0]}, but the fitted levels are {show(list(levels.codes))}. "
                + levels.remedy
            )

    @property
    def remarks(self) -> Remarks:
        """Of the rows read so far."""
        marks = self._matrix.sparse
        sparse = Sparse()
        if marks is not None and marks.any():
            sparse = Sparse(int(np.count_nonzero(marks)), self.offset + int(np.argmax(marks)))
        dates = all(map(look_like_dates, self.tags["time"])) if "time" in self.tags else None
        blurred = any(map(are_blurred, self.tags.get("time", ())))
        return Remarks(sparse, self._matches, dates, blurred, self._clocks)

    def hashes(self) -> Array:
        """One number a row, from all that is read of it."""
        given = (part for part in (self.response, self.weights) if part is not None)
        targets = [part if part.ndim == 2 else part[:, None] for part in given]
        return hash_rows(self._pieces + targets, self.n_rows)

    def know_rows_by(self, numbers: Array) -> None:
        self._numbers = numbers

    def identify(self, index: Array) -> Array:
        """Numbers by which these rows are known in every pass."""
        return self.offset + (index if self._numbers is None else self._numbers[index])

    def _run(self, kernel: str, *arguments: Any, **options: Any) -> Any:
        matrix = self._mended or self._matrix
        try:
            result = getattr(matrix, kernel)(*arguments, threads=self._threads, **options)
        except BadCell as cell:
            row, column = cell.args
            is_flat = column < 0
            if not is_flat or self._mended or self.weights is None or self.weights[row] > 0:
                raise self._explain(row, column) from None
            flat = flat_among(self._matrix, np.flatnonzero(self.weights == 0))
            self._mended = with_stand_ins(self._values(0, self.n_rows), flat, self._reading)
            return self._run(kernel, *arguments, **options)
        if self._mended and self._matrix.sparse is not None:
            self._matrix.sparse[self._mended.sparse] = True
        return result

    def scan(self, **outputs: Any) -> Scan:
        return Scan(*self._run("scan", **outputs))

    def gather(
        self, operator: Operator | None, index: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The design, responses and weights of some rows, or of all. Dropped rows weigh 0."""
        rows = slice(None) if index is None else index
        scan = self.scan(project=operator, design=True, index=index)
        weights = np.ones(len(scan.design)) if self.weights is None else self.weights[rows]
        if scan.complete is not None:
            weights = weights * scan.complete
        return scan.design, self.response[rows], weights

    def predict(self, operator: Operator, index: Array | None = None) -> Array:
        """The operator's values for some rows, or for all; NaN for a dropped one."""
        scan = self.scan(linear=operator, index=index)
        if scan.complete is not None:
            scan.values[~scan.complete] = np.nan
        return scan.values

    def sweep(
        self, probes: Array, operators: tuple[Any, ...], seed: int, index: Array | None = None
    ) -> tuple[Array, Array]:
        """Of some rows, or of all. See ``Matrix.sweep``."""
        rows = slice(None) if index is None else index
        weights = None if self.weights is None else self.weights[rows]
        numbers = index if self._numbers is None else self._numbers[rows]
        job = (self.response[rows], weights, probes, *operators, self.offset, seed)
        sums, records = self._run("sweep", *job, numbers=numbers, index=index)
        if index is not None:
            records["row"] = index[records["row"]]
        return sums, records

    def sum_scores(self, *job: Any) -> Array:
        return self._run("sum_scores", self.response, self.weights, *job)

    def _values(self, start: int, stop: int) -> Array:
        return np.hstack([as_floats("X", piece[start:stop]) for piece in self._pieces])

    def _span_of(self, place: int) -> Array:
        """The places of the columns from which a gap in this one would be filled."""
        ends = np.append(0, self._reading.layout[1])
        span = np.searchsorted(ends, place, side="right")
        return np.arange(ends[span - 1], ends[span])

    def _explain_flat(self, row: int, first: int) -> ValueError:
        column = self._table.label(self._reading.columns[first])
        return FlatSpectrumError(
            f"{self._reading.names[0]} has a flat spectrum in row {self.offset + row}, from column "
            f'{column} on: at the step "snv" its values are all the same, so it has no standard '
            'deviation to divide by. Remove the row, or fit with a preprocess that has no "snv".'
        )

    def _explain(self, row: int, column: int) -> ValueError:
        if column < 0:
            return self._explain_flat(row, -1 - column)
        reading = self._reading
        value = self._values(row, row + 1)[0, column]
        place = f"row {self.offset + row}, column {self._table.label(reading.columns[column])}"
        name = reading.names[0]
        if np.isinf(value) or reading.missing is None:
            shown = "NaN" if np.isnan(value) else value
            return ValueError(f"{name} has {shown} in {place}. Mend that value or remove the row.")
        if reading.missing == "interpolate" and self._span_of(column).size == 1:
            return ValueError(
                f'{name} has a gap (NaN) in {place}. It is in no curve, so missing="interpolate" '
                'cannot fill it. Remove the row, or pass missing="interpolate-or-drop".'
            )
        if reading.missing == "interpolate":
            return ValueError(
                f"{name} has no value at all, only NaN, for the term that starts in "
                f'{place}, so missing="interpolate" cannot fill it. Remove the row, or pass '
                'missing="interpolate-or-drop".'
            )
        nearby = self._values(row, row + max(1, 100_000 // len(reading.columns)))
        others = self.offset + row + np.flatnonzero(np.isnan(nearby).any(axis=1))[1:]
        listed = ", ".join(map(str, others[:15]))
        if len(others) > 15:
            listed += " and more"
        remedy = 'Pass missing="interpolate" to fill gaps, or missing="drop" to leave such rows out'
        if np.isnan(nearby[0, self._span_of(column)]).all():
            remedy = (
                'The row has no value to fill it from. Pass missing="drop" to leave such rows out, '
                'or missing="interpolate-or-drop" to fill the gaps within curves as well'
            )
        return ValueError(
            f"{name} has a gap (NaN) in {place}"
            + (f", and in rows {listed}" if listed else "")
            + f". {remedy}, and fit again."
        )
