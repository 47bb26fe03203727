"""A model as a document of plain values, and back. See docs/file-format.md.

The stored names are written out here, not taken from the classes, so that renaming a
field cannot change the format.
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
from fqrc._model.model import Model, QuantileFit
from fqrc._model.response import Response
from fqrc._statistics.chosen import Rougher
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.inference import Bend, Inference
from fqrc._statistics.smoothing import Trace
from fqrc._storage import archive
from fqrc._storage.migrations import migrate
from fqrc._storage.soundness import check_response, check_soundness, has_shape, require

T = TypeVar("T")
_RESPONSE = ("transform", "lower", "upper", "centre", "scale")


def to_document(fitted: Fitted) -> dict[str, Any]:
    model, columns = fitted.model, fitted.columns
    terms = [
        {"kind": term.kind, "name": term.name, "columns": term.columns, "smoothing": term.smoothing}
        | term.document()
        for term in model.design.terms
    ]
    fits = [
        {
            "quantile": fit.quantile,
            "coef": fit.coef,
            "smoothing": fit.smoothing,
            "objective": fit.objective,
            "duality_gap": fit.duality_gap,
            "n_iter": fit.n_iter,
            "undetermined": fit.undetermined,
            "tolerance": fit.tolerance,
            "n_fitted": fit.n_fitted,
            "resolution": fit.resolution,
            "covariance_root": fit.inference.root,
            "df": fit.inference.df,
            "p_values": fit.inference.p_values,
            "n_rows": fit.inference.n_rows,
            "n_zero": fit.inference.n_zero,
            "rank": fit.inference.rank,
            "term_df": fit.inference.term_df,
            "widening": fit.inference.widening,
            "dependence": fit.inference.dependence and fit.inference.dependence._asdict(),
            "rougher": [[term, *parts] for term, parts in fit.inference.rougher.items()],
            "bends": [[term, *bend] for term, bend in fit.inference.bends.items()],
            "traces": [[term, *trace] for term, trace in fit.traces.items()],
        }
        for fit in model.fits
    ]
    return {
        "version": archive.VERSION,
        "terms": terms,
        "fit_intercept": model.design.fit_intercept,
        "operator": model.design.operator.matrix,
        "fits": fits,
        "method": model.method,
        "rule": model.rule,
        "n_rows": model.n_rows,
        "n_dropped": model.n_dropped,
        "subsample_indices": model.indices,
        "subsample_weights": model.weights,
        "neighbours": model.neighbours,
        "equal_effects": model.equal_effects,
        "offsets": model.offsets,
        "response": [getattr(model.response, key) for key in _RESPONSE],
        "heap": model.heap,
        "several": fitted.several,
        "named": fitted.named,
        "missing": fitted.missing,
        "n_features": columns.count,
        "feature_names": columns.labels if columns.are_names else None,
        "labels": None if columns.are_names else columns.labels,
        "own_grid": columns.own_grid,
    }


def _design(saved: dict[str, Any], response: Response) -> Design:
    for own in saved["terms"]:
        require(has_shape(own["columns"], None, kind="i"), "columns")
        for given in (own["smoothing"], *own.get("bend_smoothing", ())):
            require(isinstance(given, float) or has_shape(given, len(saved["fits"])), "smoothing")
    require(isinstance(saved["fit_intercept"], bool), "intercept")
    terms = [
        KINDS[own["kind"]].from_document(
            own, name=own["name"], columns=own["columns"], smoothing=own["smoothing"]
        )
        for own in saved["terms"]
    ]
    design = Design(tuple(terms), saved["fit_intercept"], limits=response.limits)
    n_columns = design.n_features
    check_size(n_columns, design.size)
    require(has_shape(saved["operator"], n_columns, design.size), "operator")
    require(np.isfinite(saved["operator"]).all(), "operator")
    # The stored W, not one computed again, so that predictions keep every bit.
    return design.with_operator(saved["operator"])


def from_document(saved: dict[str, Any]) -> Fitted:
    archive.check_version(saved["version"], "This model")
    saved = migrate(saved)
    fits = tuple(
        QuantileFit(
            fit["quantile"],
            fit["coef"],
            fit["smoothing"],
            fit["objective"],
            fit["duality_gap"],
            fit["n_iter"],
            fit["undetermined"],
            Inference(
                fit["covariance_root"],
                fit["df"],
                fit["p_values"],
                fit["n_rows"],
                fit["n_zero"],
                fit["rank"],
                {term: Rougher(*parts) for term, *parts in fit["rougher"]},
                fit["term_df"],
                fit["widening"],
                fit["dependence"] and Dependence(**fit["dependence"]),
                {term: Bend(*bend) for term, *bend in fit["bends"]},
            ),
            {term: Trace(*trace) for term, *trace in fit["traces"]},
            fit["tolerance"],
            fit["n_fitted"],
            fit["resolution"],
        )
        for fit in saved["fits"]
    )
    response = Response(**dict(zip(_RESPONSE, saved["response"], strict=True)))
    check_response(response)
    design, names = _design(saved, response), saved["feature_names"]
    cells = len(fits) * (saved["n_features"] + design.size**2)
    check_limit("the size of its results", cells, MAX_MODEL_CELLS, "")
    model = Model(
        design,
        fits,
        saved["method"],
        saved["rule"],
        saved["n_rows"],
        saved["n_dropped"],
        saved["subsample_indices"],
        saved["subsample_weights"],
        saved["neighbours"],
        saved["equal_effects"],
        saved["offsets"],
        response,
        saved["heap"],
    )
    columns = Columns(
        saved["n_features"], names or saved["labels"], names is not None, saved["own_grid"]
    )
    missing = check_choice("missing", saved["missing"], MISSING)
    check_soundness(fitted := Fitted(model, saved["several"], saved["named"], missing, columns))
    return fitted


def write(path: str | os.PathLike[str], params: dict[str, Any], fitted: Fitted) -> None:
    archive.write(path, {"params": params} | to_document(fitted))


def read(path: str | os.PathLike[str], build: Callable[[dict[str, Any], Fitted], T]) -> T:
    """Return ``build(params, fitted)`` for the model in a file."""
    return archive.read(path, lambda saved: build(saved["params"], from_document(saved)))
