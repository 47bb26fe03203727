"""A fitted model's attributes, in the shapes that users see."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fqrc._checks import show
from fqrc._design.assembly import Design
from fqrc._estimator.arguments import why_no_slope
from fqrc._model.effects_along import EffectAlong, effects_of, intercept_of
from fqrc._model.fits import Fits
from fqrc._model.fitted import Fitted
from fqrc._model.model import Model, ScalarModel
from fqrc._model.profile import Profile
from fqrc._types import Array


class ByName(dict[str, Any]):
    """Slopes or effects. It says why a name is not among them."""

    def __init__(self, shown: dict[str, Any], design: Design) -> None:
        super().__init__(shown)
        self._design = design

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __missing__(self, name: str) -> Any:
        reason = None if name is None else why_no_slope(self._design, name)
        raise KeyError(reason or f"{name!r} is not among {show(list(self))}. Use one of those.")


def _of_rows(fitted: Fitted[Any]) -> dict[str, Any]:
    model = fitted.model
    columns = fitted.columns
    found = {
        "method_": model.method,
        "n_rows_": model.n_rows,
        "n_dropped_": model.n_dropped,
        "n_features_in_": columns.count,
        "preprocess_": {
            term.name: term.preprocessing
            for term in model.design.terms
            if term.preprocessing is not None
        },
    }
    if columns.are_names:
        found["feature_names_in_"] = np.array(columns.labels, dtype=object)
    return found


def _of_fits(model: Model) -> dict[str, Array]:
    """Each has a row for each point of the response, and a column for each quantile."""
    fits = model.fits
    offsets = model.offsets
    if offsets is None:
        offsets = np.zeros(fits.objective.shape)
    return {
        "offsets_": offsets,
        "df_": fits.df,
        "objective_": fits.objective,
        "duality_gap_": fits.duality_gap,
        "n_iter_": fits.n_iter.astype(int),
    }


def _smoothing(fitted: Fitted[Any], design: Design, values: Callable[[int], Any]) -> Any:
    """The λ of each part that has a penalty."""
    parts = (k for k, part in enumerate(design.parts) if design.terms[part.term].penalised)
    smoothing = {design.parts[k].name: values(k) for k in parts}
    if fitted.named:
        return smoothing
    return smoothing["curve"]


def _covariances(fits: Fits) -> Array:
    """NaN if there were too few rows to estimate one, and for undetermined coefficients."""
    of_anchors = fits.anchor_errors[0] @ fits.anchor_errors[0].mT
    covariances = of_anchors[fits.slots] * fits.error_scale[0, :, None, None] ** 2
    unknown = fits.undetermined[0].any(axis=2) | (fits.lack_rows | fits.at_bound)[0, :, None]
    covariances[unknown] = np.nan
    covariances.mT[unknown] = np.nan
    return covariances


def _lags(fitted: Fitted[ScalarModel]) -> Any:
    """A quantile that lies at its bound needed none."""
    lags = fitted.model.fits.max_lag[0]
    unknown = np.isnan(lags)
    if unknown.all() or (unknown.any() and not fitted.model.response.is_bounded):
        return None
    return fitted.by_quantile(np.nan_to_num(lags).astype(int))


def attributes_of(fitted: Fitted[ScalarModel]) -> dict[str, Any]:
    model = fitted.model
    design = model.design
    fits = model.fits
    coefs = model.point.coefs
    each = {name: values[0] for name, values in _of_fits(model).items()}
    each["intercept_"] = design.operator.bias @ coefs
    each["spline_coef_"] = coefs[: design.slices[-1].stop].T
    each["covariance_"] = _covariances(fits)
    if all(term.linear for term in design.terms):
        coef = np.zeros((fitted.columns.count, len(fits.quantiles)))
        columns = np.concatenate([term.columns for term in design.terms])
        np.add.at(coef, columns, design.operator.matrix @ coefs)
        each["coef_"] = coef.T
    attributes = {name: fitted.by_quantile(values) for name, values in each.items()}
    attributes["smoothing_"] = _smoothing(
        fitted, design, lambda k: fitted.by_quantile(fits.smoothing[0, :, k])
    )
    attributes["max_lag_"] = _lags(fitted)
    attributes["subsample_indices_"] = model.indices
    attributes["subsample_weights_"] = model.weights
    for attribute in ("slopes_", "effects_"):
        shown = {}
        for k in design.shown_in(attribute):
            term = design.terms[k]
            own_coefs = fitted.by_row(coefs[design.slices[k]].copy())
            shown[term.name] = term.effect(own_coefs)
        attributes[attribute] = ByName(shown, design)
    return attributes | _of_rows(fitted)


def profile_attributes(fitted: Fitted[Profile]) -> dict[str, Any]:
    profile = fitted.model
    design = profile.point_design
    fits = profile.fits
    attributes = {name: fitted.by_row(values).copy() for name, values in _of_fits(profile).items()}
    attributes["intercept_"] = EffectAlong(profile, intercept_of(profile), fitted.several)
    attributes["slopes_"] = ByName({}, design)
    attributes["effects_"] = ByName({}, design)
    for name, effect in effects_of(profile).items():
        attribute = "effects_"
        if effect.term and effect.term.attribute:
            attribute = effect.term.attribute
        attributes[attribute][name] = EffectAlong(profile, effect, fitted.several)
    attributes["response_grid_"] = profile.grid.values.copy()
    attributes["smoothing_"] = _smoothing(
        fitted, design, lambda k: fitted.by_row(fits.smoothing[..., k]).copy()
    )
    along = zip(design.names, profile.response_smoothing.T, strict=True)
    attributes["response_smoothing_"] = {name: fitted.by_quantile(values) for name, values in along}
    attributes["max_lag_"] = None
    if not np.isnan(fits.max_lag).all():
        attributes["max_lag_"] = fitted.by_row(np.nan_to_num(fits.max_lag).astype(int))
    return attributes | _of_rows(fitted)
