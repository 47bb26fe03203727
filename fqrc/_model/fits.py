"""The result of every fit, as arrays by point and quantile. Both estimators keep one of these."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from fqrc._statistics.dependence import Dependence
from fqrc._types import Array

# A contrast this nearly orthogonal to the undetermined directions is determined.
EXACT = 1e-5
# Intervals need 1.5 rows a coefficient and 10 more. If smoothing leaves few effective coefficients,
# 3 rows for each of those and 28 more will do: from there bands cover as they do on many rows.
ROWS_FOR_COEFFICIENTS = (1.5, 10)
ROWS_FOR_DF = (3, 28)
# With fewer rows in a tail than this for each degree of freedom, 95% intervals cover under 90%.
# Fewer degrees of freedom than FEW_DF get by with one row each, and so does a central quantile.
TAIL_ROWS_PER_DF = 3
FEW_DF = 10
CENTRAL = 0.25
# Any fit passes through a row for each coefficient. With more than so many for each, and this share
# of the rows besides, the responses are tied on it, and its standard errors mean nothing.
TIED_PER_RANK = 2
TIED_SHARE = 0.01

# What is kept of each fit as one number, and its value where the fit has none.
FIGURES = {
    "objective": 0.0,
    "duality_gap": 0.0,
    "n_iter": 0.0,
    "resolution": np.nan,
    "tolerance": EXACT,
    "n_fitted": np.nan,
    "df": 0.0,
    "n_rows": 1.0,
    "n_zero": 0.0,
    "rank": 0.0,
    "error_df": np.inf,
    "max_lag": np.nan,
    "widening": np.nan,
    "error_scale": 1.0,
    "fitted_error": np.nan,
}


@dataclass(frozen=True)
class Fits:
    """Arrays have a first axis for the points, and a second for the ``quantiles``.

    Attributes
    ----------
    coefs, smoothing
        θ, and a λ for each of the design's parts.
    anchor_of
        For each quantile, the number of the anchor whose errors it has. That may be itself.
    anchor_errors, error_scale
        A matrix for each point and anchor. A fit's errors E, for a covariance of EE', are its
        anchor's matrix times its own scale.
    undetermined, tolerance
        Directions that nothing fixed, followed by columns of zeros; and how nearly the data is
        constant along them.
    resolution
        A residual under this is zero, as far as the fit can tell.
    n_fitted
        The rows, or the draws, behind the fit. NaN if y was constant, or the fit is at a bound.
    n_rows, rank, n_zero
        The rows that gave the errors, their rank, and those that lie on the fit. A quantile that
        is at a bound in every row has a rank of 0.
    widening
        A subsample's standard errors, over those that all rows would give.
    fitted_error
        The root mean square of the fitted rows' standard errors. NaN if y is a curve.
    dependence, error_df, max_lag
        What is said of dependent rows; and each fit's degrees of freedom for Student's t, and lag.
    """

    quantiles: Array
    coefs: Array
    smoothing: Array
    anchor_of: Array
    anchor_errors: Array
    error_scale: Array
    undetermined: Array
    objective: Array
    duality_gap: Array
    n_iter: Array
    resolution: Array
    tolerance: Array
    n_fitted: Array
    df: Array
    n_rows: Array
    n_zero: Array
    rank: Array
    error_df: Array
    max_lag: Array
    widening: Array
    fitted_error: Array
    dependence: Dependence | None = None

    @classmethod
    def blank(
        cls, n_points: int, quantiles: Array, anchor_of: Array, size: int, n_parts: int
    ) -> "Fits":
        """To be filled in."""
        shape = (n_points, len(quantiles))
        return cls(
            quantiles=quantiles,
            coefs=np.zeros((*shape, size)),
            smoothing=np.zeros((*shape, n_parts)),
            anchor_of=anchor_of,
            anchor_errors=np.zeros((n_points, len(set(anchor_of.tolist())), size, 1)),
            undetermined=np.zeros((*shape, size, 0)),
            **{name: np.full(shape, value) for name, value in FIGURES.items()},  # type: ignore[arg-type]
        )

    def at(self, point: int) -> "Fits":
        """Those of one point. Nothing is copied."""
        names = ("coefs", "smoothing", "anchor_errors", "undetermined", *FIGURES)
        return replace(self, **{name: getattr(self, name)[point : point + 1] for name in names})

    @cached_property
    def anchors(self) -> Array:
        """Their numbers."""
        return np.flatnonzero(self.anchor_of == np.arange(len(self.anchor_of)))

    @cached_property
    def slots(self) -> Array:
        """For each quantile, its anchor's place in ``anchor_errors``."""
        return self.anchors.searchsorted(self.anchor_of)

    def each(self, point: int = 0) -> "list[QuantileFit]":
        return [QuantileFit(self, point, number) for number in range(len(self.quantiles))]

    @property
    def at_bound(self) -> Array:
        return self.rank == 0

    @property
    def n_in_tail(self) -> Array:
        """The fitted rows to expect beyond each quantile."""
        tails = np.minimum(self.quantiles, 1 - self.quantiles)
        return tails * np.where(self.n_fitted > 0, self.n_fitted, np.inf)

    @property
    def rows_needed(self) -> Array:
        """For intervals."""
        per_coefficient, spare = ROWS_FOR_COEFFICIENTS
        for_all = per_coefficient * self.coefs.shape[2] + spare
        per_df, spare = ROWS_FOR_DF
        return np.floor(np.minimum(for_all, per_df * self.df.round(6) + spare))

    @property
    def lack_rows(self) -> Array:
        """The fits that can have no intervals."""
        return self.n_rows < self.rows_needed

    @property
    def tied(self) -> Array:
        """The fits on which so many responses lie that the errors have no density."""
        return self.n_zero > TIED_PER_RANK * self.rank + TIED_SHARE * self.n_rows

    @property
    def crowded(self) -> Array:
        """The fits whose tail has too few rows for their degrees of freedom."""
        in_a_tail = np.minimum(self.quantiles, 1 - self.quantiles) < CENTRAL
        needed = self.df * np.where(self.df < FEW_DF, 1, TAIL_ROWS_PER_DF)
        return in_a_tail & (self.n_in_tail < needed)

    def obstacle(self, point: int, number: int, bounded: bool = False) -> str:
        """Why a fit that lacks rows can have no intervals."""
        at = (point, number)
        shortage = (
            f"Intervals need at least {self.rows_needed[at]:.0f} rows for {self.df[at]:.0f} "
            f"effective coefficients, but the fit had {self.n_rows[at]:.0f}."
        )
        if bounded and self.n_rows[at] < self.n_fitted[at]:
            return (
                f"{shortage} Only the rows whose quantile {self.quantiles[number]:g} lies between "
                "the bounds count. Fit a quantile farther from the bound, or more rows, or fewer "
                "terms."
            )
        return f"{shortage} Fit more rows, or fewer terms, or smooth more."

    def crowding(self, point: int, number: int) -> str:
        return (
            f"Only about {self.n_in_tail[point, number]:.0f} rows lie in the tail beyond quantile "
            f"{self.quantiles[number]:g}, against {self.df[point, number]:.0f} effective "
            "coefficients, so intervals are too narrow and tests reject too often. Fit more rows, "
            "fewer coefficients or a less extreme quantile."
        )

    def caveat(self, point: int, number: int) -> str:
        """Why the intervals of a fit that is tied or crowded are not to be trusted."""
        at = (point, number)
        if not self.tied[at]:
            return self.crowding(point, number)
        return (
            f"{self.n_zero[at] / self.n_rows[at]:.0%} of the responses lie exactly on the fit of "
            f"quantile {self.quantiles[number]:g}. With such ties the errors have no density, and "
            "the intervals and tests are not valid. If the ties are at an end of y's range, pass "
            "bounds. If y is rounded, add uniform noise as wide as its step. Or fit a quantile "
            "away from them."
        )

    def critical(self, level: float) -> Array:
        """For each fit, the standard errors on each side of an interval."""
        return critical_value(level, self.error_df)


