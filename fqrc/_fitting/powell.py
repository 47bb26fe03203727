"""Powell's objective on rows in memory: the check loss of a fit that is clipped to the bounds.

It is not convex. But a row whose fit lies beyond a bound adds only a constant, so near any fit it
is the ordinary objective of the rows inside. Those are fitted, again and again, until they settle.

A censored row would stop each such fit at the bound, which Powell's loss lets it pass, and the
rounds would creep. So at first censored responses are pushed beyond their bound. That changes no
residual's sign, and makes each round a step of Newton's.

The rounds may swing, as when a ridge pulls a level back inside each time that it has left. But a
censored row's loss is a hinge, which is convex. Slower rounds then keep all those rows, as hinges.

No round brings back a part of the design whose rows have all left, such as one level of a factor:
the loss is flat there. So that part is put back just inside the bound, unless its responses show
that it belongs outside, and the rows settle again.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fqrc._all_rows.surrogate import AT_BOUND, FAR
from fqrc._design.assembly import Design
from fqrc._kernels.fits import middle, typical
from fqrc._kernels.workers import check_halt
from fqrc._sampling.draws import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, Problem, check_loss
from fqrc._types import Array

# The rows settle in about five rounds, or come to swing between a few sets.
MAX_ROUNDS, IDLE_ROUNDS = 50, 3
# They have settled if a fit would change no more than so many a coefficient, plus this share. A
# fit passes through a row for each coefficient, and such a share moves it by about a thirtieth of
# its standard error.
SETTLED_PER_COEFFICIENT, SETTLED_SHARE = 2, 1e-3
# Fewer rows inside than this for each unpenalised coefficient, and this many more, fit only noise.
ROWS_PER_FREE, SPARE_ROWS = 1, 2
# A start is moved up or down to the best of so many of its residuals' quantiles.
SHIFTS = 41
# Objectives that differ by this share are the same but for the solver's last digits.
SAME = 1e-9
# A direction of the coefficients is abandoned if the rows inside hold under this share of its
# squared length. A stray row or two inside do not lead the rest of a level back.
ABANDONED = 0.02
# Abandoned rows stay out if they are censored too often for the quantile, by so many standard
# errors. The others are put back so many spreads of y inside the bound.
CLEARLY_CENSORED, JUST_INSIDE = 3, 0.1
# A squared length under this share of the greatest is rounding.
NEGLIGIBLE = 1e-12


class Gate(NamedTuple):
    """A row is inside if its fit lies from ``low`` to ``high``."""

    coef: Array
    low: float
    high: float

    def admits(self, fitted: Array) -> Array:
        return (self.low <= fitted) & (fitted <= self.high)


class Settled(NamedTuple):
    """The optimum of some ``rows``, Powell's objective there, and the rows that it would change."""

    optimum: Optimum
    rows: Sample
    objective: float
    n_changed: int


def fingerprint(size: int) -> Array:
    """Coefficients that give different rows different fits. Like rows cross a bound as one."""
    return np.sqrt(np.arange(2, size + 2))


def has_settled(n_changed: int, n_rows: int, size: int) -> bool:
    return n_changed <= SETTLED_PER_COEFFICIENT * size + SETTLED_SHARE * n_rows


def sides_of(response: Array, limits: tuple[float, float]) -> Array:
    """−1 on the lower bound, 1 on the upper, and 0 between them."""
    return (response >= limits[1]) * 1.0 - (response <= limits[0])


def pushed(response: Array, limits: tuple[float, float], push: float) -> Array:
    return response + push * sides_of(response, limits)


def least(found: Iterable[tuple[Settled, Array] | None]) -> tuple[Settled, Array] | None:
    return min(filter(None, found), key=lambda pair: pair[0].objective, default=None)


def _least_rows(penalty: Penalty) -> int:
    return ROWS_PER_FREE * penalty.free.shape[1] + SPARE_ROWS


def _orthonormal(directions: Array, root: Array) -> Array:
    """A basis of these directions whose fits have a mean square of 1, and are uncorrelated.

    ``root`` is that of the rows' mean Gram matrix. Directions that move no row are left out.
    """
    sizes = np.linalg.norm(np.abs(root) @ np.abs(directions), axis=0)
    directions = directions[:, sizes > 0] / sizes[sizes > 0]
    moves = root @ directions
    squares, rotation = np.linalg.eigh(moves.T @ moves)
    kept = squares > NEGLIGIBLE
    return directions @ (rotation[:, kept] / np.sqrt(squares[kept]))


