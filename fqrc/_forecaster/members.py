"""The two models whose quantiles are averaged: one of y on its recent scale, one of y as it is."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

import fqrc
from fqrc._forecaster.covariates import covariates
from fqrc._forecaster.distribution import FITTED
from fqrc._forecaster.history import History
from fqrc._forecaster.recipe import Term, choose_terms, design, hinge_knots
from fqrc._forecaster.settings import Settings
from fqrc._types import Array
from fqrc._warnings import holding_warnings, warn

# Whether each member is of the scaled y.
MEMBERS = {"scaled": True, "plain": False}


@dataclass(frozen=True)
class Plan:
    """All that one fit takes from its rows, apart from the coefficients."""

    terms: list[Term]
    left_out: list[Term]
    knots: dict[str, Array]

    @classmethod
    def of(cls, history: History, rows: Array, settings: Settings) -> "Plan":
        knots = hinge_knots(history, rows, settings.nonlinear)
        found = covariates(history, knots, scaled=True)
        terms, left_out = choose_terms(history, found, rows, list(knots))
        return cls(terms, left_out, knots)


def fit_models(history: History, plan: Plan, rows: Array, settings: Settings) -> dict[str, Any]:
    models = {}
    for name, scaled in MEMBERS.items():
        model, X, y = _problem(history, plan, settings, scaled)
        with _only_convergence_warnings():
            models[name] = model.fit(X.iloc[rows], y[rows])
    return models


def predict(history: History, plan: Plan, models: dict[str, Any], rows: Array) -> Array:
    """Of shape (rows, points, fitted quantiles), before calibration."""
    predictions = {}
    for name, scaled in MEMBERS.items():
        X, _ = design(plan.terms, covariates(history, plan.knots, scaled), history.clock.hours)
        with _only_convergence_warnings():
            predictions[name] = models[name].predict(X.iloc[rows])
    return _combined(history, predictions, rows)


def fit_and_predict(
    history: History, plan: Plan, fitted: Array, rows: Array, settings: Settings
) -> Array:
    """As ``fit_models`` and then ``predict``, but faster, as a backtest makes no intervals."""
    predictions = {}
    for name, scaled in MEMBERS.items():
        model, X, y = _problem(history, plan, settings, scaled)
        # A backtest insists on responses to score, though the new rows may have none.
        y = y.copy()
        y[rows] = 0
        # An array is read faster than a frame of hundreds of columns.
        X = X.to_numpy()
        with _only_convergence_warnings():
            predictions[name] = fqrc.backtest(model, X, y, [(fitted, rows)]).predictions
    return _combined(history, predictions, rows)


def _problem(
    history: History, plan: Plan, settings: Settings, scaled: bool
) -> tuple[Any, Any, Array]:
    """The estimator, X and y."""
    hours = history.clock.hours
    X, terms = design(plan.terms, covariates(history, plan.knots, scaled), hours)
    model = fqrc.FunctionalResponseRegressor(
        FITTED.tolist(),
        terms=terms,
        response_grid=hours,
        response_smoothing=0,
        solver="interior-point",
        n_jobs=settings.n_jobs,
    )
    if scaled:
        return model, X, history.scale.forward(history.observed)
    return model, X, history.observed


def _combined(history: History, predictions: dict[str, Array], rows: Array) -> Array:
    each = [history.scale.back(predictions["scaled"], rows), predictions["plain"]]
    lower, upper = history.plausible
    return np.asarray(np.clip(each, lower[rows, :, None], upper[rows, :, None]).mean(axis=0))


@contextmanager
def _only_convergence_warnings() -> Iterator[None]:
    """The estimators' other warnings are of intervals, or of terms that the user did not choose."""
    with holding_warnings() as held:
        yield
    for notice in held:
        if issubclass(notice.category, fqrc.ConvergenceWarning):
            warn(notice.text(), notice.category)
