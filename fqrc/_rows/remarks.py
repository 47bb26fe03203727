"""What blocks notice as they are read, and the warnings that follow once all are in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fqrc._checks import show
from fqrc._inputs.clocks import NO_ZONE, OWN_OFFSETS
from fqrc._inputs.offsets import Offsets, may_share_zone
from fqrc._warnings import warn

# New levels are ordinary for a shrunk factor. A mistake is suspected only when so many labels are
# new, or as many as it has levels, and under this share of the rows has a fitted one.
MANY_UNSEEN = 5
HARDLY_ANY = 0.05


class Sparse(NamedTuple):
    """The number of rows with a curve that was mostly gaps, and the first of them."""

    n_rows: int = 0
    first: int = 0


class Matches(NamedTuple):
    """A column's rows with a fitted level and with another label; some such labels; the levels."""

    n_known: int
    n_unseen: int
    unseen: list[Any]
    levels: list[Any]


class Clocks(NamedTuple):
    """The clock on which a column of datetimes was read, and those that it is written in.

    If it was read at its own offsets, there is a sample of those, and one of the fitted offsets.
    """

    fitted: str
    found: frozenset[str]
    fitted_offsets: Offsets
    found_offsets: Offsets


class Remarks(NamedTuple):
    """``matches`` and ``clocks`` are by column.

    ``compact_dates`` is None if the block's times were not read.
    """

    sparse: Sparse
    matches: Mapping[str, Matches]
    compact_dates: bool | None
    blurred_times: bool
    clocks: Mapping[str, list[Clocks]]

    def join(self, later: "Remarks") -> "Remarks":
        """Of one block, over two passes."""
        dates = later.compact_dates if self.compact_dates is None else self.compact_dates
        return Remarks(
            max(self.sparse, later.sparse),
            later.matches or self.matches,
            dates,
            self.blurred_times or later.blurred_times,
            later.clocks or self.clocks,
        )


def _warn_of_sparse_curves(blocks: list[Sparse], where: str) -> None:
    found = [block for block in blocks if block.n_rows]
    if found:
        warn(
            f"In {sum(block.n_rows for block in found):,} of the rows read, a curve was mostly "
            "gaps, so more than half of it is made up by interpolation. The first is row "
            f"{min(block.first for block in found)}{where}. Leave those rows out, or treat their "
            "results with care."
        )


def _warn_of_unseen_labels(column: str, blocks: list[Matches], where: str) -> None:
    n_known = sum(block.n_known for block in blocks)
    n_rows = n_known + sum(block.n_unseen for block in blocks)
    unseen = list(dict.fromkeys(label for block in blocks for label in block.unseen))
    levels = blocks[0].levels
    if len(unseen) >= min(MANY_UNSEEN, len(levels)) and n_known < HARDLY_ANY * n_rows:
        warn(
            f"Hardly any label in column {column}{where} is a fitted level: {n_known:,} of "
            f"{n_rows:,} rows have one, and the others get no effect. They have {show(unseen)}, "
            f"and the levels are {show(levels)}. Unless they are really new, write them alike."
        )


def _warn_of_other_clocks(column: str, readings: list[Clocks], where: str) -> None:
    """There is a reading for each block, and for each term that uses the column."""
    fitted = {reading.fitted for reading in readings}
    found = {clock for reading in readings for clock in reading.found}
    to_local = "pandas' .dt.tz_convert(zone)"
    by_offsets = [reading for reading in readings if reading.found_offsets]
    # This serves whenever the fitted stamps had only offsets.
    remedy = (
        "Fit stamps that have a named zone, as from pandas' "
        "to_datetime(stamps, utc=True).dt.tz_convert(zone); new ones are then converted to it"
    )
    if NO_ZONE in found and len(found) > 1:
        problem = "has stamps both with and without a time zone. The latter were taken as they read"
        remedy = "Give all of them a zone, or none"
    elif NO_ZONE in found and fitted != {NO_ZONE}:
        problem = "has no time zone, but the fitted one had. Its stamps were taken as they read"
        remedy = "Give it its zone, as with pandas' .dt.tz_localize(zone)"
    elif NO_ZONE not in found and NO_ZONE in fitted:
        problem = "has a time zone, but the fitted one had none. It was read on its own clock"
        remedy = f"Put it on the fitted stamps' clock, as with {to_local}.dt.tz_localize(None)"
    elif OWN_OFFSETS in fitted and len(found) == 1 and not found & {OWN_OFFSETS, NO_ZONE}:
        (zone,) = found
        problem = f"is in {zone}, and was read so, but the fitted one had offsets and no one zone"
    elif not all(may_share_zone(own.fitted_offsets, own.found_offsets) for own in by_offsets):
        problem = "has the offsets of another zone than the fitted one, and was read at its own"
    else:
        return
    warn(f"Column {column}{where} {problem}, so its Smooth may be hours out. {remedy}.")


def warn_of(blocks: list[Remarks], where: str = "") -> None:
    _warn_of_sparse_curves([block.sparse for block in blocks], where)
    for column in dict.fromkeys(column for block in blocks for column in block.matches):
        found = [block.matches[column] for block in blocks if column in block.matches]
        _warn_of_unseen_labels(column, found, where)
    for column in dict.fromkeys(column for block in blocks for column in block.clocks):
        readings = [reading for block in blocks for reading in block.clocks.get(column, ())]
        _warn_of_other_clocks(column, readings, where)
    if any(block.blurred_times for block in blocks):
        warn(
            "time holds datetimes that are only microseconds apart, or less, but datetimes are "
            "read to the microsecond, so their step may be wrong. Pass time - time.min(), as "
            "durations keep every digit."
        )
    if {block.compact_dates for block in blocks} - {None} == {True}:
        warn(
            "time holds integers that look like dates, such as 20240131. They were taken as "
            "numbers, so the end of a month or a year is a long gap. If they are dates, pass "
            "them as dates or as text."
        )
