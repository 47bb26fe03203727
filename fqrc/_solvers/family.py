"""Problems on the same rows that differ only in y, in their quantile and in each penalty's λ."""

from collections.abc import Callable, Sequence

import numpy as np

from fqrc._solvers.canonical import Canonical, Stack
from fqrc._solvers.dense import solve_stack
from fqrc._solvers.gram import Gram
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum
from fqrc._types import Array

# The ratios of λ are kept to so many bits, so that those which differ only by rounding are equal.
RATIO_BITS = 44
# One form serves λ within so many times its own, so that its numbers stay within range.
MAX_STRENGTH = 1e30


def _strengths_and_ratios(smoothing: Array) -> tuple[Array, Array]:
    """Each row of λ as a multiple of its ratios, which begin with 1."""
    first_positive = (smoothing > 0).argmax(axis=1)
    strengths = smoothing[np.arange(len(smoothing)), first_positive]
    in_range = (strengths > 1 / MAX_STRENGTH) & (strengths < MAX_STRENGTH)
    strengths = np.where(in_range, strengths, 1.0)
    fractions, powers = np.frexp(smoothing / strengths[:, None])
    return strengths, np.ldexp(np.round(fractions * 2.0**RATIO_BITS), powers - RATIO_BITS)


class Family:
    """One canonical form serves all the fits whose λ are in the same proportion.

    The last form is kept. It depends on those proportions alone, so threads may share a family.
    """

    def __init__(
        self, gram: Gram, penalty_at: Callable[[Array], Penalty], linear_term: bool = False
    ) -> None:
        self.gram = gram
        self._penalty_at = penalty_at
        self._linear_term = linear_term
        self._last: tuple[list[float], Canonical] | None = None

    def form(self, ratios: Array) -> Canonical:
        last = self._last
        if last is not None and last[0] == ratios.tolist():
            return last[1]
        # A form is as large as the design, so the old one goes first.
        del last
        self._last = None
        form = Canonical(self.gram, self._penalty_at(ratios), self._linear_term)
        self._last = (ratios.tolist(), form)
        return form

    def form_under(self, smoothing: Array) -> Canonical:
        """For fits that have just these λ."""
        (strength,), (ratios,) = _strengths_and_ratios(smoothing[None])
        return self.form(ratios).times(strength)

    def solve(
        self,
        response: Array,
        quantiles: Array,
        smoothing: Array,
        solver: str | None = None,
        starts: Sequence[Array] = (),
        continued: bool = False,
    ) -> list[Optimum]:
        """A row of ``smoothing`` for each quantile. The rest is as for ``solve_stack``."""
        strengths, ratios = _strengths_and_ratios(smoothing)
        changes = np.flatnonzero((ratios[1:] != ratios[:-1]).any(axis=1)) + 1
        optima: list[Optimum] = []
        for end in [*changes.tolist(), len(quantiles)]:
            run = slice(len(optima), end)
            guesses = starts[run]
            if optima and not len(guesses):
                guesses = [optima[-1].coef]
            stack = Stack.of(response, quantiles[run], strengths[run])
            form = self.form(ratios[run.start])
            optima += solve_stack(form, stack, solver, guesses, continued=continued)
        return optima
