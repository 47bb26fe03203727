"""The covariance of a fit, and each term's degrees of freedom and p-value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fqrc._design.assembly import Design
from fqrc._solvers.frame import Frame, column_lengths, compact, diagonalise
from fqrc._solvers.problem import Optimum
from fqrc._statistics.dependence import Dependence
from fqrc._statistics.significance import no_effect, wald
from fqrc._statistics.working import Path, WorkingModel
from fqrc._types import Array

# The bias of a chosen λ is judged against a fit with this many more degrees of freedom.
ROUGHER_DF = 5
# A λ chosen from fewer penalised directions than this says nothing of those with no data.
MIN_DIRECTIONS = 4


class Rougher(NamedTuple):
    """For one term's coefficients: the step to the rougher fit, and its covariance's root.

    ``cautious`` is the root of a covariance that counts that step as error.
    """

    shift: Array
    root: Array
    cautious: Array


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

    @property
    def error_df(self) -> float:
        return self.dependence.df if self.dependence else np.inf


def infer(
    model: WorkingModel, optimum: Optimum, design: Design, smoothing: Array
) -> tuple[Inference, Array]:
    """The sandwich (H + P)⁻¹ J (H + P)⁻¹, widened for each λ that the data chose.

    Also returns the directions (columns) along which no interval can be finite.
    """
    sample = model.sample
    paths = {k: Path.of(model.hessian_root, design, smoothing, k) for k in design.penalised}
    smoothed = [k for k in paths if smoothing[k] > 0]
    if smoothed:
        # Any path's frame serves. Its Gram matrix includes the other terms' penalties.
        frame = paths[smoothed[0]].frame
        precision = paths[smoothed[0]].precision(smoothing[smoothed[0]])
    else:
        frame = diagonalise(model.hessian_root, design.penalty(smoothing))
        precision = frame.gram
    roots, rougher = [_sandwich(model, frame, precision)], {}
    p_values = np.full(len(design.terms), np.nan)
    if model.dispersion > 0:
        errors = {k: _smoothing_error(model, paths[k], smoothing[k]) for k in design.tuned}
        cautious = np.hstack([roots[0], *(own.cautious for own in errors.values())])
        for term, error in errors.items():
            own = design.slices[term]
            rougher[term] = Rougher(error.shift[own], error.rougher[own], compact(cautious[own]))
            roots.append(error.bayesian)
        for term in design.penalised:
            p_values[term] = no_effect(model, paths[term], design, term)
    root = np.hstack(roots)
    if root.shape[1] > design.size:
        root = compact(root)
    seen = model.hessian_root @ frame.transform * (frame.gram > 0)
    df = float(np.sum(seen**2 / precision))
    shares = np.sum(frame.transform / precision * (model.hessian_root.T @ seen), axis=1)
    term_df = np.array([shares[own].sum() for own in design.slices])
    if model.exact and np.ptp(sample.response) == 0:
        # A constant is fitted by the intercept alone, whatever λ is.
        df, term_df = float(design.fit_intercept), np.zeros(len(design.terms))
    # One group's summed score is zero along its own coefficient, and so says nothing of its error.
    confined = sample.scores.confined.copy() if sample.scores else np.zeros(design.size, dtype=bool)
    for term, own in enumerate(design.slices):
        if confined[own].any():
            p_values[term] = np.nan
            confined[own] &= term not in design.tuned
        elif term not in paths and not optimum.undetermined[own].any():
            p_values[term] = wald(optimum.coef[own], root[own], model.error_df)
    widening = None if sample.indices is None else _widening(model, frame, precision)
    counts = len(sample.response), model.n_zero, model.rank
    found = Inference(root, df, p_values, *counts, rougher, term_df, widening, model.dependence)
    smooth = [term for term in design.tuned if design.terms[term].smooths]
    unknown = [_unknown(model, paths[term], design.slices[term]) for term in smooth]
    return found, np.hstack([optimum.undetermined, *unknown, np.eye(design.size)[:, confined]])


def _widening(model: WorkingModel, frame: Frame, precision: Array) -> float | None:
    """The errors of the fitted values, over those that all rows would give at this λ."""
    fitted = frame.transform * np.sqrt(frame.gram) / precision
    whole = model.independent_root if model.whole_root is None else model.whole_root
    own, others = (np.linalg.norm(root @ fitted) for root in (model.variance_root, whole))
    return float(own / others) if own > 0 < others else None


def _unknown(model: WorkingModel, path: Path, own: slice) -> Array:
    """The directions that only a barely informed choice of λ holds still."""
    blind = len(path.halfway) < MIN_DIRECTIONS
    directions = path.frame.transform[:, (path.frame.gram == 0) & blind]
    # The other terms take part only where their share is more than rounding.
    shares = np.abs(directions) * column_lengths(model.hessian_root)[:, None]
    involved = shares > 1e-6 * shares.max(axis=0)
    involved[own] = True
    return directions * involved


def _sandwich(model: WorkingModel, frame: Frame, precision: Array) -> Array:
    return frame.transform @ (model.variance_root @ frame.transform / precision).T


class _Error(NamedTuple):
    """Two roots of what the sandwich leaves out; the step to a rougher fit, and that fit's root."""

    bayesian: Array
    cautious: Array
    shift: Array
    rougher: Array


def _smoothing_error(model: WorkingModel, path: Path, smoothing: float) -> _Error:
    """The error that comes of letting the data choose λ.

    Both forms count the spread of the fits over λ's posterior. The Bayesian one adds cλD to J,
    which is the bias to expect if the penalty is a prior, and what the posterior's other λ add to
    that. The cautious one takes the bias to be the step to a rougher fit, and uses the prior only
    where there is no data.
    """
    frame, posterior = path.frame, model.posterior(path)
    precision = path.precision(min(smoothing, path.at_df(float(path.df(smoothing)) + ROUGHER_DF)))
    fit = model.score(frame) / path.precision(smoothing)
    shift = frame.transform @ (model.score(frame) / precision - fit)
    spread = frame.transform @ ((posterior.fits - fit).T * np.sqrt(posterior.probabilities))
    spread = compact(spread)
    prior = np.sqrt(model.dispersion * smoothing * frame.penalty) / path.precision(smoothing)
    prior = frame.transform * prior
    cautious = np.column_stack([shift, spread, prior[:, frame.gram == 0]])
    mean = posterior.probabilities @ (1 / path.precision(posterior.values))
    excess = np.maximum(mean - 1 / path.precision(smoothing), 0) * (frame.gram > 0)
    more = frame.transform * np.sqrt(model.dispersion * excess)
    return _Error(
        np.hstack([spread, prior, more]), cautious, shift, _sandwich(model, frame, precision)
    )
