"""Settle the one design that all of a curve's points use: its terms' forms, and its constraints."""

from dataclasses import replace
from functools import partial

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.pointwise import at_point
from fqrc._design.term import Term
from fqrc._fitting.forms import choose_forms
from fqrc._fitting.precision import hold_noise_still
from fqrc._fitting.settings import Settings
from fqrc._rows.block import Block, Targets
from fqrc._rows.points import Census
from fqrc._rows.projection import targets_at
from fqrc._rows.source import Rows
from fqrc._rows.view import View

# Each term has one form: the richest that so many points, evenly spread, ask for.
JUDGING_POINTS = 3


def _targets_at(point: int, block: Block) -> Targets:
    return targets_at(block, [point])[point]


def _richness(term: Term) -> tuple[int, int]:
    return term.size, len(term.penalty().root)


def with_richest_forms(rows: Rows, whole: Design, settings: Settings, census: Census) -> Design:
    varying = np.flatnonzero(census.lows < census.highs)
    if not len(varying):
        return whole
    middles = (np.arange(JUDGING_POINTS) + 0.5) / JUDGING_POINTS
    chosen = []
    for point in np.unique(varying[(middles * len(varying)).astype(int)]).tolist():
        of_point = View.adjusting(rows, partial(_targets_at, point))
        of_point.n_weighted = int(census.counts[point])
        chosen.append(choose_forms(of_point, at_point(whole, point), settings, point).terms)
    terms = []
    for term, *forms in zip(whole.terms, *chosen, strict=True):
        if term.varies_by_point:
            terms.append(term)
        else:
            terms.append(max(forms, key=_richness))
    return replace(whole, terms=tuple(terms))


def with_constraints(rows: Rows, whole: Design) -> Design:
    """Only what is constant among the columns that all the points share is held still."""
    design = at_point(whole, 0)
    found = hold_noise_still(rows, design).constraints
    if found is None:
        return whole
    concurrent = np.zeros(design.size, dtype=bool)
    for term, coefficients in zip(design.terms, design.slices, strict=True):
        concurrent[coefficients] = term.varies_by_point
    kept = ~found.directions[concurrent].any(axis=0)
    if not kept.any():
        return whole
    held = found._replace(normals=found.normals[:, kept], directions=found.directions[:, kept])
    return replace(whole, constraints=held)
