"""Whether the parts of a loaded model fit together, so that none of its methods can misread one."""

from numbers import Real
from typing import Any

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting.settings import METHODS
from fqrc._model.columns import Columns
from fqrc._model.fingerprint import Fingerprint
from fqrc._model.fits import FIGURES, Fits
from fqrc._model.fitted import Fitted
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


def are_numbers(*values: Any, optional: bool = False) -> bool:
    return all(
        (optional and value is None)
        or isinstance(value, float)
        or (type(value) is int and abs(value) < 2**63)
        for value in values
    )


def check_dependence(found: Dependence, size: int) -> None:
    require(isinstance(found, Dependence) and are_numbers(found.df) and found.df > 0, "dependence")
    figures = found.n_groups, found.n_strata, found.largest, found.max_lag
    require(are_numbers(*figures, optional=True), "dependence")
    require(found.step is None or isinstance(found.step, str), "time step")
    require(isinstance(found.thin, list | tuple), "dependence")
    require(all(type(place) is int and 0 <= place < size for place in found.thin), "dependence")


def check_fits(fits: Fits, design: Design) -> None:
    """The ``design`` is that of one point."""
    quantiles = fits.quantiles
    require(has_shape(quantiles, None) and ((quantiles > 0) & (quantiles < 1)).all(), "quantiles")
    require(has_shape(fits.coefs, None, len(quantiles), design.size), "coefficients")
    require(fits.coefs.size and np.isfinite(fits.coefs).all(), "coefficients")
    shape = fits.coefs.shape[:2]
    anchor_of = fits.anchor_of
    require(has_shape(anchor_of, len(quantiles), kind="i"), "anchors")
    require(np.isin(anchor_of, fits.anchors).all(), "anchors")
    of_anchors = (shape[0], len(fits.anchors), design.size, None)
    require(has_shape(fits.anchor_errors, *of_anchors) and fits.anchor_errors.size, "covariance")
    require(has_shape(fits.undetermined, *shape, design.size, None), "covariance")
    require(has_shape(fits.smoothing, *shape, len(design.parts)), "smoothing")
    require(all(has_shape(getattr(fits, name), *shape) for name in FIGURES), "figures")
    counts = np.array([fits.n_iter, fits.n_zero, fits.rank, fits.n_rows])
    require(((counts >= 0) & (counts < 2**63)).all() and np.isfinite(fits.df).all(), "figures")
    require((fits.n_rows > 0).all() and (fits.error_df > 0).all(), "figures")
    require(not np.isinf([fits.n_fitted, fits.max_lag, fits.resolution]).any(), "figures")
    require(not (fits.resolution < 0).any(), "figures")
    require(((fits.error_scale > 0) & (fits.error_scale < np.inf)).all(), "covariance")
    if fits.dependence is not None:
        check_dependence(fits.dependence, design.size)


def check_response(response: Response) -> None:
    figures = response.lower, response.upper, response.centre, response.scale
    require(response.transform in (None, *TRANSFORMS) and are_numbers(*figures), "response")
    require(response.lower < response.upper and 0 < response.scale < np.inf, "response")
    require(np.isfinite(response.centre) and isinstance(response.name, str | None), "response")
    ends = response.fitted_range
    if ends is not None:
        require(isinstance(ends, list | tuple) and len(ends) == 2, "fitted range")
        require(are_numbers(*ends) and -np.inf < ends[0] < ends[1] < np.inf, "fitted range")


def check_columns(columns: Columns) -> None:
    if (labels := columns.labels) is not None:
        require(isinstance(labels, list | tuple) and len(labels) == columns.count, "labels")
        require(all(isinstance(label, str) for label in labels), "labels")
    require(columns.own_grid is None or isinstance(columns.own_grid, np.ndarray), "grid")


def check_fingerprint(fingerprint: Fingerprint) -> None:
    require(has_shape(fingerprint.moments, 3, None), "fingerprint")
    require(isinstance(fingerprint.in_time_order, bool), "fingerprint")
    for name, column in fingerprint.tags.items():
        require(name in ("groups", "strata", "time"), "fingerprint")
        require(isinstance(column, str | None), "fingerprint")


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
    require(model.heap is None or (len(model.heap) == 2 and are_numbers(*model.heap)), "heap")
    require(isinstance(model.prefers_sum, tuple), "notes")
    require(all(name in model.design.names for name in model.prefers_sum), "notes")
    if model.offsets is not None:
        require(has_shape(model.offsets, model.n_points, count), "offsets")
        require(np.isfinite(model.offsets).all(), "offsets")
    for term in model.design.terms:
        require(0 <= term.columns.min() <= term.columns.max() < columns.count, "columns")
        require(isinstance(term.name, str), "names")
    check_columns(columns)
