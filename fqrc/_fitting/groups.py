"""Fit a group of points that have one design: choose its route, and take the method's steps."""

from dataclasses import replace

import numpy as np

from fqrc._design.assembly import Design
from fqrc._fitting.driver import fit_batch
from fqrc._fitting.results import Results
from fqrc._fitting.routes.bounded import UnderBounds
from fqrc._fitting.routes.bounded_passes import UnderBoundsInPasses
from fqrc._fitting.routes.memory import InMemory
from fqrc._fitting.routes.passes import InPasses
from fqrc._fitting.routes.route import Group, Route
from fqrc._fitting.settings import Settings
from fqrc._fitting.subsample import scout
from fqrc._model.response import Response
from fqrc._rows.passes import Passes
from fqrc._sampling.sample import Sample, merge_copies
from fqrc._statistics.anchors import FEW_QUANTILES
from fqrc._statistics.batch import Batch
from fqrc._types import Array


def merges_copies(sample: Sample, tuned: bool, dependent: bool) -> bool:
    """Whether identical rows are added up, so that repeats and weights give the same λ."""
    return sample.indices is None and tuned and not dependent


def can_borrow(
    design: Design, settings: Settings, response: Response, tall: bool, n_points: int = 1
) -> bool:
    """Whether one quantile's statistics can stand for its neighbours'.

    They must rest on the same rows, which fits in passes and under bounds do not. Their λ must be
    shared, and so neither given quantile by quantile nor chosen by GACV.
    """
    count = len(settings.quantiles)
    if count <= FEW_QUANTILES or tall or response.is_bounded:
        return False
    if design.tuned and settings.rule != "auto":
        return False
    points, numbers = np.divmod(np.arange(n_points * count), count)
    given = design.smoothing(points, numbers)
    return np.array_equal(given, given[points * count], equal_nan=True)


def _start_matters(design: Design, response: Array) -> bool:
    """Whether the choice of λ could depend on where the solver starts.

    A fit through more tied rows than it has coefficients has many duals, and λ is chosen from one.
    """
    if not design.tuned:
        return False
    _, counts = np.unique(response, return_counts=True)
    return bool(counts.max() > design.size)


def _route(group: Group, settings: Settings, response: Response) -> Passes[Route]:
    batch = Batch(group.design, group.points, settings.quantiles, settings.anchor_of)
    choosing = bool(group.design.tuned)
    limits = response.limits
    if limits is None:
        if group.sample is not None:
            if settings.earlier is not None:
                for point in group.points:
                    if not _start_matters(group.design, group.sample.response_at(point)):
                        batch.continue_from(settings.earlier, point)
            return InMemory(group, batch, settings, batch.every_fit, choosing)
        return (yield from InPasses.planned(group, batch, settings, batch.every_fit, choosing))
    if group.sample is not None:
        return UnderBounds(group, batch, settings, limits)
    sample = yield from scout(group.rows, group.design, group.design.size)
    scouts = replace(group, sample=sample, sum_scores=None)
    on_the_sample = Batch(group.design, group.points, settings.quantiles, settings.anchor_of)
    guide = UnderBounds(scouts, on_the_sample, settings, limits, guides=True)
    yield from fit_batch(guide, None)
    return UnderBoundsInPasses(group, batch, settings, guide)


def fit_group(
    group: Group, settings: Settings, response: Response, results: Results
) -> Passes[None]:
    """The ``settings`` name the method that is used. Under bounds, a group has one point."""
    sample = group.sample
    if (
        sample is not None
        and len(group.points) == 1
        and merges_copies(sample, bool(group.design.tuned), bool(group.sum_scores))
    ):
        group = replace(group, sample=merge_copies(sample))
    route = yield from _route(group, settings, response)
    yield from fit_batch(route, results)
    results.conclude(route)
