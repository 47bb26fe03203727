"""The estimators' methods that read new rows."""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from fqrc._checks import check_fraction, show
from fqrc._estimator.arguments import as_response, require_several
from fqrc._estimator.evaluation import Evaluation, evaluation_of
from fqrc._estimator.out_of_fold import out_of_fold, refuse_without_cv
from fqrc._estimator.state import HoldsFit
from fqrc._fitting.score import Assessment, assess
from fqrc._inputs.libraries import is_lazy
from fqrc._inputs.numbers import as_floats
from fqrc._inputs.streams import collected
from fqrc._kernels.threads import serial_blas
from fqrc._model import calibration, distribution, far_predictions, prediction
from fqrc._model.effects_along import interval_obstacle
from fqrc._model.envelope import SAME_QUANTILE
from fqrc._model.fitted import M
from fqrc._model.model import ScalarModel
from fqrc._model.point import PointModel
from fqrc._model.prediction import PerRow
from fqrc._model.profile import Profile
from fqrc._plots.diagnostics import draw_diagnostics
from fqrc._plots.scalar import draw_calibration
from fqrc._rows.passes import run
from fqrc._rows.source import Rows
from fqrc._types import Array


def cdf_values(values: Any, quantiles: Array) -> Any:
    """Where a distribution function is wanted: a float, an array of floats or a lazy table."""
    require_several(quantiles, "predict_cdf")
    if isinstance(values, np.ndarray) and not values.ndim:
        values = values.item()
    if values is None or (isinstance(values, Real) and values != values):
        raise ValueError(f"values must be a number, or one for each row; got {values}.")
    if isinstance(values, Real):
        return float(values)
    if is_lazy(values):
        return values
    return as_floats("values", values)


