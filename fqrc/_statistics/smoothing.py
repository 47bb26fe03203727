"""Choose λ for each fit by its own data: by the working model's posterior, or by GACV."""

import numpy as np

from fqrc._design.assembly import Design
from fqrc._kernels.fits import middle, typical
from fqrc._statistics.batch import Batch, Errors, Trace
from fqrc._statistics.gacv import Gacv
from fqrc._statistics.local import LocalProblem
from fqrc._statistics.paths import Path
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.working import pooling
from fqrc._types import Array

RULES = ("auto", "gacv")
# λ nearly always settles in two or three refits. This ends a swing between two values.
MAX_REFITS = 8
# Several λ are moved in turn, at most so many times each, before the next refit.
MAX_SWEEPS = 3
# λ has settled once its degrees of freedom move by less than this, plus this share of them.
SETTLED_DF = 0.25
SETTLED_SHARE = 0.1
# Among many λ a few always swing by chance, so this share of them need not settle.
MAY_SWING = 0.1
# The first fit is rough, so that its residuals show the errors' scale, yet far from interpolating:
# it has this share of each penalty's directions, and at least so many rows for each of them all.
FIRST_SHARE = 0.7
FIRST_ROWS_PER_DF = 8
# The errors' density is first guessed to be 1 over so many of the responses' typical distances.
FIRST_WIDTH = 4
# With fewer rows than this for each degree of freedom, no residuals would be left to judge it by.
ROWS_PER_DF = 2
# A λ within this factor of the roughest that was allowed is at the edge.
EDGE = 1.5
# Each costs a solve, and the criterion is too flat for a finer grid to matter.
GACV_CANDIDATES = 17
# Criteria within this share of each other differ only by rounding.
GACV_ROUNDING = 1e-10


def start(local: LocalProblem, batch: Batch) -> None:
    """Give each λ that is to be chosen a rough value, from the scale of y."""
    workspace = local.workspace
    tuned = batch.design.tuned
    most_df = workspace.n_rows / FIRST_ROWS_PER_DF / len(tuned)
    for_unit_level = []
    for part in tuned:
        block = workspace.frame.blocks[part]
        for_unit_level.append(block.at_df(min(FIRST_SHARE * len(block.halfway), most_df)))
    for fits in batch.by_point(batch.every_fit):
        response = local.responses(int(batch.points[fits[0]]))
        spread = typical(response, centre=middle(response)) or 1.0
        level = workspace.rows.gram.total / (FIRST_WIDTH * spread)
        batch.smoothing[fits[:, None], tuned] = level * np.array(for_unit_level)


def roughest_allowed(path: Path, design: Design, n_rows: int) -> Array:
    """For each fit, as a place on its grid."""
    too_rough = path.dfs > n_rows / (ROWS_PER_DF * len(design.tuned))
    return np.minimum(too_rough.sum(axis=1), path.grid.shape[1] - 1)


def nearest_the_mean(path: Path, coefficients: slice, roughest: Array) -> Array:
    """For each fit, the λ whose fit of these coefficients is nearest their posterior mean."""
    posterior_mean = path.scores * path.mean_shrinking
    moves = (path.fits - posterior_mean[:, None]) @ path.directions[:, coefficients].mT
    distances = np.vecdot(moves, moves)
    distances[np.arange(distances.shape[1]) < roughest[:, None]] = np.inf
    return path.grid[np.arange(len(roughest)), distances.argmin(axis=1)]


def trace_of(path: Path, place: int, roughest: Array) -> Trace:
    """Of the fit in this place of the stack."""
    allowed = slice(roughest[place], None)
    return Trace(path.grid[place, allowed], path.criterion[place, allowed])


def _record(batch: Batch, fit: int, part: int, trace: Trace, seen: Array) -> None:
    """``seen`` marks the penalty's directions of which the data says something."""
    can_be_rough = batch.design.parts[part].smooths and seen.any()
    at_edge = batch.smoothing[fit, part] <= EDGE * trace.values[0]
    batch.traces[fit][part] = trace
    batch.at_rough_edge[fit, part] = can_be_rough and at_edge


