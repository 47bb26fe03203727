"""The step of a set of times, and the step in which each lies.

The step comes from what is common among the gaps, so that no single stamp can change it:

1. Stamps that come in bursts, as from a panel's clocks, count as one time a burst.
2. Stamps whose pattern repeats, as from several time zones, count as one time a cycle.
3. If most gaps are whole multiples of the least common gap, that is the step.
4. Otherwise the step is the mean gap, rounded.
"""

from typing import NamedTuple

import numpy as np

from fqrc._types import Array

# The calendar's units, in seconds.
CALENDAR = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86_400.0,
    "week": 604_800.0,
    "month": 2_629_746.0,
    "year": 31_556_952.0,
}
# These units are named only in whole numbers, to within the variation of their lengths.
WHOLE_UNITS = {"week": 0.001, "month": 0.03, "year": 0.003}
# A stamp within this share of a step is on schedule. Months differ by up to 11%.
SLACK = 0.12
# A gap is common if it comes this often beside the commonest. Rarer ones are left by strays.
COMMON = 0.25
# Times keep a schedule if this share of their gaps do. By chance, about a quarter would.
ON_SCHEDULE = 0.75
# A gap over so many median gaps is a pause. One in a thousand is, among random arrivals.
PAUSE = 10
# Fewer long gaps than this are left by far stamps, and do not part bursts.
FEW_BURSTS = 5
# Merging fewer bursts than this costs most of the degrees of freedom, so it takes plainer evidence.
MANY_BURSTS = 30
# The gaps between bursts are this many times those within. Random arrivals give about 1.2.
SEPARATION = 3
# A burst within this share of its period is tight: 90 minutes of a day, less than opening hours.
TIGHT = 1 / 16
# Even stamps over more of their period than a continent's time zones are a series of their own.
LOOSE = 1 / 4
# So many evenly spaced times in a row, such as a week's business days, are a series of their own.
RUN = 4.5
# A cycle has up to so many stamps: one for each time zone.
CYCLE_STAMPS = 24
# Distances within this share of each other are one cycle: a quarter of an hour in a day.
CYCLE_PRECISION = 0.01
# A cycle is judged from so many times, which bounds the memory for their distances.
CYCLE_SAMPLE = 2000
# A shorter distance is preferred if it recurs this often beside the best. Business days give 0.8.
RECURS = 0.6


class Schedule(NamedTuple):
    """``gaps`` are the whole steps between neighbouring times: 0 if they share a step."""

    step: float
    gaps: Array


def schedule_of(times: Array, dated: bool) -> Schedule:
    """Of sorted, distinct times. If ``dated``, they are in seconds."""
    gaps = np.diff(times)
    if not len(gaps):
        return Schedule(1.0, gaps)
    step = _regular_step(gaps, dated)
    single_share = 0.0
    if step:
        single_share = float(np.mean(np.abs(gaps / step - 1) <= SLACK))
    breaks = _between_bursts(times, single_share)
    if breaks is not None:
        bursts = schedule_of(times[np.append(True, breaks)], dated)
        whole = np.zeros(len(gaps))
        whole[breaks] = bursts.gaps
        return Schedule(bursts.step, whole)
    cycle = _cycle(times, single_share)
    if cycle:
        return _by_cycle(times, cycle)
    if step:
        return _by_step(times, step)
    return _by_mean_gap(times, dated)


def _whole(steps: Array) -> Array:
    return (np.abs(steps - np.round(steps)) <= SLACK) & (steps > 0.5)


def _count_alike(ordered: Array, precision: float) -> Array:
    """For each of these sorted lengths, how many are as long or only a little longer."""
    return np.searchsorted(ordered, ordered * (1 + precision), "right") - np.arange(len(ordered))


def _regular_step(gaps: Array, dated: bool) -> float | None:
    ordered = np.sort(gaps)
    counts = _count_alike(ordered, SLACK)
    least = ordered[np.argmax(counts >= COMMON * counts.max())]
    single = ordered[(ordered >= least) & (ordered <= least * (1 + 2 * SLACK))]
    step = float(np.median(single))
    name, length = _unit_of(float(single.mean()))
    if dated and name in WHOLE_UNITS and np.ptp(single) > 0:
        # Months and years vary in length, so their median is not their mean.
        step = round(step / length) * length
    if _whole(gaps / step).mean() < ON_SCHEDULE:
        return None
    return step


