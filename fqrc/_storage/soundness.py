"""Whether the parts of a loaded model fit together, so that none of its methods can misread one."""

from numbers import Real
from typing import Any

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting.settings import METHODS
from fqrc._model.columns import Columns
from fqrc._model.fitted import Fitted
from fqrc._model.model import Model, QuantileFit
from fqrc._model.response import TRANSFORMS, Response
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.smoothing import RULES


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} cannot be right")


def has_shape(array: Any, *shape: int | None, kind: str = "f") -> bool:
    """None stands for any length."""
    if not (isinstance(array, np.ndarray) and array.dtype.kind == kind and array.itemsize >= 4):
        return False
    pairs = zip(array.shape, shape, strict=False)
    return array.ndim == len(shape) and all(wanted in (None, length) for length, wanted in pairs)


def _numbers(*values: Any, optional: bool = False) -> bool:
    return all(
        (optional and value is None)
        or isinstance(value, float)
        or (type(value) is int and abs(value) < 2**63)
        for value in values
    )


def check_dependence(found: Dependence, size: int) -> None:
    require(isinstance(found, Dependence) and _numbers(found.df) and found.df > 0, "dependence")
    figures = found.n_groups, found.n_strata, found.largest, found.max_lag
    require(_numbers(*figures, optional=True), "dependence")
    require(found.step is None or isinstance(found.step, str), "time step")
    require(isinstance(found.thin, list | tuple), "dependence")
    require(all(type(place) is int and 0 <= place < size for place in found.thin), "dependence")


def _check_fit(fit: QuantileFit, design: Design) -> None:
    size, n_terms, found = design.size, len(design.terms), fit.inference
    require(_numbers(fit.quantile) and 0 < fit.quantile < 1, "quantile")
    require(has_shape(fit.coef, size) and np.isfinite(fit.coef).all(), "coefficients")
    require(
        has_shape(found.root, size, None) and has_shape(fit.undetermined, size, None), "covariance"
    )
    require(has_shape(fit.smoothing, len(design.parts)), "smoothing")
    by_term = [found.p_values] + [found.term_df] * (found.term_df is not None)
    require(all(has_shape(figures, n_terms) for figures in by_term), "figures for each term")
    counts = fit.n_iter, found.df, found.n_rows, found.n_zero, found.rank
    require(_numbers(fit.objective, fit.duality_gap, fit.tolerance, *counts), "figures")
    require(fit.resolution is None or (_numbers(fit.resolution) and fit.resolution >= 0), "figures")
    require(_numbers(fit.n_fitted, found.widening, optional=True) and found.n_rows > 0, "figures")
    if found.dependence is not None:
        check_dependence(found.dependence, size)
    require(
        all(type(part) is int and 0 <= part < len(design.parts) for part in fit.traces), "criteria"
    )
    for term, bend in found.bends.items():
        require(type(term) is int and len(design.parts_of(term)) > 1 and _numbers(*bend), "tests")
    for term in found.rougher:
        require(type(term) is int and term in design.penalised, "tuned terms")
    for term, (shift, *roots) in found.rougher.items():
        length = design.terms[term].size
        require(
            has_shape(shift, length) and all(has_shape(r, length, None) for r in roots), "bands"
        )
    for values, criterion in fit.traces.values():
        require(has_shape(values, None) and has_shape(criterion, len(values)), "criteria")


def check_response(response: Response) -> None:
    figures = response.lower, response.upper, response.centre, response.scale
    require(response.transform in (None, *TRANSFORMS) and _numbers(*figures), "response")
    require(response.lower < response.upper and 0 < response.scale < np.inf, "response")
    require(np.isfinite(response.centre) and isinstance(response.name, str | None), "response")
    ends = response.fitted_range
    if ends is not None:
        require(isinstance(ends, list | tuple) and len(ends) == 2, "fitted range")
        require(_numbers(*ends) and -np.inf < ends[0] < ends[1] < np.inf, "fitted range")


def check_model(model: Model) -> None:
    design = model.design
    require(not any(term.varies_by_point for term in design.terms), "terms")
    for fit in model.fits:
        _check_fit(fit, design)
    optional = [
        (model.offsets, len(model.fits), "f"),
        (model.equal_effects, len(design.terms) + 1, "f"),
        (model.indices, None, "i"),
        (model.weights, None, "f"),
    ]
    require(
        all(vector is None or has_shape(vector, n, kind=k) for vector, n, k in optional), "vectors"
    )


def check_columns(columns: Columns) -> None:
    if (labels := columns.labels) is not None:
        require(isinstance(labels, list | tuple) and len(labels) == columns.count, "labels")
        require(all(isinstance(label, str) for label in labels), "labels")
    require(columns.own_grid is None or isinstance(columns.own_grid, np.ndarray), "grid")


def check_common(fitted: Fitted[Any]) -> None:
    model, columns, count = fitted.model, fitted.columns, len(fitted.model.quantiles)
    require(count and (fitted.several or count == 1), "number of quantiles")
    require(len(set(model.quantiles)) == count, "quantiles")
    require(model.method in METHODS and model.rule in RULES, "method")
    require(
        all(type(number) is int for number in (model.n_rows, model.n_dropped, columns.count)),
        "counts",
    )
    require(model.neighbours is None or isinstance(model.neighbours, Real), "correlation")
    require(model.heap is None or (len(model.heap) == 2 and _numbers(*model.heap)), "heap")
    require(model.offsets is None or np.isfinite(model.offsets).all(), "offsets")
    for term in model.design.terms:
        require(0 <= term.columns.min() <= term.columns.max() < columns.count, "columns")
        require(isinstance(term.name, str), "names")
    check_columns(columns)
