"""The covariance of each fit of a stack, and each term's degrees of freedom and p-value."""

from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._solvers.frame import column_lengths
from fqrc._statistics.adaptation_error import change_of_influence
from fqrc._statistics.anchors import ServedFits
from fqrc._statistics.dependence import Variance
from fqrc._statistics.significance import Tester, wald, with_part
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.smoothing_error import Rougher, widen_for_chosen_smoothing
from fqrc._statistics.working import WorkingModel
from fqrc._types import Array

# A λ chosen from fewer penalised directions than this says nothing of those with no data.
MIN_DIRECTIONS = 4
# Another term takes part in such a direction only if it has more than this share of it.
INVOLVED = 1e-6
# One of the term's own coefficients does so unless it is under this share of the largest. That is
# rounding, which would leave a plain sum's end columns without a band.
OWN_ROUNDING = 1e-10


class Bend(NamedTuple):
    """A term's parts after its first: their degrees of freedom, and the p-value that they are 0."""

    df: float
    p_value: float


class TermStatistics(NamedTuple):
    """One fit's. ``p_values`` and ``dfs`` have an entry for each term, and the others are by term.

    Only nonlinear terms have ``bends``. Only those whose λ was chosen have a ``rougher`` fit, and
    only at an anchor.
    """

    p_values: Array
    dfs: Array
    bends: dict[int, Bend]
    rougher: dict[int, Rougher]

    @classmethod
    def unknown(cls, design: Design) -> "TermStatistics":
        """Of a fit that has no errors, or whose errors are not wanted."""
        count = len(design.terms)
        return cls(np.full(count, np.nan), np.zeros(count), {}, {})


def _of_a_constant(model: WorkingModel) -> Array:
    """The fits of a y that never varies. The intercept alone fits it, whatever λ is."""
    if not model.exact.any():
        return model.exact
    return model.exact & (np.ptp(model.responses, axis=1) == 0)


def degrees_of_freedom(smoother: Smoother) -> Array:
    """For each fit, the trace of (H + P)⁻¹H."""
    model = smoother.model
    return np.where(_of_a_constant(model), model.workspace.design.fit_intercept, smoother.dfs)


def _degrees_of_freedom_by_part(smoother: Smoother, influence: Array) -> Array:
    model = smoother.model
    design = model.workspace.design
    columns = model.hessian_columns
    shares = np.vecdot(influence @ smoother.quadratic.hessian_roots.mT, columns.mT)
    firsts = [part.coefficients.start for part in design.parts]
    by_part = np.add.reduceat(shares[:, : design.slices[-1].stop], firsts, axis=1)
    by_part[_of_a_constant(model)] = 0
    return by_part


def widening_of(smoother: Smoother) -> Array:
    """The errors of the fitted values, over those that all rows would give at this λ.

    NaN unless the rows were drawn.
    """
    model = smoother.model
    workspace = model.workspace
    unknown = np.full(len(model.quantiles), np.nan)
    if workspace.rows.indices is None:
        return unknown
    half = smoother.half.mT
    to_fitted = smoother.frame.loadings @ half @ (smoother.quadratic.hessian_roots @ half).mT
    if any(model.dependent):
        root_of_all = model.variance_roots[:, : workspace.white.rank]
    else:
        spreads = np.sqrt(model.quantiles * (1 - model.quantiles))
        root_of_all = spreads[:, None, None] * workspace.independent_root
    own = np.linalg.norm(model.variance_roots @ to_fitted, axis=(1, 2))
    of_all = np.linalg.norm(root_of_all @ to_fitted, axis=(1, 2))
    return np.divide(own, of_all, out=unknown, where=(own > 0) & (of_all > 0))


def _bends(tester: Tester | None, design: Design, part_dfs: Array) -> list[dict[int, Bend]]:
    """For each fit, the bend of each nonlinear term."""
    bends: list[dict[int, Bend]] = [{} for _ in part_dfs]
    if tester is None:
        return bends
    for term in design.penalised:
        parts = design.parts_of(term)[1:]
        if not parts:
            continue
        for k, p_value in enumerate(tester.no_bend(term).tolist()):
            bends[k][term] = Bend(float(part_dfs[k, parts].sum()), p_value)
    return bends


