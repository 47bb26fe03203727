"""The covariance of each fit of a stack, and each term's degrees of freedom and p-value."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._solvers.frame import column_lengths
from fqrc._statistics.chosen import Rougher, widen_for_chosen_smoothing
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.significance import Tester, wald, with_part
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.working import WorkingModel
from fqrc._types import Array

# A λ chosen from fewer penalised directions than this says nothing of those with no data.
MIN_DIRECTIONS = 4
# Another term takes part in such a direction only if it has more than this share of it.
INVOLVED = 1e-6


class Bend(NamedTuple):
    """A term's parts after its first: their degrees of freedom, and the p-value that they are 0."""

    df: float
    p_value: float


@dataclass(frozen=True)
class Inference:
    """``root @ root.T`` is the covariance. ``p_values`` and ``term_df`` have one entry a term.

    A subsample's standard errors are ``widening`` times what all rows would give.
    ``n_rows`` rows, of rank ``rank``, gave these estimates, and ``n_zero`` of them
    lie on the fit.
    """

    root: Array
    df: float
    p_values: Array
    n_rows: int
    n_zero: int
    rank: int
    rougher: dict[int, Rougher]
    term_df: Array | None
    widening: float | None
    dependence: Dependence | None
    bends: dict[int, Bend] = field(default_factory=dict)

    @classmethod
    def bare(cls, design: Design, n_rows: int, rank: int) -> "Inference":
        """Of a fit that has no errors, or whose errors are not wanted."""
        n_terms = len(design.terms)
        return cls(
            root=np.zeros((design.size, 1)),
            df=0.0,
            p_values=np.full(n_terms, np.nan),
            n_rows=n_rows,
            n_zero=0,
            rank=rank,
            rougher={},
            term_df=np.zeros(n_terms),
            widening=None,
            dependence=None,
        )

    @property
    def error_df(self) -> float:
        return self.dependence.df if self.dependence else np.inf


class Inferred(NamedTuple):
    """``undetermined`` holds the directions (columns) along which no interval can be finite."""

    inference: Inference
    undetermined: Array


def _degrees_of_freedom(smoother: Smoother, influence: Array) -> tuple[Array, Array]:
    """The trace of (H + P)⁻¹H, and each part's share of it."""
    model, design = smoother.model, smoother.model.setting.design
    roots, columns = (
        smoother.quadratic.hessian_roots,
        model.hessian_roots @ model.setting.white.back,
    )
    shares = np.vecdot(influence @ roots.mT, columns.mT)[:, : design.slices[-1].stop]
    by_part = np.add.reduceat(shares, [part.coefficients.start for part in design.parts], axis=1)
    total = smoother.dfs
    if model.exact.any() and np.ptp(model.setting.sample.response) == 0:
        # A constant is fitted by the intercept alone, whatever λ is.
        total[model.exact], by_part[model.exact] = design.fit_intercept, 0
    return total, by_part


def widening_of(smoother: Smoother) -> list[float | None]:
    """The errors of the fitted values, over those that all rows would give at this λ."""
    model, setting = smoother.model, smoother.model.setting
    if setting.sample.indices is None:
        return [None] * len(model.quantiles)
    half = smoother.half.mT
    fitted = smoother.frame.loadings @ half @ (smoother.quadratic.hessian_roots @ half).mT
    if any(model.dependent):
        whole = model.variance_roots[:, : setting.white.rank]
    else:
        spreads = np.sqrt(model.quantiles * (1 - model.quantiles))
        whole = spreads[:, None, None] * setting.independent_root
    errors = (np.linalg.norm(root @ fitted, axis=(1, 2)) for root in (model.variance_roots, whole))
    return [float(a / b) if a > 0 < b else None for a, b in zip(*errors, strict=True)]


def _bends(tester: Tester | None, design: Design, part_dfs: Array) -> list[dict[int, Bend]]:
    found: list[dict[int, Bend]] = [{} for _ in part_dfs]
    for term in design.penalised:
        if tester and (parts := design.parts_of(term)[1:]):
            for k, p_value in enumerate(tester.no_bend(term).tolist()):
                found[k][term] = Bend(float(part_dfs[k, parts].sum()), p_value)
    return found


