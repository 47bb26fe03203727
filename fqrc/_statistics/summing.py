"""The pass that sums every row's score by group and by time.

Each block gives a table of cells, and tables are merged by their cells' keys.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fqrc._inputs.tags import keys_of, scramble, times_of
from fqrc._kernels.operators import Operator
from fqrc._kernels.tally import number_keys
from fqrc._rows.block import Block
from fqrc._rows.passes import Pass, Passes
from fqrc._rows.source import Rows
from fqrc._statistics.cells import (
    KEY_BITS,
    UNLABELLED,
    CellSums,
    Groups,
    Times,
    add_by,
    least_keys,
    most_cells,
    one_of_each,
)
from fqrc._types import Array

# The cells' leverages are judged from about so many rows.
LEVERAGE_ROWS = 12_000


class Summed(NamedTuple):
    """The tables, by "groups" and "time", and some rows of the design that have weight."""

    tables: dict[str, CellSums]
    rows: Array
    weights: Array


class _ScoredFits(NamedTuple):
    """The maps from features to the design and to the fitted values, and each fit's settings."""

    to_design: Operator
    to_fitted: Operator
    quantiles: Array
    resolutions: Array


def _refuse_missing(name: str, block: Block, absent: Array) -> None:
    if not absent.any():
        return
    rows = np.flatnonzero(absent & (block.counted > 0))
    if len(rows):
        raise ValueError(
            f"{name} has no label for row {block.offset + rows[0]}, and every row that is fitted "
            "needs one. Mend it, or leave the row out."
        )


def _keys(name: str, block: Block) -> tuple[Array, Array]:
    """Each row's key, and the rows that have no label."""
    parts = [keys_of(labels) for labels in block.tags[name]]
    keys = np.concatenate([keys for keys, _ in parts])
    absent = np.concatenate([absent for _, absent in parts])
    _refuse_missing(name, block, absent)
    return scramble(keys), absent


def _names_of_strata(block: Block, strata: Array) -> dict[int, Any]:
    """The user's label for each stratum's key, read from one of its rows."""
    codes, distinct = number_keys(strata)
    rows = one_of_each(codes, len(distinct))
    ends = np.cumsum([len(labels.codes) for labels in block.tags["strata"]])
    names = {}
    for key, row in zip(distinct.tolist(), rows, strict=True):
        part = int(np.searchsorted(ends, row, side="right"))
        labels = block.tags["strata"][part]
        # Counted back from the part's end.
        code = int(labels.codes[row - ends[part]])
        names[key] = labels._replace(values=labels.values[code : code + 1]).meanings()
    return names


def _groups(block: Block, row_keys: Array) -> Groups:
    """With strata alone, each row is a group."""
    keys = row_keys
    absent = np.zeros(block.n_rows, dtype=bool)
    if "groups" in block.tags:
        keys, absent = _keys("groups", block)
    strata = np.zeros(block.n_rows, dtype=np.uint64)
    names = {}
    if "strata" in block.tags:
        strata, no_stratum = _keys("strata", block)
        keys = scramble(keys ^ scramble(strata + np.uint64(1)))
        absent = absent | no_stratum
        strata[absent] = UNLABELLED
        names = _names_of_strata(block, strata)
    if not absent.any():
        return Groups(keys, strata, KEY_BITS, least_keys(keys), names)
    strata[absent] = UNLABELLED
    least = least_keys(keys[~absent])
    return Groups(np.where(absent, np.uint64(0), keys), strata, KEY_BITS, least, names)


def _times(block: Block) -> Times:
    parts = [times_of("time", labels) for labels in block.tags["time"]]
    values = np.concatenate([part.values for part in parts])
    absent = ~np.isfinite(values)
    _refuse_missing("time", block, absent)
    values[absent] = np.inf
    return Times(values, any(part.unit for part in parts), np.empty(0))


def _sum_block(fits: _ScoredFits, limit: int, share: float, block: Block) -> Summed:
    # This share of the rows is brought back. Their keys choose them, so the blocks cannot matter.
    row_keys = scramble(block.identify(np.arange(block.n_rows)).view(np.uint64))
    last_key = np.uint64(min(int(share * 2**KEY_BITS), 2**KEY_BITS - 1))
    chosen = np.flatnonzero(row_keys <= last_key)
    rows, _, weights = block.gather(fits.to_design, chosen)
    weighted = weights > 0
    chosen = chosen[weighted]

    # Each row's group and time.
    by_row: dict[str, Groups | Times] = {}
    of_chosen = {}
    if "groups" in block.tags or "strata" in block.tags:
        groups = _groups(block, row_keys)
        by_row["groups"] = groups
        of_chosen["groups"] = groups.keys[chosen]
    if "time" in block.tags:
        times = _times(block)
        by_row["time"] = times
        of_chosen["time"] = times.values[chosen]

    # The tables lie one under the other, so that one reading of the rows fills both.
    places = np.empty((block.n_rows, len(by_row)), dtype=np.int32)
    cells: dict[str, Groups | Times] = {}
    spans = {}
    n_cells = 0
    for column, (name, labels) in enumerate(by_row.items()):
        cells[name], codes = labels.pooled(limit)
        places[:, column] = codes + n_cells
        spans[name] = slice(n_cells, n_cells + int(codes.max()) + 1)
        n_cells = spans[name].stop
    sums = block.sum_scores(*fits, places, n_cells)
    tables = {name: CellSums(cells[name], sums[spans[name]], of_chosen[name]) for name in by_row}
    return Summed(tables, rows[weighted], weights[weighted])


def _merge(limit: int, parts: list[Summed]) -> Summed:
    tables = {}
    for name, first in parts[0].tables.items():
        alike = [part.tables[name] for part in parts]
        joined = first.cells.join([table.cells for table in alike])
        cells, codes = joined.pooled(limit)
        sums = np.concatenate([table.sums for table in alike])
        of_rows = np.concatenate([table.of_rows for table in alike])
        tables[name] = CellSums(cells, add_by(codes, sums, int(codes.max()) + 1), of_rows)
    rows = np.concatenate([part.rows for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    return Summed(tables, rows, weights)


def sum_scores(
    rows: Rows, operator: Operator, coefs: Array, quantiles: Array, resolutions: Array
) -> Passes[Summed]:
    """One pass for the fits of all quantiles, which are the columns of ``coefs``."""
    limit = most_cells(coefs.size)
    fits = _ScoredFits(operator, operator.then(coefs), quantiles, resolutions)
    task = partial(_sum_block, fits, limit, LEVERAGE_ROWS / rows.n_weighted)
    return (yield Pass.over(rows, "summing the scores", task, partial(_merge, limit)))
