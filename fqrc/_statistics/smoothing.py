"""Choosing λ for each fit by its own data: by the working model's posterior, or by GACV."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._kernels.fits import middle, typical
from fqrc._solvers.family import Family
from fqrc._solvers.problem import Optimum
from fqrc._statistics.dependence import Scores
from fqrc._statistics.gacv import Gacv
from fqrc._statistics.paths import Path
from fqrc._statistics.setting import Setting
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.working import WorkingModel, pooling, working_model
from fqrc._types import Array

RULES = ("auto", "gacv")
# λ nearly always settles in two or three refits. This ends a swing between two values.
MAX_REFITS = 8
# Several λ are moved in turn, at most so many times each, before the next refit.
MAX_SWEEPS = 3
# λ has settled once its degrees of freedom move by less than this, plus this share of them.
SETTLED_DF, SETTLED_SHARE = 0.25, 0.1
# The first fit is rough, so that its residuals show the errors' scale, yet far from interpolating:
# it has this share of each penalty's directions, and at least so many rows for each of them all.
FIRST_SHARE, FIRST_ROWS_PER_DF = 0.7, 8
# The errors' density is first guessed to be 1 over so many of the responses' typical distances.
FIRST_WIDTH = 4
# With fewer rows than this for each degree of freedom, no residuals would be left to judge it by.
ROWS_PER_DF = 2
# A λ within this factor of the roughest that was allowed is at the edge.
EDGE = 1.5
# Each costs a solve, and the criterion is too flat for a finer grid to matter.
GACV_CANDIDATES = 17


class Trace(NamedTuple):
    """The criterion over one penalty's candidates."""

    values: Array
    criterion: Array


@dataclass
class Choice:
    """One fit's λ, and what is known on the way to them.

    Those of the penalties ``open`` are for its own data to choose. ``coef`` is the last fit, and
    ``hessian`` its H in white, if that fit was close to the one under these ``values``.
    """

    quantile: float
    values: Array
    open: list[int]
    scores: Scores | None = None
    coef: Array | None = None
    hessian: Array | None = None
    traces: dict[int, Trace] = field(default_factory=dict)
    at_rough_edge: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, design: Design, quantile: float, number: int) -> "Choice":
        """Until ``begin`` has set them, the λ to be chosen are 1."""
        given = design.smoothing(number)
        return cls(quantile, np.where(np.isnan(given), 1.0, given), design.tuned)


def begin(setting: Setting, choices: Sequence[Choice]) -> None:
    """Set provisional λ from the sample's scale."""
    sample, tuned = setting.sample, setting.design.tuned
    spread = typical(sample.response, centre=middle(sample.response)) or 1.0
    level = sample.gram.total / (FIRST_WIDTH * spread)
    for part in tuned:
        block, room = setting.frame.blocks[part], len(sample.response) / FIRST_ROWS_PER_DF
        value = level * block.at_df(min(FIRST_SHARE * len(block.halfway), room / len(tuned)))
        for choice in choices:
            choice.values[part] = value


def solve_choices(
    family: Family, choices: Sequence[Choice], solver: str | None = None
) -> list[Optimum]:
    """Fit each under its present λ, from its last fit or else from its neighbour's."""
    starts: list[Array] = []
    while len(starts) < len(choices) and (coef := choices[len(starts)].coef) is not None:
        starts.append(coef)
    quantiles = np.array([choice.quantile for choice in choices])
    optima = family.solve(quantiles, np.array([c.values for c in choices]), solver, starts)
    for choice, optimum in zip(choices, optima, strict=True):
        choice.coef = optimum.coef
    return optima


def smoother_at(
    setting: Setting, choices: Sequence[Choice], optima: list[Optimum], pooled: float = 0.0
) -> Smoother:
    """The working model of the choices' fits, under their λ."""
    model = working_model(
        setting,
        np.array([choice.quantile for choice in choices]),
        optima,
        scores=[choice.scores for choice in choices],
        hessians=[choice.hessian for choice in choices],
        pooled=pooled,
    )
    return Smoother.of(model, np.array([choice.values for choice in choices]))


def roughest_allowed(path: Path, design: Design, n_rows: int) -> Array:
    """For each fit, as a place on its grid."""
    too_rough = path.dfs > n_rows / (ROWS_PER_DF * len(design.tuned))
    return np.minimum(too_rough.sum(axis=1), path.grid.shape[1] - 1)


def nearest_the_mean(path: Path, coefficients: slice, roughest: Array) -> Array:
    """For each fit, the λ whose fit of these coefficients is nearest their posterior mean."""
    errors = path.fits - (path.scores * path.mean_shrinking)[:, None]
    moves = errors @ path.directions[:, coefficients].mT
    distances = np.vecdot(moves, moves)
    distances[np.arange(distances.shape[1]) < roughest[:, None]] = np.inf
    return path.grid[np.arange(len(roughest)), distances.argmin(axis=1)]


