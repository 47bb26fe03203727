"""The route under bounds, for rows in memory: from quantile to quantile, each on its rows inside.

The fits begin at the quantile that is least censored, where an ordinary fit is nearly right. Each
of the others starts from its neighbour. A fit ends when its rows inside have settled under its
final λ; see powell.py. Those rows are then solved once more, by the user's solver.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fqrc._fitting.routes.censoring import uncensored
from fqrc._fitting.routes.gates import scores_inside
from fqrc._fitting.routes.powell import Powell, Settled, least, too_few
from fqrc._fitting.routes.reopening import revived
from fqrc._fitting.routes.route import Group, Route, Steps
from fqrc._fitting.settings import Settings
from fqrc._rows.passes import Passes, no_pass
from fqrc._rows.together import together
from fqrc._sampling.sample import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum
from fqrc._statistics.batch import Batch
from fqrc._statistics.local import LocalProblem
from fqrc._types import Array

# No step in τ is longer than this. Past it, a start has too many rows on the wrong side.
MAX_STEP = 0.15
# With no more rows than this for each coefficient, local minima differ enough to try more starts.
FEW_ROWS = 300
# The best of those is then moved by so many spreads of y, to take in other rows, and settled again.
NUDGES = (-2, -1, -0.4, 0.4, 1)
# A quantile may leave its bound only in the most extreme rows. So before it is put at the bound in
# every row, fits start from these shares of the rows, the farthest from that bound.
EXTREME_SHARES = (0.02, 0.1)


class Guide(NamedTuple):
    """A fit from which that of another quantile can start."""

    quantile: float
    optimum: Optimum


def _from_neighbour(
    powell: Powell, neighbour: Optimum, quantile: float, penalty: Penalty
) -> Settled | None:
    start = powell.shifted(neighbour.coef, quantile)
    return powell.settle(quantile, penalty, start, neighbour.resolution)


def _from_more_starts(
    powell: Powell, found: Settled | None, quantile: float, penalty: Penalty
) -> Settled | None:
    """Also from the plain fits of the uncensored rows and of all, and from nudges of the best."""
    candidates = [found]
    every_row = np.ones(len(powell.sides), dtype=bool)
    for rows in (powell.sides == 0, every_row):
        if rows.any():
            plain = powell.fit(rows, quantile, penalty, None).optimum
            candidates.append(powell.settle(quantile, penalty, plain.coef, plain.resolution))
            candidates.append(_from_neighbour(powell, plain, quantile, penalty))
    best = least(candidates)
    if best is None or not powell.design.fit_intercept:
        return best
    for nudge in NUDGES:
        coef = best.optimum.coef + nudge * powell.push * powell.design.operator.bias
        rows = powell.inside(coef, best.optimum.resolution)
        if rows.any():
            nudged = powell.fit(rows, quantile, penalty, coef).optimum
            candidates.append(powell.settle(quantile, penalty, nudged.coef, nudged.resolution))
    return least(candidates)


def _from_extreme_rows(
    powell: Powell, guide: Optimum, quantile: float, penalty: Penalty
) -> Settled | None:
    """From the plain fits of the rows that the guide puts farthest from the quantile's bound."""
    _, limit = powell.better_bound(quantile)
    distances = powell.sample.design @ guide.coef
    if limit == powell.limits[1]:
        distances = -distances
    candidates = []
    for share in EXTREME_SHARES:
        rows = distances >= np.quantile(distances, 1 - share)
        if not too_few(rows, penalty):
            plain = powell.fit(rows, quantile, penalty, guide.coef).optimum
            candidates.append(powell.settle(quantile, penalty, plain.coef, plain.resolution))
    return least(candidates)


def _search(powell: Powell, guide: Guide, quantile: float, penalty: Penalty) -> Settled | None:
    """The best fit that is found from the guide. None if too few rows are inside."""
    neighbour = guide.optimum
    n_steps = int(abs(quantile - guide.quantile) / MAX_STEP) + 1
    for between in np.linspace(guide.quantile, quantile, n_steps + 1)[1:-1]:
        found = _from_neighbour(powell, neighbour, between, penalty)
        if found:
            neighbour = found.optimum
    found = _from_neighbour(powell, neighbour, quantile, penalty)
    if len(powell.sides) <= FEW_ROWS * penalty.free.shape[1]:
        found = _from_more_starts(powell, found, quantile, penalty)
    found = revived(powell, found, quantile, penalty)
    if powell.beats_the_bounds(found, quantile):
        return found
    from_extremes = _from_extreme_rows(powell, neighbour, quantile, penalty)
    if powell.beats_the_bounds(from_extremes, quantile):
        return from_extremes
    return found


