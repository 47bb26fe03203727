"""Bring the document of an earlier format up to the present one, a version at a time."""

import math
from collections.abc import Callable
from typing import Any

Document = dict[str, Any]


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


def _from_version_3(saved: Document) -> Document:
    """It lacks the range of the fitted responses, a Smooth's clock, and the separate fits."""
    terms = [
        term | {"clock": None} if term["kind"] == "smooth" else term for term in saved["terms"]
    ]
    migrated = saved | {"version": 4, "terms": terms, "fitted_range": None}
    if "profile" in saved:
        migrated["profile"] = saved["profile"] | {"separate": None}
    return migrated


_STEPS: dict[int, Callable[[Document], Document]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
}


def migrate(saved: Document) -> Document:
    while saved["version"] in _STEPS:
        saved = _STEPS[saved["version"]](saved)
    return saved
