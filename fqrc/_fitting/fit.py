"""From rows and a design to a fitted model."""

from dataclasses import replace
from functools import partial

import numpy as np

from fqrc._all_rows.plan import is_tall
from fqrc._all_rows.route import fit_all_rows
from fqrc._all_rows.state import Found
from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.forms import choose_forms
from fqrc._fitting.precision import hold_noise_still
from fqrc._fitting.results import Results
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._fitting.stacks import ScoresAt, StackedFit
from fqrc._fitting.subsample import draw_subsample
from fqrc._kernels.threads import serial_blas
from fqrc._model.model import Model
from fqrc._rows.source import Rows
from fqrc._sampling.draws import Sample
from fqrc._statistics.dependence import scores_at
from fqrc._statistics.neighbours import neighbours_correlation
from fqrc._statistics.smoothing import smoother_at
from fqrc._statistics.tuner import Tuner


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
    design, rule, choices = results.design, settings.rule, results.choices
    leader = Tuner(design, rule, choices[settings.leader])
    shared = leader if rule == "auto" else None
    tuners = [
        leader if choice is leader.choice else Tuner(design, rule, choice, shared)
        for choice in choices
    ]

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


def fit_model(rows: Rows, design: Design, settings: Settings) -> Model:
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
            StackedFit(sample, results, settings).run(scored)
        elif tall:
            _fit_tall(rows, results, settings, scored)
        else:
            rows_of_design, response, own_weights, positions = rows.gather(design.operator)
            indices, weights = (positions, own_weights) if selected else (None, None)
            sample = Sample.whole(rows_of_design, response, own_weights, design.levels_in)
            sample = merge_copies(sample) if design.tuned and not scored else sample
            StackedFit(sample, results, settings).run(scored)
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
        neighbours=None
        if scored
        else neighbours_correlation(rows.glimpse, design.operator, central),
        equal_effects=equal,
    )
