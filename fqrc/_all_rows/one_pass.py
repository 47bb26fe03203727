"""The one-pass fit: the optimum of the first whole pass's surrogate, without a proof."""

from dataclasses import replace

import numpy as np

from fqrc._all_rows.exact import exact_fit
from fqrc._all_rows.search import (
    FIRST_FAR_SHARE,
    ask,
    build_surrogate,
    improve,
    is_thin,
    rehearse,
    sample_probe,
)
from fqrc._all_rows.state import Found, Search
from fqrc._all_rows.surrogate import Surrogate
from fqrc._rows.passes import Passes
from fqrc._sampling.sample import Sample
from fqrc._solvers.gram import whiten
from fqrc._solvers.problem import Optimum

# A pass that adds more noise than the data has is made again, up to this many in all.
NOISY_PASSES = 2
# If one direction has this many times the data's noise, and the mean's, some rows are kept too
# seldom. Another such pass would not mend that, so the exact fit takes over.
STARVED = 6


def one_pass_fit(search: Search) -> Passes[Found]:
    if search.noiseless is not None:
        return (yield from exact_fit(search))
    yield from rehearse(search)
    while search.budget < search.task.n_rows / 2:
        probe = sample_probe(search, FIRST_FAR_SHARE)
        surrogate = build_surrogate(search, probe, (yield from ask(search, probe)))
        if surrogate is None:
            continue
        optimum = search.solve_roughly(surrogate)
        if is_thin(surrogate.sample, search.task.pilot) or _is_starved(surrogate, optimum):
            yield from improve(search, surrogate, optimum)
            break
        noise = surrogate.noise(optimum, search.task.leverage(surrogate.kept.design))
        quiet = noise <= search.scales.noise or search.passes >= NOISY_PASSES
        if quiet and surrogate.holds(optimum):
            optimum = yield from _finish(search, surrogate, optimum)
            if surrogate.holds(optimum):
                optimum = replace(optimum, loss=surrogate.loss(optimum.coef), n_iter=search.steps)
                return Found(optimum, _with_noise(surrogate, optimum), search.scores)
        yield from improve(search, surrogate, optimum)
    return (yield from exact_fit(search))


def _is_starved(surrogate: Surrogate, optimum: Optimum) -> bool:
    sample = surrogate.sample
    spread = surrogate.quantile * (1 - surrogate.quantile)
    weights = np.array([spread * sample.variances, surrogate.variances(optimum)])
    data, sampling = sample.gram.white.roots(weights)
    ratios = np.linalg.svdvals(sampling @ whiten(data).transform) ** 2
    return bool(len(ratios) and ratios[0] > STARVED * max(1, np.median(ratios)))


def _finish(search: Search, surrogate: Surrogate, rough: Optimum) -> Passes[Optimum]:
    yield from search.need_scores(rough)
    search.sample = _with_noise(surrogate, rough)
    start = yield from search.tune(surrogate.problem(search.penalty), rough.coef)
    return search.solve(surrogate.problem(search.penalty, dithered=False), start, final=True)


def _with_noise(surrogate: Surrogate, optimum: Optimum) -> Sample:
    """The kept rows, with the variance of their sampling beside that of all rows."""
    added = surrogate.variances(optimum) / (surrogate.quantile * (1 - surrogate.quantile))
    variances = surrogate.sample.variances + added
    return replace(surrogate.sample, variances=variances, indices=surrogate.kept.indices)
