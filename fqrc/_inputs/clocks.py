"""Datetimes as a clock on the wall shows them.

What people do each day follows their clock, which daylight saving moves against UTC. So datetimes
can be counted in seconds since a *clock* showed the start of 1970. A clock is the name of a zone,
such as "Europe/Berlin" or "UTC", or one of:

- ``NO_ZONE``, the clock of stamps that have no zone;
- ``OWN_OFFSETS``, the clock of stamps that share no named zone: each is read at its own offset.

On any clock, a stamp with no zone is taken as it reads.
"""

import datetime
from collections.abc import Set
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from fqrc._checks import show
from fqrc._inputs.arrays import as_array, as_column, is_frame, is_vector
from fqrc._inputs.columns import library_of
from fqrc._inputs.labels import Labels, is_gap
from fqrc._inputs.libraries import in_memory
from fqrc._inputs.times import spelt_time
from fqrc._types import Array

NO_ZONE = "no zone"
OWN_OFFSETS = "own offsets"
UTC = "UTC"
DAY = 86_400
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
# Python's datetimes end at the years 1 and 9999. These seconds lie a little within them.
_EARLIEST = -6.2e10
_LATEST = 2.5e11


def zone_named(name: str) -> datetime.tzinfo | None:
    """None if this machine has no such zone."""
    if name == UTC:
        return datetime.UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def check_clock(clock: Any) -> str:
    if clock in (NO_ZONE, OWN_OFFSETS) or (isinstance(clock, str) and zone_named(clock)):
        return clock
    raise ValueError(
        f"the time zone {show(clock)} is not known here; if it is a real one, install tzdata"
    )


def _clock_of_zone(zone: datetime.tzinfo | None) -> str:
    if zone is None:
        return NO_ZONE
    # zoneinfo calls the name "key", and pytz "zone". A fixed offset has none.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name and zone_named(name):
        return name
    if zone.utcoffset(None) == datetime.timedelta(0):
        return UTC
    return OWN_OFFSETS


def _stamp(value: Any) -> Any:
    """Text is read, as it may end in an offset."""
    if isinstance(value, str):
        return spelt_time(value.strip())
    return value


def clocks_of(labels: Labels) -> frozenset[str]:
    """Those that some datetimes are written in."""
    if labels.zone is not None:
        return frozenset([_clock_of_zone(labels.zone)])
    values = labels.array()
    if values.dtype.kind == "M":
        return frozenset([NO_ZONE])
    stamps = (_stamp(value) for value in values if not is_gap(value))
    zones = (getattr(stamp, "tzinfo", None) for stamp in stamps)
    # Not every library's zones can be hashed.
    distinct = {id(zone): zone for zone in zones}
    return frozenset(map(_clock_of_zone, distinct.values()))


def common_clock(clocks: Set[str]) -> str:
    """The one on which stamps of all these clocks keep their own readings."""
    if len(clocks) == 1:
        return next(iter(clocks))
    return OWN_OFFSETS


def zone_offsets(seconds: Array, zone: datetime.tzinfo) -> Array:
    """At these instants. Single ones are looked up only on the days when the offset changes."""

    def look_up(instants: Array) -> Array:
        stamps = (_EPOCH + datetime.timedelta(seconds=instant) for instant in instants.tolist())
        return np.array([_own_offset(stamp.astimezone(zone)) for stamp in stamps])

    seconds = np.floor(np.nan_to_num(seconds)).clip(_EARLIEST, _LATEST)
    midnights, day = np.unique(seconds - seconds % DAY, return_inverse=True)
    offsets = look_up(midnights)[day]
    changing = offsets != look_up(midnights + DAY)[day]
    offsets[changing] = look_up(seconds[changing])
    return offsets


def _own_offset(stamp: Any) -> float:
    """NaN if it has no zone."""
    if getattr(stamp, "tzinfo", None) is None:
        return np.nan
    return stamp.utcoffset().total_seconds()


def on_clock(labels: Labels, seconds: Array, clock: str) -> Array:
    """The labels' values on a clock. ``seconds`` counts them in UTC, or as they read if unzoned."""
    zone = None if clock in (NO_ZONE, OWN_OFFSETS) else zone_named(clock)
    if labels.zone is not None:
        return seconds + zone_offsets(seconds, zone or labels.zone)
    values = labels.array()
    if values.dtype.kind == "M":
        return seconds
    offsets = np.array([_own_offset(_stamp(value)) for value in values])
    zoned = ~np.isnan(offsets)
    if zone is not None:
        offsets = zone_offsets(seconds, zone)
    return seconds + np.where(zoned, offsets, 0)


def any_on_clock(name: str, values: Any, seconds: Array, clock: str) -> Array:
    """Likewise for datetimes in any container. ``seconds`` has their shape."""
    values = in_memory(name, values)
    if is_frame(values):
        columns = (library_of(values).native(values, k) for k in range(values.shape[1]))
        return np.column_stack(
            [any_on_clock(name, column, seconds[:, k], clock) for k, column in enumerate(columns)]
        )
    if is_vector(values):
        labels = as_column(name, values).stamps(0, len(values))
    else:
        cells = as_array(name, values).ravel()
        labels = Labels(np.arange(len(cells)), cells)
    of_rows = labels._replace(values=labels.array()[labels.codes])
    return on_clock(of_rows, seconds.ravel(), clock).reshape(seconds.shape)
