"""The public face of the forecaster."""

import datetime
import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from fqrc._backtests.result import Backtest
from fqrc._checks import check_integer, make_generator
from fqrc._forecaster import plot, storage
from fqrc._forecaster.fitted import Fitted
from fqrc._forecaster.replay import backtest_of, frame_of, replay
from fqrc._forecaster.scenarios import scenarios
from fqrc._forecaster.settings import Settings
from fqrc._forecaster.summary import summary_of
from fqrc._storage import archive
from fqrc._types import Array, Seed


class Forecaster(BaseEstimator):
    """Quantiles of the next period of a time series, such as tomorrow's 24 prices.

    It averages two quantile regressions on y's lags, the calendar and what is known in advance,
    and calibrates them by their recent errors. It needs pandas.

    Parameters
    ----------
    quantile : float or sequence of float, default=(0.1, 0.5, 0.9)
        τ. Any number of them costs the same.
    period : str or duration, default="1D"
        The span of one forecast. Days begin at local midnight, and weeks on Monday.
    lead : int, default=1
        The forecast is for this many periods after y's last whole one.
    nonlinear : sequence of str, default=()
        The columns of ``known`` whose effect bends, as a temperature's does.
    window : int, default=1456
        The most periods that are fitted.
    bounds : (lower, upper), optional
        The least and most that y can be, to which forecasts are clipped. Either may be None.
    calibration : int or None, default=182
        The most periods whose held-out errors shift the quantiles.
    n_jobs : int, optional
        Threads, as for the estimators.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    models_ : list of FunctionalResponseRegressor
        The model of y on its recent scale, and that of y as it is.

    Examples
    --------
    >>> import pandas as pd
    >>> stamps = pd.date_range("2024-01-01", "2024-12-30 18:00", freq="6h")
    >>> noise = np.random.default_rng(0).normal(size=len(stamps))
    >>> y = pd.Series(10 * stamps.hour + noise, stamps)
    >>> Forecaster(0.5).fit(y).predict().round(-1).abs()
                           0.5
    2024-12-31 00:00:00    0.0
    2024-12-31 06:00:00   60.0
    2024-12-31 12:00:00  120.0
    2024-12-31 18:00:00  180.0
    """

    def __init__(
        self,
        quantile: float | Sequence[float] | Array = (0.1, 0.5, 0.9),
        *,
        period: str | datetime.timedelta | np.timedelta64 = "1D",
        lead: int = 1,
        nonlinear: Sequence[str] = (),
        window: int = 1456,
        bounds: tuple[float | None, float | None] | None = None,
        calibration: int | None = 182,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.quantile = quantile
        self.period = period
        self.lead = lead
        self.nonlinear = nonlinear
        self.window = window
        self.bounds = bounds
        self.calibration = calibration
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, y: Any, known: Any = None) -> Self:
        """Fit the series.

        Parameters
        ----------
        y : Series with a DatetimeIndex
            Its step divides ``period``. Stamps may be unsorted, repeated or absent.
        known : DataFrame on the same clock, optional
            Numbers or labels that are known in advance. It may run past y's end.

        Returns
        -------
        self
        """
        return self._adopt(Fitted.of(y, known, self._settings()))

    def predict(self, y: Any = None, known: Any = None) -> Any:
        """Forecast the quantiles of the next period.

        Parameters
        ----------
        y : Series with a DatetimeIndex, optional
            Newer readings, which move the forecast on without a refit. It need only hold the
            readings since the fit.
        known : DataFrame on the same clock, optional
            Newer values of what is known in advance. It too need only hold those since the fit.

        Returns
        -------
        DataFrame
            It has a row for each time stamp of the period, and a column for each τ.
        """
        record, row = self._result().forecast(y, known)
        history = record.history
        levels = record.settings.levels
        quantiles = record.quantiles(row, levels)
        return frame_of(quantiles[None], history.clock, history.periods[row], levels)

    def sample(self, n: int, y: Any = None, known: Any = None, random_state: Seed = None) -> Any:
        """Draw scenarios of the whole of the period that ``predict`` forecasts.

        Parameters
        ----------
        n : int
            The number of scenarios.
        y, known : optional
            Newer data, as for ``predict``.
        random_state : int, Generator or RandomState, optional
            The seed.

        Returns
        -------
        DataFrame
            It has a row for each time stamp of the period, and a column for each scenario.
        """
        n = check_integer("n", n, 1)
        rng = make_generator(random_state)
        record, row = self._result().forecast(y, known)
        history = record.history
        draws = scenarios(record, row, n, rng)
        return frame_of(draws[None], history.clock, history.periods[row], range(n))

    def backtest(self, y: Any, known: Any = None, *, start: Any, refit_every: int = 28) -> Backtest:
        """Forecast every period from ``start``, each from what was known in time.

        The forecaster need not be fitted, and is not changed.

        Parameters
        ----------
        y, known : as for ``fit``
        start : str or datetime
            With no time zone, it is read on y's clock.
        refit_every : int, default=28
            The periods from one fit to the next.

        Returns
        -------
        Backtest
            Its ``predictions`` are a frame like that of ``predict``. Its ``rows`` are the periods'
            first stamps, and ``losses``, ``split`` and ``scored`` have an entry for each.
        """
        refit_every = check_integer("refit_every", refit_every, 1)
        return backtest_of(replay(y, known, start, refit_every, self._settings()), y)

    def plot_forecast(self, y: Any = None, known: Any = None, ax: Any = None) -> Any:
        """Draw y's last two periods, and then the fan of the forecast's quantiles.

        Parameters
        ----------
        y, known : optional
            Newer data, as for ``predict``.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        fitted = self._result()
        record, row = fitted.forecast(y, known)
        return plot.plot_forecast(record, row, fitted.name, ax)

    def summary(self) -> str:
        """Return text on the fit.

        Returns
        -------
        str
            It states the clock, the periods fitted, the calibration, and the terms that were used
            and left out.
        """
        return summary_of(self._result())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the forecaster to a file, which ``fqrc.load`` reads.

        The file holds about the last 14 months of the series.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        document = storage.to_document(self._result())
        params = self._params()
        if not isinstance(self.period, str):
            params["period"] = f"{self._settings().period}us"
        archive.write(path, {"params": params, "forecaster": document})

    def _params(self) -> dict[str, Any]:
        """Not ``get_params``, which lists a subclass's."""
        return {name: getattr(self, name) for name in Forecaster._get_param_names()}

    def _settings(self) -> Settings:
        return Settings.of(self._params())

    def _adopt(self, fitted: Fitted) -> Self:
        self._fitted = fitted
        self.models_ = list(fitted.models.values())
        return self

    def _result(self) -> Fitted:
        check_is_fitted(self, "models_")
        return self._fitted

    def __getstate__(self) -> dict[str, Any]:
        """A fit is pickled as the document that ``save`` writes, which names no private class."""
        state = dict(super().__getstate__())
        if "_fitted" in state:
            state["_document"] = storage.to_document(state.pop("_fitted"))
            del state["models_"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        document = state.pop("_document", None)
        super().__setstate__(state)
        if document is not None:
            self._adopt(storage.from_document(document))


def forecaster_from(saved: dict[str, Any]) -> Forecaster:
    return Forecaster(**saved["params"])._adopt(storage.from_document(saved["forecaster"]))