def critical_value(level: float, error_df: Array | float) -> Array:
    """Student's, which is the normal's for infinitely many degrees of freedom."""
    share = (1 + level) / 2
    return np.where(np.isinf(error_df), ndtri(share), stdtrit(error_df, share))


class QuantileFit(NamedTuple):
    """A view of one fit."""

    fits: Fits
    point: int
    number: int

    @property
    def place(self) -> tuple[int, int]:
        return self.point, self.number

    @property
    def quantile(self) -> float:
        return float(self.fits.quantiles[self.number])

    @property
    def coef(self) -> Array:
        return self.fits.coefs[self.place]

    @property
    def error_df(self) -> float:
        return float(self.fits.error_df[self.place])

    @property
    def anchor(self) -> int:
        return int(self.fits.anchor_of[self.number])

    @property
    def error_scale(self) -> float:
        return float(self.fits.error_scale[self.place])

    @property
    def errors(self) -> Array:
        return self.error_scale * self.fits.anchor_errors[self.point, self.fits.slots[self.number]]

    @property
    def undetermined(self) -> Array:
        """A quantile at its bound determines no direction."""
        if self.fits.rank[self.place] == 0:
            return np.eye(len(self.coef))
        directions = self.fits.undetermined[self.place]
        return directions[:, directions.any(axis=0)]

    def leaves_free(self, contrasts: Array) -> Array:
        """Which of the contrasts (rows) the data does not determine."""
        directions = self.undetermined
        rounding = self.fits.tolerance[self.place] * (np.abs(contrasts) @ np.abs(directions))
        return np.asarray((np.abs(contrasts @ directions) > rounding).any(axis=1))

    def standard_errors(self, contrasts: Array) -> Array:
        """Of ``contrasts @ coef``; infinite where the data does not determine it."""
        errors = np.linalg.norm(contrasts @ self.errors, axis=1)
        errors[self.leaves_free(contrasts)] = np.inf
        return errors
