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
from fqrc._model.model import ScalarModel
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
    model, columns = fitted.model, fitted.columns
    found = {
        "method_": model.method,
        "n_rows_": model.n_rows,
        "n_dropped_": model.n_dropped,
        "n_features_in_": columns.count,
    }
    names = {"feature_names_in_": np.array(columns.labels, dtype=object)}
    return found | names if columns.are_names else found


def _by_name(fitted: Fitted[Any], design: Design, values: Callable[[int], Any]) -> Any:
    """The λ of each part that has a penalty."""
    parts = (k for k, part in enumerate(design.parts) if design.terms[part.term].penalised)
    smoothing = {design.parts[k].name: values(k) for k in parts}
    return smoothing if fitted.named else smoothing["curve"]


def _covariances(fits: Fits) -> Array:
    """NaN if there were too few rows to estimate one, and for undetermined coefficients."""
    covariances = fits.errors[0] @ fits.errors[0].mT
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
    each = {
        "intercept_": design.operator.bias @ coefs,
        "offsets_": np.zeros(len(fits.quantiles)) if model.offsets is None else model.offsets[0],
        "spline_coef_": coefs[: design.slices[-1].stop].T,
        "covariance_": _covariances(fits),
        "df_": fits.df[0],
        "objective_": fits.objective[0],
        "duality_gap_": fits.duality_gap[0],
        "n_iter_": fits.n_iter[0].astype(int),
    }
    if all(term.linear for term in design.terms):
        coef = np.zeros((fitted.columns.count, len(fits.quantiles)))
        columns = np.concatenate([term.columns for term in design.terms])
        np.add.at(coef, columns, design.operator.matrix @ coefs)
        each["coef_"] = coef.T
    attributes = {name: fitted.by_quantile(values) for name, values in each.items()} | {
        "smoothing_": _by_name(
            fitted, design, lambda k: fitted.by_quantile(fits.smoothing[0, :, k])
        ),
        "max_lag_": _lags(fitted),
        "subsample_indices_": model.indices,
        "subsample_weights_": model.weights,
    }
    for attribute in ("slopes_", "effects_"):
        shown = {
            design.terms[k].name: design.terms[k].effect(
                fitted.by_row(coefs[design.slices[k]].copy())
            )
            for k in design.shown_in(attribute)
        }
        attributes[attribute] = ByName(shown, design)
    return attributes | _of_rows(fitted)


def profile_attributes(fitted: Fitted[Profile]) -> dict[str, Any]:
    profile = fitted.model
    design = profile.point_design
    fits = profile.fits
    shown = {"slopes_": dict[str, Any](), "effects_": dict[str, Any]()}
    for name, effect in effects_of(profile).items():
        attribute = (effect.term and effect.term.attribute) or "effects_"
        shown[attribute][name] = EffectAlong(profile, effect, fitted.several)
    each = {
        "objective_": fits.objective,
        "duality_gap_": fits.duality_gap,
        "df_": fits.df,
        "n_iter_": fits.n_iter.astype(int),
        "offsets_": 0 * profile.typical if profile.offsets is None else profile.offsets,
    }
    lags = np.nan_to_num(fits.max_lag).astype(int)
    along = zip(design.names, profile.response_smoothing.T, strict=True)
    return (
        {name: fitted.by_row(values).copy() for name, values in each.items()}
        | _of_rows(fitted)
        | {
            "intercept_": EffectAlong(profile, intercept_of(profile), fitted.several),
            "slopes_": ByName(shown["slopes_"], design),
            "effects_": ByName(shown["effects_"], design),
            "response_grid_": profile.grid.values.copy(),
            "smoothing_": _by_name(
                fitted, design, lambda k: fitted.by_row(fits.smoothing[..., k]).copy()
            ),
            "response_smoothing_": {name: fitted.by_quantile(values) for name, values in along},
            "max_lag_": None if np.isnan(fits.max_lag).all() else fitted.by_row(lags),
        }
    )
