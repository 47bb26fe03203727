"""The exact fit: improve until a surrogate has every row that matters, then prove its optimum.

The proof checks every row's side: by a pass, or from the reserve if the fit stayed in its radius.
"""

from dataclasses import replace

import numpy as np

from fqrc._all_rows.search import (
    ROUNDING,
    ask,
    build_surrogate,
    improve,
    keep_more,
    next_probe,
    rehearse,
    with_reserve,
)
from fqrc._all_rows.state import Found, Search, Start
from fqrc._all_rows.surrogate import Surrogate
from fqrc._all_rows.sweep import Answer, Kept
from fqrc._kernels.fits import FAR
from fqrc._rows.passes import Passes
from fqrc._sampling.sample import Sample
from fqrc._solvers.dense import FINAL_GAP, solve_dense
from fqrc._solvers.problem import GAP_AIMED, Optimum, check_loss

# A proof takes in the rows that spoil it this many times, before a wider band is tried. Ties on
# the fit hold it in many ways, so it may take several rounds, and each is far cheaper than a band.
PROOF_ROUNDS = 6
# A residual under this many typical ones is on the fit, and so on either side.
ON_THE_FIT = 1e-10
# Rows that are plainly across the fit may cost this share of the objective, which is rounding.
CROSSED_LOSS = 1e-15
# All the rows that changed side may cost this share of it, which is well under the gap accepted.
REGRET = 100 * GAP_AIMED


def exact_fit(search: Search) -> Passes[Found]:
    optimum = yield from _optimum(search)
    search.reserve = None
    yield from search.need_scores(optimum)
    return Found(optimum, search.sample, search.scores)


def _optimum(search: Search) -> Passes[Optimum]:
    if search.noiseless is not None:
        # No objective is below zero, so a loss of zero on all rows is its own proof.
        answer = yield search.focus.at._replace(band=np.inf, candidate=search.noiseless.coef)
        if answer.loss + search.noiseless.roughness <= 2 * search.scales.allowance:
            return replace(search.noiseless, loss=answer.loss, gap=0.0)
    if not search.passes:
        yield from rehearse(search)
    while True:
        probe = next_probe(search)
        if not search.passes:
            probe = with_reserve(search, probe)
        answer = yield from ask(search, probe)
        if probe.band == np.inf:
            return (yield from _solve_whole(search, answer.kept.as_sample(search.task.pilot.gram)))
        surrogate = build_surrogate(search, probe, answer)
        del answer
        if surrogate is None:
            continue
        if surrogate.certain:
            optimum = yield from _prove(search, surrogate)
            if optimum is not None:
                return optimum
            keep_more(search)
        else:
            yield from improve(search, surrogate, search.solve_roughly(surrogate))
        del surrogate


def _solve_finely(search: Search, surrogate: Surrogate, start: Start) -> Optimum:
    """The far row can make the surrogate's objective thousands of times the true one.

    A gap that is small beside the first may then be large beside the second. A walk to the vertex
    closes it.
    """
    problem = surrogate.problem(search.penalty, dithered=False)
    optimum = search.solve(problem, start, final=True)
    objective = surrogate.loss(optimum.coef) + optimum.roughness
    if FINAL_GAP * objective < optimum.gap < np.inf:
        walked = solve_dense(problem, None, optimum.coef)
        if walked.gap < optimum.gap:
            return walked
    return optimum


def _prove(search: Search, surrogate: Surrogate) -> Passes[Optimum | None]:
    """Solve, and check every row. Returns None if the band was much too narrow."""
    start = Start(surrogate.centre)
    scales = search.scales
    for _ in range(PROOF_ROUNDS):
        optimum = _solve_finely(search, surrogate, start)
        if not surrogate.holds(optimum):
            return None
        band = ON_THE_FIT * scales.residual + scales.rounding
        most = len(optimum.dual)
        probe = search.focus.at._replace(band=band, most=most, candidate=optimum.coef)
        answer = yield from ask(search, probe)
        proved, wrong = _judge(search, surrogate, optimum, answer)
        if proved or not 0 < len(wrong.indices) <= most:
            return proved
        start = Start(optimum.coef)
        surrogate.add(wrong)
    return None


def _judge(
    search: Search, surrogate: Surrogate, optimum: Optimum, answer: Answer
) -> tuple[Optimum | None, Kept]:
    """The optimum for all rows if the check proves it, and the rows that stand in the way.

    The surrogate's lower bound holds for all rows. The true objective exceeds its
    objective only by the loss of rows that were left out and have changed side.
    """
    crossed = answer.kept
    scales = search.scales
    sample = search.sample
    distances = np.abs(crossed.response - crossed.design @ optimum.coef)
    known = np.isin(crossed.indices, surrogate.kept.indices, assume_unique=True)
    wrong = ~known & (distances > ROUNDING * np.abs(crossed.design) @ np.abs(optimum.coef))
    regret = answer.regret - crossed.weights[known] @ distances[known]

    # The gap is relative to the objective with far responses drawn in.
    far = FAR * (scales.residual + scales.dither)
    residuals = (sample.response - sample.design @ optimum.coef).clip(-far, far)
    size = max(float(sample.weights @ check_loss(residuals, search.quantile)), optimum.size)
    size = min(size, answer.loss) + optimum.roughness
    objective = answer.loss + optimum.roughness
    if (
        crossed.weights[wrong] @ distances[wrong] > CROSSED_LOSS * size
        or regret > REGRET * size + scales.allowance
    ):
        return None, crossed.take(wrong)
    gap = max(0.0, min(optimum.gap + regret, objective) - scales.allowance)
    proved = replace(optimum, loss=answer.loss, gap=gap, size=size, n_iter=search.steps)
    return proved, crossed.take(wrong)


def _solve_whole(search: Search, sample: Sample) -> Passes[Optimum]:
    search.sample = sample
    centre = search.focus.at.centre
    problem = sample.problem(search.quantile, search.penalty)
    if search.rule and search.task.dependent:
        yield from search.need_scores(search.solve(problem, Start(centre)))
    start = yield from search.tune(problem, centre)
    optimum = search.solve(replace(problem, penalty=search.penalty), start, final=True)
    return replace(optimum, n_iter=search.steps)
