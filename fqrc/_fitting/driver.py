"""The method, step by step. Every route takes these steps, which docs/method.md describes."""

from functools import partial

import numpy as np

from fqrc._fitting.results import Results
from fqrc._fitting.routes.route import Route
from fqrc._rows.passes import Passes
from fqrc._statistics.anchors import borrow_smoothing
from fqrc._statistics.sharing import follow, hear_objections
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.smoothing import choose, start
from fqrc._types import Array


def fit_batch(route: Route, results: Results | None) -> Passes[None]:
    """Make all the fits of the route's batch, and add them to the results."""
    batch = route.batch

    # 1. Start: give each λ that is to be chosen a rough value.
    if batch.design.tuned:
        start(route.pilot(), batch)

    # 2. Scores: come near each fit, and sum dependent rows' scores there.
    yield from route.approach()

    if batch.design.tuned and route.rule == "auto":
        # 3. Lead: at each point, the quantile nearest the median chooses λ.
        leaders = np.flatnonzero(batch.numbers == route.leader)
        yield from route.for_each_stack(leaders, partial(_lead, route))

        # 4. Follow: the other quantiles take that λ.
        for leader in leaders.tolist():
            follow(batch, leader)

    # Among many quantiles, only the anchors object and infer. The others borrow from them.
    anchors = np.flatnonzero(batch.is_anchor)
    yield from route.for_each_stack(anchors, partial(_conclude, route, results))


def _lead(route: Route, leaders: Array) -> Passes[None]:
    local = yield from route.near(leaders)
    if local is not None:
        choose(local, route.batch, leaders, route.rule)


def _conclude(route: Route, results: Results | None, anchors: Array) -> Passes[None]:
    batch = route.batch

    # 5. Object: a quantile whose own data clearly wants another λ chooses for itself.
    smoother = yield from _object(route, anchors)

    # 6. Finish: solve each fit exactly, under its λ.
    if not batch.finished[anchors].all():
        smoother = None
    local = yield from route.finish(anchors)
    borrowers = batch.borrowers_of(anchors)
    if len(borrowers):
        borrow_smoothing(batch, borrowers)
        yield from route.finish(borrowers)

    # 7. Infer: estimate each fit's variance, and keep what a model needs.
    if results is not None:
        results.infer(route, anchors, borrowers, local, smoother)


def _object(route: Route, fits: Array) -> Passes[Smoother | None]:
    """Returns the working model of the fits, if it was made and none of them has since moved."""
    batch = route.batch
    if not (batch.following[fits].any() or batch.undecided[fits].any()):
        return None
    local = yield from route.near(fits)
    if local is None:
        return None
    smoother = None
    if batch.following[fits].any():
        local.solve(batch, fits, finish=True)
        smoother = local.smoother(batch, fits)
        hear_objections(smoother, batch, fits, local.n_rows)
    on_their_own = fits[batch.undecided[fits].any(axis=1)]
    if len(on_their_own):
        choose(local, batch, on_their_own, route.rule)
        return None
    return smoother
