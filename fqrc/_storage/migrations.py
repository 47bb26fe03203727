"""Bring the document of an earlier format up to the present one, a version at a time."""

from collections.abc import Callable
from typing import Any

Document = dict[str, Any]


def _from_version_1(saved: Document) -> Document:
    plain = {"unit": None, "period": None, "sort": False, "by": None, "levels": (), "place": 0}
    terms = [
        {"kind": "scalar" if term["n_interior_knots"] is None else "curve"} | plain | term
        for term in saved["terms"]
    ]
    fits = [
        {"tolerance": 1e-5, "n_fitted": None, "term_df": None, "widening": None} | fit
        for fit in saved["fits"]
    ]
    return {"labels": None} | saved | {"version": 2, "terms": terms, "fits": fits}


_STEPS: dict[int, Callable[[Document], Document]] = {1: _from_version_1}


def migrate(saved: Document) -> Document:
    while saved["version"] in _STEPS:
        saved = _STEPS[saved["version"]](saved)
    return saved
