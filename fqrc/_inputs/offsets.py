"""Whether stamps that carry only offsets, as text does, can be of the zone that was fitted.

An offset does not name a zone, and a zone changes its offset with the seasons. So new stamps pass
if some real zone has both their offsets and the fitted ones, each at its own date.
"""

import datetime
import zoneinfo
from functools import lru_cache

import numpy as np

from fqrc._inputs.clocks import DAY, zone_named, zone_offsets
from fqrc._types import Array

# Pairs of an instant, in seconds since 1970 UTC, and the offset of its stamp, in seconds.
Offsets = frozenset[tuple[float, float]]
# One stamp of each offset is kept in each stretch of this length. Zones that differ do so for
# longer, and each stamp that is kept may be looked up in every zone.
STRETCH = 14 * DAY
# So many fitted columns have their zones remembered.
REMEMBERED = 16


def sample_offsets(instants: Array, offsets: Array) -> Offsets:
    """A few stamps that stand for all. A NaN is a gap."""
    sample = []
    # A difference of two counts of seconds has their rounding.
    offsets = offsets.round()
    for offset in np.unique(offsets[np.isfinite(offsets)]).tolist():
        own = instants[offsets == offset]
        _, firsts = np.unique(own // STRETCH, return_index=True)
        sample += [(instant, offset) for instant in own[firsts].tolist()]
    return frozenset(sample)


def check_offsets(saved: Array) -> Offsets:
    """From a saved file, which has a row for each pair."""
    if saved.shape[1:] != (2,) or not np.isfinite(saved).all():
        raise ValueError("a smooth's offsets cannot be right")
    return frozenset((instant, offset) for instant, offset in saved.tolist())


def _has_offsets(zone: datetime.tzinfo, sample: Offsets) -> bool:
    instants, offsets = np.array(list(sample)).T
    # Nearly every zone fails at the first stamp, which spares looking up the others.
    if zone_offsets(instants[:1], zone)[0] != offsets[0]:
        return False
    return bool((zone_offsets(instants, zone) == offsets).all())


@lru_cache(REMEMBERED)
def _zones_with(sample: Offsets) -> list[datetime.tzinfo]:
    zones = map(zone_named, zoneinfo.available_timezones())
    return [zone for zone in zones if zone is not None and _has_offsets(zone, sample)]


def may_share_zone(fitted: Offsets, new: Offsets) -> bool:
    """If the fitted stamps are of no one zone, as in a panel, any of their offsets will do."""
    if new <= fitted:
        return True
    if not fitted:
        return False
    zones = _zones_with(fitted)
    if not zones:
        return {offset for _, offset in new} <= {offset for _, offset in fitted}
    return any(_has_offsets(zone, new) for zone in zones)