class Forecasts(HoldsFit[M]):
    """Those that are the same for both. With a curve as y, results gain an axis of points."""

    def _observed(self, X: Any, y: Any, weights: Any = None) -> Rows:
        raise NotImplementedError

    def _per_row(self, rows: Rows, task_of: Callable[[PointModel], PerRow], *shape: int) -> Any:
        raise NotImplementedError

    def _assess(self, rows: Rows, with_crps: bool) -> Assessment:
        raise NotImplementedError

    def _assess_and_warn(self, rows: Rows, with_crps: bool) -> Assessment:
        assessment = self._assess(rows, with_crps)
        far_predictions.check_scored(self._result().model, rows)
        rows.conclude()
        return assessment

    def _lower_and_upper(self, ends: Any) -> tuple[Any, Any]:
        """Part the ends of prediction intervals, with a warning if they lie far from any y."""
        ends = far_predictions.checked(ends, self._response())
        return ends[..., 0], ends[..., 1]

    def predict(self, X: Any) -> Any:
        """Predict the conditional quantiles.

        Several quantiles are sorted within each row, so that they never cross, and any
        ``offsets_`` are added. With ``missing="drop"``, a row with a gap gets NaN.

        It warns if a prediction lies beyond the fitted responses by over ten times their range.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.

        Returns
        -------
        array of shape (n,), or (n, points) if the response is a curve
            A sequence of quantiles adds a last axis. Lazy if ``X`` is a Dask collection.
        """
        fitted = self._result()
        count = len(fitted.model.quantiles)
        predicted = self._per_row(self._rows(X), prediction.Predictor, count)
        return fitted.by_row(far_predictions.checked(predicted, fitted.model.response))

    def _latent(self, X: Any) -> Any:
        fitted = self._result()
        count = len(fitted.model.quantiles)
        return self._per_row(self._rows(X), lambda m: prediction.Predictor(m).latent, count)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return D², the share of the best constant's check loss that the model removes.

        It is 1 for a perfect fit. If the response is a curve, the best constant is a curve too.
        ``X`` is read in blocks without a call of ``predict``, so a subclass should override both
        methods or neither.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        y : array of shape (n,), or (n, points) if the response is a curve
            Their responses.
        sample_weight : array of shape (n,), optional
            Non-negative weights.

        Returns
        -------
        float
            The mean of D² over the quantiles. For a single row it is NaN, with a warning.
        """
        rows = self._observed(X, y, sample_weight)
        if rows.n_weighted == 1:
            warnings.warn(
                "D² is not defined for one row, which the best constant always matches. With "
                'leave-one-out, pass a loss, such as scoring="neg_mean_absolute_error".',
                UndefinedMetricWarning,
                stacklevel=2,
            )
            return np.nan
        found = self._assess_and_warn(rows, with_crps=False)
        return float(found.pooled.explained.mean())

    def quantile_interval(self, X: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Return a confidence interval for each value of ``predict(X)``.

        It covers the conditional quantile. For a new response, use ``predict_interval``.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        level : float, default=0.95
            The confidence level of each interval.

        Returns
        -------
        lower, upper : arrays shaped like ``predict(X)``
            The ends of the intervals, in y's own units.
        """
        fitted = self._result()
        level = check_fraction("level", level)
        shape = 2, len(fitted.model.quantiles)
        lenient = isinstance(fitted.model, Profile) and not interval_obstacle(fitted.model)
        ends = self._per_row(
            self._rows(X), lambda m: prediction.intervals(m, level, lenient), *shape
        )
        return fitted.by_row(ends[..., 0, :]), fitted.by_row(ends[..., 1, :])

    def _pair(self, level: float) -> list[int]:
        """The numbers of the quantiles (1 ± level) / 2."""
        quantiles = self._quantiles()
        level = check_fraction("level", level)
        wanted = np.array([1 - level, 1 + level]) / 2
        distances = np.abs(quantiles - wanted[:, None])
        if distances.min(axis=1).max() > SAME_QUANTILE:
            raise ValueError(
                f"level={level:g} needs the quantiles {wanted[0]:g} and {wanted[1]:g}, but the "
                f"model has {show(quantiles.tolist())}. Fit those, or pass another level."
            )
        return distances.argmin(axis=1).tolist()

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[Any, Any]:
        """Return an interval for each row's new response.

        Its ends are the quantiles (1 ± level) / 2, and both must have been fitted. For the
        uncertainty of a quantile itself, use ``quantile_interval``.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        level : float, default=0.9
            The chance that the interval holds the response.

        Returns
        -------
        lower, upper : arrays of shape (n,)
            The ends of the intervals, in y's own units.
        """
        pair = self._pair(level)
        ends = self._per_row(self._rows(X), lambda m: prediction.some_quantiles(m, pair), 2)
        return self._lower_and_upper(ends)

    def evaluate(self, X: Any, y: Any, sample_weight: Any = None) -> Evaluation:
        """Measure how well each quantile predicts these responses.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        y : array of shape (n,), or (n, points) if the response is a curve
            Their responses.
        sample_weight : array of shape (n,), optional
            Non-negative weights.

        Returns
        -------
        Evaluation
            It prints as a table. For each ``quantile`` it has the mean ``check_loss``, the D² score
            ``d2``, and the ``share_below`` of the responses. ``table`` holds those figures as a
            list of dicts, for a data frame. ``crps`` is the continuous ranked probability score of
            all the quantiles together. If the response is a curve, the figures are over all its
            points, and ``by_point`` has them for each point.
        """
        rows = self._observed(X, y, sample_weight)
        found = self._assess_and_warn(rows, with_crps=True)
        return evaluation_of(self._result(), found, rows.n_weighted)

    def plot_calibration(self, X: Any, y: Any, ax: Any = None) -> Any:
        """Draw the share of responses below each quantile against τ, and return the axes.

        The grey band is where chance alone would put 95% of such shares, for independent rows with
        one response each.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        y : array of shape (n,), or (n, points) if the response is a curve
            Their responses.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        rows = self._observed(X, y)
        found = self._assess(rows, with_crps=False)
        rows.conclude()
        shares = found.pooled.below / found.pooled.weight
        quantiles = self._quantiles()
        return draw_calibration(ax, quantiles, shares, float(np.max(found.weight)))

    def plot_diagnostics(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Draw how well the model fits these rows, and return the array of axes.

        The first panel has y against the middle quantile, on the fitted scale, for at most 3,000
        rows and the 20 worst. The next have the share of all the responses that lie below each
        quantile, in bins of that prediction and of each term. A right model keeps each share near
        its τ. The bands show how near, for independent rows. At most five quantiles are shown.

        The last panel has each row's standard error, which is large for a row that is unlike the
        fitted ones. Rows with over three times the fitted rows' error are marked.

        If y is a curve, its points are pooled, and the shares are also drawn along s. The standard
        errors are then set against their own median. ``X`` is read twice, and is never gathered.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        y : array of shape (n,), or (n, points) if the response is a curve
            Their responses.
        sample_weight : array of shape (n,), optional
            Non-negative weights.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        rows = self._observed(X, y, sample_weight)
        return draw_diagnostics(self._result().model, rows)


class ScalarForecasts(Forecasts[ScalarModel]):
    def _observed(self, X: Any, y: Any, weights: Any = None) -> Rows:
        # An unfitted model is refused before its arguments are.
        self._result()
        return self._rows(X, as_response(y), weights)

    def _per_row(self, rows: Rows, task_of: Callable[[PointModel], PerRow], *shape: int) -> Any:
        return rows.transform(task_of(self._result().model.point), shape)

    def _assess(self, rows: Rows, with_crps: bool) -> Assessment:
        with serial_blas(rows.reading.n_jobs):
            return run(assess(self._result().model.point, rows, with_crps))

    def calibrate(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        cv: Any = None,
        groups: Any = None,
        time: Any = None,
    ) -> Self:
        """Set ``offsets_`` from held-out rows, by split conformal prediction, and return the model.

        Each call replaces the last. If these rows and a new one are exchangeable and equally
        weighted, the new response lies beyond each quantile no more often than it should.
        Otherwise the offsets are only a correction. Where they would make two quantiles cross,
        the outer one moves out.

        Parameters
        ----------
        X, y, sample_weight : as for ``fit``
            Held-out rows; or, with ``cv``, the fitted rows themselves.
        cv : int, splitter or list of (train, test) positions, optional
            Refit the model without each fold, and take the offsets from the folds' errors. No row
            need then be spared, but the coverage is approximate.
        groups, time : array of shape (n,) or str, optional
            Folds keep a group together. With a time, each is predicted from earlier rows. Pass
            those that ``fit`` got, unless they named columns, or the rows are in the order of time.

        Examples
        --------
        >>> from fqrc import FunctionalQuantileRegressor, datasets
        >>> data = datasets.make_curves(3000, random_state=0)
        >>> model = FunctionalQuantileRegressor([0.05, 0.95]).fit(data.X[:1000], data.y[:1000])
        >>> model.calibrate(data.X[1000:], data.y[1000:] + 5).offsets_.round()
        array([5., 5.])
        """
        if cv is not None:
            errors = out_of_fold(self, X, y, sample_weight, cv, {"groups": groups, "time": time})
            offsets = calibration.fold_offsets(errors, 0, self._quantiles(), self._response())
            self._shift(offsets[None])
            return self
        refuse_without_cv(groups=groups, time=time)
        rows = self._observed(X, y, sample_weight)
        offsets = run(calibration.offsets(self._result().model.point, rows))
        rows.conclude()
        self._shift(offsets[None])
        return self

    def predict_cdf(self, X: Any, values: Any) -> Any:
        """Return P(y ≤ value), the chance that each row's response is at most a value.

        On the scale that was fitted, the distribution function is linear between the predicted
        quantiles. Beyond the outermost quantiles its tails are exponential, and start with the
        density that it has just inside. That shape is assumed, not estimated. Any chance that lies
        beyond a bound is put on the bound.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        values : float, or array of shape (n,), (1, k) or (n, k)
            One number for all the rows, one for each row, or a table of k numbers for all or for
            each. Pass ``grid[None, :]`` to get each row's distribution function on a grid. A table
            of one column counts as a vector.

        Returns
        -------
        array of shape (n,), or (n, k) for a table of values
        """
        model = self._result().model.point
        values = collected("values", values)
        floats = cdf_values(values, model.quantiles)
        if isinstance(floats, float):
            return self._rows(X).transform(distribution.cdf(model, np.full((1, 1), floats)), ())
        if len(floats.shape) != 2 or floats.shape[1] == 1:
            # One value for each row.
            return self._rows(X, values, y_name="values").transform(distribution.cdf(model), ())
        width = floats.shape[1]
        if not is_lazy(floats) and len(floats) == 1:
            # One grid for all the rows.
            return self._rows(X).transform(distribution.cdf(model, floats, (width,)), (width,))
        rows = self._rows(X, values, y_name="values", n_responses=width)
        return rows.transform(distribution.cdf(model, None, (width,)), (width,))
