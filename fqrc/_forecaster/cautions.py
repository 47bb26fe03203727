"""What a forecaster warns of: a short series, an unfinished period, and unfamiliar inputs."""

from dataclasses import dataclass

import numpy as np

from fqrc._forecaster.clock import listed
from fqrc._forecaster.history import History, Inputs
from fqrc._forecaster.members import Plan
from fqrc._forecaster.scales import WEEK
from fqrc._types import Array
from fqrc._warnings import warn

# An input is far if it lies beyond the fitted values by this share of their range. A record
# heat is nearer than that, and a wrong unit or a fill value farther.
FAR = 0.5


def warn_if_short(plan: Plan, n_rows: int) -> None:
    if plan.left_out:
        total = len(plan.terms) + len(plan.left_out)
        warn(
            f"The series is short: {n_rows} periods can be fitted, so the forecaster uses fewer "
            f"terms, {len(plan.terms)} of {total}. summary() lists them. For all, pass more "
            "history, or fewer columns of known."
        )


def warn_if_unfinished(inputs: Inputs, latest: int, lead: int) -> None:
    """If y has most of the period after the ``latest`` whole one, it may be meant as whole."""
    clock = inputs.clock
    following = clock.moved(latest, 1)
    start = following * clock.points
    stop = start + clock.points
    if np.isfinite(inputs.y.between(start, stop).values).mean() > 0.5:
        last_stamp = clock.stamps(following, following + 1)[-1]
        target = clock.moved(latest, lead)
        warn(
            f"y ends within the period from {clock.name(following)}, so that period's readings "
            f"are ignored, and the forecast is for the period from {clock.name(target)}. "
            f"To forecast the next, add the stamp {last_stamp} to y, with NaN as its value."
        )


@dataclass(frozen=True)
class Seen:
    """The fitted rows' range of y and of each numeric column, and each other column's codes."""

    y: Array
    known: dict[str, Array]

    @classmethod
    def of(cls, history: History, rows: Array) -> "Seen":
        known = {}
        for name, table in history.known.items():
            known[name] = np.unique(table[rows])
            if history.levels[name] is None:
                known[name] = known[name][[0, -1]]
        y = history.y[rows]
        return cls(np.array([y.min(), y.max()]), known)

    def warn_of_novelty(self, history: History, rows: Array) -> None:
        # Spikes in y are tamed, so only a whole period that is far matters.
        latest = rows - history.lead
        _warn_if_far("y", np.median(history.y[latest], axis=1)[:, None], self.y, history, latest)
        for name, seen in self.known.items():
            labels = history.levels[name]
            if labels is None:
                # The last week's values are inputs too, as lags.
                used = np.unique(rows[:, None] - np.arange(WEEK + 1))
                _warn_if_far(f"known[{name!r}]", history.known[name][used], seen, history, used)
                continue
            table = history.known[name][rows]
            new = [repr(labels[int(code)]) for code in np.setdiff1d(table, seen)]
            if new:
                warn(
                    f"known[{name!r}] has labels that were not fitted: {listed(new)}. They count "
                    "as its commonest label. Check their spelling, or refit."
                )


def _warn_if_far(subject: str, table: Array, ends: Array, history: History, rows: Array) -> None:
    low, high = ends
    margin = FAR * (high - low)
    far = np.argwhere((table < low - margin) | (table > high + margin))
    if len(far):
        place, point = far[0]
        start = history.clock.name(history.periods[rows[place]])
        warn(
            f"{subject} is {table[place, point]:g} in the period from {start}, far outside the "
            f"fitted values, which run from {low:g} to {high:g}. The forecast may be far off. "
            "Check its units, or refit."
        )
