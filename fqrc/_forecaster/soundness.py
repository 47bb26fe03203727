"""Refuse a loaded forecaster whose parts cannot have come from one fit."""

from typing import Any

import numpy as np

from fqrc._forecaster.clock import MOST_POINTS, Clock
from fqrc._forecaster.covariates import covariates
from fqrc._forecaster.distribution import FITTED
from fqrc._forecaster.fitted import Fitted
from fqrc._forecaster.history import History, longest_lag
from fqrc._forecaster.recipe import HINGE_LEVELS, KINDS, design


def check_soundness(fitted: Fitted) -> None:
    """Each check relies on those before it."""
    _check_clock(fitted.recent.clock)
    _check_readings(fitted)
    _check_seen(fitted)
    _check_past(fitted)
    _check_terms(fitted)


def _require(holds: Any, parts: str) -> None:
    if not holds:
        raise ValueError(f"the forecaster's {parts} cannot be right")


def _are_doubles(values: Any, *shape: int) -> bool:
    return isinstance(values, np.ndarray) and values.dtype == np.float64 and values.shape == shape


def _are_texts(values: Any) -> bool:
    return isinstance(values, list) and all(isinstance(value, str) for value in values)


def _check_clock(clock: Clock) -> None:
    _require(0 <= clock.phase < clock.step and clock.period % clock.step == 0, "clock")
    _require(clock.points <= MOST_POINTS and clock.unit in ("s", "ms", "us", "ns"), "clock")


def _check_readings(fitted: Fitted) -> None:
    clock, y, known, levels = fitted.recent
    _require(fitted.name is None or isinstance(fitted.name, str), "name")
    _require(isinstance(levels, dict), "labels")
    _require(all(labels is None or _are_texts(labels) for labels in levels.values()), "labels")
    for readings, width in ((y, 1), (known, len(levels))):
        _require(type(readings.start) is int, "readings")
        _require(_are_doubles(readings.values, len(readings.values), width), "readings")

    first_lag = fitted.last - longest_lag(clock, fitted.settings.lead)
    _require(y.start // clock.points <= first_lag, "lead")
    _require(fitted.last * clock.points < y.stop, "last period")
    if levels:
        _require(known.start < y.stop and y.start < known.stop, "known columns")
    for codes, labels in zip(known.values.T, levels.values(), strict=True):
        if labels is not None:
            _require(np.isin(codes[~np.isnan(codes)], np.arange(len(labels))).all(), "labels")


def _check_seen(fitted: Fitted) -> None:
    levels = fitted.recent.levels
    seen = fitted.seen
    _require(_are_doubles(seen.y, 2) and list(seen.known) == list(levels), "fitted ranges")
    for name, values in seen.known.items():
        count = 2 if levels[name] is None else len(values)
        _require(_are_doubles(values, count), "fitted ranges")


def _check_past(fitted: Fitted) -> None:
    periods = fitted.past_periods
    shape = (len(periods), fitted.recent.clock.points, len(FITTED))
    _require(periods.ndim == 1 and periods.dtype == np.int64, "past periods")
    _require((np.diff(periods) > 0).all() and (periods <= fitted.last).all(), "past periods")
    _require(_are_doubles(fitted.past_forecasts, *shape), "past forecasts")
    _require(np.isfinite(fitted.past_forecasts).all(), "past forecasts")


def _check_terms(fitted: Fitted) -> None:
    """They must make the very columns that the models were fitted to."""
    plan = fitted.plan
    clock = fitted.recent.clock
    for knots in plan.knots.values():
        _require(_are_doubles(knots, len(HINGE_LEVELS), clock.points), "hinges")
    history = History(fitted.recent, fitted.settings.lead, fitted.last, fitted.last + 1)
    found = covariates(history, plan.knots, scaled=False)
    for term in plan.terms + plan.left_out:
        _require(term.covariate in found and term.kind in KINDS, "terms")
    X, _ = design(plan.terms, found, clock.hours)
    for model in fitted.models.values():
        _require(list(model.feature_names_in_) == list(X.columns), "terms")
        _require(len(model.response_grid_) == clock.points, "models")
