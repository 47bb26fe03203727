"""Which rows the next pass of the full fit should keep."""

from typing import NamedTuple

import numpy as np

from fqrc._all_rows.sweep import Kept, Probe
from fqrc._solvers.classes import Classes, Levels
from fqrc._types import Array

# The last surrogate has every row within this many standard errors of a fitted value. Few fitted
# values move further, even among millions.
BAND = 5.0
# Until then rows are sampled by a bell this many standard errors wide, where most crossings are.
WIDTH = 1.8
# A block thins a sample that comes out this many times the size that was meant.
OVERSHOOT = 4
# Levels get a scale each if they differ this many times, as when only some are tied on the fit.
UNLIKE = 30
# A level with fewer kept rows than this is no evidence that the levels differ.
MIN_ROWS = 30
# The rate of sampling is corrected this many times, by which it gives nearly the size meant.
RATE_ROUNDS = 3


def _reach(signed: Array, errors: Array) -> Array:
    """The distances that take in WIDTH and BAND standard errors on each side of a level's fit.

    ``errors`` is what each row amounts to. A level with too few rows for the band has no bound.
    """
    if len(signed) < 2 * BAND:
        return np.full(2, np.inf)
    reach = np.zeros(2)
    for side in (signed < 0, signed >= 0):
        if side.any():
            distances = np.abs(signed[side])
            order = np.argsort(distances)
            totals = np.cumsum(errors[side][order])
            # A bell that reached far into a thin tail would spread its rows over the whole level.
            ranks = np.searchsorted(totals, [min(WIDTH, totals[-1] / 2), BAND])
            reach = np.maximum(reach, distances[order[ranks.clip(max=len(order) - 1)]])
    return reach


def _level_reaches(
    kept: Kept, signed: Array, leverage: Array, error: float, variances: Array, levels: Levels
) -> Array | None:
    """Two rows of coefficients, whose fitted values are each level's width and band.

    None unless the levels need their own. ``error`` is the mass of all rows that one standard error
    moves across the fit. A level has its share of that, or what its own rows' ``variances`` give.
    """
    classes = Classes.of(kept.design, levels)
    if len(classes.sizes) == 1:
        return None
    masses = kept.weights * leverage / kept.chance
    shares = np.bincount(classes.of_rows, masses) / masses.sum()
    of_classes = np.sqrt(np.bincount(classes.of_rows, variances * leverage**2))
    # No row counts for more than one error, so that no few heavy rows set a distance.
    level_errors = np.maximum(error * shares, of_classes)
    errors = masses / np.maximum(masses, level_errors[classes.of_rows])
    members = np.split(classes.members, classes.ends[:-1])
    reaches = np.array([_reach(signed[rows], errors[rows]) for rows in members])
    usual = reaches[classes.sizes >= MIN_ROWS] / [WIDTH, BAND]
    if not (len(usual) and 0 < UNLIKE * usual.min() < usual.max()):
        return None
    wanted = np.minimum(reaches, reaches[np.isfinite(reaches)].max())
    firsts = kept.design[[rows[0] for rows in members]]
    # A level's scale may use only the columns that are constant within every level.
    constant = (kept.design == firsts[classes.of_rows]).all(axis=0)
    coefs = np.linalg.lstsq(firsts * constant, wanted, rcond=None)[0].T * constant
    if not np.allclose(firsts @ coefs.T, wanted, rtol=0.5, atol=0):
        return None
    return coefs


class Ranked(NamedTuple):
    """Kept rows from the nearest on, in units of the fitted ``scale`` if there is one.

    Each stands for ``counts`` rows, and ``masses`` are weights times leverage. ``tail_factors``
    exceed 1 on the side of the fit that has fewer rows.
    """

    scale: Array | None
    distances: Array
    counts: Array
    masses: Array
    tail_factors: Array


