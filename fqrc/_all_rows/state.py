"""What one quantile's way towards the fit of all rows carries from stage to stage."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

from fqrc._all_rows.focus import Focus
from fqrc._all_rows.leverage import Leverage
from fqrc._all_rows.surrogate import Surrogate
from fqrc._all_rows.sweep import Probe
from fqrc._sampling.draws import Sample
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, Problem
from fqrc._statistics.dependence import Request, Scores
from fqrc._statistics.tuner import Tuner
from fqrc._types import Array

T = TypeVar("T")
# A stage yields what it needs of a pass, so that many quantiles can share one.
Passes: TypeAlias = Generator[Probe | Request, Any, T]


class Scales(NamedTuple):
    """Sizes read off the pilot's fit.

    Every response is moved by up to ``dither``. Tied rows then have sides, and can be left
    out like any others. ``rounding`` is the error of one residual, ``allowance`` that of the
    objective, and ``noise`` the variance of all rows' gradient, per coefficient.
    """

    residual: float
    dither: float
    rounding: float
    allowance: float
    noise: float


class Task(NamedTuple):
    """What all the quantiles' searches share. ``rehearsed`` is a share of the rows, or 0."""

    n_rows: int
    size: int
    pilot: Sample
    leverage: Leverage
    solver: str
    dependent: bool
    rehearsed: float


class Found(NamedTuple):
    """An optimum; a sample from which to estimate its variance, and dependent rows' scores."""

    optimum: Optimum
    sample: Sample
    scores: Scores | None


@dataclass
class Search:
    """All that changes from stage to stage.

    ``budget`` is the number of rows that a sample should have, and ``sample`` stands for all
    rows in estimates of variance. There is a ``tuner`` only while λ is still to be chosen.
    ``noiseless`` is the pilot's fit, if that left no residual.
    """

    task: Task
    quantile: float
    scales: Scales
    penalty: Penalty
    tuner: Tuner | None
    sample: Sample
    focus: Focus
    budget: float
    noiseless: Optimum | None
    steps: int
    passes: int = 0
    failures: int = 0
    scores: Scores | None = None

    def solve(self, problem: Problem, start: Array | None, final: bool = False) -> Optimum:
        optimum = solve_dense(problem, self.task.solver if final else None, start, rough=not final)
        self.steps += optimum.n_iter
        return optimum

    def solve_roughly(self, surrogate: Surrogate) -> Optimum:
        return self.solve(surrogate.problem(self.penalty), surrogate.centre)

    def need_scores(self, optimum: Optimum) -> Passes[None]:
        """For dependent rows, have all their scores summed at a fit close to the last. Once."""
        if self.task.dependent and self.scores is None:
            self.scores = yield Request(
                self.quantile, optimum.coef, optimum.resolution, self.penalty
            )

    def tune(self, problem: Problem, start: Array) -> Array:
        """Choose λ if that is still to do. Returns the best start for the next solve."""
        if tuner := self.tuner:
            last = tuner.choose(problem, self.sample, self.task.n_rows, start, self.scores)
            self.penalty, self.tuner, start = tuner.penalty, None, last.optima[0].coef
        return start
