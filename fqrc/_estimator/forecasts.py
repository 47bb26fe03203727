"""The estimator's methods that read new rows."""

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from fqrc._checks import check_fraction, show
from fqrc._estimator import plots
from fqrc._estimator.arguments import as_response, require_several
from fqrc._estimator.evaluation import Evaluation
from fqrc._estimator.state import HoldsFit
from fqrc._fitting.score import explained
from fqrc._inputs.libraries import is_lazy
from fqrc._inputs.numbers import as_floats
from fqrc._model import calibration, distribution, prediction
from fqrc._model.losses import totals


class Forecasts(HoldsFit):
    def predict(self, X: Any) -> Any:
        """Predict the conditional quantiles.

        Several quantiles are sorted within each row, so that they never cross, and any
        ``offsets_`` are added. With ``missing="drop"``, a row with a gap gets NaN.

        Returns
        -------
        array of shape (n,), or (n, quantiles) for a sequence
            Lazy if ``X`` is a Dask collection.
        """
        fitted = self._result()
        return fitted.by_row(prediction.predict(fitted.model, self._rows(X)))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return D², the share of the best constant's check loss that the model removes.

        It is 1 for a perfect fit, and is averaged over several quantiles. It reads ``X``
        in blocks without calling ``predict``, so a subclass overrides both or neither.
        For one row it is NaN, with a warning.
        """
        fitted = self._result()
        rows = self._rows(X, as_response(y), sample_weight)
        if rows.n_weighted == 1:
            warnings.warn(
                "D² is not defined for one row, which the best constant always matches. With "
                'leave-one-out, pass a loss, such as scoring="neg_mean_absolute_error".',
                UndefinedMetricWarning,
                stacklevel=2,
            )
            return np.nan
        return float(explained(fitted.model, rows, totals(fitted.model, rows)).mean())

    def quantile_interval(self, X: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Return ``(lower, upper)``, a confidence interval for each value of ``predict(X)``.

        It covers the conditional quantile, not a new response.
        """
        fitted, level = self._result(), check_fraction("level", level)
        ends = prediction.interval(fitted.model, self._rows(X), level)
        return fitted.by_row(ends[:, 0]), fitted.by_row(ends[:, 1])

    def calibrate(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Set ``offsets_`` from held-out rows, by split conformal prediction, and return the model.

        Each call replaces the last. If these rows and a new one are exchangeable and equally
        weighted, the new response lies beyond each quantile no more often than it should.
        Otherwise the offsets are only a correction. Where they would make two quantiles cross,
        the outer one moves out.

        Examples
        --------
        >>> from fqrc import FunctionalQuantileRegressor, datasets
        >>> data = datasets.make_curves(3000, random_state=0)
        >>> model = FunctionalQuantileRegressor([0.05, 0.95]).fit(data.X[:1000], data.y[:1000])
        >>> model.calibrate(data.X[1000:], data.y[1000:] + 5).offsets_.round()
        array([5., 5.])
        """
        fitted = self._result()
        offsets = calibration.offsets(fitted.model, self._rows(X, as_response(y), sample_weight))
        return self._adopt(replace(fitted, model=replace(fitted.model, offsets=offsets)))

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[Any, Any]:
        """Return ``(lower, upper)`` for a new response: the quantiles (1 ± level) / 2.

        Both must have been fitted. ``quantile_interval`` is for the quantile itself.
        """
        model, level = self._result().model, check_fraction("level", level)
        wanted = np.array([1 - level, 1 + level]) / 2
        distances = np.abs(model.quantiles - wanted[:, None])
        # Single floats, too, name the quantile that they round.
        if distances.min(axis=1).max() > 1e-7:
            raise ValueError(
                f"level={level:g} needs the quantiles {wanted[0]:g} and {wanted[1]:g}, but the "
                f"model has {show(model.quantiles.tolist())}. Fit those, or pass another level."
            )
        ends = prediction.predict_some(model, self._rows(X), distances.argmin(axis=1).tolist())
        return ends[:, 0], ends[:, 1]

    def predict_cdf(self, X: Any, values: Any) -> Any:
        """Return P(y ≤ value) for each row. ``values`` is a number, or one for each row.

        A table of values, with one row for all or one for each, gives a table of chances: pass
        ``grid[None, :]`` for each row's CDF on a grid. One column counts as a vector.

        On the scale that was fitted, it is linear between the predicted quantiles. Beyond the
        outermost it is exponential, with the density that it has just inside: an assumption, not
        an estimate. What lies beyond a bound is a mass on it.
        """
        model = self._result().model
        require_several(model, "predict_cdf")
        if isinstance(values, np.ndarray) and not values.ndim:
            values = values.item()
        if values is None or (isinstance(values, Real) and values != values):
            raise ValueError(f"values must be a number, or one for each row; got {values}.")
        if isinstance(values, Real):
            return distribution.cdf(model, self._rows(X), np.full((1, 1), float(values)), ())
        shape = values.shape if is_lazy(values) else (table := as_floats("values", values)).shape
        if len(shape) != 2 or (width := shape[1]) == 1:
            return distribution.cdf(model, self._rows(X, values, y_name="values"), None, ())
        if not is_lazy(values) and len(table) == 1:
            return distribution.cdf(model, self._rows(X), table, (width,))
        rows = self._rows(X, values, y_name="values", n_responses=width)
        return distribution.cdf(model, rows, None, (width,))

    def evaluate(self, X: Any, y: Any, sample_weight: Any = None) -> Evaluation:
        """Return each quantile's mean check loss, D² and share below, and the CRPS of them all.

        The result prints as a table. Its attributes are ``quantile``, ``check_loss``, ``d2``,
        ``share_below``, ``crps`` and ``table``, a list of dicts for a data frame.
        """
        fitted, rows = self._result(), self._rows(X, as_response(y), sample_weight)
        found = totals(fitted.model, rows, with_crps=True)
        scores = explained(fitted.model, rows, found)
        scores *= np.nan if rows.n_weighted == 1 else 1
        each = fitted.model.quantiles, found.loss / found.weight, scores, found.below / found.weight
        quantile, loss, d2, below = map(fitted.by_quantile, each)
        return Evaluation(quantile, loss, d2, below, found.crps / found.weight)

    def plot_calibration(self, X: Any, y: Any, ax: Any = None) -> Any:
        """Draw the share of responses below each quantile against τ, and return the axes.

        The grey band is where chance alone would put 95% of such shares, for independent rows.
        """
        model, rows = self._result().model, self._rows(X, as_response(y))
        found = totals(model, rows)
        rows.conclude()
        return plots.draw_calibration(ax, model.quantiles, found.below / found.weight, found.weight)
