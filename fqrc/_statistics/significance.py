"""P-values: for a few coefficients at once, and for a term's fitted values.

Every array may have leading axes, such as one for the fits of a stack.
"""

from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from fqrc._statistics.setting import Setting
from fqrc._statistics.smoother import Quadratic, Smoother
from fqrc._statistics.working import WorkingModel
from fqrc._types import Array

# A test looks at a term smoothed to so many penalised degrees of freedom, or this share of all.
TEST_DF, TEST_SHARE = 6, 0.7
# In a matrix of correlations, an eigenvalue under this is rounding.
SINGULAR = 1e-14
# The share of a nonlinear term's test that goes to its bend alone, which the rest may drown.
PART_SHARE = 0.1


def tail(statistic: Any, df: Any, error_df: Any) -> Any:
    """The chance that a χ² is larger, if its scale was estimated on ``error_df``."""
    exact = chdtrc(df, statistic)
    if np.isinf(error_df).all():
        return exact
    estimated = fdtrc(df, np.where(error_df > 0, error_df, np.nan), statistic / df)
    return np.where(np.isinf(error_df), exact, estimated)


def with_part(whole: Array | float, part: Array | float) -> Array:
    """By Bonferroni, so that a term whose bend is plain is not said to have no effect."""
    either = np.fmin(whole / (1 - PART_SHARE), part / PART_SHARE)
    return np.where(np.isnan(whole), np.nan, np.minimum(either, 1))


def wald(values: Array, covariance: Array, error_df: Any) -> Array:
    """That values with this covariance all have mean zero, by Hotelling's T²."""
    count, variances = values.shape[-1], covariance.diagonal(axis1=-2, axis2=-1)
    known = (variances > 0).all(axis=-1)
    errors = np.sqrt(np.where(variances > 0, variances, 1))
    sizes, axes = np.linalg.eigh(covariance / errors[..., None] / errors[..., None, :])
    along = ((values / errors)[..., None, :] @ axes)[..., 0, :]
    squares = np.divide(along**2, sizes, out=np.zeros_like(sizes), where=sizes > SINGULAR)
    statistic = squares.sum(axis=-1) * (1 - (count - 1) / error_df)
    return np.where(known, tail(statistic, count, error_df - count + 1), np.nan)


def by_squares(values: Array, covariance: Array, error_df: Any) -> Array:
    """The same by their sum of squares, a weighted sum of χ² that is matched in three moments."""
    mean = covariance.trace(axis1=-2, axis2=-1)
    if not covariance.shape[-1]:
        return mean * np.nan
    mean = np.where(mean > 0, mean, np.nan)
    matrix = covariance / mean[..., None, None]
    second = np.square(matrix).sum(axis=(-2, -1))
    df = second**3 / (matrix @ matrix * matrix).sum(axis=(-2, -1)) ** 2
    matched = np.maximum((np.vecdot(values, values) / mean - 1) * np.sqrt(df / second) + df, 0)
    # Each of the directions that make up the mean has its own estimate of variance.
    return tail(matched, df, error_df * df)


def _test_smoothing(setting: Setting, part: int) -> float:
    block = setting.test_frame.blocks[part]
    return block.at_df(min(TEST_DF, TEST_SHARE * len(block.halfway)))


class Tester:
    """Sees each term at a set smoothness, so that the choice of λ cannot distort its test.

    The other terms keep their ``smoothing``.
    """

    def __init__(self, model: WorkingModel, smoothing: Array, fitted: Quadratic | None) -> None:
        self._model, self._setting, self._levels = model, model.setting, model.levels[:, None]
        frame = self._setting.test_frame
        self.quadratic = fitted if fitted and fitted.frame is frame else Quadratic.of(model, frame)
        self._smoothing = np.where(
            smoothing > 0, smoothing, self._levels * self._setting.unsmoothed
        )
        self._columns = model.hessian_roots @ self._setting.white.back
        if self._setting.design.fit_intercept:
            ones = self._columns[:, :, -1:]
            self._columns = self._columns - ones @ (ones.mT @ self._columns) / (ones.mT @ ones)
        self._unchanged: Smoother | None = None

    def _smoother(self, parts: list[int]) -> Smoother:
        if not parts:
            self._unchanged = self._unchanged or Smoother(self.quadratic, self._smoothing)
            return self._unchanged
        values = self._smoothing.copy()
        values[:, parts] = self._levels * [_test_smoothing(self._setting, part) for part in parts]
        return Smoother(self.quadratic, values)

    def influence(self, parts: list[int]) -> Array:
        """The map from b to the coefficients of these adjacent parts."""
        design = self._setting.design
        smoother = self._smoother([k for k in parts if design.parts[k].rank])
        return smoother.influence(design.coefficients_of(parts))

    def to_fitted(self, parts: list[int]) -> Array:
        """The map from b to values as long as their centred fitted values."""
        columns = self._columns[:, :, self._setting.design.coefficients_of(parts)]
        if columns.shape[1] > 2 * columns.shape[2] > 2:
            columns = np.asarray(np.linalg.qr(columns, mode="r"))
        elif columns.shape[2] == 1:
            columns = np.sqrt(columns.mT @ columns)
        return columns @ self.influence(parts)

    def no_effect(self, parts: list[int]) -> Array:
        """For each fit, the p-value that these parts are zero."""
        fitted = self.to_fitted(parts)
        values = (fitted @ self.quadratic.scores[..., None])[..., 0]
        noise = fitted @ self.quadratic.variance_roots.mT
        return by_squares(values, noise @ noise.mT, self._model.error_dfs)
