"""The methods that read new rows, as they differ when the response is a curve."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from fqrc._checks import check_flag
from fqrc._estimator.forecasts import Forecasts, cdf_values
from fqrc._estimator.out_of_fold import out_of_fold, refuse_without_cv
from fqrc._estimator.response_curves import ResponseCurves
from fqrc._fitting.score import Assessment
from fqrc._inputs.libraries import is_lazy
from fqrc._inputs.numbers import as_floats
from fqrc._inputs.streams import collected
from fqrc._model import distribution, envelope
from fqrc._model.point import PointModel
from fqrc._model.prediction import PerRow
from fqrc._model.profile import Profile
from fqrc._plots.response import draw_fan
from fqrc._profiles import held_out
from fqrc._rows.data import Data
from fqrc._rows.source import Rows
from fqrc._types import Array


class ResponseForecasts(Forecasts[Profile]):
    def _rows(self, X: Any, y: Any = None, weights: Any = None, **options: Any) -> Rows:
        return super()._rows(X, y, weights, n_responses=self._result().model.n_points, **options)

    def _curves(self, y: Any, data: Data | None = None) -> Any:
        profile = self._result().model
        curves = ResponseCurves(y)
        profile.columns.check_responses(curves.table)
        return curves.values(data)

    def _observed(self, X: Any, y: Any, weights: Any = None) -> Rows:
        # An unfitted model is refused before its arguments are.
        self._result()
        X = collected("X", X)
        return self._rows(X, self._curves(y, Data(X)), weights)

    def _per_row(self, rows: Rows, task_of: Callable[[PointModel], PerRow], *shape: int) -> Any:
        return self._result().model.transform(rows, lambda _, model: task_of(model), shape)

    def _assess(self, rows: Rows, with_crps: bool) -> Assessment:
        return held_out.assess_points(self._result().model, rows, with_crps)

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
        """Set ``offsets_`` from held-out curves, point by point, and return the model.

        This is split conformal prediction, as for one response a row. It also sets the width of
        the intervals that hold a whole curve. A curve with gaps counts as held if its values are.

        With ``cv``, the curves are the fitted ones, and their errors come from refits without
        them. See :meth:`FunctionalQuantileRegressor.calibrate`.

        Parameters
        ----------
        X, y, sample_weight : as for ``fit``
            Held-out rows; or, with ``cv``, the fitted rows themselves.
        cv, groups, time : optional
            The folds, as for :meth:`FunctionalQuantileRegressor.calibrate`.

        Returns
        -------
        self
        """
        fitted = self._result()
        if cv is not None:
            errors = out_of_fold(self, X, y, sample_weight, cv, {"groups": groups, "time": time})
            profile = held_out.calibrated_by_folds(fitted.model, errors)
            return self._adopt(replace(fitted, model=profile))
        refuse_without_cv(groups=groups, time=time)
        rows = self._observed(X, y, sample_weight)
        return self._adopt(replace(fitted, model=held_out.calibrated(fitted.model, rows)))

    def predict_interval(
        self, X: Any, level: float = 0.9, simultaneous: bool = False
    ) -> tuple[Any, Any]:
        """Return an interval for each point of a new curve.

        The quantiles (1 ± level) / 2 must have been fitted. By default they are the ends.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        level : float, default=0.9
            The chance that the interval holds the response.
        simultaneous : bool, default=False
            Widen the intervals so that, with that chance, they hold the whole of a curve. It needs
            ``calibrate``, and a new curve that is exchangeable with the held-out ones.

        Returns
        -------
        lower, upper : arrays of shape (n, points)
            The ends of the intervals, in y's own units.
        """
        if not check_flag("simultaneous", simultaneous):
            return super().predict_interval(X, level)
        lower, upper = self._pair(level)
        ends = envelope.envelope(self._result().model, self._rows(X), lower, upper)
        return self._lower_and_upper(ends)

    def predict_cdf(self, X: Any, values: Any) -> Any:
        """Return P(y(s) ≤ value) for each row and point.

        The distribution is as for :meth:`FunctionalQuantileRegressor.predict_cdf`.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            Rows with the columns that were fitted.
        values : float, or array of shape (points,) or (n, points)
            One number for all, one for each point, or a table like y.

        Returns
        -------
        array of shape (n, points)
        """
        profile = self._result().model
        values = collected("values", values)
        floats = cdf_values(values, profile.quantiles)
        if isinstance(floats, float):
            floats = np.full(profile.n_points, floats)
            values = floats
        shape = floats.shape
        if len(shape) == 2:
            profile.columns.check_responses(Data(values, "values").table, "values")
        else:
            profile.columns.check_curve(values, "values")
        if is_lazy(values) or shape not in ((profile.n_points,), (1, profile.n_points)):
            return self._per_row(self._rows(X, values, y_name="values"), distribution.cdf)
        grids = floats.reshape(-1, 1, 1)
        return profile.transform(self._rows(X), lambda k, m: distribution.cdf(m, grids[k]), ())

    def plot_forecast(self, X: Any, Y: Any = None, ax: Any = None) -> Any:
        """Draw the fan of one row's quantiles along s.

        Parameters
        ----------
        X : table of one row
            It has the columns that were fitted.
        Y : array of shape (points,), optional
            The curve that was then observed.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        profile = self._result().model
        observed = None
        fan = np.asarray(self.predict(X)).reshape(-1, profile.n_points, len(profile.quantiles))
        if len(fan) != 1:
            raise ValueError(f"X must have one row; got {len(fan)}. Pass X[[k]], or X.iloc[[k]].")
        if Y is not None:
            Y = collected("Y", Y)
            if np.ndim(Y) == 1:
                profile.columns.check_curve(Y, "Y")
            elif np.ndim(Y) == 2:
                Y = self._curves(Y)
            observed = _one_curve(as_floats("Y", Y), profile.n_points)
        return draw_fan(ax, profile, fan[0], observed)


def _one_curve(values: Array, n_points: int) -> Array:
    if values.shape not in ((n_points,), (1, n_points)):
        raise ValueError(f"Y must be one curve of {n_points} points; got shape {values.shape}.")
    return values.ravel()
