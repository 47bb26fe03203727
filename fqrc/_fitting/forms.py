"""Choose among a term's forms, such as its knots and the order of its penalty.

Each form is fitted to the same rows at the central quantile, with its own λ. Its risk is its
loss plus the optimism of that loss, tr((H + λD)⁻¹J), as in Akaike's criterion. Nearly equal
risks can hide very unequal errors in the slope, so the default form stays unless it is
clearly beaten.
"""

from dataclasses import replace

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample, draw
from fqrc._sampling.probabilities import weight_scores
from fqrc._statistics.smoothing import Choice
from fqrc._statistics.tuner import Tuner
from fqrc._types import Array

# The forms of a fit of all rows are judged on no more than these, which bounds the cost.
MAX_ROWS = 20_000
# A form must lower the risk by this many coefficients' optimism. Where the default was right,
# chance gave a rival up to 21 in simulations; on spectra, finer forms gain 50 to 150.
MARGIN = 25.0


def _risk(
    sample: Sample, design: Design, settings: Settings, start: Array | None
) -> tuple[float, float, Array]:
    """The risk, the optimism of one coefficient, and the fit."""
    quantile = settings.quantiles[settings.central]
    tuner = Tuner(design, "auto", Choice.of(design, quantile, settings.central))
    tuner.begin(sample)
    problem = sample.problem(quantile, tuner.penalty)
    # The fit was made at the last λ but one, so that is where its optimism is taken.
    (optimum,), smoother = tuner.choose(problem, sample, len(sample.response), start)
    dispersion = float(smoother.model.dispersions[0])
    return optimum.loss + dispersion * float(smoother.dfs[0]), dispersion, optimum.coef


def choose_forms(rows: Rows, design: Design, settings: Settings) -> Design:
    count = MAX_ROWS if settings.method in ALL_ROWS else settings.subsample_size
    samples: dict[tuple[int, ...], Sample] = {}
    starts: dict[tuple[int, ...], Array] = {}

    def judge(candidate: Design) -> tuple[float, float]:
        sizes = tuple(term.size for term in candidate.terms)
        if sizes not in samples and rows.n_weighted <= count:
            samples[sizes] = Sample.whole(*rows.gather(candidate.operator)[:3], candidate.levels_in)
        elif sizes not in samples:
            rng, rarity = np.random.default_rng(0), candidate.rarity(count)
            samples[sizes] = draw(
                rows,
                candidate.operator,
                weight_scores,
                count,
                rng,
                rarity=rarity,
                levels=candidate.levels_in,
            )
        risk, unit, starts[sizes] = _risk(samples[sizes], candidate, settings, starts.get(sizes))
        return risk, unit

    for k, term in enumerate(design.terms):
        forms = term.alternatives()
        if len(forms) > 1:
            designs = [
                replace(design, terms=(*design.terms[:k], form, *design.terms[k + 1 :]))
                for form in forms
            ]
            risks, units = np.array([judge(each) for each in designs]).T
            risks[0] -= MARGIN * units.min()
            design = designs[int(np.argmin(risks))]
    return design