def _p_values(
    model: WorkingModel,
    tester: Tester | None,
    roots: Array,
    undetermined: Array,
    bends: list[dict[int, Bend]],
) -> Array:
    """That each term has no effect. Those with no penalty get Wald's test, by size."""
    design = model.setting.design
    p_values = np.full((len(roots), len(design.terms)), np.nan)
    if tester:
        for number in design.penalised:
            p_values[:, number] = tester.no_effect(design.parts_of(number))
        for k, of_fit in enumerate(bends):
            for number, bend in of_fit.items():
                p_values[k, number] = with_part(p_values[k, number], bend.p_value)
    by_size, free = dict[int, list[int]](), np.count_nonzero(undetermined, axis=1)
    for number, term in enumerate(design.terms):
        if not (term.penalised or free[design.slices[number]].any()):
            by_size.setdefault(term.size, []).append(number)
    for size, terms in by_size.items():
        places = np.add.outer([design.slices[k].start for k in terms], np.arange(size))
        rows = roots[:, places]
        p_values[:, terms] = wald(model.coefs[:, places], rows @ rows.mT, model.error_dfs[:, None])
    return p_values


def _unknown(smoother: Smoother, number: int) -> list[Array]:
    """One fit's directions that only a barely informed choice of λ holds still."""
    setting, found = smoother.model.setting, []
    for part, path in smoother.paths.items():
        described, seen = setting.design.parts[part], path.seen[number]
        if described.smooths and np.count_nonzero(seen) < MIN_DIRECTIONS:
            unseen = smoother.frame.blocks[part].unseen
            directions = np.hstack([unseen, path.directions[number][:, ~seen]])
            shares = np.abs(directions) * column_lengths(setting.sample.gram.mean_root)[:, None]
            involved = shares > INVOLVED * shares.max(axis=0)
            involved[described.coefficients] = True
            found.append(directions * involved)
    return found


def confined_terms(smoother: Smoother) -> Array:
    """Which terms have a coefficient that rests on one group or time. They lose their tests."""
    design = smoother.model.setting.design
    variance = next(filter(None, smoother.model.dependent), None)
    return np.array([bool(variance and variance.confined[term].any()) for term in design.slices])


def without_intervals(smoother: Smoother, undetermined: Array) -> list[Array]:
    """For each fit, the directions (columns) along which no interval can be finite.

    One group's summed score is zero along its own coefficient, and so says nothing of its error.
    A chosen λ still gives it one.
    """
    design = smoother.model.setting.design
    variance = next(filter(None, smoother.model.dependent), None)
    if variance and variance.confined.any():
        confined = variance.confined.copy()
        for part in design.tuned:
            confined[design.parts[part].coefficients] = False
        undetermined = np.hstack([undetermined, np.eye(design.size)[:, confined]])
    each = (_unknown(smoother, k) for k in range(len(smoother.smoothing)))
    return [np.hstack([undetermined, *unknown]) if unknown else undetermined for unknown in each]


def infer(smoother: Smoother, undetermined: Array) -> list[Inferred]:
    """The sandwich (H + P)⁻¹ J (H + P)⁻¹, widened for each λ that the data chose.

    The solver left the ``undetermined`` directions free.
    """
    model, influence = smoother.model, smoother.influence()
    sandwich = influence @ smoother.quadratic.variance_roots.mT
    roots, rougher = widen_for_chosen_smoothing(smoother, sandwich)
    dfs, part_dfs = _degrees_of_freedom(smoother, influence)
    design, widenings = model.setting.design, widening_of(smoother)
    firsts = np.searchsorted([part.term for part in design.parts], np.arange(len(design.terms)))
    term_dfs = np.add.reduceat(part_dfs, firsts, axis=1)
    tester = Tester(model, smoother.smoothing, smoother.quadratic) if design.penalised else None
    bends = _bends(tester, design, part_dfs)
    p_values = _p_values(model, tester, roots, undetermined, bends)
    p_values[:, confined_terms(smoother)] = np.nan
    found, unknown = [], without_intervals(smoother, undetermined)
    for k, variance in enumerate(model.dependent):
        inference = Inference(
            root=roots[k],
            df=float(dfs[k]),
            p_values=p_values[k],
            n_rows=len(model.setting.sample.response),
            n_zero=int(model.n_zero[k]),
            rank=model.setting.white.rank,
            rougher={term: fits.one(k) for term, fits in rougher.items()},
            term_df=term_dfs[k],
            widening=widenings[k],
            dependence=variance.described if variance else None,
            bends=bends[k],
        )
        found.append(Inferred(inference, unknown[k]))
    return found
