"""From a user's description of the columns to a design."""

from collections import Counter
from functools import partial
from typing import Any

from fqrc._checks import show
from fqrc._design.assembly import Design, placed, reading_for
from fqrc._design.basis import check_size
from fqrc._design.curve import Curve
from fqrc._design.locate import Without
from fqrc._design.term import Context, Description, Question, Term
from fqrc._design.terms import DESCRIPTIONS
from fqrc._rows.block import Block
from fqrc._rows.source import Rows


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
    _check_names(context.terms)
    if not any(term.question() for term in context.terms):
        context.smoothing.check_names([term.name for term in context.terms if term.penalised])
    return context.terms


def _check_names(terms: list[Term]) -> None:
    counts = Counter(term.name for term in terms)
    for term in terms:
        if term.attribute and counts[term.name] > 1:
            raise ValueError(f"terms has two terms named {term.name!r}. Give each its own name.")


def _ask(questions: list[tuple[Question | None, int]], block: Block) -> list[Any]:
    return [question and question(block, first) for question, first in questions]


def complete(context: Context, rows: Rows, fit_intercept: bool) -> Design:
    """Answer the terms' questions, all of them in each pass, and set the rows to their reading."""
    terms, n_jobs = context.terms, rows.reading.n_jobs
    while any(questions := [term.question() for term in terms]):
        asked = [
            (question, first)
            for question, (_, first, _) in zip(questions, placed(terms), strict=True)
        ]
        blocks = rows.map("surveying the terms' columns", partial(_ask, asked))
        terms = [
            new
            for term, question, *answers in zip(terms, questions, *blocks, strict=True)
            for new in (term.answered(answers) if question else [term])
        ]
        check_size(sum(len(term.columns) for term in terms), sum(term.size for term in terms))
        rows.reread(reading_for(terms, rows.reading.missing, n_jobs))
    _check_names(terms)
    context.smoothing.check_names([term.name for term in terms if term.penalised])
    design = Design(tuple(term.for_rows(rows.n_usable) for term in terms), fit_intercept)
    check_size(design.n_features, design.size)
    return design