def _between_bursts(times: Array, single_share: float) -> Array | None:
    """Which gaps part one burst from the next, if the times come in bursts."""
    gaps = np.diff(times)
    if len(gaps) <= FEW_BURSTS:
        return None
    ordered = np.sort(gaps)
    elapsed = np.cumsum(np.minimum(ordered, ordered[-FEW_BURSTS]))
    # Half of all the time passes in gaps as long as this one.
    long = min(ordered[np.searchsorted(elapsed, elapsed[-1] / 2)], ordered[-FEW_BURSTS])
    breaks = gaps > long / 2
    starts = np.flatnonzero(np.append(True, breaks))
    sizes = np.diff(starts, append=len(times))
    if breaks.mean() > 1 - COMMON / 2 or sizes.max() > len(times) / 2:
        return None
    if np.quantile(gaps[breaks], 0.1) < SEPARATION * np.quantile(gaps[~breaks], 0.9):
        return None
    spans = times[starts + sizes - 1] - times[starts]
    width = np.quantile(spans, 0.9) / np.median(np.diff(times[starts]))
    tight = width <= TIGHT
    many = len(starts) >= MANY_BURSTS
    like_series = single_share >= 0.5 and (sizes.mean() > RUN or width > LOOSE)
    if like_series and not (tight and many):
        return None
    if tight or many:
        return breaks
    return None


def _cycle(times: Array, single_share: float) -> float | None:
    """The distance at which most times have a successor, if far fewer have one a step on."""
    if single_share >= RECURS or len(times) < 2 * CYCLE_STAMPS:
        return None
    count = len(times) - CYCLE_STAMPS
    first = np.linspace(0, count - 1, min(count, CYCLE_SAMPLE)).astype(int)[:, None]
    distances = np.sort(times[first + np.arange(1, CYCLE_STAMPS + 1)] - times[first], axis=None)
    counts = _count_alike(distances, CYCLE_PRECISION)
    best = counts.max() / len(first)
    if best < RECURS or single_share >= RECURS * best:
        return None
    at = int(np.argmax(counts >= ON_SCHEDULE * counts.max()))
    cycle = float(np.median(distances[at : at + counts[at]]))
    # Times that are only a little uneven recur at long distances, where the precision is coarse.
    exact = np.mean(np.abs(distances - cycle) <= cycle * CYCLE_PRECISION / 10) * CYCLE_STAMPS
    return cycle if exact >= RECURS * best else None


def _cut(times: Array, step: float, origin: float) -> Schedule:
    # Rounding must not move a stamp that opens a step into the one before.
    return Schedule(step, np.diff(np.floor((times - origin) / step + 1e-9)))


def _by_cycle(times: Array, cycle: float) -> Schedule:
    """A cycle begins in the middle of its longest silence."""
    middle = times[len(times) // 2]
    phases = np.sort((times - middle) % cycle)
    silences = np.diff(phases, append=phases[0] + cycle)
    longest = np.argmax(silences >= (1 - CYCLE_PRECISION) * silences.max())
    return _cut(times, cycle, middle + phases[longest] + silences[longest] / 2)


def _by_step(times: Array, step: float) -> Schedule:
    """A stray stamp belongs to the step that it falls in, counted from the last punctual one."""
    whole = _whole(np.diff(times) / step)
    punctual = np.append(whole, False) | np.append(False, whole)
    last = np.maximum(np.cumsum(punctual) - 1, 0)
    anchors = times[punctual]
    beyond = np.floor((times - anchors[last]) / step + SLACK)
    between = np.round(np.diff(anchors[last]) / step)
    return Schedule(step, np.maximum(between + np.diff(beyond), 0))


def _by_mean_gap(times: Array, dated: bool) -> Schedule:
    """The step is the mean gap without the pauses, to two figures of its unit."""
    gaps = np.diff(times)
    mean = float(gaps[gaps <= PAUSE * np.median(gaps)].mean())
    unit = 1.0
    if dated:
        _, unit = _unit_of(mean)
    step = float(f"{mean / unit:.2g}") * unit
    middle = times[len(times) // 2]
    return _cut(times, step, origin=np.floor(middle / step) * step)


def _unit_of(seconds: float) -> tuple[str, float]:
    """The longest unit that fits. Weeks, months and years must fit a whole number of times."""
    for name, length in reversed(CALENDAR.items()):
        count = seconds / length
        whole = round(count) >= 1 and abs(count - round(count)) <= WHOLE_UNITS.get(name, 0)
        if whole or (name not in WHOLE_UNITS and count >= 1 - CYCLE_PRECISION):
            return name, length
    return "second", 1.0


def in_words(step: float, dated: bool) -> str:
    """Such as "1 day" or "15 minutes"; or the bare number."""
    if not dated:
        return f"{step:.6g}"
    name, length = _unit_of(step)
    count = step / length
    if name in WHOLE_UNITS:
        count = round(count)
    figures = f"{count:.3g}"
    if figures == "1":
        return f"1 {name}"
    return f"{figures} {name}s"
