"""Which rows the next pass of the full fit should keep."""

import numpy as np

from fqrc._all_rows.sweep import Kept, Probe
from fqrc._solvers.classes import Classes, Levels
from fqrc._types import Array

# In standard errors of a fitted value: the band inside which the last surrogate has
# every row, and the width of the bell by which rows are sampled until then.
BAND = 5.0
WIDTH = 1.8
# A block thins a sample that comes out this many times the size that was meant.
OVERSHOOT = 4
# Levels get a scale each if they differ this many times, as when only some are tied on the fit.
UNLIKE = 30
# A level with fewer kept rows than this takes the largest scale.
MIN_ROWS = 30
# A level's scale is read at this many standard errors of its own quantile.
ERRORS = 3


def _level_scales(kept: Kept, signed: Array, quantile: float, levels: Levels) -> Array | None:
    """Coefficients whose fitted value is each level's scale, if the levels need their own."""
    classes, scales, tail = Classes.of(kept.design, levels), [], min(quantile, 1 - quantile)
    if len(classes.sizes) == 1:
        return None
    members = np.split(classes.members, classes.ends[:-1])
    for rows in members:
        order = np.argsort(signed[rows])
        values, counts = signed[rows][order], np.cumsum(1 / kept.chance[rows][order])
        centre = np.append(0, counts)[np.searchsorted(values, 0)] / counts[-1]
        share = min(tail / 2, ERRORS * np.sqrt(tail * (1 - tail) / len(values)))
        ends = np.interp([centre - share, centre + share], counts / counts[-1], values)
        scales.append(np.abs(ends).max() / share)
    known = classes.sizes >= MIN_ROWS
    usual = np.array(scales)[known]
    if not (known.any() and 0 < UNLIKE * usual.min() < usual.max()):
        return None
    wanted = np.where(known, np.array(scales) / usual.max(), 1)
    firsts = kept.design[[rows[0] for rows in members]]
    marks = (kept.design == firsts[classes.of_rows]).all(axis=0)
    coef = np.linalg.lstsq(firsts * marks, wanted, rcond=None)[0] * marks
    return coef if np.allclose(firsts @ coef, wanted, rtol=0.5, atol=0) else None


class Focus:
    """A fit, and how far from it the optimum may be, judged from the rows last kept.

    A fit whose gradient has variance ``noise`` leaves rows of total weight
    2 sqrt(d noise) within one standard error of it. Reading the error off the ranks of
    the rows in this way needs no density. Distances are residuals over ``leverage``.
    """

    def __init__(
        self, at: Probe, kept: Kept, leverage: Array, noise: float, levels: Levels
    ) -> None:
        self.at, size = at, len(at.centre)
        residuals = kept.dithered(at.dither) - kept.design @ at.centre
        distances = np.abs(residuals) / leverage
        if (scale := _level_scales(kept, residuals, at.quantile, levels)) is not None:
            self.at, distances = at._replace(scale=scale), distances / (kept.design @ scale)
        # The nearest rows are those that the fit interpolates.
        order = np.argsort(distances)[min(size, len(distances) // 2) :]
        self._distances, self._counts = distances[order], 1 / kept.chance[order]
        sides = np.where(residuals[order] < 0, at.quantile, 1 - at.quantile)
        self._tail_factors = np.maximum(0.5 / sides, 1)
        self._masses = (kept.weights * leverage)[order]
        target = max(2 * np.sqrt(size * noise), 1e-300)
        # No few heavy rows can fix d coefficients, so each counts for a part at most.
        shares = np.minimum(self._masses * self._counts, target / (size + 4)) / target
        error, width, band = self._reaching(shares, [1.0, WIDTH, BAND])
        # Where rows thin out, or lie in clumps, distance and weight disagree. Trust the nearer.
        self.width, self.band = min(width, WIDTH * error), min(band, BAND * error)

    def _reaching(self, amounts: Array, totals: list[float]) -> Array:
        """The distances within which the amounts add up to each total."""
        ranks = np.searchsorted(np.cumsum(amounts), totals).clip(max=len(amounts) - 1)
        return np.maximum(self._distances[ranks], 1e-6 * self.at.dither)

    def widen(self, factor: float) -> None:
        self.width *= factor
        self.band *= factor

    def rows_in_band(self) -> float:
        return float(self._counts[self._distances < self.band].sum())

    def keep_band(self, at_least: float, most: float) -> Probe:
        """Every row in the band, widened to ``at_least`` rows: few cost little beside a pass.

        Rows thin out into a tail, so there too the band has its half of that number.
        """
        (spare,) = self._reaching(self._counts, [at_least])
        self.band = max(self.band, spare)
        in_tail = self._counts * (self._tail_factors > 1)
        few = in_tail.sum() <= at_least / 2
        tail_band = np.inf if few else self._reaching(in_tail, [at_least / 2])[0]
        return self.at._replace(band=self.band, tail_band=tail_band, most=most)

    def keep_sample(self, size: float, far_share: float, total_weight: float) -> Probe:
        """About ``size`` rows, of which ``far_share`` are drawn whatever their distance."""
        bell = 1 / (1 + np.minimum(self._distances / self.width, 1e50) ** 2) ** 2
        pulls = self._counts * self._masses
        floor = far_share / (1 - far_share) * (pulls @ bell) / max(pulls.sum(), total_weight)
        scores = self._masses * (floor * self._tail_factors + bell)
        rate = size / (self._counts @ scores)
        # No chance exceeds 1, so the rate must rise to make up for the rows that reach it.
        for _ in range(3):
            rate *= min(2, size / (self._counts @ np.minimum(rate * scores, 1)))
        return self.at._replace(width=self.width, rate=rate, floor=floor, most=OVERSHOOT * size)
