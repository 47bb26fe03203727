"""A fitted model's attributes, in the shapes that users see."""

from typing import Any

import numpy as np

from fqrc._design.assembly import Design
from fqrc._estimator.arguments import why_no_slope
from fqrc._model.fitted import Fitted


class Slopes(dict[str, Any]):
    """Says why a nonlinear curve is not among them."""

    def __init__(self, slopes: dict[str, Any], design: Design) -> None:
        super().__init__(slopes)
        self._design = design

    def __missing__(self, name: str) -> Any:
        raise KeyError(why_no_slope(self._design, name) or name)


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
    # A quantile that lies at its bound needed none.
    lags = [lag or 0 for lag in lags] if design.limits and set(lags) != {None} else lags
    smoothing = {
        part.name: fitted.by_quantile([fit.smoothing[k] for fit in fits])
        for k, part in enumerate(design.parts)
        if design.terms[part.term].penalised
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
        shown = {
            design.terms[k].name: design.terms[k].effect(fitted.by_row(coefs[design.slices[k]]))
            for k in design.shown_in(attribute)
        }
        explains = attribute == "slopes_" and why_no_slope(design, None)
        attributes[attribute] = Slopes(shown, design) if explains else shown
    if fitted.columns.are_names:
        attributes["feature_names_in_"] = np.array(fitted.columns.labels, dtype=object)
    return attributes
