"""The estimator for curves as responses."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fqrc._checks import check_choice
from fqrc._design.given import GivenSmoothing
from fqrc._design.pointwise import PointDesign
from fqrc._design.term import Description
from fqrc._estimator.arguments import listed_quantiles, prepare, response_from
from fqrc._estimator.attributes import profile_attributes
from fqrc._estimator.response_curves import ResponseCurves
from fqrc._estimator.response_effects import ResponseEffects
from fqrc._estimator.response_forecasts import ResponseForecasts
from fqrc._fitting.responses import latent_rows
from fqrc._model.columns import Columns
from fqrc._profiles.fit import check_profile_size, fit_profile
from fqrc._rows.data import Data
from fqrc._rows.reading import Span
from fqrc._types import Array, Seed


class FunctionalResponseRegressor(ResponseForecasts, ResponseEffects, root=True):
    """Quantile regression of a curve y(s) on curves and other covariates.

    Each point s of y is first fitted exactly, with its own λ. The points share one projection of X,
    and their passes over the data. The coefficients are then smoothed along s.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        The level τ, between 0 and 1.
    response_grid : array of shape (points,), optional
        The position s of each of y's columns: numbers, durations, times of day or datetimes. By
        default y's own coordinate, or else even on [0, 1].
    response_period : float or duration, optional
        The effects wrap around after this length of s.
    response_smoothing : "auto", float, sequence or dict, default="auto"
        The weight of ∫θ″(s)² ds, against ∫(θ − θ̂)² ds for the separate fits θ̂. By default it is
        chosen for each term and quantile; 0 leaves the separate fits. A fitted
        ``response_smoothing_`` may be given back.
    method : {"full", "one-pass", "flopt", "uniform", "faopt", "two-step"}, default="full"
        With ``"flopt"`` and ``"uniform"``, one subsample serves all the points.
    smoothing : {"auto", "gacv"}, float, array or dict, default="auto"
        The λ of the terms' own penalties. A fitted ``smoothing_`` may be given back.
    terms : list of Curve, Spectrum, Scalars, Factor, Smooth and Concurrent, optional
        The model's columns. By default, all of them are one curve.
    missing : {"raise", "interpolate", "drop", "interpolate-or-drop"}, default="raise"
        What to do with gaps in X. A gap in y is always allowed, and costs only its own point.

    Other Parameters
    ----------------
    subsample_size, sampling, grid, degree, penalty_order, n_interior_knots, n_fourier, period
        As for :class:`FunctionalQuantileRegressor`.
    response_transform, bounds, max_lag, fit_intercept, solver, random_state, n_jobs, verbose
        Likewise.
    discrete
        Likewise. It concerns the curves in X, and not y.

    Attributes
    ----------
    intercept_ : function of s
        Several quantiles add a last axis to its values, and to every array below.
    effects_ : dict of functions
        Of s for a scalar, a Concurrent, or a level as in ``"sex[male]"``; of ``(s, x)`` for a
        Smooth; and of ``(s, x, t)`` for a nonlinear curve.
    slopes_ : dict of functions of ``(s, t)``
        Each curve's β, by name.
    response_grid_ : array of shape (points,)
        The positions as numbers; times are in seconds.
    smoothing_ : array of shape (points,), or dict by name if ``terms`` is given
        The λ used.
    response_smoothing_ : dict
        The weight used along s, for each term and the ``"intercept"``.
    objective_, duality_gap_, df_, n_iter_ : array of shape (points,)
        Of each point's own fit, before smoothing along s.
    offsets_ : array of shape (points,)
        What ``calibrate`` adds to the predictions; 0 after ``fit``.
    method_, max_lag_, n_rows_, n_dropped_, n_features_in_, feature_names_in_
        As for :class:`FunctionalQuantileRegressor`; ``max_lag_`` is by point.

    Examples
    --------
    >>> from fqrc import Scalars
    >>> rng, s = np.random.default_rng(0), np.linspace(0, 1, 24)
    >>> age = rng.normal(size=(400, 1))
    >>> Y = age * np.sin(np.pi * s) + 0.3 * rng.normal(size=(400, 24))
    >>> model = FunctionalResponseRegressor(terms=[Scalars([0])]).fit(age, Y)
    >>> model.predict(age).shape, model.effects_["x0"]([0.25, 0.5]).round(1)
    ((400, 24), array([0.7, 1. ]))
    """

    intercept_: Any
    slopes_: dict[str, Any]
    effects_: dict[str, Any]
    response_grid_: Array
    objective_: Array
    offsets_: Array

    def __init__(
        self,
        quantile: float | np.floating[Any] | Sequence[float] | Array = 0.5,
        *,
        response_grid: ArrayLike | None = None,
        response_period: Any = None,
        response_smoothing: str | float | ArrayLike | Mapping[str, Any] = "auto",
        method: str = "full",
        subsample_size: int = 10_000,
        sampling: str = "replacement",
        smoothing: str | float | ArrayLike | Mapping[str, Any] = "auto",
        grid: ArrayLike | None = None,
        degree: int = 3,
        penalty_order: int | str = 2,
        n_interior_knots: int | str | None = None,
        n_fourier: int | None = None,
        period: Any = None,
        terms: Sequence[Description] | None = None,
        missing: str = "raise",
        response_transform: str | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        max_lag: int | None = None,
        fit_intercept: bool = True,
        solver: str = "highs",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        discrete: bool = False,
    ) -> None:
        self._keep(locals())

    _attributes = staticmethod(profile_attributes)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        strata: Any = None,
        time: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, data frame, stored array or Dask collection of shape (n, m)
            One observation a row.
        y : any such table, of shape (n, points)
            One response curve a row. NaN is a gap.
        sample_weight, groups, strata, time : optional
            One for each row, as for :meth:`FunctionalQuantileRegressor.fit`.

        Returns
        -------
        self
        """
        params, settings = self._begin()
        data = Data(X)
        curves = ResponseCurves(y)
        response = response_from(params, y)
        grid = curves.grid(params["response_grid"], params["response_period"])
        along = params["response_smoothing"]
        if along is None or isinstance(along, str):
            check_choice("response_smoothing, unless a number,", along, ["auto"])
        given = GivenSmoothing(along, listed_quantiles(params), argument="response_smoothing")
        span = Span(grid.values, grid.period)
        n_quantiles = len(settings.quantiles)
        rows, design = prepare(
            params,
            data,
            curves.values(data),
            sample_weight,
            groups=groups,
            strata=strata,
            time=time,
            along=span,
        )
        curves.check_concurrent(design.terms, data.table)
        check_profile_size(len(grid.values), n_quantiles, PointDesign.of(design).size)
        names = design.names
        given.check_names(names)
        smoothing = np.column_stack(
            [np.broadcast_to(given.of(name), n_quantiles) for name in names]
        )
        rows, response = latent_rows(rows, response)
        profile = fit_profile(
            rows,
            design,
            settings,
            response,
            grid=grid,
            columns=Columns.of(curves.table),
            given=smoothing,
        )
        tags = {"groups": groups, "strata": strata, "time": time}
        return self._adopt_fit(profile, params, data, rows, tags)
