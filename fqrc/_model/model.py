"""Each quantile's results, and the model that holds them all."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri, stdtrit

from fqrc._cached import cached_property
from fqrc._design.assembly import Design
from fqrc._model.response import Response
from fqrc._statistics.inference import Inference
from fqrc._statistics.smoothing import Choice, Trace
from fqrc._types import Array
from fqrc._warnings import warn

# A contrast this nearly orthogonal to the undetermined directions is determined.
EXACT = 1e-5
# The solver's relative error in an effect, and rounding's in an intercept, which may be vast.
EFFECT_DIGITS, INTERCEPT_DIGITS = 1e-9, 1e-13
# Intervals need 1.5 rows a coefficient and 10 more. If smoothing leaves few effective coefficients,
# 3 rows for each of those and 28 more will do: from there bands cover as they do on many rows.
ROWS_FOR_COEFFICIENTS, ROWS_FOR_DF = (1.5, 10), (3, 28)
# With fewer rows in a tail than this for each degree of freedom, 95% intervals cover under 90%.
# Fewer degrees of freedom than FEW_DF get by with one row each, and so does a central quantile.
TAIL_ROWS_PER_DF, FEW_DF, CENTRAL = 3, 10, 0.25


@dataclass(frozen=True)
class QuantileFit:
    """One quantile's results. ``undetermined`` holds directions that nothing fixed.

    The data is constant along them to the relative ``tolerance``. ``n_fitted`` counts the rows,
    or the draws, behind the fit. A residual under ``resolution`` is zero, as far as it can tell.
    """

    quantile: float
    coef: Array
    smoothing: Array
    objective: float
    duality_gap: float
    n_iter: int
    undetermined: Array
    inference: Inference
    traces: dict[int, Trace]
    tolerance: float = EXACT
    n_fitted: int | None = None
    resolution: float | None = None

    @classmethod
    def at_bound(
        cls,
        design: Design,
        choice: Choice,
        limit: float,
        objective: float,
        resolution: float,
        n_rows: int,
    ) -> "QuantileFit":
        """The quantile is the bound in every row, which many coefficients give. No rank is left."""
        return cls(
            quantile=choice.quantile,
            coef=limit * design.operator.bias,
            smoothing=choice.values,
            objective=objective,
            duality_gap=0.0,
            n_iter=0,
            undetermined=np.eye(design.size),
            inference=Inference.bare(design, n_rows, rank=0),
            traces={},
            resolution=resolution,
        )

    @property
    def n_in_tail(self) -> float:
        """The fitted rows to expect beyond the quantile."""
        return min(self.quantile, 1 - self.quantile) * (self.n_fitted or np.inf)

    def crowded_tail(self) -> str | None:
        df = self.inference.df
        if min(self.quantile, 1 - self.quantile) >= CENTRAL:
            return None
        if self.n_in_tail >= df * (1 if df < FEW_DF else TAIL_ROWS_PER_DF):
            return None
        return (
            f"Only about {self.n_in_tail:.0f} rows lie in the tail beyond quantile "
            f"{self.quantile:g}, against {df:.0f} effective coefficients, so "
            "intervals are too narrow and tests reject too often. Fit more rows, fewer "
            "coefficients or a less extreme quantile."
        )

    def interval_obstacle(self) -> str | None:
        """Why there can be no intervals, if so."""
        df = self.inference.df
        rules = (ROWS_FOR_COEFFICIENTS, len(self.coef)), (ROWS_FOR_DF, round(df, 6))
        needed = min(int(each * count + spare) for (each, spare), count in rules)
        if self.inference.n_rows >= needed:
            return None
        return (
            f"Intervals need at least {needed} rows for {df:.0f} effective coefficients, but the "
            f"fit had {self.inference.n_rows}. Fit more rows, or fewer terms, or smooth more."
        )

    def interval_caveat(self) -> str | None:
        """Why the intervals are not to be trusted, if so."""
        found = self.inference
        if found.n_zero <= 2 * found.rank + 0.01 * found.n_rows:
            return self.crowded_tail()
        return (
            f"{found.n_zero / found.n_rows:.0%} of the responses lie exactly on the fit of "
            f"quantile {self.quantile:g}. With such ties the errors have no density, and the "
            "intervals and tests are not valid. Add a little noise to y, or fit a quantile away "
            "from them."
        )

    def covariance(self) -> Array:
        """NaN if there were too few rows to estimate it, and for undetermined coefficients."""
        covariance = self.inference.root @ self.inference.root.T
        free = self.undetermined.any(axis=1)
        covariance[free] = covariance[:, free] = np.nan
        return covariance * np.nan if self.interval_obstacle() else covariance

    def critical(self, level: float) -> float:
        """The standard errors on each side of an interval."""
        df = self.inference.error_df
        return float(ndtri((1 + level) / 2) if df == np.inf else stdtrit(df, (1 + level) / 2))

    def standard_errors(self, contrasts: Array) -> Array:
        """Of ``contrasts @ coef``; infinite where the data does not determine it."""
        errors = np.linalg.norm(contrasts @ self.inference.root, axis=1)
        if self.undetermined.size:
            errors[self.leaves_free(contrasts)] = np.inf
        return errors

    def leaves_free(self, contrasts: Array) -> Array:
        bound = np.abs(contrasts) @ np.abs(self.undetermined)
        return np.asarray(
            (np.abs(contrasts @ self.undetermined) > self.tolerance * bound).any(axis=1)
        )


def tail_scales(values: Array, levels: Array) -> tuple[Array, Array]:
    """Of the exponential tails beyond rows of sorted quantiles, from the density just inside."""
    low = levels[0] * (values[:, 1] - values[:, 0]) / (levels[1] - levels[0])
    return low, (1 - levels[-1]) * (values[:, -1] - values[:, -2]) / (levels[-1] - levels[-2])


@dataclass(frozen=True)
class Model:
    """``n_rows`` counts the usable rows. ``indices`` and ``weights`` are a subsample's.

    ``neighbours`` is the correlation of consecutive residuals, if it is plain and undeclared.
    ``equal_effects`` holds the p-values of that test, and ``offsets`` are set by calibration.
    They and the fits are on the ``response``'s latent scale. A ``heap`` is an end of y at which
    many rows lie though it is no bound, and their share.
    """

    design: Design
    fits: tuple[QuantileFit, ...]
    method: str
    rule: str
    n_rows: int
    n_dropped: int
    indices: Array | None
    weights: Array | None
    neighbours: float | None
    equal_effects: Array | None
    offsets: Array | None = None
    response: Response = field(default_factory=Response)
    heap: tuple[float, float] | None = None

    @property
    def coefs(self) -> Array:
        """One column a quantile."""
        return np.column_stack([fit.coef for fit in self.fits])

    @property
    def quantiles(self) -> Array:
        return np.array([fit.quantile for fit in self.fits])

    def interval_obstacle(self) -> str | None:
        """Why there can be no intervals, if so. Bounds may starve only some quantiles."""
        obstacles = [fit.interval_obstacle() for fit in self.fits]
        spared = self.response.limits and not all(obstacles)
        return None if spared else next(filter(None, obstacles), None)

    def check_intervals(self, lenient: bool = False) -> Array:
        """Returns the fits with too few rows, if that is no error. Their bands are infinite."""
        if not lenient and (obstacle := self.interval_obstacle()):
            raise ValueError(obstacle)
        lacking = [bool(fit.interval_obstacle()) for fit in self.fits]
        for fit, lacks in zip(self.fits, lacking, strict=True):
            if not lacks and (caveat := fit.interval_caveat()):
                warn(caveat)
        return np.array(lacking)

    @cached_property
    def resolution(self) -> float:
        """A response this near a predicted quantile is on it."""
        known = [fit.resolution for fit in self.fits if fit.resolution is not None]
        if known:
            return float(np.median(known))
        # Models before format 3 did not keep it. Effects, and the intercept, are in y's units.
        sizes = [np.abs(self.design.operator.bias @ self.coefs).max() * INTERCEPT_DIGITS]
        for term in self.design.shown_in("effects_"):
            sizes.append(np.abs(self.coefs[self.design.slices[term]]).max() * EFFECT_DIGITS)
        errors = np.abs(self.design.operator.bias @ self.fits[0].inference.root)
        return float(max(*sizes, errors.max(initial=0) * EFFECT_DIGITS))

    @cached_property
    def _pinned(self) -> Array:
        """Which quantiles lie at a bound in every row."""
        bounded = self.response.limits is not None
        return np.array([bounded and not fit.inference.rank for fit in self.fits])

    def _past_the_bounds(self, values: Array) -> Array:
        """A pinned quantile's latent value is only known to be at its bound or beyond.

        It is put on the exponential tail of the others, as far as that goes beyond the bound.
        """
        assert self.response.limits is not None
        levels = np.sort(self.quantiles[~self._pinned])
        known, values = np.sort(values[:, ~self._pinned], axis=1), values.copy()
        # The ends of an interval may be infinite.
        finite = np.where(np.isinf(known).any(axis=1, keepdims=True), 0, known)
        low, high = tail_scales(finite, levels) if len(levels) > 1 else (0.0, 0.0)
        for k in np.flatnonzero(self._pinned).tolist():
            level, limit = self.fits[k].quantile, values[:, k]
            if level < levels[0]:
                values[:, k] = np.minimum(limit, known[:, 0] + low * np.log(level / levels[0]))
            elif level > levels[-1]:
                beyond = known[:, -1] - high * np.log((1 - level) / (1 - levels[-1]))
                values[:, k] = np.maximum(limit, beyond)
        return values

    def rearrange(self, values: Array) -> Array:
        """Sort each row's values into the order of the quantiles, and add any offsets.

        Offsets may make them cross again. Then the outer one gives way, which keeps its coverage.
        """
        if len(self.fits) == 1:
            return values if self.offsets is None else values + self.offsets
        if self._pinned.any() and not self._pinned.all():
            values = self._past_the_bounds(values)
        order, values = np.argsort(self.quantiles), np.sort(values, axis=1)
        if self.offsets is not None:
            values += self.offsets[order]
            n_low, n_high = int(np.sum(self.quantiles < 0.5)), int(np.sum(self.quantiles > 0.5))
            low = np.minimum.accumulate(values[:, n_low::-1], axis=1)[:, ::-1]
            high = np.maximum.accumulate(values[:, -n_high - 1 :], axis=1)
            values[:, :n_low] = low[:, :n_low]
            values[:, len(order) - n_high :] = high[:, high.shape[1] - n_high :]
        return values[:, np.argsort(order)]