def _by_posterior(smoother: Smoother, batch: Batch, fits: Array, n_rows: int) -> Array:
    """Move each undecided λ to where its fit is nearest the posterior mean.

    Returns the fits whose λ moved too little to call for a refit. A fit's factorisation of H + P
    serves all its penalties, until one of them has moved enough to matter.
    """
    design = batch.design
    at_refit = smoother.smoothing
    factorised = at_refit.copy()
    undecided = batch.undecided[fits]
    # In an order that the data gives, so that the order of the terms cannot matter.
    parts = np.flatnonzero(undecided.any(axis=0)).tolist()
    parts.sort(key=lambda part: smoother.frame.blocks[part].evenness)
    several = undecided.sum(axis=1) > 1
    sweeping = smoother.model.dispersions > 0
    n_unsettled = np.zeros(len(fits), dtype=int)
    for _ in range(MAX_SWEEPS):
        n_unsettled[sweeping] = 0
        moved = np.zeros(len(fits), dtype=bool)
        for part in parts:
            if (factorised != smoother.smoothing).any():
                smoother = smoother.at(factorised)
            path = smoother.path(part)
            roughest = roughest_allowed(path, design, n_rows)
            best = nearest_the_mean(path, design.parts[part].coefficients, roughest)
            df_before = path.df(batch.smoothing[fits, part])
            moving = sweeping & undecided[:, part]
            batch.smoothing[fits[moving], part] = best[moving]
            for place in np.flatnonzero(moving).tolist():
                _record(batch, fits[place], part, trace_of(path, place, roughest), path.seen[place])

            df = path.df(batch.smoothing[fits, part])
            since_refit = abs(df - path.df(at_refit[:, part]))
            n_unsettled += moving & (since_refit > SETTLED_DF + SETTLED_SHARE * df)
            stale = several & (abs(df - df_before) > SETTLED_DF)
            factorised[stale] = batch.smoothing[fits[stale]]
            moved |= stale
        sweeping = moved
        if not sweeping.any():
            break
    return n_unsettled <= MAY_SWING * undecided.sum(axis=1)


def _by_gacv(local: LocalProblem, batch: Batch, fit: int, smoother: Smoother) -> None:
    """``smoother`` is this fit's alone. Several λ are each chosen twice, in turn."""
    point = int(batch.points[fit])
    quantile = float(batch.quantiles[fit])
    target = local.targets(point)
    gacv = Gacv(local, point, quantile, batch.optimum(fit))
    parts = np.flatnonzero(batch.undecided[fit]).tolist()
    if len(parts) > 1:
        parts *= 2
    for part in parts:
        path = smoother.at(batch.smoothing[[fit]]).path(part)
        candidates = np.repeat(batch.smoothing[[fit]], GACV_CANDIDATES, axis=0)
        candidates[:, part] = np.geomspace(path.grid[0, 0], path.grid[0, -1], GACV_CANDIDATES)
        quantiles = np.full(GACV_CANDIDATES, quantile)
        optima = local.family.solve(target, quantiles, candidates, None, [batch.optimum(fit).coef])
        penalties = map(batch.design.penalty, candidates)
        criterion = np.array(list(map(gacv, penalties, optima)))
        # Of candidates that rounding alone tells apart, the smoothest.
        best = np.flatnonzero(criterion <= criterion.min() * (1 + GACV_ROUNDING))[-1]
        batch.smoothing[fit] = candidates[best]
        batch.keep(np.array([fit]), [optima[best]], finished=False)
        _record(batch, fit, part, Trace(candidates[:, part], criterion), path.seen)


def _refit(local: LocalProblem, batch: Batch, fits: Array, pooled: float) -> Smoother:
    for fit in fits:
        batch.hessians[fit] = None
    local.solve(batch, fits)
    smoother = local.smoother(batch, fits, pooled)
    model = smoother.model
    for fit, errors, dispersion in zip(fits, model.errors, model.dispersions, strict=True):
        batch.errors[fit] = None
        if errors is not None and dispersion > 0:
            batch.errors[fit] = Errors(errors, local.workspace.rows.weights)
    return smoother


def choose(local: LocalProblem, batch: Batch, fits: Array, rule: str) -> Smoother:
    """Decide these fits' undecided λ. Returns the working model of the last refit."""
    if rule == "gacv":
        smoother = _refit(local, batch, fits, pooled=0.0)
        for place in np.flatnonzero(smoother.model.dispersions).tolist():
            alone = Smoother.of(smoother.model.one(place), smoother.smoothing[[place]])
            _by_gacv(local, batch, fits[place], alone)
        batch.undecided[fits] = False
        return smoother

    pooled = pooling(local.workspace)
    unsettled = fits
    for _ in range(MAX_REFITS):
        smoother = _refit(local, batch, unsettled, pooled)
        settled = _by_posterior(smoother, batch, unsettled, local.n_rows)
        if not pooled:
            hessians = smoother.model.hessians[settled]
            for fit, hessian in zip(unsettled[settled], hessians, strict=True):
                batch.hessians[fit] = hessian
        unsettled = unsettled[~settled]
        if not len(unsettled):
            break
    batch.undecided[fits] = False
    return smoother