def _record(choice: Choice, part: int, trace: Trace, can_be_rough: bool) -> None:
    choice.traces[part] = trace
    choice.at_rough_edge.discard(part)
    if can_be_rough and choice.values[part] <= EDGE * trace.values[0]:
        choice.at_rough_edge.add(part)


def _by_posterior(smoother: Smoother, choices: Sequence[Choice], n_rows: int) -> Array:
    """Move each open λ to where its fit is nearest the posterior mean. True where little moved.

    One factorisation of H + P serves every penalty, until one of them has moved enough to matter.
    """
    design, first = smoother.model.setting.design, smoother.smoothing
    values, stale, steady = first.copy(), False, np.ones(len(choices), dtype=bool)
    # In an order that the data gives, so that the order of the terms cannot matter.
    open_parts = {part for choice in choices for part in choice.open}
    parts = sorted(open_parts, key=lambda part: smoother.frame.blocks[part].evenness)
    for _ in range(MAX_SWEEPS if len(parts) > 1 else 1):
        steady[:], quiet = True, True
        for part in parts:
            smoother = smoother.at(values) if stale else smoother
            path, described = smoother.path(part), design.parts[part]
            roughest = roughest_allowed(path, design, n_rows)
            best, last = (
                nearest_the_mean(path, described.coefficients, roughest),
                values[:, part].copy(),
            )
            for k, choice in enumerate(choices):
                if part in choice.open and smoother.model.dispersions[k] > 0:
                    choice.values[part] = values[k, part] = best[k]
                    trace = Trace(path.grid[k, roughest[k] :], path.criterion[k, roughest[k] :])
                    _record(choice, part, trace, described.smooths and path.seen[k].any())
            dfs = path.df(values[:, part])
            steady &= abs(dfs - path.df(first[:, part])) <= SETTLED_DF + SETTLED_SHARE * dfs
            stale = len(parts) > 1 and bool((abs(dfs - path.df(last)) > SETTLED_DF).any())
            quiet &= not stale
        if quiet:
            break
    return steady


def _by_gacv(gacv: Gacv, family: Family, smoother: Smoother, choice: Choice) -> None:
    design = smoother.model.setting.design
    for part in choice.open * min(2, len(choice.open)):
        path = smoother.at(choice.values[None]).path(part)
        values = np.repeat(choice.values[None], GACV_CANDIDATES, axis=0)
        values[:, part] = np.geomspace(path.grid[0, 0], path.grid[0, -1], GACV_CANDIDATES)
        starts = [] if choice.coef is None else [choice.coef]
        fits = family.solve(np.full(len(values), choice.quantile), values, starts=starts)
        criterion = np.array([gacv(design.penalty(values[k]), fit) for k, fit in enumerate(fits)])
        # Of candidates that rounding alone tells apart, the smoothest.
        chosen = np.flatnonzero(criterion <= criterion.min() * (1 + 1e-10))[-1]
        choice.values, choice.coef = values[chosen].copy(), fits[chosen].coef
        can_be_rough = design.parts[part].smooths and bool(path.seen.any())
        _record(choice, part, Trace(values[:, part], criterion), can_be_rough)


class Last(NamedTuple):
    """The last fits that were made in choosing, and their working model under the λ tried."""

    optima: list[Optimum]
    smoother: Smoother

    @property
    def model(self) -> WorkingModel:
        return self.smoother.model


def choose(
    setting: Setting, family: Family, choices: Sequence[Choice], rule: str, n_rows: int
) -> Last:
    """Settle λ for ``n_rows`` rows, whose loss is the family's plus a constant.

    The setting's sample stands for the same rows.
    """
    pooled = pooling(setting.sample) if rule == "auto" else 0.0
    for _ in range(MAX_REFITS):
        for choice in choices:
            choice.hessian = None
        optima = solve_choices(family, choices)
        last = Last(optima, smoother := smoother_at(setting, choices, optima, pooled))
        if rule == "gacv":
            for k in smoother.model.dispersions.nonzero()[0].tolist():
                gacv = Gacv(family.problem, setting.sample, optima[k], choices[k].quantile, n_rows)
                alone = Smoother.of(smoother.model.one(k), smoother.smoothing[k, None])
                _by_gacv(gacv, family, alone, choices[k])
            break
        steady = _by_posterior(smoother, choices, n_rows)
        for k in [] if pooled else steady.nonzero()[0].tolist():
            choices[k].hessian = smoother.model.hessians[k]
        if not (choices := [choices[k] for k in (~steady).nonzero()[0].tolist()]):
            break
    return last
