"""One quantile's way towards the fit of all rows: the stages that improve it.

1. ``fit_pilot`` fits a small sample.
2. A pass sums the gradient at that fit and keeps rows near it. They make a surrogate for all
   rows. ``rehearse`` does this on a part of the rows, so that the first whole pass starts close.
3. ``one_pass.py`` stops at the surrogate of that pass. Otherwise ``improve`` solves it.
4. When the fit is so close that every row which may still change side can be kept,
   ``next_probe`` keeps that whole band, and ``exact.py`` proves its optimum.

The exact fit's first whole pass also fills a reserve. While the fit stays within its radius,
``ask`` takes every band and check from there, and the data is not read again.
"""

from dataclasses import replace

import numpy as np

from fqrc._all_rows.focus import OVERSHOOT, Focus
from fqrc._all_rows.plan import reach
from fqrc._all_rows.reserve import Reserve
from fqrc._all_rows.state import Scales, Search, Task
from fqrc._all_rows.surrogate import Surrogate
from fqrc._all_rows.sweep import Answer, Kept, Probe
from fqrc._kernels.fits import typical
from fqrc._rows.passes import Passes
from fqrc._sampling.sample import Sample
from fqrc._solvers.canonical import Canonical
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.gram import Gram
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum
from fqrc._types import Array

# The relative error of a fitted value.
ROUNDING = 1e-14
# The dither, in typical residuals: too small to move a fit.
DITHER = 1e-6
# It is at least this many times the rounding of a residual, or it would break no tie.
DITHER_OVER_ROUNDING = 1e3
# Tied rows lie within this many typical residuals of a rough fit.
TIED = 1e-3
# Without ties, no more than this share of the rows lie so near it, beside those it interpolates.
UNTIED = 10 * TIED
# The share of a sample that is drawn at any distance from the fit, in case the fit moves far.
FAR_SHARE = 0.1
# The first sample also serves the intervals, and so needs more such rows.
FIRST_FAR_SHARE = 0.35
# No sampled row should carry more than this share of what is known of any direction.
THIN = 0.25
# λ is chosen once sampling adds less than this share to the noise that all rows have.
# GACV compares losses that differ by far less than that noise.
QUIET = {"auto": 0.6, "gacv": 0.05}
# When the kept rows were too few, their number grows by this factor. It is raised to a higher power
# with each failure, as a third nearly always ends in solving all rows.
MORE_ROWS = 1.5
# The band then widens by this factor. It narrows by it if a pass kept far too many rows.
WIDER = 3
# From this pass on the kept rows grow with each, until they are all the rows. So every search ends.
PATIENCE = 5
# They grow by this factor, which reaches all the rows in a few more passes.
IMPATIENT_GROWTH = 3
# A reserve is given up if one block fills this many times its part of the room. Blocks differ, but
# so great an excess says that the rehearsal misjudged the rows.
CROWDED = 2


def _scales(task: Task, optimum: Optimum, quantile: float, distances: Array) -> Scales:
    """``distances`` are those of the pilot's rows from its optimum."""
    pilot = task.pilot
    level = task.magnitudes @ np.abs(optimum.coef)
    # A rough fit leaves tied rows just off it, and they must not pass for the errors' scale.
    residual = typical(distances, max(optimum.resolution, TIED * np.quantile(distances, 0.9)))
    dither = max(DITHER * residual, DITHER_OVER_ROUNDING * ROUNDING * level) or DITHER
    rounding = max(ROUNDING * level, 1e-9 * dither)
    variances = quantile * (1 - quantile) * pilot.weights * pilot.own_weights
    noise = float(variances @ task.pilot_leverage**2)
    return Scales(residual, dither, rounding, rounding * pilot.weights.sum(), noise)


def fit_pilot(
    task: Task,
    quantile: float,
    penalty: Penalty,
    rule: str | None,
    budget: float,
    start: Array | None,
    form: Canonical,
) -> Search:
    """``form`` is that of the pilot's rows under the penalty."""
    pilot = task.pilot
    problem = pilot.problem(quantile, penalty)
    leverage = task.pilot_leverage
    optimum = solve_dense(problem, start=start, rough=True, form=form)
    distances = np.abs(pilot.response - pilot.design @ optimum.coef)
    scales = _scales(task, optimum, quantile, distances)
    steps = optimum.n_iter
    noiseless = None
    if optimum.objective <= scales.allowance:
        noiseless = optimum

    kept = Kept.from_pilot(pilot)
    on_the_fit = distances < TIED * scales.residual
    if np.count_nonzero(on_the_fit) > 2 * task.size + UNTIED * len(on_the_fit):
        # More than a fit interpolates, so they are ties, among which the dither decides.
        dithered = replace(problem, response=kept.dithered(scales.dither))
        optimum = solve_dense(dithered, start=optimum.coef, rough=True, form=form)
        steps += optimum.n_iter
    variances = optimum.dual**2
    noise = float(variances @ leverage**2) + _spread(scales, rule)
    at = Probe(task.point, quantile, optimum.coef, scales.dither, np.inf)
    focus = Focus(at, kept, leverage, noise=noise, variances=variances, levels=pilot.gram.levels)
    return Search(task, quantile, scales, penalty, rule, pilot, focus, budget, noiseless, steps)


def _spread(scales: Scales, rule: str | None) -> float:
    """Candidates for λ lie as far apart as the data's own noise puts them."""
    return scales.noise if rule else 0


