"""Powell's objective on rows in memory: the check loss of a fit that is clipped to the bounds.

It is not convex. But a row whose fit lies beyond a bound adds only a constant, so near any fit it
is the ordinary objective of the rows inside. Those are fitted, again and again, until they settle.

A censored row would stop each such fit at the bound, which Powell's loss lets it pass, and the
rounds would creep. So at first censored responses are pushed beyond their bound. That changes no
residual's sign, and makes each round a step of Newton's.

The rounds may swing, as when a ridge pulls a level back inside each time that it has left. But a
censored row's loss is a hinge, which is convex. Slower rounds then keep all those rows, as hinges.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fqrc._all_rows.surrogate import AT_BOUND, FAR
from fqrc._design.assembly import Design
from fqrc._kernels.fits import middle, typical
from fqrc._kernels.workers import check_halt
from fqrc._sampling.sample import Sample, fingerprint
from fqrc._solvers.canonical import Canonical, Stack
from fqrc._solvers.dense import GUIDING_GAP, solve_dense, solve_stack
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, Problem, check_loss
from fqrc._types import Array

# The rows settle in about five rounds, or come to swing between a few sets and gain nothing.
MAX_ROUNDS = 50
IDLE_ROUNDS = 3
# They have settled if a fit would change no more than so many a coefficient, plus this share. A
# fit passes through a row for each coefficient, and such a share moves it by about a thirtieth of
# its standard error.
SETTLED_PER_COEFFICIENT = 2
SETTLED_SHARE = 1e-3
# With fewer rows inside than the unpenalised coefficients and this many more, a fit is only noise.
SPARE_ROWS = 2
# A start is moved up or down to the best of so many of its residuals' quantiles.
SHIFTS = 41
# Objectives that differ by this share are the same but for the solver's last digits.
SAME = 1e-9


class Gate(NamedTuple):
    """A row is inside if its fit lies from ``low`` to ``high``."""

    coef: Array
    low: float
    high: float

    def admits(self, fitted: Array) -> Array:
        return (self.low <= fitted) & (fitted <= self.high)


class Settled(NamedTuple):
    """The optimum of the ``rows`` that were ``inside``, and Powell's objective there.

    That fit would move ``n_changed`` rows in or out.
    """

    optimum: Optimum
    rows: Sample
    inside: Array
    objective: float
    n_changed: int

    def with_powells_loss(self) -> "Settled":
        loss = self.objective - self.optimum.roughness
        return self._replace(optimum=replace(self.optimum, loss=loss))


def has_settled(n_changed: int, n_rows: int, size: int) -> bool:
    return n_changed <= SETTLED_PER_COEFFICIENT * size + SETTLED_SHARE * n_rows


def sides_of(response: Array, limits: tuple[float, float]) -> Array:
    """−1 on the lower bound, 1 on the upper, and 0 between them."""
    return (response >= limits[1]) * 1.0 - (response <= limits[0])


def pushed(response: Array, limits: tuple[float, float], push: float) -> Array:
    return response + push * sides_of(response, limits)


def least(candidates: Iterable[Settled | None]) -> Settled | None:
    found = [candidate for candidate in candidates if candidate is not None]
    return min(found, key=lambda candidate: candidate.objective, default=None)


def too_few(rows: Array, penalty: Penalty) -> bool:
    return np.count_nonzero(rows) < penalty.free.shape[1] + SPARE_ROWS


class Powell:
    """``push`` is the spread of the uncensored responses."""

    def __init__(self, sample: Sample, design: Design, limits: tuple[float, float]) -> None:
        self.sample = sample
        self.design = design
        self.limits = limits
        # One for each of the two chains of quantiles.
        self._forms: deque[tuple[Penalty, Canonical]] = deque(maxlen=2)
        self.sides = sides_of(sample.response, limits)
        uncensored = sample.response[self.sides == 0]
        self.push = typical(uncensored, centre=middle(uncensored)) if len(uncensored) else 0.0
        # The quantile that lies midway between the shares of y on the two bounds.
        self.clearest_quantile = float(
            np.clip((1 - sample.gram.shares @ self.sides) / 2, 0.01, 0.99)
        )

    def loss(self, fitted: Array | float, quantile: float) -> float:
        residuals = self.sample.response - np.clip(fitted, *self.limits)
        return float(self.sample.weights @ check_loss(residuals, quantile))

    def better_bound(self, quantile: float) -> tuple[float, float]:
        """The loss if the quantile were a bound in every row, and that bound."""
        finite = [limit for limit in self.limits if np.isfinite(limit)]
        return min((self.loss(limit, quantile), limit) for limit in finite)

    def beats_the_bounds(self, found: Settled | None, quantile: float) -> bool:
        """Whether a fit is better than a bound in every row."""
        loss, _ = self.better_bound(quantile)
        return found is not None and found.objective * (1 + SAME) < loss

    def _gate(self, coef: Array, fitted: Array, resolution: float) -> Gate:
        """Rows on a bound hold the fit there, and so stay, unless they are a heap of ties."""
        on_it = sum(np.count_nonzero(np.abs(fitted - limit) <= resolution) for limit in self.limits)
        margin = -resolution if on_it > SETTLED_PER_COEFFICIENT * len(coef) else resolution
        return Gate(coef, self.limits[0] - margin, self.limits[1] + margin)

    def gate(self, coef: Array, resolution: float) -> Gate:
        return self._gate(coef, self.sample.design @ coef, resolution)

    def inside(self, coef: Array, resolution: float) -> Array:
        fitted = self.sample.design @ coef
        return self._gate(coef, fitted, resolution).admits(fitted)

    def carried(self, optimum: Optimum, before: Array) -> Optimum:
        """What the rows inside do not determine stays as it was, such as a level that has left."""
        free = optimum.undetermined
        if not free.size:
            return optimum
        root = self.sample.gram.mean_root
        units = np.maximum(np.linalg.norm(np.abs(root) @ np.abs(free), axis=0), 1e-300)
        left, singular, right = np.linalg.svd(root @ free / units, full_matrices=False)
        # Columns that are collinear in all the rows move nothing.
        seen = singular > 1e-6
        steps = right[seen].T @ (left[:, seen].T @ root @ (before - optimum.coef) / singular[seen])
        return replace(optimum, coef=optimum.coef + free @ (steps / units))

    def shifted(self, coef: Array, quantile: float) -> Array:
        """The fit of another quantile, moved bodily to where it suits this one."""
        if not self.design.fit_intercept:
            return coef
        fitted = self.sample.design @ coef
        shifts = np.quantile(self.sample.response - fitted, np.linspace(0.005, 0.995, SHIFTS))
        best = min([0.0, *shifts], key=lambda shift: self.loss(fitted + shift, quantile))
        return coef + best * self.design.operator.bias

    def _form_of_all_rows(self, penalty: Penalty) -> Canonical:
        for known, form in tuple(self._forms):
            if known is penalty:
                return form
        form = Canonical(self.sample.gram, penalty)
        self._forms.append((penalty, form))
        return form

    def _in_shared_form(self, problem: Problem, inside: Array, start: Array) -> Optimum | None:
        """A round's rows are nearly the last round's, so one factorisation serves them all."""
        assert problem.gram is not None
        form = self._form_of_all_rows(problem.penalty).on_rows(inside, problem.gram)
        if form is None:
            return None
        stack = Stack.of(problem.response, np.array([problem.quantile]))
        (optimum,) = solve_stack(form, stack, starts=[start])
        return optimum if optimum.relative_gap <= GUIDING_GAP else None

    def fit(
        self,
        inside: Array,
        quantile: float,
        penalty: Penalty,
        start: Array | None,
        solver: str | None = None,
        push: float = 0.0,
    ) -> Settled:
        """One round."""
        rows = self.sample.take(inside)
        problem = rows.problem(quantile, penalty)
        if push:
            problem = replace(problem, response=pushed(rows.response, self.limits, push))
        optimum = None
        if start is not None and solver is None:
            optimum = self._in_shared_form(problem, inside, start)
        if optimum is None:
            optimum = solve_dense(problem, solver, start)
        if start is not None:
            optimum = self.carried(optimum, start)
        fitted = self.sample.design @ optimum.coef
        objective = self.loss(fitted, quantile) + optimum.roughness
        now_inside = self._gate(optimum.coef, fitted, optimum.resolution).admits(fitted)
        n_changed = int(np.count_nonzero(now_inside != inside))
        return Settled(optimum, rows, inside, objective, n_changed)

    def _nearly_settled(self, found: Settled) -> bool:
        return has_settled(found.n_changed, len(found.inside), len(found.optimum.coef))

    def _rounds(
        self, quantile: float, penalty: Penalty, coef: Array, resolution: float, push: float
    ) -> Settled | None:
        """The best of them. Pushed rounds only have to come near."""
        best = None
        idle = 0
        for _ in range(MAX_ROUNDS):
            check_halt()
            inside = self.inside(coef, resolution)
            if too_few(inside, penalty):
                break
            found = self.fit(inside, quantile, penalty, coef, push=push)
            coef = found.optimum.coef
            resolution = found.optimum.resolution
            idle += 1
            if best is None or found.objective < best.objective * (1 - SAME):
                best = found
                idle = 0
            elif (
                found.objective <= best.objective * (1 + SAME) and found.n_changed < best.n_changed
            ):
                best = found
            if not found.n_changed or idle == IDLE_ROUNDS or (push and self._nearly_settled(found)):
                break
        return best

    def _hinged(
        self, quantile: float, penalty: Penalty, coef: Array, seen: Array
    ) -> tuple[Array, Array]:
        """The fit of the ``seen`` rows and the hinges, and the rows that bear on it.

        A hinge is a share of its row's check loss, plus a linear term that one far row carries.
        """
        sample = self.sample
        sides = self.sides
        used = seen | (sides != 0)
        shares = np.select([sides < 0, sides > 0], [1 - quantile, quantile], 1.0)
        weights = (sample.weights * shares)[used]
        total = sample.weights.sum()
        far_row = (1 - quantile) * (sides * sample.weights) @ sample.design / total
        far_response = far_row @ coef + FAR * self.push / quantile
        problem = Problem(
            design=np.vstack([sample.design[used], far_row]),
            response=np.append(sample.response[used], far_response),
            weights=np.append(weights, total),
            quantile=quantile,
            penalty=penalty,
            linear_term=True,
        )
        optimum = solve_dense(problem, start=coef)
        slopes_beyond = np.where(sides < 0, quantile, quantile - 1)[used]
        bearing = used.copy()
        bearing[used] = seen[used] | (optimum.dual[:-1] / weights / slopes_beyond < AT_BOUND)
        return self.carried(optimum, coef).coef, bearing

    def _hinged_rounds(
        self, quantile: float, penalty: Penalty, coef: Array, resolution: float
    ) -> Settled | None:
        gate = Gate(coef, self.limits[0] - resolution, self.limits[1] + resolution)
        before = np.empty(0)
        for _ in range(MAX_ROUNDS):
            check_halt()
            seen = gate.admits(self.sample.design @ coef) & (self.sides == 0)
            if too_few(seen, penalty):
                return None
            if np.array_equal(seen, before):
                break
            coef, bearing = self._hinged(quantile, penalty, coef, seen)
            before = seen
        return self.fit(bearing, quantile, penalty, coef)

    def is_steady(self, found: Settled) -> bool:
        """Like rows cross a bound as one, and so count once."""
        coef = found.optimum.coef
        changed = self.inside(coef, found.optimum.resolution) != found.inside
        distinct = np.unique(self.sample.design[changed] @ fingerprint(len(coef)))
        return has_settled(len(distinct), len(changed), len(coef))

    def settle(
        self, quantile: float, penalty: Penalty, coef: Array, resolution: float
    ) -> Settled | None:
        """The best fit on the way from these coefficients. None if too few rows are inside."""
        roughness = np.square(penalty.root @ coef).sum() / 2
        at_the_start = self.loss(self.sample.design @ coef, quantile) + roughness
        found = self._rounds(quantile, penalty, coef, resolution, self.push)
        if found and found.objective < at_the_start:
            coef = found.optimum.coef
            resolution = found.optimum.resolution
        found = self._rounds(quantile, penalty, coef, resolution, 0.0)
        if found and self.push and not self._nearly_settled(found):
            return least([found, self._hinged_rounds(quantile, penalty, coef, resolution)])
        return found
