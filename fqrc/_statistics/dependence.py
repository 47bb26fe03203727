"""J, the variance of the score Σ wᵢψᵢzᵢ, for rows that come in groups or in time.

Everything here works on scores in coordinates where H is the identity.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from fqrc._kernels.interior import weighted_gram
from fqrc._kernels.operators import Operator
from fqrc._rows.source import Rows
from fqrc._solvers.frame import diagonalise
from fqrc._solvers.penalty import Penalty
from fqrc._statistics.cells import Groups, Summed, Table, Times, add_by, step_of, sum_scores
from fqrc._types import Array

# Terms of the series for (I − leverage)⁻¹. Stopping it bounds the effect of a leverage of 1.
LEVERAGE_TERMS = 4
# With more degrees of freedom than this for each coefficient, leverages are under 1%, and ignored.
AMPLE_DF = 100
# Intervals cover best with a longer lag than the one that estimates J best.
LAG_FACTOR = 1.5
# A chosen lag spans no more than this share of the times.
MAX_LAG_SHARE = 0.1
# One direction's autocorrelations are noisy, so they count only past this many standard errors.
DRIFT_ERRORS = 2


class Dependence(NamedTuple):
    """What a summary says of J. ``df`` is that of Student's t, and ``largest`` a group's share."""

    df: float
    n_groups: int | None = None
    counted: bool = True
    n_strata: int | None = None
    largest: float | None = None
    max_lag: int | None = None


class Request(NamedTuple):
    """A fit at which the scores are wanted."""

    quantile: float
    coef: Array
    resolution: float
    penalty: Penalty


class GroupCells:
    """The groups that have weight, with each one's stratum as a number from 0."""

    def __init__(self, table: Table) -> None:
        groups: Groups = table.cells
        used = np.flatnonzero(table.sums[:, -1] > 0)
        used = used[np.argsort(groups.keys[used])]
        self.sums, self.shares = table.sums[used], table.sums[used, -1] / table.sums[:, -1].sum()
        keys, self.strata, self.sizes = np.unique(
            groups.strata[used], return_inverse=True, return_counts=True
        )
        exact = groups.bits == 64
        if len(used) < 2:
            raise ValueError(
                "groups has only one label in the fitted rows, so their variance cannot be "
                "estimated. Pass finer groups, or time."
            )
        if exact and self.sizes.min() == 1:
            lonely = [name for key in keys[self.sizes == 1].tolist() for name in groups.names[key]]
            raise ValueError(
                f"strata has only one group in {lonely[:10]}, so the variance there cannot be "
                "estimated. Merge each such stratum with a similar one."
            )
        self.of_rows = np.searchsorted(groups.keys[used], table.of_rows) if exact else None
        # Unequal groups tell as much of J as fewer equal ones.
        df = min(len(used) - len(keys), np.ceil(1 / np.sum(self.shares**2) - 1e-6))
        count = len(used) if exact else int(float(f"{groups.count:.2g}"))
        n_strata = len(keys) if groups.names else None
        self.described = Dependence(float(df), count, exact, n_strata, float(self.shares.max()))

    def centred(self, scores: Array) -> Array:
        """Rows whose Gram matrix is J."""
        means = add_by(self.strata, scores, len(self.sizes)) / self.sizes[:, None]
        factors = np.sqrt(self.sizes / np.maximum(self.sizes - 1, 1))[self.strata, None]
        return (scores - (means * (self.sizes > 1)[:, None])[self.strata]) * factors


