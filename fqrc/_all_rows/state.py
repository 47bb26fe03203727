"""What one quantile's way towards the fit of all rows carries from stage to stage."""

from dataclasses import dataclass
from typing import NamedTuple

from fqrc._all_rows.focus import Focus
from fqrc._all_rows.leverage import Leverage
from fqrc._all_rows.reserve import Reserve
from fqrc._all_rows.surrogate import Surrogate
from fqrc._rows.passes import Passes
from fqrc._sampling.sample import Sample
from fqrc._solvers.canonical import Canonical
from fqrc._solvers.dense import solve_dense
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Optimum, Problem
from fqrc._statistics.dependence import ScoreRequest, ScoreSums
from fqrc._types import Array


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
    """What the searches of one point's quantiles share. ``rehearsed`` is a share of the rows.

    A search's reserve may hold ``room`` · √(τ(1 − τ)) rows. With no room, it holds no reserve.
    ``magnitudes`` are the mean absolute values of the pilot's columns.
    """

    point: int
    n_rows: int
    size: int
    pilot: Sample
    pilot_leverage: Array
    magnitudes: Array
    leverage: Leverage
    solver: str
    dependent: bool
    rehearsed: float
    room: float


class Found(NamedTuple):
    """An optimum; a sample from which to estimate its variance, and dependent rows' scores."""

    optimum: Optimum
    sample: Sample
    scores: ScoreSums | None


class Start(NamedTuple):
    """Where a solve can begin, and the problem's canonical form if that is known."""

    coef: Array
    form: Canonical | None = None


@dataclass
class Search:
    """All that changes from stage to stage.

    ``budget`` is the number of rows that a sample should have, and ``sample`` stands for all
    rows in estimates of variance. There is a ``rule`` only while λ is still to be chosen, and
    the search is then ``paused_at`` a problem, and a start, on which that can be done.
    ``noiseless`` is the pilot's fit, if that left no residual.
    """

    task: Task
    quantile: float
    scales: Scales
    penalty: Penalty
    rule: str | None
    sample: Sample
    focus: Focus
    budget: float
    noiseless: Optimum | None
    steps: int
    passes: int = 0
    failures: int = 0
    reserve: Reserve | None = None
    scores: ScoreSums | None = None
    paused_at: tuple[Problem, Start] | None = None

    def solve(self, problem: Problem, start: Start, final: bool = False) -> Optimum:
        solver = self.task.solver if final else None
        optimum = solve_dense(problem, solver, start.coef, rough=not final, form=start.form)
        self.steps += optimum.n_iter
        return optimum

    def solve_roughly(self, surrogate: Surrogate) -> Optimum:
        return self.solve(surrogate.problem(self.penalty), Start(surrogate.centre))

    def need_scores(self, optimum: Optimum) -> Passes[None]:
        """For dependent rows, have all their scores summed at a fit close to the last. Once."""
        if self.task.dependent and self.scores is None:
            self.scores = yield ScoreRequest(
                self.task.point, self.quantile, optimum.coef, optimum.resolution, self.penalty
            )

    def tune(self, problem: Problem, coef: Array) -> Passes[Start]:
        """Pause until λ is chosen, if that is still to do. Returns the start for the next solve."""
        start = Start(coef)
        if self.rule is None:
            return start
        # Every other search may pause too, so none keeps a second copy of its rows.
        self.sample.gram.release_white()
        self.paused_at = (problem, start)
        yield None
        start = self.paused_at[1]
        self.paused_at = None
        return start

    def resume_under(self, penalty: Penalty, start: Start) -> None:
        assert self.paused_at is not None
        self.penalty = penalty
        self.rule = None
        self.paused_at = (self.paused_at[0], start)