class Powell:
    """``push`` is the spread of the uncensored responses."""

    def __init__(self, sample: Sample, design: Design, limits: tuple[float, float]) -> None:
        self.sample, self.design, self.limits = sample, design, limits
        seen = sample.response[(limits[0] < sample.response) & (sample.response < limits[1])]
        self.push = typical(seen, centre=middle(seen)) if len(seen) else 0.0

    def loss(self, fitted: Array | float, quantile: float) -> float:
        residuals = self.sample.response - np.clip(fitted, *self.limits)
        return float(self.sample.weights @ check_loss(residuals, quantile))

    def gate(self, coef: Array, resolution: float) -> Gate:
        """Rows on a bound hold the fit there, and so stay, unless they are a heap of ties."""
        fitted = self.sample.design @ coef
        on_it = sum(np.count_nonzero(np.abs(fitted - limit) <= resolution) for limit in self.limits)
        margin = -resolution if on_it > SETTLED_PER_COEFFICIENT * len(coef) else resolution
        return Gate(coef, self.limits[0] - margin, self.limits[1] + margin)

    def inside(self, coef: Array, resolution: float) -> Array:
        return self.gate(coef, resolution).admits(self.sample.design @ coef)

    def carried(self, optimum: Optimum, before: Array) -> Optimum:
        """What the rows inside do not determine stays as it was, such as a level that has left."""
        if not optimum.undetermined.size:
            return optimum
        root = self.sample.gram.mean_root
        moves = root @ optimum.undetermined
        sizes = np.abs(root) @ np.abs(optimum.undetermined)
        # Columns that are collinear in all the rows move nothing.
        moves /= (units := np.maximum(np.linalg.norm(sizes, axis=0), 1e-300))
        left, singular, right = np.linalg.svd(moves, full_matrices=False)
        seen = singular > 1e-6
        steps = right[seen].T @ (left[:, seen].T @ root @ (before - optimum.coef) / singular[seen])
        return replace(optimum, coef=optimum.coef + optimum.undetermined @ (steps / units))

    def shifted(self, coef: Array, quantile: float) -> Array:
        """The fit of another quantile, moved bodily to where it suits this one."""
        if not self.design.fit_intercept:
            return coef
        fitted = self.sample.design @ coef
        shifts = np.quantile(self.sample.response - fitted, np.linspace(0.005, 0.995, SHIFTS))
        best = min([0.0, *shifts], key=lambda shift: self.loss(fitted + shift, quantile))
        return coef + best * self.design.operator.bias

    def fit(
        self,
        inside: Array,
        quantile: float,
        penalty: Penalty,
        start: Array | None,
        solver: str | None = None,
        push: float = 0.0,
    ) -> Settled:
        rows = self.sample.take(inside)
        problem = rows.problem(quantile, penalty)
        if push:
            problem = replace(problem, response=pushed(rows.response, self.limits, push))
        optimum = solve_dense(problem, solver, start)
        optimum = optimum if start is None else self.carried(optimum, start)
        objective = self.loss(self.sample.design @ optimum.coef, quantile) + optimum.roughness
        changed = self.inside(optimum.coef, optimum.resolution) != inside
        return Settled(optimum, rows, objective, int(np.count_nonzero(changed)))

    def _rounds(
        self, quantile: float, penalty: Penalty, coef: Array, resolution: float, push: float
    ) -> tuple[Settled, Array] | None:
        best, idle = None, 0
        for _ in range(MAX_ROUNDS):
            check_halt()
            if np.count_nonzero(inside := self.inside(coef, resolution)) < _least_rows(penalty):
                break
            found = self.fit(inside, quantile, penalty, coef, push=push)
            coef, resolution, idle = found.optimum.coef, found.optimum.resolution, idle + 1
            if best is None or found.objective < best[0].objective * (1 - SAME):
                best, idle = (found, inside), 0
            elif found.objective <= best[0].objective * (1 + SAME):
                best = min(best, (found, inside), key=lambda pair: pair[0].n_changed)
            near = push and has_settled(found.n_changed, len(inside), len(coef))
            if near or not found.n_changed or idle == IDLE_ROUNDS:
                break
        return best

    def _hinged(
        self, quantile: float, penalty: Penalty, coef: Array, seen: Array, sides: Array
    ) -> tuple[Array, Array]:
        """The fit of the ``seen`` rows and the hinges, and the rows that bear on it.

        A hinge is a share of its row's check loss, plus a linear term that one far row carries.
        """
        sample, used = self.sample, seen | (sides != 0)
        shares = np.select([sides < 0, sides > 0], [1 - quantile, quantile], 1.0)
        weights, total = (sample.weights * shares)[used], sample.weights.sum()
        row = (1 - quantile) * (sides * sample.weights) @ sample.design / total
        far = row @ coef + FAR * self.push / quantile
        design, y = np.vstack([sample.design[used], row]), np.append(sample.response[used], far)
        problem = Problem(design, y, np.append(weights, total), quantile, penalty, linear_term=True)
        optimum, bearing = solve_dense(problem, start=coef), used.copy()
        beyond = np.where(sides < 0, quantile, quantile - 1)[used]
        bearing[used] = seen[used] | (optimum.dual[:-1] / weights / beyond < AT_BOUND)
        return self.carried(optimum, coef).coef, bearing

    def _hinged_rounds(
        self, quantile: float, penalty: Penalty, coef: Array, resolution: float
    ) -> tuple[Settled, Array] | None:
        sides, before = sides_of(self.sample.response, self.limits), np.empty(0)
        gate = Gate(coef, self.limits[0] - resolution, self.limits[1] + resolution)
        for _ in range(MAX_ROUNDS):
            check_halt()
            seen = gate.admits(self.sample.design @ coef) & (sides == 0)
            if np.count_nonzero(seen) < _least_rows(penalty):
                return None
            if np.array_equal(seen, before):
                break
            (coef, bearing), before = self._hinged(quantile, penalty, coef, seen, sides), seen
        return self.fit(bearing, quantile, penalty, coef), bearing

    def is_steady(self, optimum: Optimum, inside: Array) -> bool:
        changed = self.inside(optimum.coef, optimum.resolution) != inside
        distinct = np.unique(self.sample.design[changed] @ fingerprint(len(optimum.coef)))
        return has_settled(len(distinct), len(inside), len(optimum.coef))

    def settle(
        self, quantile: float, penalty: Penalty, coef: Array, resolution: float
    ) -> tuple[Settled, Array] | None:
        """The best fit on the way from these coefficients, and which rows it is of.

        None if too few rows are inside.
        """
        found = self._rounds(quantile, penalty, coef, resolution, self.push)
        roughness = np.square(penalty.root @ coef).sum() / 2
        before = self.loss(self.sample.design @ coef, quantile) + roughness
        if found and found[0].objective < before:
            coef, resolution = found[0].optimum.coef, found[0].optimum.resolution
        found = self._rounds(quantile, penalty, coef, resolution, 0.0)
        if found and self.push and not has_settled(found[0].n_changed, len(found[1]), len(coef)):
            return least([found, self._hinged_rounds(quantile, penalty, coef, resolution)])
        return found

    def _abandoned(self, inside: Array) -> Array:
        """The directions (columns) that move hardly any row inside."""
        sample = self.sample
        basis = _orthonormal(np.eye(self.design.size), sample.gram.mean_root)
        moves = sample.design[~inside] @ basis
        outside = moves.T @ (moves * sample.gram.shares[~inside, None])
        shares, rotation = np.linalg.eigh(outside)
        return basis @ rotation[:, shares > 1 - ABANDONED]

    def reopened(self, optimum: Optimum, quantile: float, directions: Array) -> Array | None:
        """Coefficients, moved in these directions, that put doubtful rows back inside the bounds.

        A fit just inside a bound is drawn further in by the mean score of its rows, which is
        estimated by least squares. None if it is clearly negative at every uncensored row outside.
        """
        sample = self.sample
        basis = _orthonormal(directions, sample.gram.mean_root)
        if not basis.size:
            return None
        outside = ~self.inside(optimum.coef, optimum.resolution)
        fitted = sample.design[outside] @ optimum.coef
        moves = sample.design[outside] @ basis
        shares = sample.gram.shares[outside]

        is_under = fitted - self.limits[0] < self.limits[1] - fitted
        bound = np.where(is_under, *self.limits)
        censored = sample.response[outside] == bound
        scores = np.where(is_under, quantile, 1 - quantile) - censored
        mean_scores = moves @ (moves.T @ (shares * scores))
        variances = sample.variances[outside] / sample.weights.sum() ** 2
        if sample.copies is not None:
            variances = variances / sample.copies[outside]
        covariance = quantile * (1 - quantile) * moves.T @ (moves * variances[:, None])
        squared_errors = np.vecdot(moves @ covariance, moves)

        moved = squared_errors > NEGLIGIBLE * squared_errors.max(initial=0)
        errors = np.sqrt(np.abs(squared_errors))
        doubtful = moved & (mean_scores + CLEARLY_CENSORED * errors > 0)
        if not (doubtful & ~censored).any():
            return None
        targets = bound + np.where(is_under, 1, -1) * JUST_INSIDE * self.push
        return optimum.coef + basis @ (moves.T @ (shares * doubtful * (targets - fitted)))

    def revived(
        self, found: tuple[Settled, Array] | None, quantile: float, penalty: Penalty
    ) -> tuple[Settled, Array] | None:
        """A fit that has settled, or a better one in which abandoned rows have come back."""
        if found is None:
            return None
        optimum = found[0].optimum
        abandoned = self._abandoned(self.inside(optimum.coef, optimum.resolution))
        start = self.reopened(optimum, quantile, abandoned)
        if start is None:
            return found
        again = self.settle(quantile, penalty, start, optimum.resolution)
        if again and again[0].objective < found[0].objective * (1 - SAME):
            return again
        return found
