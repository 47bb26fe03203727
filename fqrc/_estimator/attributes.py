"""A fitted model's attributes, in the shapes that users see."""

from typing import Any

import numpy as np

from fqrc._model.fitted import Fitted


def attributes_of(fitted: Fitted) -> dict[str, Any]:
    model, design, fits = fitted.model, fitted.model.design, fitted.model.fits
    coefs = model.coefs
    each = {
        "intercept_": design.operator.bias @ coefs,
        "offsets_": np.zeros(len(fits)) if model.offsets is None else model.offsets,
        "spline_coef_": coefs[: design.slices[-1].stop].T,
        "covariance_": [fit.covariance() for fit in fits],
        "df_": [fit.inference.df for fit in fits],
        "objective_": [fit.objective for fit in fits],
        "duality_gap_": [fit.duality_gap for fit in fits],
        "n_iter_": [fit.n_iter for fit in fits],
    }
    if all(term.linear for term in design.terms):
        coef = np.zeros((fitted.columns.count, len(fits)))
        columns = np.concatenate([term.columns for term in design.terms])
        np.add.at(coef, columns, design.operator.matrix @ coefs)
        each["coef_"] = coef.T
    lags = [(own := fit.inference.dependence) and own.max_lag for fit in fits]
    smoothing = {
        design.terms[k].name: fitted.by_quantile([fit.smoothing[k] for fit in fits])
        for k in design.penalised
    }
    attributes = {name: fitted.by_quantile(values) for name, values in each.items()} | {
        "smoothing_": smoothing if fitted.named else smoothing["curve"],
        "max_lag_": None if None in lags else fitted.by_quantile(lags),
        "method_": model.method,
        "subsample_indices_": model.indices,
        "subsample_weights_": model.weights,
        "n_rows_": model.n_rows,
        "n_dropped_": model.n_dropped,
        "n_features_in_": fitted.columns.count,
    }
    for attribute in ("slopes_", "effects_"):
        attributes[attribute] = {
            design.terms[k].name: design.terms[k].effect(fitted.by_row(coefs[design.slices[k]]))
            for k in design.shown_in(attribute)
        }
    if fitted.columns.are_names:
        attributes["feature_names_in_"] = np.array(fitted.columns.labels, dtype=object)
    return attributes
