"""The estimator: it checks arguments, calls the steps and stores the results."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from fqrc._design.term import Description
from fqrc._estimator.arguments import as_response, prepare, response_from, why_no_slope
from fqrc._estimator.attributes import attributes_of
from fqrc._estimator.effects import Effects
from fqrc._estimator.forecasts import ScalarForecasts
from fqrc._fitting.fit import fit_model
from fqrc._fitting.responses import latent_rows
from fqrc._limits import MAX_MODEL_CELLS, check_limit
from fqrc._rows.data import Data
from fqrc._types import Array, Seed


class FunctionalQuantileRegressor(ScalarForecasts, Effects, root=True):
    """Quantile regression of a response on curves.

    Minimises  Σ wᵢ ρτ(yᵢ − α − ∫ xᵢ(t) β(t) dt) + (λ/2) ∫ β⁽q⁾(t)² dt  over splines β,
    on an optimal subsample or on all rows. Here ρτ is the check loss, and xᵢ is row i's curve.

    With several quantiles, predictions and the values of a slope gain a last axis for them. The
    other attributes that depend on the quantile gain a first axis.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        The level τ, between 0 and 1. Several quantiles share their passes over the data, and their
        subsample.
    method : {"flopt", "faopt", "uniform", "two-step", "one-pass", "full"}, default="flopt"
        ``"full"`` fits all rows exactly, and ``"one-pass"`` nearly as accurately in one read.
        The others fit a subsample. ``"two-step"`` suits tail quantiles, and ``"uniform"``
        reads, and so checks, only the rows that it draws.
    subsample_size : int, default=10_000
        A subsample's draws. If there are no more rows than this, all are fitted.
    sampling : {"replacement", "poisson"}, default="replacement"
        Draw with replacement, or decide on each row independently.
    smoothing : {"auto", "gacv"}, float, sequence or dict, default="auto"
        λ, or the rule that chooses it for each term and quantile. A fitted ``smoothing_``
        may be given back: one λ a quantile, or a dict of either by term.
    grid : array of shape (m,), optional
        The position of each column, rising or falling: numbers, durations, times of day or
        datetimes. By default X's own coordinate, or else even on [0, 1].
    degree : int, default=3
        The degree of the splines.
    penalty_order : int or "auto", default=2
        q, the derivative that is penalised. ``"auto"`` tries lower ones too.
    n_interior_knots : int or "auto", optional
        By default max(⌈n^¼⌉, 18), but no more than gives m basis functions.
        ``"auto"`` tries a finer basis too, as spectra often want.
    n_fourier : int, optional
        First replace each curve by its fit on this odd number of Fourier functions.
    period : float or duration, optional
        The curves and β wrap around after this length, in the grid's units.
    terms : list of Curve, Spectrum, Scalars, Factor and Smooth, optional
        The model's columns. By default, all of them are one curve.
    missing : {"raise", "interpolate", "drop", "interpolate-or-drop"}, default="raise"
        What to do with NaN and masked values.
    response_transform : {"log", "log1p", "sqrt", "asinh"}, optional
        Fit this function of y; ``"asinh"`` first centres and scales y robustly. λ, the effects and
        ``offsets_`` are then on that scale. Predictions and scores stay in y's own units.
    bounds : (float or None, float or None), optional
        The values at which y is cut off, in its own units. Use them if y is recorded as the bound
        whenever it would lie beyond, as rain is recorded as 0 on a dry day.
    max_lag : int, optional
        With ``time``, the steps over which rows may be correlated. By default it is chosen.
    fit_intercept : bool, default=True
        Whether to fit α, which is never penalised.
    solver : {"highs", "interior-point"}, default="highs"
        HiGHS goes on from the interior point to the exact vertex.
    random_state : int, Generator or RandomState, optional
        Seeds the subsample, or the rows that one pass keeps.
    n_jobs : int, optional
        Threads. By default the usable cores, within ``OMP_NUM_THREADS`` and
        threadpoolctl's limits; on a Dask worker, one a task.
    verbose : bool, default=False
        Report progress on standard error.
    discrete : bool, default=False
        Every curve enters as the plain sum Σⱼ xⱼ β(tⱼ) in place of the integral, so β(tⱼ) is
        column j's own coefficient. It is for lags, and for totals by the hour.

    Attributes
    ----------
    slope_ : scipy.interpolate.BSpline
        β, if there is one curve. It is NaN outside the grid.
    slopes_ : dict of BSpline
        Each curve's β, by name.
    effects_ : dict
        By name: for a Factor a dict from level to effect, for a Smooth a function, and for a
        nonlinear curve a function of ``(x, t)``.
    coef_ : array of shape (m,)
        One quantile's prediction is ``X @ coef_ + intercept_ + offsets_``. It exists only if
        the model is linear in the columns of X.
    intercept_ : float
        The intercept α.
    offsets_ : float
        What ``calibrate`` adds to the predictions; 0 after ``fit``.
    spline_coef_ : array
        θ: the coefficients of the terms, in order.
    covariance_ : array
        The covariance of ``spline_coef_`` followed by the intercept, if there is one.
    smoothing_ : float, or dict by name if ``terms`` is given
        The λ used.
    df_ : float
        Effective degrees of freedom.
    objective_, duality_gap_ : float
        The objective on the fitted rows, and its relative distance from a lower bound.
        For ``"one-pass"`` both are the surrogate's, whose objective estimates that of all rows.
    method_ : str
        The method used.
    max_lag_ : int or None
        The lag used, if ``time`` was given.
    n_iter_ : int
        Interior-point steps and HiGHS rounds.
    subsample_indices_, subsample_weights_ : array or None
        The distinct rows drawn and their wᵢ; None for a fit of all rows.
    n_rows_, n_dropped_ : int
        The rows that could be used, and those left out by ``missing="drop"``.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : array of str
        Their names, if X had names.

    Examples
    --------
    >>> from fqrc.datasets import make_curves
    >>> data = make_curves(50_000, quantile=0.9, random_state=0)
    >>> model = FunctionalQuantileRegressor(0.9, random_state=0).fit(data.X, data.y)
    >>> round(float((data.y < model.predict(data.X)).mean()), 1)
    0.9
    """

    # The attributes whose type does not depend on the arguments.
    slopes_: dict[str, BSpline]
    effects_: dict[str, Any]
    coef_: Array
    spline_coef_: Array
    covariance_: Array
    method_: str
    subsample_indices_: Array | None
    subsample_weights_: Array | None
    n_rows_: int
    n_dropped_: int
    n_features_in_: int

    def __init__(
        self,
        quantile: float | np.floating[Any] | Sequence[float] | Array = 0.5,
        *,
        method: str = "flopt",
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

    _attributes = staticmethod(attributes_of)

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
            One observation a row. It is neither changed nor copied whole.
        y : array of shape (n,)
            The responses.
        sample_weight : array of shape (n,), optional
            Non-negative weights.
        groups : array of shape (n,) or str, optional
            Labels, or the name of a column of X. Rows of one group may be dependent.
        strata : array of shape (n,) or str, optional
            The strata of a survey, within which its groups were drawn.
        time : array of shape (n,) or str, optional
            Numbers or dates. Rows may be dependent up to ``max_lag`` steps apart.
            These three govern the choice of λ, the intervals and the tests.

        Returns
        -------
        self
        """
        params, settings = self._begin()
        data = Data(X)
        response = response_from(params, y)
        rows, design = prepare(
            params, data, as_response(y), sample_weight, groups=groups, strata=strata, time=time
        )
        cells = len(settings.quantiles) * (design.size**2 + data.table.n_columns)
        check_limit(
            "The size of the quantiles' results", cells, MAX_MODEL_CELLS, "Fit them in batches."
        )
        rows, response = latent_rows(rows, response)
        model = fit_model(rows, design, settings, response)
        tags = {"groups": groups, "strata": strata, "time": time}
        return self._adopt_fit(model, params, data, rows, tags)

    # Hidden from type checkers, which would otherwise accept any misspelt name.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name == "coef_" and "_fitted" in self.__dict__:
                bent = [term.name for term in self._result().model.design.terms if not term.linear]
                raise AttributeError(
                    f"coef_ needs a model that is linear in the columns of X, but {bent} make "
                    "features of theirs. Use effects_, slopes_ or summary().table."
                )
            return object.__getattribute__(self, name)

    @property
    def slope_(self) -> BSpline:
        """β, if there is one curve. It is NaN outside the grid."""
        design = self._result().model.design
        slopes = self.slopes_
        reason = why_no_slope(design, None)
        if reason and not slopes:
            raise AttributeError(reason)
        if len(slopes) != 1:
            raise AttributeError(
                f"slope_ needs one curve, but the model has {list(slopes)}. Use slopes_[name]."
            )
        return next(iter(slopes.values()))
