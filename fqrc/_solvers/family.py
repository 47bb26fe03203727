"""Problems on the same rows that differ only in their quantile and in each penalty's λ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fqrc._solvers.canonical import Canonical, Stack
from fqrc._solvers.dense import solve_stack
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, Problem
from fqrc._types import Array

# Vectors of λ whose ratios agree this nearly differ only by rounding.
PROPORTIONAL = 1e-13
# One form serves λ within so many times its own, so that its numbers stay within range.
MAX_STRENGTH = 1e30


def _strength(smoothing: list[float], reference: list[float]) -> float | None:
    """The multiple that one vector of λ is of another, if any."""
    if [value > 0 for value in smoothing] != [value > 0 for value in reference]:
        return None
    ratios = [value / unit for value, unit in zip(smoothing, reference, strict=True) if unit] or [1]
    in_range = 1 / MAX_STRENGTH < ratios[0] < MAX_STRENGTH
    return ratios[0] if in_range and max(ratios) <= (1 + PROPORTIONAL) * min(ratios) else None


@dataclass
class Family:
    """``problem`` gives the rows. The last canonical ``form`` is kept, with the λ that it has.

    It serves every fit whose λ are in the same proportion. Each thread takes a copy of a family.
    """

    problem: Problem
    penalty_at: Callable[[Array], Penalty]
    form: Canonical | None = None
    smoothing: list[float] | None = None

    def form_for(self, smoothing: Array) -> Canonical:
        wanted = smoothing.tolist()
        if not (self.form and self.smoothing and _strength(wanted, self.smoothing)):
            self.form = None
            self.form = Canonical(replace(self.problem, penalty=self.penalty_at(smoothing)))
            self.smoothing = wanted
        return self.form

    def solve(
        self,
        quantiles: Array,
        smoothing: Array,
        solver: str | None = None,
        starts: Sequence[Array] = (),
        rough: bool = False,
    ) -> list[Optimum]:
        """A row of ``smoothing`` for each quantile. The rest is as for ``solve_stack``."""
        optima: list[Optimum] = []
        while (first := len(optima)) < len(quantiles):
            form, strengths = self.form_for(smoothing[first]), list[float]()
            for values in smoothing[first:].tolist():
                if not (strength := _strength(values, self.smoothing or [])):
                    break
                strengths.append(strength)
            run = slice(first, first + len(strengths))
            guesses = starts[run] if first < len(starts) or not first else [optima[-1].coef]
            stack = Stack(quantiles[run], np.array(strengths, dtype=float))
            optima += solve_stack(form, stack, solver, guesses, rough)
        return optima