def _refocus(
    search: Search, surrogate: Surrogate, optimum: Optimum, leverage: Array, unread: float = 0
) -> None:
    """``unread`` is the noise that comes of the rows which a rehearsal passed over."""
    at = Probe(search.task.point, search.quantile, optimum.coef, search.scales.dither, np.inf)
    variances = surrogate.variances(optimum)
    levels = search.task.pilot.gram.levels
    noise = float(variances @ leverage**2) + unread + _spread(search.scales, search.rule)
    search.focus = Focus(
        at, surrogate.kept, leverage, noise=noise, variances=variances, levels=levels
    )


def next_probe(search: Search) -> Probe:
    """Keep every row if they are few, else the band if it is narrow enough, else a sample."""
    task = search.task
    focus = search.focus
    budget = search.budget
    if budget >= task.n_rows / 2:
        return focus.at._replace(band=np.inf)
    # The band around a fit as good as the data's own holds a few times sqrt(n d) rows.
    room = 2 * budget + 2 * np.sqrt(task.n_rows * task.size)
    if not search.rule and search.passes and focus.rows_in_band() <= room:
        return focus.keep_band(budget, OVERSHOOT * room)
    if search.passes:
        return sample_probe(search, FAR_SHARE)
    return sample_probe(search, FIRST_FAR_SHARE)


def sample_probe(search: Search, far_share: float) -> Probe:
    return search.focus.keep_sample(search.budget, far_share, search.sample.weights.sum())


def with_reserve(search: Search, probe: Probe) -> Probe:
    """Also ask for every row that the rest of the search may cross, as far as there is room."""
    task = search.task
    if not task.room or search.focus.error is None or probe.band == np.inf:
        return probe
    # The focus's error is that of a fitted value with as many directions as coefficients.
    radius = search.focus.error / np.sqrt(task.size) * reach(task.pilot)
    room = task.room * np.sqrt(search.quantile * (1 - search.quantile))
    radius = min(radius, search.focus.distance_holding(room))
    return probe._replace(radius=radius, most_near=CROWDED * room / task.n_rows)


def ask(search: Search, probe: Probe) -> Passes[Answer]:
    """The reserve's answer if it can prove one, and otherwise that of a pass."""
    search.passes += 1
    if search.passes >= PATIENCE:
        search.budget *= IMPATIENT_GROWTH
    if search.reserve is not None:
        proved = search.reserve.answer(probe)
        if proved is not None:
            return proved
    answer: Answer = yield probe
    if answer.near is not None:
        search.reserve = Reserve(probe, answer.near, search.task.leverage, search.scales.rounding)
    return answer


def rehearse(search: Search) -> Passes[None]:
    """Move the focus to the fit of a part of the rows, unless its surrogate fails."""
    share = search.task.rehearsed
    if not share:
        return
    probe = sample_probe(search, FAR_SHARE)._replace(rehearsal=True)
    answer = yield probe
    if len(answer.kept.indices) <= search.task.size:
        return
    surrogate = Surrogate(probe, answer, search.task.pilot.gram)
    optimum = search.solve_roughly(surrogate)
    if surrogate.holds(optimum):
        leverage = search.task.leverage(surrogate.kept.design)
        _refocus(search, surrogate, optimum, leverage, (1 / share - 1) * search.scales.noise)


def is_thin(sample: Sample, pilot: Sample) -> bool:
    """Whether some direction rests on a few of many rows, or on none. A light level's may."""
    gram = sample.gram
    left_out = 1 - sample.own_weights / sample.weights
    lost = len(gram.whitening.gram) < len(pilot.gram.whitening.gram)
    return lost or bool(np.max(left_out * gram.shares * gram.white.lengths**2) > THIN)


def _pooled(sample: Sample, pilot: Sample) -> Sample:
    """Half of each, as a stand-in for a fit of all rows. The pilot has reached every level."""
    design, response, weights, row_weights = (
        np.concatenate([getattr(part, name) for part in (sample, pilot)])
        for name in ("design", "response", "weights", "own_weights")
    )
    gram = Gram(design, weights / 2, pilot.gram)
    variances = gram.weights * row_weights
    return Sample(gram=gram, response=response, own_weights=row_weights, variances=variances)


def build_surrogate(search: Search, probe: Probe, answer: Answer) -> Surrogate | None:
    """None, and a better aim for the next pass, if this one kept far too few rows or too many."""
    if answer.too_many:
        search.budget *= MORE_ROWS
        search.focus.widen(1 / WIDER)
        return None
    if len(answer.kept.indices) <= search.task.size:
        search.budget *= MORE_ROWS
        search.focus.widen(WIDER)
        search.reserve = None
        return None
    surrogate = Surrogate(probe, answer, search.task.pilot.gram)
    if search.passes == 1:
        search.sample = surrogate.sample
        if is_thin(search.sample, search.task.pilot):
            search.sample = _pooled(search.sample, search.task.pilot)
    return surrogate


def keep_more(search: Search) -> None:
    """The kept rows were not enough: keep more, and judge rows by their whole leverage."""
    search.task.leverage.too_coarse = True
    search.reserve = None
    search.failures += 1
    search.budget *= MORE_ROWS ** (search.failures**2)
    search.focus.widen(WIDER)


def improve(search: Search, surrogate: Surrogate, optimum: Optimum) -> Passes[None]:
    """Move the focus to the surrogate's optimum, and choose λ there if that is close enough."""
    if not surrogate.holds(optimum):
        return keep_more(search)
    leverage = search.task.leverage(surrogate.kept.design)
    noise = surrogate.noise(optimum, leverage)
    if search.rule and noise < QUIET[search.rule] * search.scales.noise:
        yield from search.need_scores(optimum)
        start = yield from search.tune(surrogate.problem(search.penalty), optimum.coef)
        smoothed = search.solve(surrogate.problem(search.penalty), start)
        if surrogate.holds(smoothed):
            optimum = smoothed
    _refocus(search, surrogate, optimum, leverage)
