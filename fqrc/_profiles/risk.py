"""Choose how much to smooth along s, by an estimate of the fitted values' squared error.

That risk is their squared change, plus twice their covariance with the separate fits (Mallows' Cp).
It is taken over several terms at once, since one's errors may offset another's.
"""

from typing import NamedTuple

import numpy as np

from fqrc._model.modes import CANDIDATES, Modes
from fqrc._types import Array

# The estimate of the risk is noisy, and left alone it now and then takes noise for wiggles. So the
# covariance counts this many times more, as is usual for cross-validation.
CAUTION = 1.4
# The terms' μ are moved in turn, at most so many times each.
MAX_SWEEPS = 4


class Candidates(NamedTuple):
    """A term's values of μ, and at each the change of its ``coefficients`` at every point."""

    coefficients: slice
    modes: Modes
    values: Array
    changes: Array

    @classmethod
    def of(cls, coefficients: slice, modes: Modes, given: float, coefs: Array) -> "Candidates":
        """They are all the ``given`` μ, unless that is NaN."""
        values = modes.candidates() if np.isnan(given) else np.full(CANDIDATES, given)
        return cls(coefficients, modes, values, changes_of(coefs[:, coefficients], modes, values))

    def covariances(self, noise: Array, grams: Array) -> Array:
        """Of the term's smoothed fitted values with all the separate ones, at each μ."""
        modes = self.modes
        if not len(modes.points):
            return np.zeros(CANDIDATES)
        own = noise[modes.points, self.coefficients].reshape(len(modes.points), -1)
        weighted = (grams[:, self.coefficients] @ noise)[modes.points].reshape(own.shape)
        by_mode = np.einsum("ks,sk->k", modes.forth @ (own @ weighted.T), modes.back)
        return modes.kept(self.values) @ by_mode


def changes_of(values: Array, modes: Modes, smoothing: Array) -> Array:
    """What smoothing adds to a table with a row for each point, with a first axis for μ."""
    changes = np.zeros((len(smoothing), *values.shape))
    lost = (modes.kept(smoothing) - 1)[..., None] * modes.of_values(values)
    changes[:, modes.points] = modes.back @ lost
    return changes


def _squares(changes: Array, grams: Array) -> Array:
    """The squared change of the fitted values, summed over the points, for each candidate."""
    by_point = changes.transpose(1, 2, 0)
    return np.einsum("sjc,sjc->c", by_point, grams @ by_point)


def _risks(terms: list[Candidates], noise: Array, grams: Array) -> list[Array]:
    """Each term's risk at its candidates, with the other terms at their best."""
    optimism = []
    own_risks = []
    for term in terms:
        own_optimism = 2 * CAUTION * term.covariances(noise, grams)
        squares = _squares(term.changes, grams[:, term.coefficients, term.coefficients])
        optimism.append(own_optimism)
        own_risks.append(squares + own_optimism)
    # The search starts from the best candidate that all the terms can take together.
    changes = np.zeros((CANDIDATES, *grams.shape[:2]))
    for term in terms:
        changes[..., term.coefficients] = term.changes
    start = int(np.argmin(_squares(changes, grams) + np.sum(optimism, axis=0)))
    change = changes[start]
    best = [start] * len(terms)
    risks = own_risks.copy()
    for _ in range(MAX_SWEEPS):
        before = best.copy()
        for k, term in enumerate(terms):
            change[:, term.coefficients] = 0
            of_others = (grams[:, term.coefficients] @ change[..., None]).ravel()
            risks[k] = own_risks[k] + 2 * term.changes.reshape(CANDIDATES, -1) @ of_others
            best[k] = int(risks[k].argmin())
            change[:, term.coefficients] = term.changes[best[k]]
        if best == before:
            break
    return risks


def choose_smoothing(terms: list[Candidates], noise: Array, grams: Array) -> Array:
    """Each term's μ. ``grams`` weigh each point's errors, and ``noise`` holds draws of those.

    The risk often has two minima of nearly one depth, and the least change in the data would
    carry a choice from one to the other. So the candidates are averaged, with Akaike's weights.
    """
    if all(term.values[0] == term.values[-1] for term in terms):
        return np.array([term.values[0] for term in terms])
    chosen = []
    for term, risks in zip(terms, _risks(terms, noise, grams), strict=True):
        place = 0.0
        unit = _unit_of_risk(term, noise, grams)
        if unit > 0:
            weights = np.exp((risks.min() - risks) / (2 * unit))
            place = np.average(np.arange(CANDIDATES), weights=weights)
        chosen.append(np.interp(place, np.arange(CANDIDATES), term.values))
    return np.array(chosen)


def _unit_of_risk(term: Candidates, noise: Array, grams: Array) -> float:
    """The risk that one of the term's coefficients has at a typical point."""
    points = term.modes.points
    if not len(points):
        return 0.0
    own = noise[points, term.coefficients]
    gram = grams[points, term.coefficients, term.coefficients]
    return float(np.mean(np.einsum("sjb,sjb->s", own, gram @ own)) / own.shape[1])