def _p_values(
    model: WorkingModel,
    served: ServedFits,
    tester: Tester | None,
    roots: Array,
    undetermined: Array,
    bends: list[dict[int, Bend]],
) -> Array:
    """That each term has no effect. Those with no penalty get Wald's test, by size."""
    design = model.workspace.design
    p_values = np.full((len(served.coefs), len(design.terms)), np.nan)
    if tester:
        for number in design.penalised:
            p_values[:, number] = tester.no_effect(design.parts_of(number))
        for k, of_fit in enumerate(bends):
            for number, bend in of_fit.items():
                p_values[k, number] = with_part(p_values[k, number], bend.p_value)
    free = np.count_nonzero(undetermined, axis=1)
    by_size: dict[int, list[int]] = {}
    for number, term in enumerate(design.terms):
        if not (term.penalised or free[design.slices[number]].any()):
            by_size.setdefault(term.size, []).append(number)
    for size, terms in by_size.items():
        places = np.add.outer([design.slices[k].start for k in terms], np.arange(size))
        rows = roots[:, places]
        covariances = (rows @ rows.mT)[served.lenders]
        values = served.coefs[:, places] / served.scales[:, None, None]
        p_values[:, terms] = wald(values, covariances, model.error_dfs[served.lenders, None])
    return p_values


def _unknown(smoother: Smoother, number: int) -> list[Array]:
    """One fit's directions that only a barely informed choice of λ holds still."""
    workspace = smoother.model.workspace
    found = []
    for part, path in smoother.paths.items():
        described = workspace.design.parts[part]
        seen = path.seen[number]
        if described.smooths and np.count_nonzero(seen) < MIN_DIRECTIONS:
            unseen = smoother.frame.blocks[part].unseen
            directions = np.hstack([unseen, path.directions[number][:, ~seen]])
            shares = np.abs(directions) * column_lengths(workspace.rows.gram.mean_root)[:, None]
            involved = shares > INVOLVED * shares.max(axis=0)
            own = np.abs(directions[described.coefficients])
            involved[described.coefficients] = own > OWN_ROUNDING * own.max(axis=0)
            found.append(directions * involved)
    return found


def _first_dependent(model: WorkingModel) -> Variance | None:
    """Any fit's variance serves to say which coefficients rest on one group or time."""
    for variance in model.dependent:
        if variance:
            return variance
    return None


def confined_terms(smoother: Smoother) -> Array:
    """Which terms have a coefficient that rests on one group or time. They lose their tests."""
    design = smoother.model.workspace.design
    variance = _first_dependent(smoother.model)
    if variance is None:
        return np.zeros(len(design.slices), dtype=bool)
    return np.array([variance.confined[term].any() for term in design.slices])


def without_intervals(smoother: Smoother, undetermined: Array) -> list[Array]:
    """For each fit, the directions (columns) along which no interval can be finite.

    One group's summed score is zero along its own coefficient, and so says nothing of its error.
    A chosen λ still gives it one.
    """
    design = smoother.model.workspace.design
    variance = _first_dependent(smoother.model)
    if variance and variance.confined.any():
        confined = variance.confined.copy()
        for part in design.tuned:
            confined[design.parts[part].coefficients] = False
        undetermined = np.hstack([undetermined, np.eye(design.size)[:, confined]])
    directions = []
    for k in range(len(smoother.smoothing)):
        unknown = _unknown(smoother, k)
        if unknown:
            directions.append(np.hstack([undetermined, *unknown]))
        else:
            directions.append(undetermined)
    return directions


def covariances_and_tests(
    smoother: Smoother, served: ServedFits, undetermined: Array
) -> tuple[Array, list[TermStatistics]]:
    """Roots of the sandwich (H + P)⁻¹ J (H + P)⁻¹, widened for what the data chose of P.

    Those are the anchors'; the statistics are of all the fits ``served``. The solver left the
    ``undetermined`` directions free.
    """
    model = smoother.model
    design = model.workspace.design
    influence = smoother.influence()
    sandwich = influence @ smoother.quadratic.variance_roots.mT
    change = change_of_influence(smoother)
    if change is not None:
        sandwich = np.concatenate([sandwich, change @ smoother.quadratic.variance_roots.mT], axis=2)
    roots, rougher = widen_for_chosen_smoothing(smoother, sandwich)

    part_dfs = _degrees_of_freedom_by_part(smoother, influence)[served.lenders]
    firsts = np.searchsorted([part.term for part in design.parts], np.arange(len(design.terms)))
    term_dfs = np.add.reduceat(part_dfs, firsts, axis=1)

    tester = None
    if design.penalised:
        tester = Tester(model, smoother, served)
    bends = _bends(tester, design, part_dfs)
    p_values = _p_values(model, served, tester, roots, undetermined, bends)
    p_values[:, confined_terms(smoother)] = np.nan
    statistics = []
    for k in range(len(p_values)):
        own_rougher = {}
        if k < len(roots):
            own_rougher = {term: fits.one(k) for term, fits in rougher.items()}
        statistics.append(TermStatistics(p_values[k], term_dfs[k], bends[k], own_rougher))
    return roots, statistics
