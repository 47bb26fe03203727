"""J, the variance of the score Σ wᵢψᵢzᵢ, for rows that come in groups or in time.

Everything here works on scores in coordinates where H is the identity.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._kernels.gram import weighted_gram
from fqrc._kernels.operators import Operator
from fqrc._rows.passes import Passes
from fqrc._rows.source import Rows
from fqrc._solvers.frame import diagonalise
from fqrc._solvers.penalty import Penalty
from fqrc._statistics.cells import add_by
from fqrc._statistics.groups import GroupCells
from fqrc._statistics.slow_directions import SlowDirections
from fqrc._statistics.summing import Summed, sum_scores
from fqrc._statistics.support import thinly_supported
from fqrc._statistics.times import TimeCells
from fqrc._types import Array

# Terms of the series for (I − leverage)⁻¹. Stopping it bounds the effect of a leverage of 1.
LEVERAGE_TERMS = 4
# With more degrees of freedom than this for each coefficient, leverages are under 1%, and ignored.
AMPLE_DF = 100
# One direction's autocorrelations are noisy, so they count only past this many standard errors.
DRIFT_ERRORS = 2
# A sample may miss a direction. Its variance there is raised to this share of the largest.
LEAST_VARIANCE = 1e-6


class Dependence(NamedTuple):
    """What a summary says of J. ``df`` is that of Student's t, and ``largest`` a group's share.

    ``step`` is the unit of ``max_lag``, in words. The ``thin`` coefficients rest on few groups or
    times, but more than one.
    """

    df: float
    n_groups: int | None = None
    counted: bool = True
    n_strata: int | None = None
    largest: float | None = None
    max_lag: int | None = None
    step: str | None = None
    thin: Sequence[int] = ()


class ScoreRequest(NamedTuple):
    """A fit at which the scores are wanted."""

    point: int
    quantile: float
    coef: Array
    resolution: float
    penalty: Penalty


class Series(NamedTuple):
    """Centred scores with a row for each group, and for each time; and the lag."""

    by_group: Array | None
    by_time: Array | None
    lag: int | None


class Variance(NamedTuple):
    """``root.T @ root`` is J. It is made of the ``series``, which ``back`` returns to scores.

    ``slow`` is in the series' coordinates, and is None unless the rows are at rather few times.
    """

    root: Array
    described: Dependence
    series: Series
    back: Array
    confined: Array
    slow: SlowDirections | None


class Whitened(NamedTuple):
    """``axes`` take a score to coordinates where H is the identity, and ``back`` returns it."""

    hessian_root: Array
    axes: Array
    back: Array

    @classmethod
    def by(cls, hessian_root: Array, axes: Array) -> "Whitened":
        return cls(hessian_root, axes, (hessian_root @ axes).T @ hessian_root)


class Leverages(NamedTuple):
    """Row i's error moves the fit at row j by ``pulled[i] @ rows[j]`` times itself."""

    rows: Array
    pulled: Array


