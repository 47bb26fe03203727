"""Bring the document of an earlier format up to the present one, a version at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fqrc._limits import MAX_MODEL_CELLS, check_limit
from fqrc._types import Array

Document = dict[str, Any]
_FIGURES_OF_VERSION_3 = (
    *("objective", "duality_gap", "n_iter", "resolution", "tolerance", "n_fitted"),
    *("df", "n_rows", "n_zero", "rank", "widening"),
)


def _from_version_1(saved: Document) -> Document:
    plain = {"unit": None, "period": None, "sort": False, "by": None, "levels": (), "place": 0}
    terms = [
        {"kind": "scalar" if term["n_interior_knots"] is None else "curve"} | plain | term
        for term in saved["terms"]
    ]
    sizes = [
        1 if term["kind"] == "scalar" else term["n_interior_knots"] + term["degree"] + 1
        for term in terms
    ]
    fits = []
    for fit in saved["fits"]:
        # Version 1 had only the cautious covariance, which so stays the default for its models.
        root = fit["covariance_root"]
        rougher = [[k, *parts, root[sum(sizes[:k]) :][: sizes[k]]] for k, *parts in fit["rougher"]]
        unknown = dict.fromkeys(("n_fitted", "term_df", "widening", "dependence"))
        fits.append(unknown | fit | {"tolerance": 1e-5, "rougher": rougher})
    absent = dict.fromkeys(("labels", "neighbours", "equal_effects", "offsets"))
    return absent | saved | {"version": 2, "terms": terms, "fits": fits}


def _from_version_2(saved: Document) -> Document:
    """Its levels that were times or bytes are text, which cannot be told from a user's own.

    So they stay text, and keep their names. A label finds the text that spells it.
    """
    smooth = {"by": None, "levels": (), "place": 0, "unit": None, "centred": True}
    added: dict[str, Document] = {"smooth": smooth, "curve": {"axis": None}}
    return saved | {
        "version": 3,
        "terms": [term | added.get(term["kind"], {}) for term in saved["terms"]],
        "fits": [fit | {"resolution": None, "bends": []} for fit in saved["fits"]],
        "response": [None, -math.inf, math.inf, 0.0, 1.0, None],
        "heap": None,
    }


def _padded(matrices: list[Array]) -> Array:
    """With axes for one point and for the quantiles, and columns of zeros up to the widest."""
    height = len(matrices[0])
    width = max(matrix.shape[1] for matrix in matrices)
    check_limit("the size of its results", len(matrices) * height * width, 4 * MAX_MODEL_CELLS, "")
    stacked = np.zeros((1, len(matrices), height, width))
    for room, matrix in zip(stacked[0], matrices, strict=True):
        room[:, : matrix.shape[1]] = matrix
    return stacked


def _scalar_fits_as_arrays(saved: Document) -> Document:
    """Until version 3, each quantile's fit was a document of its own."""
    fits = saved["fits"]
    described = [fit["dependence"] or {} for fit in fits]
    figures = {name: [fit[name] for fit in fits] for name in _FIGURES_OF_VERSION_3}
    figures["error_df"] = [each.get("df", math.inf) for each in described]
    figures["max_lag"] = [each.get("max_lag") for each in described]
    arrays = {name: np.array([values], dtype=float) for name, values in figures.items()} | {
        "quantiles": np.array([fit["quantile"] for fit in fits], dtype=float),
        "coefs": np.array([[fit["coef"] for fit in fits]]),
        "smoothing": np.array([[fit["smoothing"] for fit in fits]]),
        "errors": _padded([fit["covariance_root"] for fit in fits]),
        "undetermined": _padded([fit["undetermined"] for fit in fits]),
        "dependence": next(filter(None, described), None),
    }
    by_quantile = []
    for fit in fits:
        kept = {name: fit[name] for name in ("p_values", "term_df", "bends", "rougher", "traces")}
        if kept["term_df"] is None:
            kept["term_df"] = np.full(len(saved["terms"]), np.nan)
        by_quantile.append(kept)
    offsets = None if saved["offsets"] is None else saved["offsets"][None]
    return {"fits": arrays, "by_quantile": by_quantile, "offsets": offsets}


def _profile_fits_as_arrays(saved: Document) -> Document:
    """They were arrays already, but lay among the profile's own."""
    profile = saved["profile"]
    names = ("quantiles", "coefs", "smoothing", "errors", "undetermined", "dependence")
    fits = {name: profile[name] for name in names} | profile["figures"]
    return {"fits": fits, "profile": profile | {"separate": None}}


def _each_its_own_anchor(fits: Document) -> Document:
    kept = {name: values for name, values in fits.items() if name != "errors"}
    return kept | {
        "anchor_of": np.arange(len(fits["quantiles"])),
        "anchor_errors": fits["errors"],
        "error_scale": np.ones(np.shape(fits["df"])),
        "fitted_error": np.full(np.shape(fits["df"]), np.nan),
    }


def _integrated(term: Document) -> Document:
    """Until version 3, no curve was a plain sum, and none was adaptive."""
    if term["kind"] in ("curve", "nonlinear curve"):
        return term | {"discrete": False, "adaptive": False, "local_scales": None}
    return term


def _from_version_3(saved: Document) -> Document:
    """It lacks the range of the fitted responses, a Smooth's clock, and the separate fits."""
    terms = [
        term | {"clock": None} if term["kind"] == "smooth" else term for term in saved["terms"]
    ]
    terms = [_integrated(term) for term in terms]
    as_arrays = _profile_fits_as_arrays if "profile" in saved else _scalar_fits_as_arrays
    saved = saved | {"version": 4, "terms": terms, "fitted_range": None} | as_arrays(saved)
    saved = saved | {"fingerprint": None, "prefers_sum": ()}
    return saved | {"fits": _each_its_own_anchor(saved["fits"])}


_STEPS: dict[int, Callable[[Document], Document]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
}


def migrate(saved: Document) -> Document:
    while saved["version"] in _STEPS:
        saved = _STEPS[saved["version"]](saved)
    return saved
