"""From a user's description of the columns to a design."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fqrc._checks import show
from fqrc._design.assembly import Design, placed, reading_for
from fqrc._design.basis import check_size
from fqrc._design.by import ByTerm
from fqrc._design.curve import Curve
from fqrc._design.curve_term import CurveTerm
from fqrc._design.factor import FactorTerm
from fqrc._design.locate import Without
from fqrc._design.scalars import ScalarTerm
from fqrc._design.smooth import SmoothTerm
from fqrc._design.spectrum import Spectrum
from fqrc._design.term import Context, Description, Question, Term
from fqrc._design.terms import DESCRIPTIONS
from fqrc._inputs.formats import warn_of_other_grids
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._warnings import warn


def outline(described: Any, context: Context, reserved: list[int]) -> list[Term]:
    """The terms, as far as they are known before any row is read.

    By default all the columns are one curve, apart from those ``reserved`` for another use.
    """
    if described is None:
        described = [Curve(Without(reserved), "curve")]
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
    if context.locator.table.other_grids and _lacks_grid(described, context):
        warn_of_other_grids(context.locator.table, "X", "grid")
    context.terms = [_beside(term, context.terms) for term in context.terms]
    _check_names(context.terms)
    if not any(term.question() for term in context.terms):
        context.smoothing.check_names(_smoothing_names(context.terms))
    return context.terms


def _lacks_grid(described: Sequence[Description], context: Context) -> bool:
    """Whether some curve was given no grid, by itself or by the estimator."""
    if context.defaults["grid"] is not None:
        return False
    return any(isinstance(item, Curve | Spectrum) and item.grid is None for item in described)


def _beside(term: Term, terms: list[Term]) -> Term:
    """A term that a number multiplies, in the light of that column's other uses."""
    if not (isinstance(term, ByTerm) and term.by == "number"):
        return term
    uses = {type(other) for other in terms if other.columns.tolist() == [term.columns[-1]]}
    if FactorTerm in uses:
        warn(
            f"The by of {term.name!r} is also a Factor, but it holds numbers, so it was taken as a "
            "number that multiplies the term. For one term a level, convert the column to text or "
            "categories."
        )
    # The column's own coefficient is then the function's mean.
    has_mean = isinstance(term, SmoothTerm) and bool(uses & {ScalarTerm, FactorTerm})
    return replace(term, centred=True) if has_mean else term  # type: ignore[call-arg]


def _smoothing_names(terms: list[Term]) -> list[str]:
    return [name for term in terms for name in term.smoothing_names]


def _check_names(terms: list[Term]) -> None:
    counts = Counter(term.name for term in terms)
    for term in terms:
        if (term.attribute or term.varies_by_point) and counts[term.name] > 1:
            raise ValueError(f"terms has two terms named {term.name!r}. Give each its own name.")


def _warn_of_far_lags(term: CurveTerm, context: Context) -> None:
    labels = [context.locator.table.label(column) for column in term.far_columns()]
    if labels:
        warn(
            f"{term.name!r} is a sum with a wide gap in its grid. Its knots are evenly spaced, so "
            "too few lie among the close columns, whose effects and bands may be poor. Take "
            f"column{'s' * (len(labels) > 1)} {', '.join(labels)} out of the curve, and into "
            "Scalars or another Curve."
        )


def _ask(questions: list[tuple[Question | None, int]], block: Block) -> list[Any]:
    return [question and question(block, first) for question, first in questions]


def _answered(
    terms: list[Term], questions: list[Question | None], blocks: list[list[Any]]
) -> list[Term]:
    """Each block has an answer for each term. A term by levels becomes several."""
    found = []
    for term, question, *answers in zip(terms, questions, *blocks, strict=True):
        if question:
            found += term.answered(answers)
        else:
            found.append(term)
    return found


def complete(context: Context, rows: Rows, fit_intercept: bool) -> Design:
    """Answer the terms' questions, all of them in each pass, and set the rows to their reading."""
    terms = context.terms
    before = rows.reading
    while True:
        questions = [term.question() for term in terms]
        if not any(questions):
            break
        asked = [
            (question, first)
            for question, (_, first, _) in zip(questions, placed(terms), strict=True)
        ]
        blocks = rows.map("surveying the terms' columns", partial(_ask, asked))
        terms = _answered(terms, questions, blocks)
        check_size(sum(len(term.columns) for term in terms), sum(term.size for term in terms))
        reading = reading_for(terms, before.missing, before.n_jobs)
        rows.reread(replace(reading, n_responses=before.n_responses))
    _check_names(terms)
    context.smoothing.check_names(_smoothing_names(terms))
    design = Design(tuple(term.for_rows(rows.n_usable) for term in terms), fit_intercept)
    check_size(design.n_features, design.size)
    for term in design.terms:
        if isinstance(term, CurveTerm):
            _warn_of_far_lags(term, context)
    return design
