"""Pickles written by fqrc 0.1.0, which name the private classes of that release.

Unpickling only needs something of each name to hang attributes on. Their modules have
gone, so stand-ins take their place. The attributes are then read into a format 1 document.
"""

import sys
from types import ModuleType
from typing import Any


class _Record:
    """Takes any dataclass's attributes, and any named tuple's items."""

    items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> "_Record":
        record = super().__new__(cls)
        record.items = items
        return record

    def __iter__(self) -> Any:
        return iter(self.items)


_CLASSES = {
    "fqrc._design.design": ("Design", "Term"),
    "fqrc._estimator.columns": ("Columns",),
    "fqrc._estimator.fitted": ("Fitted",),
    "fqrc._fitting.inference": ("Inference", "Rougher"),
    "fqrc._fitting.model": ("Model", "QuantileFit"),
    "fqrc._fitting.smoothing": ("Trace",),
}


def install_stand_ins() -> None:
    for path, names in _CLASSES.items():
        module = sys.modules.setdefault(path, ModuleType(path))
        vars(module).update(dict.fromkeys(names, _Record))


def document_of(fitted: Any) -> dict[str, Any]:
    model, columns = vars(vars(fitted)["model"]), vars(vars(fitted)["columns"])
    design, names = vars(model["design"]), columns["are_names"]
    terms = [
        term
        | {
            key: term["basis"] and vars(term["basis"])[key]
            for key in ("n_interior_knots", "degree")
        }
        for term in map(vars, design["terms"])
    ]
    fits = []
    for fit in map(vars, model["fits"]):
        found = vars(fit["inference"])
        lists = {"rougher": found["rougher"], "traces": fit["traces"]}
        lists = {
            key: [[term, *parts] for term, parts in by_term.items()]
            for key, by_term in lists.items()
        }
        fits.append(fit | found | lists | {"covariance_root": found["root"]})
    return {
        **vars(fitted),
        **model,
        "version": 1,
        "terms": terms,
        "fits": fits,
        "fit_intercept": design["fit_intercept"],
        "operator": design["operator"].matrix,
        "subsample_indices": model["indices"],
        "subsample_weights": model["weights"],
        "n_features": columns["count"],
        "feature_names": columns["labels"] if names else None,
        "labels": None if names else columns["labels"],
        "own_grid": columns["own_grid"],
    }