class TimeCells:
    """The times that have weight, in order, with ``places`` counted in steps."""

    def __init__(self, table: Table) -> None:
        times: Times = table.cells
        used = np.flatnonzero(table.sums[:, -1] > 0)
        used = used[np.argsort(times.values[used])]
        if len(used) < 3:
            raise ValueError(
                f"time has only {len(used)} distinct value(s) in the fitted rows, so their "
                "variance cannot be estimated. Pass finer times, or groups."
            )
        self.sums, self.shares = table.sums[used], table.sums[used, -1] / table.sums[:, -1].sum()
        step = times.width or step_of(times.values[used])
        gaps = np.diff(times.values[used]) / step
        self.places = np.append(0, np.cumsum(np.where(gaps < 1, gaps, np.round(gaps))))
        self.of_rows = np.searchsorted(times.values[used], table.of_rows, side="right") - 1
        # Of the user's steps in one of these.
        self.steps = max(1.0, times.width / times.step)

    def choose_lag(self, scores: Array, standard_errors: float = 1) -> int:
        """Bartlett's best lag, from the mean lag of the autocorrelations that are not noise."""
        places = np.append(0, np.cumsum(np.minimum(np.diff(self.places), 8))).round().astype(int)
        count, length = len(places), next_fast_len(2 * int(places[-1]) + 2)
        spectrum = rfft(add_by(places, scores, int(places[-1]) + 1), length, axis=0)
        covariances = irfft(np.sum(spectrum.real**2 + spectrum.imag**2, axis=1), length)
        covariances = covariances[: int(count * MAX_LAG_SHARE) + 1]
        noise = standard_errors * np.linalg.norm(scores.T @ scores) / np.sqrt(count)
        last = int(np.argmin(np.append(covariances[1:] > noise, False)))
        if not last:
            return 0
        own = covariances[1 : last + 1]
        mean_lag = 2 * own @ np.arange(1, last + 1) / (covariances[0] + 2 * own.sum())
        lag = LAG_FACTOR * (1.5 * mean_lag**2 * count) ** (1 / 3)
        return round(min(lag, count * MAX_LAG_SHARE) * self.steps)

    def smoothed(self, scores: Array, lag: int) -> Array:
        """Each time's sum of the scores near it, weighted by 1 − distance / (lag + 1)."""
        reach, at = (lag + 1) / self.steps, self.places
        plain, moment = (
            np.pad(np.cumsum(own, axis=0), ((1, 0), (0, 0)))
            for own in (scores, at[:, None] * scores)
        )

        def ramp(ends: Array) -> Array:
            before = np.searchsorted(at, ends)
            return ends[:, None] * plain[before] - moment[before]

        return (ramp(at + reach) - 2 * ramp(at) + ramp(at - reach)) / reach

    def df(self, lag: int) -> float:
        windows = 1 / np.sum(self.shares**2) / max(1, (lag + 1) / self.steps / 1.5)
        return float(max(1, min(len(self.shares) - 1, np.ceil(windows - 1e-6))))


class Variance(NamedTuple):
    """``root.T @ root`` is J."""

    root: Array
    described: Dependence


class Series(NamedTuple):
    """Centred scores with a row for each group, and for each time; and the lag."""

    by_group: Array | None
    by_time: Array | None
    lag: int | None


class Whitened(NamedTuple):
    """``axes`` take a score to coordinates where H is the identity, and ``back`` returns it."""

    hessian_root: Array
    axes: Array
    back: Array

    @classmethod
    def by(cls, hessian_root: Array, axes: Array) -> "Whitened":
        return cls(hessian_root, axes, (hessian_root @ axes).T @ hessian_root)


