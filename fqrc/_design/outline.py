"""From a user's description of the columns to a design."""

from collections import Counter
from typing import Any

from fqrc._checks import show
from fqrc._design.assembly import Design
from fqrc._design.basis import check_size
from fqrc._design.curve import Curve
from fqrc._design.term import Context, Description, Term
from fqrc._design.terms import DESCRIPTIONS
from fqrc._rows.source import Rows


def outline(described: Any, context: Context) -> list[Term]:
    """The terms, as far as they are known before any row is read."""
    if described is None:
        described = [Curve(slice(None), "curve")]
    if not (
        isinstance(described, list | tuple)
        and described
        and all(isinstance(item, Description) for item in described)
    ):
        raise ValueError(
            f"terms must be None or a list of {', '.join(DESCRIPTIONS)}; got {show(described)}. "
            "For example: terms=[Curve(slice(0, 24)), Scalars([24])]."
        )
    for item in described:
        context.terms += item._terms(context)
    _check_names(context.terms)
    context.smoothing.check_names([term.name for term in context.terms if term.penalised])
    return context.terms


def _check_names(terms: list[Term]) -> None:
    counts = Counter(term.name for term in terms)
    for term in terms:
        if term.attribute and counts[term.name] > 1:
            raise ValueError(f"terms has two terms named {term.name!r}. Give each its own name.")


def complete(terms: list[Term], rows: Rows, fit_intercept: bool) -> Design:
    design = Design(tuple(term.for_rows(rows.n_usable) for term in terms), fit_intercept)
    check_size(sum(len(term.columns) for term in terms), design.size)
    return design
