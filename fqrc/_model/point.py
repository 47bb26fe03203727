"""What predictions need: the fits of one point, and how its quantiles are kept in order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.factor import FactorTerm
from fqrc._model.fits import CENTRAL, Fits
from fqrc._model.response import Response
from fqrc._types import Array
from fqrc._warnings import holding_warnings, warn, warn_once

# The solver's relative error in an effect, and rounding's in an intercept, which may be vast.
EFFECT_DIGITS = 1e-9
INTERCEPT_DIGITS = 1e-13
# Under bounds, a level with fewer rows than this in its tail may have a 95% interval that covers
# only half the time.
LEVEL_TAIL_ROWS = 5


def tail_scales(values: Array, levels: Array) -> tuple[Array, Array]:
    """Of the exponential tails beyond rows of sorted quantiles, from the density just inside."""
    low = levels[0] * (values[:, 1] - values[:, 0]) / (levels[1] - levels[0])
    high = (1 - levels[-1]) * (values[:, -1] - values[:, -2]) / (levels[-1] - levels[-2])
    return low, high


def _rarest_share(factor: FactorTerm) -> float:
    """Of the rows. A saved factor has no tally, but its rarest level has at most an equal share."""
    if factor.tally is None:
        return 1 / len(factor.levels)
    return float(factor.tally.rows.min())


@dataclass(frozen=True)
class PointModel:
    """The ``fits`` have one point, whose features the ``design`` reads.

    They and any ``offsets``, one a quantile, are on the ``response``'s latent scale.
    """

    design: Design
    fits: Fits
    response: Response
    offsets: Array | None

    @property
    def coefs(self) -> Array:
        """One column a quantile."""
        return self.fits.coefs[0].T

    @property
    def quantiles(self) -> Array:
        return self.fits.quantiles

    @cached_property
    def at_bound(self) -> Array:
        """Which quantiles lie at a bound in every row."""
        return self.fits.at_bound[0] & self.response.is_bounded

    def interval_obstacle(self) -> str | None:
        """Why there can be no intervals, if so. Bounds may starve only some quantiles."""
        lacking = self.fits.lack_rows[0]
        if lacking.all() or (lacking.any() and not self.response.is_bounded):
            return self.fits.obstacle(0, int(lacking.argmax()), self.response.is_bounded)
        return None

    def check_intervals(self, lenient: bool = False) -> Array:
        """Returns the fits with too few rows, if that is no error. Their bands are infinite."""
        obstacle = self.interval_obstacle()
        if obstacle and not lenient:
            raise ValueError(obstacle)
        lacking = self.fits.lack_rows[0]
        doubtful = self.fits.tied[0] | self.fits.crowded[0]
        with holding_warnings() as held:
            for number in np.flatnonzero(doubtful & ~lacking).tolist():
                warn(self.fits.caveat(0, number))
            if self.response.is_bounded:
                for number in np.flatnonzero(~doubtful & ~lacking).tolist():
                    self._warn_of_thin_levels(number)
        warn_once(held)
        return lacking

    def _warn_of_thin_levels(self, number: int) -> None:
        """An unshrunk level's quantile rests on the rows in its own tail alone."""
        quantile = self.quantiles[number]
        if min(quantile, 1 - quantile) >= CENTRAL:
            return
        for term in self.design.terms:
            if not isinstance(term, FactorTerm) or term.shrink:
                continue
            n_in_tail = _rarest_share(term) * self.fits.n_in_tail[0, number]
            if n_in_tail < LEVEL_TAIL_ROWS:
                warn(
                    f"A level of {term.name!r} has only about {n_in_tail:.2g} rows in the tail "
                    f"beyond quantile {quantile:g}. Under bounds, the intervals of a level with "
                    f"fewer than {LEVEL_TAIL_ROWS} are too narrow. Merge the rare levels, or fit "
                    "more rows or a less extreme quantile."
                )

    def warn_if_pinned(self) -> None:
        """Of quantiles that are at a bound in every row, though not every response was."""
        pinned = self.at_bound & (self.fits.objective[0] > 0)
        with holding_warnings() as held:
            for quantile in self.quantiles[pinned]:
                warn(
                    f"The fit of quantile {quantile:g} lies at a bound in every row, so its "
                    "interval has no width. That is no measure of its error: the true quantile "
                    "may leave the bound in extreme rows. For a limit on it, take the interval of "
                    "a quantile farther from the bound."
                )
        warn_once(held)

    @cached_property
    def resolution(self) -> float:
        """A response this near a predicted quantile is on it."""
        if not np.isnan(self.fits.resolution).any():
            return float(np.median(self.fits.resolution))
        # Models before format 3 did not keep it. Effects, and the intercept, are in y's units.
        intercept = self.design.operator.bias
        sizes = [np.abs(intercept @ self.coefs).max() * INTERCEPT_DIGITS]
        for term in self.design.shown_in("effects_"):
            sizes.append(np.abs(self.coefs[self.design.slices[term]]).max() * EFFECT_DIGITS)
        errors = np.abs(intercept @ self.fits.anchor_errors[0, 0])
        return float(max(*sizes, errors.max(initial=0) * EFFECT_DIGITS))

    def _past_the_bounds(self, values: Array) -> Array:
        """The latent value of a quantile at its bound is only known to be there or beyond.

        It is put on the exponential tail of the others, as far as that goes beyond the bound.
        """
        levels = np.sort(self.quantiles[~self.at_bound])
        known = np.sort(values[:, ~self.at_bound], axis=1)
        low = high = np.zeros(len(values))
        if len(levels) > 1:
            # The ends of an interval may be infinite.
            finite = np.where(np.isinf(known).any(axis=1, keepdims=True), 0, known)
            low, high = tail_scales(finite, levels)
        values = values.copy()
        for k in np.flatnonzero(self.at_bound).tolist():
            level = self.quantiles[k]
            if level < levels[0]:
                on_the_tail = known[:, 0] + low * np.log(level / levels[0])
                values[:, k] = np.minimum(values[:, k], on_the_tail)
            elif level > levels[-1]:
                on_the_tail = known[:, -1] - high * np.log((1 - level) / (1 - levels[-1]))
                values[:, k] = np.maximum(values[:, k], on_the_tail)
        return values

    def rearrange(self, values: Array) -> Array:
        """Sort each row's values into the order of the quantiles, and add any offsets.

        Offsets may make them cross again. Then the outer one gives way, which keeps its coverage.
        """
        if len(self.quantiles) == 1:
            return values if self.offsets is None else values + self.offsets
        if self.at_bound.any() and not self.at_bound.all():
            values = self._past_the_bounds(values)
        order = np.argsort(self.quantiles)
        values = np.sort(values, axis=1)
        if self.offsets is not None:
            values += self.offsets[order]
            n_low = int(np.sum(self.quantiles < 0.5))
            n_high = int(np.sum(self.quantiles > 0.5))
            low = np.minimum.accumulate(values[:, n_low::-1], axis=1)[:, ::-1]
            high = np.maximum.accumulate(values[:, -n_high - 1 :], axis=1)
            values[:, :n_low] = low[:, :n_low]
            values[:, len(order) - n_high :] = high[:, high.shape[1] - n_high :]
        return values[:, np.argsort(order)]
