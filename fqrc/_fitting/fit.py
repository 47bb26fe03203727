"""From rows and a design to a fitted model."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._all_rows.plan import is_tall
from fqrc._all_rows.route import fit_all_rows
from fqrc._all_rows.state import Found
from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.bounded import BoundedFit
from fqrc._fitting.forms import choose_forms
from fqrc._fitting.powell import fingerprint
from fqrc._fitting.precision import hold_noise_still
from fqrc._fitting.responses import heap_of
from fqrc._fitting.results import Results
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._fitting.stacks import ScoresAt, StackedFit
from fqrc._fitting.subsample import draw_subsample
from fqrc._kernels.threads import serial_blas
from fqrc._model.model import Model
from fqrc._model.response import Response
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample, draw
from fqrc._sampling.probabilities import weight_scores
from fqrc._statistics.dependence import scores_at
from fqrc._statistics.neighbours import neighbours_correlation
from fqrc._statistics.smoothing import smoother_at
from fqrc._statistics.tuner import Tuner
from fqrc._types import Array

# A bounded fit of all rows first finds its way on so many, which misplace about one in a hundred.
SCOUT_ROWS, SCOUT_ROWS_PER_COEFFICIENT = 10_000, 200


def merge_copies(sample: Sample) -> Sample:
    """Add up identical rows, so that repeating a row is the same as weighting it."""
    if np.diff(np.sort(sample.response)).all():
        return sample
    key = (sample.design * fingerprint(sample.design.shape[1])).sum(axis=1)
    order = np.lexsort((key, sample.response))
    design, response = sample.design[order], sample.response[order]
    new = np.append(True, (response[1:] != response[:-1]) | (design[1:] != design[:-1]).any(axis=1))
    weights = np.add.reduceat(sample.weights[order], np.flatnonzero(new))
    copies = np.diff(np.append(np.flatnonzero(new), len(new)))
    merged = Sample.whole(design[new], response[new], weights, sample.gram.levels)
    return replace(merged, copies=copies)


def _fit_tall(rows: Rows, results: Results, settings: Settings, scored: ScoresAt | None) -> None:
    """Each quantile keeps its own rows near its fit, and so is a stack of one."""
    design, choices = results.design, results.choices
    tuners = Tuner.for_all(design, settings.rule, choices, settings.leader)

    def finish(number: int, found: Found) -> None:
        choice, optima = choices[number], [found.optimum]
        choice.scores, setting = found.scores, tuners[number].setting_for(found.sample)
        results.add([number], optima, partial(smoother_at, setting, [choice], optima))
        tuners[number].release()

    fit_all_rows(
        rows,
        design.operator,
        settings.quantiles,
        penalties=[tuner if design.tuned else tuner.penalty for tuner in tuners],
        solver=settings.solver,
        finish=finish,
        rarity=design.rarity,
        levels=design.levels_in,
        scores_at=scored,
        rng=None if results.method == "full" else settings.rng,
    )


def scout(rows: Rows, design: Design, size: int) -> Sample:
    """Enough rows to stand for all in fits of this size. No seed changes them."""
    count, rng = max(SCOUT_ROWS, SCOUT_ROWS_PER_COEFFICIENT * size), np.random.default_rng(0)
    rarity = design.rarity(count)
    return draw(
        rows, design.operator, weight_scores, count, rng, rarity=rarity, levels=design.levels_in
    )


class Route(NamedTuple):
    """The method that is used, and its rows or draws. Only ``tall`` rows are fitted in passes.

    If ``selected``, a subsample was asked for, and the weights leave so few rows that they are it.
    """

    method: str
    n_fitted: int
    tall: bool
    selected: bool

    @classmethod
    def of(cls, rows: Rows, size: int, settings: Settings) -> "Route":
        few = settings.subsample_size >= rows.n_weighted and settings.method not in ALL_ROWS
        selected = few and settings.subsample_size < rows.n_usable
        tall = is_tall(rows.n_weighted, size, len(settings.quantiles)) and not selected
        method = "full" if few or (settings.method == "one-pass" and not tall) else settings.method
        if method in ALL_ROWS:
            return cls(method, rows.n_weighted, tall, selected)
        return cls(method, settings.subsample_size, tall=False, selected=False)


def rows_to_fit(
    rows: Rows, design: Design, settings: Settings, route: Route
) -> tuple[Sample, Array]:
    """The subsample, or all the rows; and their positions."""
    if route.method in ALL_ROWS:
        features, response, weights, positions = rows.gather(design.operator)
        return Sample.whole(features, response, weights, design.levels_in), positions
    sample = draw_subsample(rows, design, settings)
    cautions.warn_of_missed_levels(design, sample.design)
    cautions.warn_of_collapse(len(sample.weights), settings.subsample_size)
    assert sample.indices is not None
    return sample, sample.indices


def fit_quantiles(rows: Rows, sample: Sample | None, results: Results, settings: Settings) -> None:
    """On the ``sample``; with none, on all the rows in passes."""
    design = results.design
    scored = partial(scores_at, rows, design.operator, settings.max_lag) if rows.tag_names else None
    if sample and sample.indices is None and design.tuned and not scored:
        sample = merge_copies(sample)
    if design.limits:
        guide = sample or scout(rows, design, design.size)
        BoundedFit(rows, guide, results, settings, tall=sample is None).run()
    elif sample:
        StackedFit(sample, results, settings).run(scored)
    else:
        _fit_tall(rows, results, settings, scored)


def fit_model(rows: Rows, design: Design, settings: Settings, response: Response) -> Model:
    """The ``rows`` have y on the scale that is fitted."""
    design = replace(design, limits=response.limits) if response.limits else design
    sample = indices = weights = None
    with serial_blas(settings.n_jobs):
        design = hold_noise_still(rows, choose_forms(rows, design, settings))
        route = Route.of(rows, design.size, settings)
        results = Results(design, settings, route.method, route.n_fitted, rows.progress)
        if not route.tall:
            sample, positions = rows_to_fit(rows, design, settings, route)
            if route.selected or route.method not in ALL_ROWS:
                indices, weights = positions, sample.weights
        fit_quantiles(rows, sample, results, settings)
        equal = results.equal_effects()
    rows.conclude()
    results.warn(settings.rule)
    fits, described = results.fits, settings.intervals
    central, undeclared = fits[settings.central].coef, described and not rows.tag_names
    return Model(
        design=design,
        fits=tuple(fits),
        method=route.method,
        rule=settings.rule,
        n_rows=rows.n_usable,
        n_dropped=rows.n_rows - rows.n_usable,
        indices=indices,
        weights=weights,
        neighbours=neighbours_correlation(rows.glimpse, design, central) if undeclared else None,
        equal_effects=equal,
        response=response,
        heap=heap_of(rows, response) if described else None,
    )
