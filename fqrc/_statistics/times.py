"""The scores summed by step of time, and Bartlett's weights for their products."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from fqrc._statistics.cells import CellSums, Times, add_by, effective_number
from fqrc._statistics.schedule import Schedule, in_words, schedule_of
from fqrc._types import Array

# Intervals cover best with a longer lag than the one that estimates J best.
LAG_FACTOR = 1.5
# A chosen lag spans no more than this share of the times.
MAX_LAG_SHARE = 0.1
# In choosing a lag, longer pauses count as so many steps, which bounds the series' length.
LONGEST_PAUSE = 8
# If a smaller share of the times have a neighbour one step on, too few pairs show the correlation
# at each lag, and the lag is chosen in strides of the median gap.
FEW_NEIGHBOURS = 0.25
# Bins that are so many times finer than a schedule show it as well as the times would.
FINE_BINS = 16
# Doubles hold the seconds since 1970 only to about a quarter of a microsecond. Times whose spacing
# as doubles is over this are such datetimes; durations keep their nanoseconds.
COARSE_SPACING = 1e-8


def _schedule_of_stamps(values: Array, dated: bool) -> Schedule:
    """Of sorted times. Datetimes under a second apart first get back their whole microseconds."""
    if not dated or len(values) < 2:
        return schedule_of(values, dated)
    origin = np.floor(np.median(values))
    if np.spacing(abs(origin)) < COARSE_SPACING or np.median(np.diff(values)) >= 1:
        return schedule_of(values, dated)
    rounded = np.round(values - origin, 6)
    apart = np.diff(rounded) > 0
    found = schedule_of(rounded[np.append(True, apart)], dated)
    gaps = np.zeros(len(apart))
    gaps[apart] = found.gaps
    return Schedule(found.step, gaps)


def _schedule(times: Times, values: Array) -> tuple[Schedule, float]:
    """The schedule of the cells at these sorted values, and the step of the user's times."""
    if not times.width:
        found = _schedule_of_stamps(values, times.dated)
        return found, found.step
    found = schedule_of(values, times.dated)
    step = _schedule_of_stamps(times.earliest, times.dated).step
    if found.step < FINE_BINS * times.width:
        return Schedule(times.width, np.diff(values) / times.width), step
    # The earliest times give the step more exactly than the bins, if the two agree.
    if abs(step - found.step) <= times.width:
        return found, step
    return found, found.step


def _running_totals(terms: Array) -> Array:
    """Row k is the sum of the first k rows, from none to all."""
    return np.pad(np.cumsum(terms, axis=0), ((1, 0), (0, 0)))


