"""How gaps are filled, and how many a forecast can bear. Tables have a row for each period."""

import numpy as np

from fqrc._types import Array

# A forecast needs half the readings of the last three periods, and of the last seven. So it
# survives one absent period, but not two in a row.
RECENT_SPANS = (3, 7)
# The share of a known column that may be missing in the period to be forecast. One reading may
# always be, unless it is the period's only one.
MOST_MISSING_AHEAD = 0.25
# A weekday or an hour that is absent so many times, and never present, is closed by rule. Twice
# may be chance, as with two holidays a week apart.
FEWEST_ROUNDS = 3


def filled(table: Array, cycle: int, skipped: Array, *, labels: bool = False) -> Array:
    """No period is filled from a later one, so only those before the first reading stay NaN.

    A period with half its readings is filled from them. Any other is filled from the period one
    ``cycle`` before, or failing that from the last. A period that the clock has ``skipped``
    repeats the last, since that is the one which the next period really follows.
    """
    table = table.copy()
    points = np.arange(table.shape[1])
    for row in np.flatnonzero(np.isnan(table).any(axis=1)):
        gaps = np.isnan(table[row])
        earlier = [own for own in (row - cycle, row - 1) if own >= 0 and np.isfinite(table[own, 0])]
        if skipped[row] and row > 0:
            table[row] = table[row - 1]
        elif gaps.mean() > 0.5 and earlier:
            table[row, gaps] = table[earlier[0], gaps]
        elif not gaps.all():
            present = table[row, ~gaps]
            if labels:
                last_present = np.maximum(np.cumsum(~gaps) - 1, 0)
                table[row] = present[last_present]
            else:
                table[row] = np.interp(points, points[~gaps], present)
    return table


def has_recent_past(table: Array) -> Array:
    """For each period, whether it and those just before it have enough readings."""
    counts = np.isfinite(table).sum(axis=1)
    enough = np.ones(len(table), dtype=bool)
    for span in RECENT_SPANS:
        totals = np.convolve(counts, np.ones(span, dtype=int))[: len(table)]
        enough &= 2 * totals >= span * table.shape[1]
    return enough


def never_read(table: Array, cycle: int) -> Array:
    """The last row of each place in the cycle that often comes round, and never has a reading."""
    read = np.flatnonzero(np.isfinite(table).any(axis=1))
    if not len(read):
        return read
    rows = np.arange(read[0], read[-1] + 1)
    rounds = np.bincount(rows % cycle, minlength=cycle)
    readings = np.bincount(read % cycle, minlength=cycle)
    closed = (rounds >= FEWEST_ROUNDS) & (readings == 0)
    last_cycle = rows[-cycle:]
    return np.asarray(last_cycle[closed[last_cycle % cycle]])


def is_nearly_whole(table: Array) -> Array:
    allowed = max(1, MOST_MISSING_AHEAD * table.shape[1])
    gaps = np.isnan(table)
    return np.asarray((gaps.sum(axis=1) <= allowed) & ~gaps.all(axis=1))