def positive_root(matrix: Array) -> Array:
    """R, with R'R the part of a symmetric matrix that is positive."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


@dataclass
class ScoreSums:
    """One quantile's summed scores. J is made of them once H is known, and then kept."""

    request: ScoreRequest
    columns: slice
    groups: GroupCells | None
    times: TimeCells | None
    max_lag: int | None
    summed: Summed
    thin: Array
    # The coefficients whose rows all lie in one group, or at one time.
    confined: Array
    _variance: Variance | None = None
    _slow: SlowDirections | None = None

    def _whitened(self, cells: GroupCells | TimeCells, axes: Array) -> Array:
        # The scores add up to zero only at the unpenalised fit of all rows.
        scores = cells.sums[:, self.columns] @ axes
        return scores - np.outer(cells.shares, scores.sum(axis=0))

    def _leverages(self, frame: Whitened) -> Leverages | None:
        """None if the rows are too few to tell."""
        rows = self.summed.rows @ frame.axes * np.sqrt(self.summed.weights)[:, None]
        if len(rows) < 2 * rows.shape[1]:
            return None
        # Whitened among themselves, so that the leverages add up to the degrees of freedom.
        values, vectors = np.linalg.eigh(rows.T @ rows)
        spreads = np.sqrt(np.maximum(values, LEAST_VARIANCE * values[-1]))
        rows = rows @ ((vectors / spreads) @ vectors.T)
        penalised = diagonalise(frame.hessian_root, self.request.penalty)
        half = frame.back @ penalised.transform
        inverse = half / (penalised.gram + penalised.penalty) @ half.T
        return Leverages(rows, rows @ inverse)

    def _unfitted(
        self, scores: Array, of_rows: Array, pool: Callable[[Array], Array], leverages: Leverages
    ) -> Array:
        """Each cell's score in a fit made without the cells that ``pool`` sums for it.

        A fit is drawn towards its own rows, which shrinks their scores by their leverage L.
        This multiplies by (I − L)⁻¹, as a series.
        """
        rows, pulled = leverages
        total = scores.copy()
        term = scores
        for _ in range(LEVERAGE_TERMS):
            along = np.einsum("ij,ij->i", pulled, pool(term)[of_rows])
            term = add_by(of_rows, rows * along[:, None], len(scores))
            total += term
        return total

    def by_group(self, groups: GroupCells, frame: Whitened) -> Array:
        """Rows whose Gram matrix is J."""
        scores = self._whitened(groups, frame.axes)
        if groups.of_rows is not None and groups.df < AMPLE_DF * scores.shape[1]:
            leverages = self._leverages(frame)
            if leverages:
                scores = self._unfitted(scores, groups.of_rows, lambda alone: alone, leverages)
        return groups.centred(scores)

    def by_time(self, times: TimeCells, frame: Whitened) -> tuple[Array, int]:
        """Scores whose smoothed products are J, and the lag."""
        scores = self._whitened(times, frame.axes)
        # A slow drift shows in the mean row's direction, where the many others may drown it.
        mean = self.summed.weights @ self.summed.rows @ frame.axes
        drift = scores @ mean[:, None]
        lag = self.max_lag
        if lag is None:
            lag = max(times.choose_lag(scores), times.choose_lag(drift, DRIFT_ERRORS))
        leverages = None
        if times.df(lag) < AMPLE_DF * scores.shape[1]:
            leverages = self._leverages(frame)
        if leverages:
            pool = partial(times.smoothed, lag=lag)
            scores = self._unfitted(scores, times.of_rows, pool, leverages)
        if leverages and lag:
            self._slow = SlowDirections.of(times, lag, *leverages, self.summed.weights)
            scores = scores @ self._slow.restoring(times.tapered_share(drift, lag))
        return scores - np.outer(times.shares, scores.sum(axis=0)), lag

    def series(self, frame: Whitened) -> Series:
        by_group = None
        by_time = None
        lag = None
        if self.times:
            by_time, lag = self.by_time(self.times, frame)
        if self.groups:
            by_group = self.by_group(self.groups, frame)
        return Series(by_group, by_time, lag)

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
        self, whiten: Callable[[], Whitened], independent: Callable[[], Array]
    ) -> Variance:
        """``whiten`` gives H's frame, and ``independent`` the root of J for independent rows."""
        if self._variance is not None:
            return self._variance
        frame = whiten()

        def of_independent_rows() -> Array:
            root = independent() @ frame.axes
            return np.asarray(root.T @ root)

        series = self.series(frame)
        total = self.covariance(series, of_independent_rows)
        self._variance = Variance(
            root=positive_root(total) @ frame.back,
            described=self._describe(series.lag),
            series=series,
            back=frame.back,
            confined=self.confined,
            slow=self._slow,
        )
        return self._variance

    def _describe(self, lag: int | None) -> Dependence:
        found = Dependence(np.inf, thin=np.flatnonzero(self.thin & ~self.confined).tolist())
        groups = self.groups
        if groups:
            found = found._replace(
                df=groups.df,
                n_groups=groups.count,
                counted=groups.exact,
                n_strata=groups.n_strata,
                largest=float(groups.shares.max()),
            )
        times = self.times
        if times:
            found = found._replace(
                df=min(found.df, times.df(lag or 0)), max_lag=lag, step=times.step
            )
        return found


# Sums the scores at some fits, in one pass.
SumScores = Callable[[list[ScoreRequest]], Passes[list[ScoreSums]]]


def scores_at(
    rows: Rows, operator: Operator, max_lag: int | None, requests: Sequence[ScoreRequest]
) -> Passes[list[ScoreSums]]:
    """One pass for all the requests."""
    coefs = np.array([request.coef for request in requests])
    quantiles = np.array([request.quantile for request in requests])
    resolutions = np.array([request.resolution for request in requests])
    summed = yield from sum_scores(rows, operator, coefs.T, quantiles, resolutions)
    size = coefs.shape[1]
    tables = summed.tables
    groups = None
    times = None
    if "groups" in tables:
        groups = GroupCells(tables["groups"])
    if "time" in tables:
        times = TimeCells(tables["time"])

    # The first fit's scores show which coefficients rest on few cells.
    thin = np.zeros(size, dtype=bool)
    confined = np.zeros(size, dtype=bool)
    for cells in (groups, times):
        if cells:
            scores = cells.sums[:, :size]
            thin |= thinly_supported(scores, summed.rows, cells.of_rows)
            confined |= np.count_nonzero(scores, axis=0) <= 1

    found = []
    for k, request in enumerate(requests):
        columns = slice(k * size, (k + 1) * size)
        found.append(ScoreSums(request, columns, groups, times, max_lag, summed, thin, confined))
    return found
