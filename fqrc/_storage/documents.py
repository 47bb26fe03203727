"""A model as a document of plain values, and back. See docs/file-format.md.

The stored names are written out here, in scalar_models.py and in profiles.py. They are not taken
from the classes, so that renaming a field cannot change the format unnoticed.
"""

import os
from typing import Any

import numpy as np

from fqrc._checks import check_choice
from fqrc._design.assembly import Design
from fqrc._design.basis import check_size
from fqrc._design.terms import KINDS
from fqrc._kernels.passes import MISSING
from fqrc._limits import MAX_MODEL_CELLS, check_limit
from fqrc._model.columns import Columns
from fqrc._model.fingerprint import Fingerprint
from fqrc._model.fits import Fits
from fqrc._model.fitted import Fitted
from fqrc._model.profile import Profile
from fqrc._model.response import Response
from fqrc._statistics.dependence import Dependence
from fqrc._storage import archive
from fqrc._storage.migrations import migrate
from fqrc._storage.profiles import check_profile, profile_document, profile_from
from fqrc._storage.scalar_models import check_scalar, scalar_document, scalar_from
from fqrc._storage.soundness import (
    check_common,
    check_fingerprint,
    check_fits,
    check_response,
    has_shape,
    require,
)

_RESPONSE = ("transform", "lower", "upper", "centre", "scale", "name")
_COMMON = ("method", "rule", "n_rows", "n_dropped", "neighbours", "offsets", "heap", "prefers_sum")
_FINGERPRINT = ("moments", "tags", "in_time_order")
_FITS = (
    *("quantiles", "coefs", "smoothing", "anchor_of", "anchor_errors", "undetermined"),
    *("objective", "duality_gap", "n_iter", "resolution", "tolerance", "n_fitted"),
    *("df", "n_rows", "n_zero", "rank", "error_df", "max_lag", "widening", "error_scale"),
    "fitted_error",
)


def _fingerprint_document(fingerprint: Fingerprint | None) -> dict[str, Any] | None:
    if fingerprint is None:
        return None
    return {key: getattr(fingerprint, key) for key in _FINGERPRINT}


def _fingerprint(saved: dict[str, Any] | None) -> Fingerprint | None:
    if saved is None:
        return None
    fingerprint = Fingerprint(**{key: saved[key] for key in _FINGERPRINT})
    check_fingerprint(fingerprint)
    return fingerprint


def to_document(fitted: Fitted[Any]) -> dict[str, Any]:
    model, columns = fitted.model, fitted.columns
    terms = [
        {"kind": term.kind, "name": term.name, "columns": term.columns, "smoothing": term.smoothing}
        | term.document()
        for term in model.design.terms
    ]
    fits = {name: getattr(model.fits, name) for name in _FITS}
    fits["dependence"] = model.fits.dependence and model.fits.dependence._asdict()
    return {
        "version": archive.VERSION,
        "terms": terms,
        "fit_intercept": model.design.fit_intercept,
        "operator": model.design.operator.matrix,
        "response": [getattr(model.response, key) for key in _RESPONSE],
        "fitted_range": model.response.fitted_range,
        **{key: getattr(model, key) for key in _COMMON},
        "fits": fits,
        "several": fitted.several,
        "named": fitted.named,
        "missing": fitted.missing,
        "n_features": columns.count,
        "feature_names": columns.labels if columns.are_names else None,
        "labels": None if columns.are_names else columns.labels,
        "own_grid": columns.own_grid,
        "fingerprint": _fingerprint_document(fitted.fingerprint),
    } | (profile_document(model) if isinstance(model, Profile) else scalar_document(model))


def _design(saved: dict[str, Any], shapes: list[tuple[int, ...]]) -> Design:
    """A given λ is a number, or has one of these shapes."""
    for entry in saved["terms"]:
        require(has_shape(entry["columns"], None, kind="i"), "columns")
        for given in (entry["smoothing"], *entry.get("bend_smoothing", ())):
            require(
                isinstance(given, float) or any(has_shape(given, *shape) for shape in shapes),
                "smoothing",
            )
    require(isinstance(saved["fit_intercept"], bool), "intercept")
    terms = [
        KINDS[entry["kind"]].from_document(
            entry, name=entry["name"], columns=entry["columns"], smoothing=entry["smoothing"]
        )
        for entry in saved["terms"]
    ]
    design = Design(tuple(terms), saved["fit_intercept"])
    n_columns = design.n_features
    check_size(n_columns, design.size)
    require(has_shape(saved["operator"], n_columns, design.size), "operator")
    require(np.isfinite(saved["operator"]).all(), "operator")
    # The stored W, not one computed again, so that predictions keep every bit.
    return design.with_operator(saved["operator"])


def from_document(saved: dict[str, Any]) -> Fitted[Any]:
    archive.check_version(saved["version"], "This model")
    saved = migrate(saved)
    described = dict(zip(_RESPONSE, saved["response"], strict=True))
    response = Response(**described, fitted_range=saved["fitted_range"])
    check_response(response)
    kept = saved["fits"]
    fits = Fits(
        **{name: kept[name] for name in _FITS},
        dependence=kept["dependence"] and Dependence(**kept["dependence"]),
    )
    of_curves = "profile" in saved
    shape = fits.coefs.shape[:2]
    design = _design(saved, [shape, shape[1:]] if of_curves else [shape[1:]])
    cells_a_quantile = saved["n_features"] + (0 if of_curves else design.size**2)
    check_limit("the size of its results", shape[1] * cells_a_quantile, MAX_MODEL_CELLS, "")

    common = {key: saved[key] for key in _COMMON}
    build = profile_from if of_curves else scalar_from
    model: Any = build(saved, design=design, fits=fits, response=response, **common)
    check_fits(fits, model.point_design)
    if of_curves:
        check_profile(model)
    else:
        check_scalar(model)

    names = saved["feature_names"]
    labels = names or saved["labels"]
    columns = Columns(saved["n_features"], labels, names is not None, saved["own_grid"])
    missing = check_choice("missing", saved["missing"], MISSING)
    fingerprint = _fingerprint(saved["fingerprint"])
    fitted = Fitted(model, saved["several"], saved["named"], missing, columns, fingerprint)
    check_common(fitted)
    return fitted


def write(path: str | os.PathLike[str], params: dict[str, Any], fitted: Fitted[Any]) -> None:
    archive.write(path, {"params": params} | to_document(fitted))