def positive_root(matrix: Array) -> Array:
    """R, with R'R the part of a symmetric matrix that is positive."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


@dataclass
class Scores:
    """One quantile's summed scores. J is made of them once H is known, and then kept."""

    request: Request
    columns: slice
    groups: GroupCells | None
    times: TimeCells | None
    max_lag: int | None
    summed: Summed
    _variance: Variance | None = None

    @cached_property
    def confined(self) -> Array:
        """The coefficients whose rows all lie in one group, or at one time."""
        tables = (own.sums[:, self.columns] for own in (self.groups, self.times) if own)
        return np.any([np.count_nonzero(own, axis=0) <= 1 for own in tables], axis=0)

    def _own(self, cells: GroupCells | TimeCells, axes: Array) -> Array:
        # The scores add up to zero only at the unpenalised fit of all rows.
        scores = cells.sums[:, self.columns] @ axes
        return scores - np.outer(cells.shares, scores.sum(axis=0))

    def _unfitted(
        self, scores: Array, of_rows: Array, pool: Callable[[Array], Array], frame: Whitened
    ) -> Array:
        """Each cell's score in a fit made without the cells that ``pool`` sums for it.

        A fit is drawn towards its own rows, which shrinks their scores by their leverage L.
        This multiplies by (I − L)⁻¹, as a series.
        """
        rows = self.summed.rows @ frame.axes * np.sqrt(self.summed.weights)[:, None]
        if len(rows) < 2 * rows.shape[1]:
            return scores
        # Whitened among themselves, so that the leverages add up to the degrees of freedom.
        values, vectors = np.linalg.eigh(rows.T @ rows)
        rows = rows @ ((vectors / np.sqrt(np.maximum(values, 1e-6 * values[-1]))) @ vectors.T)
        penalised = diagonalise(frame.hessian_root, self.request.penalty)
        half = frame.back @ penalised.transform
        pulled = rows @ (half / (penalised.gram + penalised.penalty) @ half.T)
        total, term = scores.copy(), scores
        for _ in range(LEVERAGE_TERMS):
            along = np.einsum("ij,ij->i", pulled, pool(term)[of_rows])
            term = add_by(of_rows, rows * along[:, None], len(scores))
            total += term
        return total

    def by_group(self, groups: GroupCells, frame: Whitened) -> Array:
        """Rows whose Gram matrix is J."""
        scores = self._own(groups, frame.axes)
        if groups.of_rows is not None and groups.described.df < AMPLE_DF * scores.shape[1]:
            scores = self._unfitted(scores, groups.of_rows, lambda own: own, frame)
        return groups.centred(scores)

    def by_time(self, times: TimeCells, frame: Whitened) -> tuple[Array, int]:
        """Scores whose smoothed products are J, and the lag."""
        scores = self._own(times, frame.axes)
        if (lag := self.max_lag) is None:
            # A slow drift shows in the mean row's direction, where the many others may drown it.
            mean = self.summed.weights @ self.summed.rows @ frame.axes
            drift = times.choose_lag(scores @ mean[:, None], DRIFT_ERRORS)
            lag = max(times.choose_lag(scores), drift)
        if times.df(lag) < AMPLE_DF * scores.shape[1]:
            scores = self._unfitted(scores, times.of_rows, partial(times.smoothed, lag=lag), frame)
        return scores - np.outer(times.shares, scores.sum(axis=0)), lag

    def series(self, frame: Whitened) -> Series:
        by_time, lag = self.by_time(self.times, frame) if self.times else (None, None)
        return Series(self.by_group(self.groups, frame) if self.groups else None, by_time, lag)

    def covariance(self, series: Series, independent: Callable[[], Array]) -> Array:
        """Of the total of any such series. ``independent`` gives that of independent rows."""
        total = np.zeros((1, 1))
        if series.by_group is not None:
            total = weighted_gram(series.by_group, np.ones(len(series.by_group)))
        if self.times and series.by_time is not None:
            if self.groups:
                # Both sums hold each row's own variance.
                beyond = positive_root(total - independent())
                total = beyond.T @ beyond
            total = total + series.by_time.T @ self.times.smoothed(series.by_time, series.lag or 0)
        return total

    def variance(
        self, hessian_root: Array, axes: Array, independent: Callable[[], Array]
    ) -> Variance:
        """``axes`` whiten H, and ``independent`` gives the root of J for independent rows."""
        if self._variance is None:
            series = self.series(frame := Whitened.by(hessian_root, axes))
            total = self.covariance(series, lambda: (plain := independent() @ axes).T @ plain)
            described = self.groups.described if self.groups else Dependence(np.inf)
            if self.times:
                df = min(described.df, self.times.df(series.lag or 0))
                described = described._replace(df=df, max_lag=series.lag)
            self._variance = Variance(positive_root(total) @ frame.back, described)
        return self._variance


def scores_at(
    rows: Rows, operator: Operator, max_lag: int | None, requests: Sequence[Request]
) -> list[Scores]:
    """One pass for all the requests."""
    quantiles, coefs, resolutions = (np.array([own[k] for own in requests]) for k in range(3))
    summed, size = sum_scores(rows, operator, coefs.T, quantiles, resolutions), coefs.shape[1]
    tables = summed.tables
    groups = GroupCells(tables["groups"]) if "groups" in tables else None
    times = TimeCells(tables["time"]) if "time" in tables else None
    return [
        Scores(request, slice(k * size, (k + 1) * size), groups, times, max_lag, summed)
        for k, request in enumerate(requests)
    ]
