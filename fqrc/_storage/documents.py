"""A model as a document of plain values, and back. See docs/file-format.md.

The stored names are written out here and in models.py and profiles.py, not taken from the classes,
so that renaming a field cannot change the format unnoticed.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fqrc._checks import check_choice
from fqrc._design.assembly import Design
from fqrc._design.basis import check_size
from fqrc._design.terms import KINDS
from fqrc._kernels.passes import MISSING
from fqrc._limits import MAX_MODEL_CELLS, check_limit
from fqrc._model.columns import Columns
from fqrc._model.fitted import Fitted
from fqrc._model.profile import Profile
from fqrc._model.response import Response
from fqrc._storage import archive
from fqrc._storage.migrations import migrate
from fqrc._storage.models import model_document, model_from
from fqrc._storage.profiles import check_profile, profile_document, profile_from
from fqrc._storage.soundness import check_common, check_model, check_response, has_shape, require

T = TypeVar("T")
_RESPONSE = ("transform", "lower", "upper", "centre", "scale", "name")
_COMMON = ("method", "rule", "n_rows", "n_dropped", "neighbours", "offsets", "heap")


def to_document(fitted: Fitted[Any]) -> dict[str, Any]:
    model, columns = fitted.model, fitted.columns
    terms = [
        {"kind": term.kind, "name": term.name, "columns": term.columns, "smoothing": term.smoothing}
        | term.document()
        for term in model.design.terms
    ]
    return {
        "version": archive.VERSION,
        "terms": terms,
        "fit_intercept": model.design.fit_intercept,
        "operator": model.design.operator.matrix,
        "response": [getattr(model.response, key) for key in _RESPONSE],
        "fitted_range": model.response.fitted_range,
        **{key: getattr(model, key) for key in _COMMON},
        "several": fitted.several,
        "named": fitted.named,
        "missing": fitted.missing,
        "n_features": columns.count,
        "feature_names": columns.labels if columns.are_names else None,
        "labels": None if columns.are_names else columns.labels,
        "own_grid": columns.own_grid,
    } | (profile_document(model) if isinstance(model, Profile) else model_document(model))


def _design(saved: dict[str, Any], response: Response, shapes: list[tuple[int, ...]]) -> Design:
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
    design = Design(tuple(terms), saved["fit_intercept"], limits=response.limits)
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
    curves, names = "profile" in saved, saved["feature_names"]
    shape = saved["profile"]["typical"].shape if curves else (len(saved["fits"]),)
    design = _design(saved, response, [shape, shape[-1:]])
    cells = shape[-1] * (saved["n_features"] + design.size**2 * (not curves))
    check_limit("the size of its results", cells, MAX_MODEL_CELLS, "")
    common = {key: saved[key] for key in _COMMON}
    model: Any = (profile_from if curves else model_from)(saved, design, response, **common)
    columns = Columns(
        saved["n_features"], names or saved["labels"], names is not None, saved["own_grid"]
    )
    missing = check_choice("missing", saved["missing"], MISSING)
    (check_profile if curves else check_model)(model)
    check_common(fitted := Fitted(model, saved["several"], saved["named"], missing, columns))
    return fitted


def write(path: str | os.PathLike[str], params: dict[str, Any], fitted: Fitted[Any]) -> None:
    archive.write(path, {"params": params} | to_document(fitted))


def read(path: str | os.PathLike[str], build: Callable[[dict[str, Any], Fitted[Any]], T]) -> T:
    """Return ``build(params, fitted)`` for the model in a file."""
    return archive.read(path, lambda saved: build(saved["params"], from_document(saved)))
