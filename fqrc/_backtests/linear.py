"""Refits of a model of plain covariates, which need only the solver.

Such a model learns nothing from its rows but the coefficients: no knots, no levels and no λ. So its
design is read once, and each split is a walk from the split before. That is several times quicker
than the estimator, whose time on so small a problem goes to reading and checking.

A split is left to the estimator whenever its rows or its fit are in any way unusual.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fqrc._all_rows.plan import is_tall
from fqrc._backtests.refit import Forecast, Inputs
from fqrc._backtests.splits import Split
from fqrc._estimator.arguments import settings_from
from fqrc._estimator.regressor import FunctionalQuantileRegressor
from fqrc._fitting.cautions import ROWS_PER_UNPENALISED, warn_of_thin_tails
from fqrc._fitting.settings import ALL_ROWS
from fqrc._kernels.threads import serial_blas
from fqrc._model import far_predictions
from fqrc._model.contrasts import design_rows
from fqrc._solvers.canonical import Canonical, Stack
from fqrc._solvers.dense import solve_stack
from fqrc._solvers.frame import tame_inverse
from fqrc._solvers.gram import Gram
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import GAP_ACCEPTED
from fqrc._types import Array
from fqrc._warnings import holding_warnings


def needs_only_the_solver(fitted: object, inputs: Inputs) -> bool:
    """A pipeline, a subclass or an argument of ``fit`` may do anything, and so is not taken."""
    if type(fitted) is not FunctionalQuantileRegressor or inputs.routed.for_fit or fitted.verbose:
        return False
    model = fitted._result().model
    if model.design.constraints or not model.response.is_plain:
        return False
    return all(term.linear and not (term.own_grid or term.penalised) for term in model.design.terms)


class LinearRefits:
    """They go on from the ``estimator``, which was fitted to the first split."""

    def __init__(self, estimator: FunctionalQuantileRegressor, inputs: Inputs) -> None:
        self._estimator = estimator
        self._inputs = inputs
        self._model = estimator._result().model
        self._settings = settings_from(estimator._own_params() | {"random_state": 0})
        self._penalty = Penalty.none(self._model.design.size)
        self._coefs = self._model.solved_coefs[0]

    @cached_property
    def _design(self) -> Array | None:
        """Of all the rows, with NaN in those that have gaps. None if they cannot all be read."""
        project = partial(design_rows, self._model.design.operator)
        try:
            with holding_warnings() as held:
                rows = self._estimator._rows(self._inputs.X)
                design = np.concatenate(rows.map("reading all rows", project))
                rows.conclude()
        except ValueError:
            return None
        if held:
            return None
        return design

    def _is_fitted_whole(self, n_rows: int) -> bool:
        """Whether the estimator would solve so many rows in memory, and not find them too few."""
        size = self._model.design.size
        settings = self._settings
        if settings.method not in ALL_ROWS and n_rows > settings.subsample_size:
            return False
        if n_rows < ROWS_PER_UNPENALISED * size:
            return False
        return not is_tall(n_rows, size, len(settings.quantiles))

    def _solve(self, design: Array, y: Array) -> Array | None:
        """Each quantile's coefficients. None if the columns are nearly collinear, or give y."""
        gram = Gram(design, np.ones(len(y)))
        if tame_inverse(gram.mean_root) is None:
            return None
        form = Canonical(gram, self._penalty)
        stack = Stack.of(y, self._model.quantiles)
        optima = solve_stack(form, stack, self._settings.solver, self._coefs, continued=True)
        for optimum in optima:
            is_proved = optimum.relative_gap <= GAP_ACCEPTED
            if not is_proved or optimum.loss <= len(y) * optimum.resolution:
                return None
        return np.array([optimum.coef for optimum in optima])

    def forecast(self, split: Split) -> Forecast | None:
        """None leaves the split to the estimator."""
        if not self._is_fitted_whole(len(split.train)) or self._design is None:
            return None
        design = self._design[split.train]
        y = self._inputs.table[split.train, 0]
        held_out = self._design[split.test]
        if not all(np.isfinite(values).all() for values in (design, y, held_out)):
            return None
        with serial_blas(self._settings.n_jobs):
            coefs = self._solve(design, y)
        if coefs is None:
            return None
        self._coefs = coefs
        predictions = self._model.point.rearrange(held_out @ coefs.T)[:, None]

        # These are the only warnings that such a fit can call for.
        fits = self._model.fits
        if len(y) != fits.n_fitted[0, 0]:
            fits = replace(fits, n_fitted=np.full(fits.n_fitted.shape, len(y)))
        warn_of_thin_tails(fits, "full", intervals=False)
        response = self._model.response
        low = float(y.min())
        high = float(y.max())
        if predictions.min() < low or predictions.max() > high:
            far_predictions.checked(predictions, replace(response, fitted_range=(low, high)))
        return Forecast(split.test, predictions, predictions, response)