class TimeCells:
    """The steps, or the bins, that have weight, in order. ``gaps`` count those between them.

    Times without weight help to set the step, so that it is the same for any subpopulation.
    """

    def __init__(self, table: CellSums) -> None:
        times: Times = table.cells
        n_finite = np.count_nonzero(np.isfinite(times.values))
        order = np.argsort(times.values)[:n_finite]
        schedule, step = _schedule(times, times.values[order])
        weighted = np.flatnonzero(table.sums[order, -1] > 0)
        gaps = np.add.reduceat(np.append(schedule.gaps, 0), weighted)[:-1]
        used = order[weighted]
        self.gaps = gaps[gaps > 0]
        count = len(self.gaps) + 1
        if count < 3:
            raise ValueError(
                f"time has only {count} distinct value(s) in the fitted rows, so their "
                "variance cannot be estimated. Pass finer times, or groups."
            )
        cells = np.append(0, np.cumsum(gaps > 0))
        self.sums = add_by(cells, table.sums[used], count)
        self.shares = self.sums[:, -1] / self.sums[:, -1].sum()
        self.of_rows = cells[np.searchsorted(times.values[used], table.of_rows, side="right") - 1]
        self.labels = times.values[used[np.append(True, gaps > 0)]].view(np.uint64)
        self.step = in_words(step, times.dated)
        # The number of the user's steps in one cell.
        self.steps = schedule.step / step
        # The number of cells in a stride.
        self.stride = 1.0
        if np.mean(self.gaps == 1) < FEW_NEIGHBOURS:
            self.stride = float(np.quantile(self.gaps, 0.5, method="lower"))

    def _places(self, longest: float) -> Array:
        """Each cell's position, with longer gaps cut to this."""
        return np.append(0, np.cumsum(np.minimum(self.gaps, longest)))

    def _mean_lag(self, scores: Array, standard_errors: float) -> tuple[float, int]:
        """That of the autocorrelations which are not noise, in strides; and the strides' count."""
        places = (self._places(LONGEST_PAUSE * self.stride) // self.stride).astype(int)
        series = add_by(places, scores, int(places[-1]) + 1)
        count = np.count_nonzero(np.diff(places)) + 1

        # The autocovariances, summed over the columns.
        length = next_fast_len(2 * len(series))
        spectrum = rfft(series, length, axis=0)
        covariances = irfft(np.sum(spectrum.real**2 + spectrum.imag**2, axis=1), length)
        covariances = covariances[: int(count * MAX_LAG_SHARE) + 1]

        # They count up to the first that is lost in the noise.
        noise = standard_errors * np.linalg.norm(series.T @ series) / np.sqrt(count)
        last = int(np.argmin(np.append(covariances[1:] > noise, False)))
        if not last:
            return 0.0, int(count)
        clear = covariances[1 : last + 1]
        mean_lag = 2 * clear @ np.arange(1, last + 1) / (covariances[0] + 2 * clear.sum())
        return float(mean_lag), int(count)

    def choose_lag(self, scores: Array, standard_errors: float = 1) -> int:
        """Bartlett's best lag."""
        mean_lag, count = self._mean_lag(scores, standard_errors)
        lag = LAG_FACTOR * (1.5 * mean_lag**2 * count) ** (1 / 3)
        return round(min(lag, count * MAX_LAG_SHARE) * self.stride * self.steps)

    def tapered_share(self, scores: Array, lag: int) -> float:
        """The share of the variance of these scores' total that Bartlett's weights leave out."""
        in_strides, _ = self._mean_lag(scores, 1)
        mean_lag = in_strides * self.stride * self.steps
        # Correlations beyond the lag are not the weights' doing.
        return min(mean_lag, lag / 2) / (lag + 1)

    def smoothed(self, scores: Array, lag: int) -> Array:
        """Each time's sum of the scores near it, weighted by 1 − distance / (lag + 1)."""
        reach = (lag + 1) / self.steps
        # A gap beyond the reach weighs 0 at any length, and a vast one would cost all the digits.
        at = self._places(np.ceil(reach))
        totals = _running_totals(scores)
        moments = _running_totals(at[:, None] * scores)

        def ramp(ends: Array) -> Array:
            """The scores before each end, times their distances from it. Three make a triangle."""
            before = np.searchsorted(at, ends)
            return ends[:, None] * totals[before] - moments[before]

        return (ramp(at + reach) - 2 * ramp(at) + ramp(at - reach)) / reach

    def windowed(self, scores: Array, lag: int) -> Array:
        """A sum about each time. Their Gram matrix has about the weights of ``smoothed``."""
        reach = (lag + 1) / self.steps
        at = self._places(np.ceil(reach))
        first, end = np.searchsorted(at, [at - reach / 2, at + reach / 2], side="right")
        totals = _running_totals(scores / np.sqrt(end - first)[:, None])
        return totals[end] - totals[first]

    def df(self, lag: int) -> float:
        """The effective number of cells, over those in one window."""
        # The squares of Bartlett's weights add up to two thirds of their reach.
        window = max(1, (lag + 1) / self.steps / self.stride / 1.5)
        n_windows = effective_number(self.shares, window)
        return float(max(1, min(len(self.shares) - 1, n_windows)))
