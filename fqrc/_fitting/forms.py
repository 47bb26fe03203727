"""Choose among a term's forms, such as its knots and the order of its penalty.

Each form is fitted to the same rows at the central quantile, with its own λ. Its risk is its
loss plus the optimism of that loss, tr((H + λD)⁻¹J), as in Akaike's criterion. Nearly equal
risks can hide very unequal errors in the slope, so the default form stays unless it is
clearly beaten.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._design.term import Term
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._fitting.subsample import draw_by_weight, fit_central_quantile
from fqrc._rows.passes import run
from fqrc._rows.source import Rows
from fqrc._sampling.sample import Sample, gather
from fqrc._types import Array

# The forms of a fit of all rows are judged on no more than these, which bounds the cost.
MAX_ROWS = 20_000
# A form must lower the risk by this many coefficients' optimism. Where the default was right,
# chance gave a rival up to 21 in simulations; on spectra, finer forms gain 50 to 150.
MARGIN = 25.0


class _Risk(NamedTuple):
    """A form's ``total`` risk, and the optimism of one coefficient."""

    total: float
    dispersion: float


class _Judge:
    """Forms with the same sizes have one sample, and start from each other's fit."""

    def __init__(self, rows: Rows, settings: Settings, point: int) -> None:
        self._rows = rows
        self._settings = settings
        self._point = point
        self._samples: dict[tuple[int, ...], Sample] = {}
        self._starts: dict[tuple[int, ...], Array] = {}

    def _sample(self, design: Design) -> Sample:
        count = MAX_ROWS if self._settings.method in ALL_ROWS else self._settings.subsample_size
        if self._rows.n_weighted > count:
            return run(draw_by_weight(self._rows, design, count))
        sample, _ = run(gather(self._rows, design.operator, design.levels_in))
        return sample

    def risk(self, design: Design) -> _Risk:
        sizes = tuple(term.size for term in design.terms)
        if sizes not in self._samples:
            self._samples[sizes] = self._sample(design)
        settings = replace(self._settings, rule="auto")
        start = self._starts.get(sizes)
        central = fit_central_quantile(self._samples[sizes], design, settings, self._point, start)
        self._starts[sizes] = central.optimum.coef
        # The fit was made at the last λ but one, so that is where its optimism is taken.
        dispersion = float(central.smoother.model.dispersions[0])
        optimism = dispersion * float(central.smoother.dfs[0])
        return _Risk(central.optimum.loss + optimism, dispersion)


def with_term(design: Design, number: int, term: Term) -> Design:
    """The design, with this term in place of the one that has this number."""
    return replace(design, terms=(*design.terms[:number], term, *design.terms[number + 1 :]))


def choose_forms(rows: Rows, design: Design, settings: Settings, point: int = 0) -> Design:
    judge = _Judge(rows, settings, point)
    for k, term in enumerate(design.terms):
        forms = term.alternatives()
        if len(forms) == 1:
            continue
        designs = [with_term(design, k, form) for form in forms]
        risks, dispersions = np.array([judge.risk(each) for each in designs]).T
        risks[0] -= MARGIN * dispersions.min()
        design = designs[int(np.argmin(risks))]
    return design
