"""The options of a user's terms as an estimator's parameters, ``terms__name__option``."""

from dataclasses import fields, replace
from typing import Any

from fqrc._checks import show
from fqrc._design.concurrent import Concurrent
from fqrc._design.curve import Curve
from fqrc._design.factor import Factor
from fqrc._design.smooth import Smooth
from fqrc._design.spectrum import Spectrum

PREFIX = "terms__"
# An unnamed term of several columns is called by a stem and the count of like terms before it.
NUMBERED: dict[type, tuple[str, tuple[type, ...]]] = {
    Curve: ("curve", (Curve, Spectrum)),
    Spectrum: ("spectrum", (Spectrum,)),
    Concurrent: ("concurrent", (Concurrent,)),
}


def with_options(terms: Any, options: dict[str, Any]) -> Any:
    """The terms with these options. Those that change are copies, in a new list or tuple."""
    places = _places(terms)
    changed: dict[int, Any] = {}
    for key, value in options.items():
        place, option = _locate(key, terms, places)
        term = changed.get(place, terms[place])
        if value is not getattr(term, option):
            changed[place] = replace(term, **{option: value})
    if not changed:
        return terms
    new_terms = [changed.get(place, term) for place, term in enumerate(terms)]
    if isinstance(terms, tuple):
        return tuple(new_terms)
    return new_terms


def _option_names(term: Any) -> list[str]:
    return [field.name for field in fields(term) if field.name != "name"]


def _places(terms: Any) -> dict[str, list[int]]:
    """Where the terms of each name stand."""
    places: dict[str, list[int]] = {}
    if isinstance(terms, list | tuple):
        for place, term in enumerate(terms):
            name = _name_before_fit(term, terms[:place])
            if isinstance(name, str):
                places.setdefault(name, []).append(place)
    return places


def _name_before_fit(term: Any, earlier: Any) -> Any:
    """The name that a fit will give the term, or None if that depends on X. Scalars have none."""
    if isinstance(term, Smooth | Factor):
        if term.name is None and isinstance(term.column, str):
            return term.column
        return term.name
    for kind, (stem, alike) in NUMBERED.items():
        if isinstance(term, kind):
            described: Any = term
            if described.name is not None:
                return described.name
            if isinstance(described.columns, str):
                return described.columns
            return f"{stem}{sum(isinstance(other, alike) for other in earlier)}"
    return None


def _locate(key: str, terms: Any, places: dict[str, list[int]]) -> tuple[int, str]:
    """The place of the term that a key names, and the option. A name may itself hold ``__``."""
    if terms is None:
        raise ValueError(
            f"Invalid parameter {key!r}: terms is None. Set the estimator's own options, such as "
            'degree; or pass terms=[Curve(slice(None), "curve")].'
        )
    if not isinstance(terms, list | tuple):
        raise ValueError(
            f"Invalid parameter {key!r}: terms is {show(terms)}. Pass a list of terms."
        )
    name, _, option = key.removeprefix(PREFIX).rpartition("__")
    if name not in places:
        raise ValueError(
            f"Invalid parameter {key!r}: it must be terms__name__option, with a name from "
            f"{list(places)}. A Smooth or a Factor whose column is not given as a string needs a "
            "name=. To change Scalars, set terms."
        )
    if len(places[name]) > 1:
        raise ValueError(f"terms has two terms named {name!r}. Give each its own name.")
    place = places[name][0]
    valid = _option_names(terms[place])
    if option not in valid:
        raise ValueError(
            f"Invalid parameter {key!r}: {show(option)} is not an option of the "
            f"{type(terms[place]).__name__} {name!r}. Set one of {valid}."
        )
    return place, option
