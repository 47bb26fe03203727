"""A page for each public name, which Sphinx fills from its docstrings."""

import importlib
import inspect

import fqrc
from docs.site import pages

MODELS = ["FunctionalQuantileRegressor", "FunctionalResponseRegressor", "Forecaster"]
TERMS = ["Curve", "Spectrum", "Smooth", "Factor", "Scalars", "Concurrent"]


def write_reference() -> dict[str, list[str]]:
    """Write the pages, and return them in groups."""
    others = [name for name in fqrc.__all__ if name not in [*MODELS, *TERMS, "datasets"]]
    return {
        "Models": [write_page("fqrc", name) for name in MODELS],
        "Terms": [write_page("fqrc", name) for name in TERMS],
        "Functions and other classes": [write_page("fqrc", name) for name in others],
        "Data": [write_page("fqrc.datasets", name) for name in fqrc.datasets.__all__],
    }


def write_page(module: str, name: str) -> str:
    item = getattr(importlib.import_module(module), name)
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if inspect.isclass(item):
        lines += [f".. autoclass:: {name}", ""]
        for member in own_members(item):
            if isinstance(getattr(item, member), property):
                lines += [f"   .. autoproperty:: {member}", ""]
            else:
                lines += [f"   .. automethod:: {member}", ""]
    else:
        lines += [f".. autofunction:: {name}", ""]
    page = f"reference/{module}.{name}.rst"
    pages.write(page, "\n".join(lines))
    return page


def own_members(cls: type) -> list[str]:
    """The public methods and properties that fqrc defines, with `fit` and `predict` first."""
    names = []
    for name, member in inspect.getmembers(cls):
        if name.startswith("_") and name != "__call__":
            continue
        if isinstance(member, property):
            member = member.fget
        if inspect.isfunction(member) and member.__module__.startswith("fqrc."):
            names.append(name)
    return sorted(names, key=lambda name: not name.startswith(("fit", "predict")))
