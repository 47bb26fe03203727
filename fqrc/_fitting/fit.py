"""From rows and a design to a fitted model."""

from dataclasses import replace
from functools import partial

import numpy as np

from fqrc._all_rows.plan import is_tall
from fqrc._all_rows.route import fit_all_rows
from fqrc._all_rows.state import Found
from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.bounded import BoundedFit
from fqrc._fitting.forms import choose_forms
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

# A bounded fit of all rows first finds its way on so many, which misplace about one in a hundred.
SCOUT_ROWS, SCOUT_ROWS_PER_COEFFICIENT = 10_000, 200


def merge_copies(sample: Sample) -> Sample:
    """Add up identical rows, so that repeating a row is the same as weighting it."""
    if np.diff(np.sort(sample.response)).all():
        return sample
    key = (sample.design * np.sqrt(np.arange(2, sample.design.shape[1] + 2))).sum(axis=1)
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
        results.add([number], optima, smoother_at(setting, [choice], optima))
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


def _fit_sample(
    rows: Rows, sample: Sample, results: Results, settings: Settings, scored: ScoresAt | None
) -> None:
    if results.design.limits:
        BoundedFit(rows, sample, results, settings, tall=False).run()
    else:
        StackedFit(sample, results, settings).run(scored)


def _scout(rows: Rows, design: Design) -> Sample:
    """The same sample for any seed, as the exact fit has none."""
    count, rng = max(SCOUT_ROWS, SCOUT_ROWS_PER_COEFFICIENT * design.size), np.random.default_rng(0)
    rarity = design.rarity(count)
    return draw(
        rows, design.operator, weight_scores, count, rng, rarity=rarity, levels=design.levels_in
    )


def fit_model(rows: Rows, design: Design, settings: Settings, response: Response) -> Model:
    """The ``rows`` have y on the scale that is fitted."""
    design = replace(design, limits=response.limits) if response.limits else design
    few = settings.subsample_size >= rows.n_weighted and settings.method not in ALL_ROWS
    # A subsample was asked for, and the weights select so few rows that they are it.
    selected = few and settings.subsample_size < rows.n_usable
    indices = weights = None
    with serial_blas(settings.n_jobs):
        design = choose_forms(rows, design, settings)
        design = hold_noise_still(rows, design)
        tall = is_tall(rows.n_weighted, design.size) and not selected
        method = "full" if few or (settings.method == "one-pass" and not tall) else settings.method
        n_fitted = rows.n_weighted if method in ALL_ROWS else settings.subsample_size
        results = Results(design, settings, method, n_fitted, rows.progress)
        scored = (
            partial(scores_at, rows, design.operator, settings.max_lag) if rows.tag_names else None
        )
        if method not in ALL_ROWS:
            sample = draw_subsample(rows, design, settings)
            cautions.warn_of_missed_levels(design, sample.design)
            cautions.warn_of_collapse(len(sample.weights), settings.subsample_size)
            indices, weights = sample.indices, sample.weights
            _fit_sample(rows, sample, results, settings, scored)
        elif tall and design.limits:
            BoundedFit(rows, _scout(rows, design), results, settings, tall=True).run()
        elif tall:
            _fit_tall(rows, results, settings, scored)
        else:
            rows_of_design, y, own_weights, positions = rows.gather(design.operator)
            indices, weights = (positions, own_weights) if selected else (None, None)
            sample = Sample.whole(rows_of_design, y, own_weights, design.levels_in)
            sample = merge_copies(sample) if design.tuned and not scored else sample
            _fit_sample(rows, sample, results, settings, scored)
        equal = results.equal_effects()
    rows.conclude()
    results.warn(settings.rule)
    fits = results.fits
    central = fits[settings.central].coef
    return Model(
        design=design,
        fits=tuple(fits),
        method=method,
        rule=settings.rule,
        n_rows=rows.n_usable,
        n_dropped=rows.n_rows - rows.n_usable,
        indices=indices,
        weights=weights,
        neighbours=None if scored else neighbours_correlation(rows.glimpse, design, central),
        equal_effects=equal,
        response=response,
        heap=heap_of(rows, response),
    )
