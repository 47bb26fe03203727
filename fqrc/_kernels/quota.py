"""The cores that a container may use. OpenMP counts the machine's, which may be far more."""

import functools
import math
from pathlib import Path

GROUPS = Path("/sys/fs/cgroup")
# Linux states a quota and its period in one file, or in two on older systems.
QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])


@functools.cache
def core_quota() -> int | None:
    """The quota in whole cores, rounded up. None if there is no quota."""
    for names in QUOTA_FILES:
        try:
            words = " ".join((GROUPS / name).read_text() for name in names).split()
            quota, period = map(int, words)
        except (OSError, ValueError):
            # There is no such file, or it says "max".
            continue
        if quota > 0 and period > 0:
            return math.ceil(quota / period)
    return None