class UnderBounds(Route):
    """For one point. Each quantile is a stack of one.

    If it only ``guides`` a fit of more rows, no solver finishes its fits.
    """

    def __init__(
        self,
        group: Group,
        batch: Batch,
        settings: Settings,
        limits: tuple[float, float],
        guides: bool = False,
    ) -> None:
        super().__init__(batch, settings)
        assert group.sample is not None
        self._group = group
        self._guides = guides
        self.powell = Powell(group.sample, group.design, limits)
        self._order = np.argsort(batch.quantiles).tolist()
        distances = np.abs(batch.quantiles[self._order] - self.powell.clearest_quantile)
        self._first = self._order[int(distances.argmin())]
        self.leader = int(batch.numbers[self._first])
        # The fits that are not at a bound, and for those not yet finished: their rows and their λ.
        self.inside_the_bounds: dict[int, Optimum] = {}
        self._settled: dict[int, tuple[Settled | None, Array]] = {}

    @property
    def unequal_rows(self) -> Sample:
        return self.powell.sample

    def collinear(self, fit: int) -> Array:
        return self._ordinary.undetermined

    def pilot(self) -> LocalProblem:
        smoothed = self.batch.smoothing[self._first] > 0
        return LocalProblem.of(self.powell.sample, self.batch.design, smoothed)

    def approach(self) -> Passes[None]:
        """A fit's rows are known only once its neighbour's are, so its scores must wait."""
        penalty = self.batch.penalty(self._first)
        self._ordinary = solve_dense(
            self.powell.sample.problem(self.powell.clearest_quantile, penalty)
        )
        return no_pass(None)

    def in_order(self, fits: Array) -> tuple[list[int], list[int], list[int]]:
        """Of these fits: the first, and the chains that go up and down from it."""
        place = self._order.index(self._first)
        first = [self._first]
        above = self._order[place + 1 :]
        below = self._order[:place][::-1]
        return (
            [fit for fit in first if fit in fits],
            [fit for fit in above if fit in fits],
            [fit for fit in below if fit in fits],
        )

    def for_each_stack(self, fits: Array, steps: Steps) -> Passes[None]:
        def in_turn(chain: list[int]) -> Passes[None]:
            for fit in chain:
                yield from steps(np.array([fit]))

        first, above, below = self.in_order(fits)
        yield from in_turn(first)
        yield from together(self._group.rows, [in_turn(chain) for chain in (above, below) if chain])

    def _guide(self, fit: int) -> Guide:
        """The nearest fit on the way from the first that is not at a bound; else the ordinary."""
        place = self._order.index(fit)
        first = self._order.index(self._first)
        step = 1 if place < first else -1
        for other in range(place + step, first + step, step):
            neighbour = self._order[other]
            if neighbour in self.inside_the_bounds:
                return Guide(self.batch.quantiles[neighbour], self.inside_the_bounds[neighbour])
        return Guide(self.powell.clearest_quantile, self._ordinary)

    def _settle(self, fit: int) -> Settled | None:
        """Under the fit's present λ."""
        quantile = self.batch.quantiles[fit]
        penalty = self.batch.penalty(fit)
        if fit not in self._settled:
            found = _search(self.powell, self._guide(fit), quantile, penalty)
        else:
            found, smoothing = self._settled[fit]
            if found and (smoothing != self.batch.smoothing[fit]).any():
                last = found.optimum
                found = self.powell.settle(quantile, penalty, last.coef, last.resolution)
        self._settled[fit] = (found, self.batch.smoothing[fit].copy())
        return found

    def _take(self, fit: int, found: Settled, finished: bool) -> Passes[LocalProblem]:
        """Put a fit into the batch, with its scores."""
        optimum = found.optimum
        self.batch.forget_rows(fit)
        self.batch.keep(np.array([fit]), [optimum], finished)
        if self._group.sum_scores:
            gate = self.powell.gate(optimum.coef, optimum.resolution)
            sum_scores = scores_inside(self._group, gate, self.powell, 0.0, self.settings.max_lag)
            (self.batch.scores[fit],) = yield from sum_scores([self.batch.score_request(fit)])
        local = LocalProblem.of(found.rows, self.batch.design, self.batch.smoothing[fit] > 0)
        return replace(local, uncensor=partial(uncensored, self.powell.limits))

    def near(self, fits: Array) -> Passes[LocalProblem | None]:
        fit = int(fits[0])
        found = self._settle(fit)
        if found is None:
            return None
        return (yield from self._take(fit, found, finished=False))

    def finish(self, fits: Array) -> Passes[LocalProblem | None]:
        fit = int(fits[0])
        quantile = self.batch.quantiles[fit]
        found = self._settle(fit)
        del self._settled[fit]
        if found is None or not self.powell.beats_the_bounds(found, quantile):
            loss, limit = self.powell.better_bound(quantile)
            self.batch.keep(fits, [self._at_bound(quantile, limit, loss)], finished=True)
            return None
        self.inside_the_bounds[fit] = replace(found.optimum, dual=np.empty(0))
        if self._guides:
            return None
        return (yield from self.solve_settled(fit, found))

    def _at_bound(self, quantile: float, limit: float, loss: float) -> Optimum:
        """The quantile is the bound in every row, which many coefficients give."""
        design = self.batch.design
        if limit and not design.fit_intercept:
            raise ValueError(
                f"Quantile {quantile:g} lies at a bound in nearly every row, but with "
                "fit_intercept=False the model cannot say so. Fit an intercept, or other quantiles."
            )
        coef = limit * design.operator.bias
        return Optimum.exact(coef, loss, self._ordinary.resolution, np.eye(design.size))

    def solve_settled(self, fit: int, found: Settled) -> Passes[LocalProblem]:
        """The last step of a fit: the user's solver, on the rows that have settled."""
        quantile = self.batch.quantiles[fit]
        penalty = self.batch.penalty(fit)
        solver = self.settings.solver
        last = self.powell.fit(found.inside, quantile, penalty, found.optimum.coef, solver)
        if not self.powell.is_steady(last):
            self.unsettled.add(fit)
        return (yield from self._take(fit, last.with_powells_loss(), finished=True))
