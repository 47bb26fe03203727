"""Which rows the next pass of the full fit should keep."""

import numpy as np

from fqrc._all_rows.sweep import Kept, Probe
from fqrc._types import Array

# In standard errors of a fitted value: the band inside which the last surrogate has
# every row, and the width of the bell by which rows are sampled until then.
BAND = 5.0
WIDTH = 1.8
# A block thins a sample that comes out this many times the size that was meant.
OVERSHOOT = 4


class Focus:
    """A fit, and how far from it the optimum may be, judged from the rows last kept.

    A fit whose gradient has variance ``noise`` leaves rows of total weight
    2 sqrt(d noise) within one standard error of it. Reading the error off the ranks of
    the rows in this way needs no density. Distances are residuals over ``leverage``.
    """

    def __init__(self, at: Probe, kept: Kept, leverage: Array, noise: float) -> None:
        self.at, size = at, len(at.centre)
        distances = np.abs(kept.dithered(at.dither) - kept.design @ at.centre) / leverage
        # The nearest rows are those that the fit interpolates.
        order = np.argsort(distances)[min(size, len(distances) // 2) :]
        self._distances, self._counts = distances[order], 1 / kept.chance[order]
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
        """Every row in the band, widened to ``at_least`` rows: few cost little beside a pass."""
        (spare,) = self._reaching(self._counts, [at_least])
        return self.at._replace(band=max(self.band, spare), most=most)

    def keep_sample(self, size: float, far_share: float, total_weight: float) -> Probe:
        """About ``size`` rows, of which ``far_share`` are drawn whatever their distance."""
        bell = 1 / (1 + np.minimum(self._distances / self.width, 1e50) ** 2) ** 2
        pulls = self._counts * self._masses
        floor = far_share / (1 - far_share) * (pulls @ bell) / max(pulls.sum(), total_weight)
        scores = self._masses * (floor + bell)
        rate = size / (self._counts @ scores)
        # No chance exceeds 1, so the rate must rise to make up for the rows that reach it.
        for _ in range(3):
            rate *= min(2, size / (self._counts @ np.minimum(rate * scores, 1)))
        return self.at._replace(width=self.width, rate=rate, floor=floor, most=OVERSHOOT * size)