class Focus:
    """A fit, and how far from it the optimum may be, judged from the rows last kept.

    A fit whose gradient has variance ``noise`` leaves rows of total weight
    2 sqrt(d noise) within one standard error of it. Reading the error off the ranks of
    the rows in this way needs no density. Distances are residuals over ``leverage``.

    Unlike levels are each read alone. A level near the end of its ties must reach to its next
    value, and in any common ranking its tied rows would crowd out those of the other levels.
    There is then no common standard ``error``.
    """

    error: float | None

    def __init__(
        self,
        at: Probe,
        kept: Kept,
        leverage: Array,
        *,
        noise: float,
        variances: Array,
        levels: Levels,
    ) -> None:
        self.at = at
        size = len(at.centre)
        signed = (kept.dithered(at.dither) - kept.design @ at.centre) / leverage
        side_shares = np.where(signed < 0, at.quantile, 1 - at.quantile)
        tail_factors = np.maximum(0.5 / side_shares, 1)
        counts = 1 / kept.chance
        masses = kept.weights * leverage

        def ranked(scale: Array | None) -> Ranked:
            distances = np.abs(signed)
            if scale is not None:
                distances = np.abs(signed / (kept.design @ scale))
            # The nearest rows are those that the fit interpolates.
            interpolated = min(size, len(distances) // 2)
            order = np.argsort(distances)[interpolated:]
            return Ranked(
                scale, distances[order], counts[order], masses[order], tail_factors[order]
            )

        target = max(2 * np.sqrt(size * noise), 1e-300)
        reaches = _level_reaches(kept, signed, leverage, target / 2, variances, levels)
        if reaches is not None:
            self._in_bell = ranked(reaches[0])
            self._in_band = ranked(reaches[1])
            self.error = None
            self.width = 1.0
            self.band = 1.0
            return
        rows = ranked(None)
        self._in_bell = rows
        self._in_band = rows
        # No few heavy rows can fix d coefficients, so each counts for a part at most.
        shares = np.minimum(rows.masses * rows.counts, target / (size + 4)) / target
        error, width, band = self._reaching(shares, [1.0, WIDTH, BAND])
        # Where rows thin out, or lie in clumps, distance and weight disagree. Trust the nearer.
        self.error = error
        self.width = min(width, WIDTH * error)
        self.band = min(band, BAND * error)

    def _reaching(self, amounts: Array, totals: list[float]) -> Array:
        """The distances within which the amounts add up to each total."""
        ranks = np.searchsorted(np.cumsum(amounts), totals).clip(max=len(amounts) - 1)
        return np.maximum(self._in_band.distances[ranks], 1e-6 * self.at.dither)

    def widen(self, factor: float) -> None:
        self.width *= factor
        self.band *= factor

    def rows_in_band(self) -> float:
        return float(self._in_band.counts[self._in_band.distances < self.band].sum())

    def distance_holding(self, n_rows: float) -> float:
        return float(self._reaching(self._in_band.counts, [n_rows])[0])

    def keep_band(self, at_least: float, most: float) -> Probe:
        """Every row in the band, widened to ``at_least`` rows: few cost little beside a pass.

        Rows thin out into a tail, so there too the band has its half of that number.
        """
        rows = self._in_band
        self.band = max(self.band, self.distance_holding(at_least))
        in_tail = rows.counts * (rows.tail_factors > 1)
        tail_band = np.inf
        if in_tail.sum() > at_least / 2:
            (tail_band,) = self._reaching(in_tail, [at_least / 2])
        return self.at._replace(band=self.band, tail_band=tail_band, most=most, scale=rows.scale)

    def keep_sample(self, size: float, far_share: float, total_weight: float) -> Probe:
        """About ``size`` rows, of which ``far_share`` are drawn whatever their distance."""
        rows = self._in_bell
        bell = 1 / (1 + np.minimum(rows.distances / self.width, 1e50) ** 2) ** 2
        pulls = rows.counts * rows.masses
        floor = far_share / (1 - far_share) * (pulls @ bell) / max(pulls.sum(), total_weight)
        scores = rows.masses * (floor * rows.tail_factors + bell)
        rate = size / (rows.counts @ scores)
        # No chance exceeds 1, so the rate must rise to make up for the rows that reach it.
        for _ in range(RATE_ROUNDS):
            expected = rows.counts @ np.minimum(rate * scores, 1)
            rate *= min(2, size / expected)
        most = OVERSHOOT * size
        return self.at._replace(
            width=self.width, rate=rate, floor=floor, most=most, scale=rows.scale
        )
