"""A small problem that stands for all the rows near some fits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fqrc._design.assembly import Design
from fqrc._sampling.sample import Sample
from fqrc._solvers.family import Family
from fqrc._statistics.batch import Batch
from fqrc._statistics.smoother import Smoother
from fqrc._statistics.working import Uncensor, working_model
from fqrc._statistics.workspace import Workspace
from fqrc._types import Array


@dataclass(frozen=True)
class LocalProblem:
    """Each route supplies one. On it the fits are solved at any λ, and their variance estimated.

    The ``workspace``'s rows serve the estimate, and ``responses`` gives a point's y at them. The
    ``family``'s rows are the ones solved, and ``targets`` gives y at those. Near the fits, their
    loss is that of all ``n_rows`` plus a constant. It has a ``solver`` only if it is the whole
    problem, so that its fits can be finished on it.
    """

    workspace: Workspace
    responses: Callable[[int], Array]
    family: Family
    targets: Callable[[int], Array]
    n_rows: int
    solver: str | None = None
    uncensor: Uncensor | None = None

    @classmethod
    def of(
        cls, sample: Sample, design: Design, smoothed: Array, solver: str | None = None
    ) -> "LocalProblem":
        """The sample itself. ``smoothed`` marks the penalties whose λ is not 0."""
        family = Family(sample.gram, design.penalty)
        workspace = Workspace(sample.without_response(), design, smoothed, family)
        responses = sample.response_at
        return cls(workspace, responses, family, responses, len(sample.weights), solver)

    def solve(self, batch: Batch, fits: Array, finish: bool = False) -> None:
        """Fit each under its present λ, from its last solution or else from its neighbour's."""
        solver = self.solver if finish else None
        for run in batch.by_point(fits):
            response = self.targets(int(batch.points[run[0]]))
            starts = _starts(batch, run)
            continued = bool(batch.continued[run[0]])
            optima = self.family.solve(
                response, batch.quantiles[run], batch.smoothing[run], solver, starts, continued
            )
            batch.keep(run, optima, finished=solver is not None)

    def smoother(self, batch: Batch, fits: Array, pooled: float = 0.0) -> Smoother:
        """The working model of the fits' last solutions, under their λ."""
        numbers = fits.tolist()
        model = working_model(
            self.workspace,
            responses=np.array([self.responses(point) for point in batch.points[fits].tolist()]),
            quantiles=batch.quantiles[fits],
            optima=[batch.optimum(fit) for fit in numbers],
            scores=[batch.scores[fit] for fit in numbers],
            hessians=[batch.hessians[fit] for fit in numbers],
            pooled=pooled,
            uncensor=self.uncensor,
        )
        return Smoother.of(model, batch.smoothing[fits])


def _starts(batch: Batch, fits: Array) -> list[Array]:
    """For the first fits. A later one that has no solution of its own follows its neighbour."""
    starts: list[Array] = []
    for fit in fits.tolist():
        start = batch.starts[fit]
        its_own = batch.optima[fit] is not None or (batch.continued[fit] and batch.is_anchor[fit])
        if start is None or (starts and not its_own):
            break
        starts.append(start)
    return starts
