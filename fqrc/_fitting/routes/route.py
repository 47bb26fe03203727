"""What the driver asks of a route. A route only solves a batch, and sums its scores."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from fqrc._design.assembly import Design
from fqrc._fitting.settings import Settings
from fqrc._rows.passes import Passes
from fqrc._rows.source import Rows
from fqrc._sampling.sample import Sample
from fqrc._statistics.batch import Batch
from fqrc._statistics.dependence import SumScores
from fqrc._statistics.local import LocalProblem
from fqrc._types import Array

# Some steps of the method, for the fits of one stack.
Steps = Callable[[Array], Passes[None]]


@dataclass(frozen=True)
class Group:
    """Points that have one design, and their rows. The design's operator reads those.

    If there are several points, y has a column for every point of the curve. There is a ``sample``
    unless the rows are to be fitted in passes, and ``sum_scores`` only if they are dependent.
    """

    points: list[int]
    design: Design
    rows: Rows
    sample: Sample | None
    sum_scores: SumScores | None


class Route(ABC):
    """``leader`` is the number of the quantile that chooses λ for the others."""

    def __init__(self, batch: Batch, settings: Settings) -> None:
        self.batch = batch
        self.settings = settings
        self.rule = settings.rule
        self.leader = settings.leader
        # The fits that were given up before they had come to rest.
        self.unsettled: set[int] = set()

    @abstractmethod
    def pilot(self) -> LocalProblem:
        """Some rows that show the scale of each point's y."""

    @abstractmethod
    def approach(self) -> Passes[None]:
        """Do whatever all the fits need before λ can be chosen, in passes that they share."""

    @abstractmethod
    def for_each_stack(self, fits: Array, steps: Steps) -> Passes[None]:
        """Cut these fits into stacks that have one local problem each, and take each stack's steps.

        The stacks and their order depend on the fits alone, so the threads cannot change a result.
        """

    @abstractmethod
    def near(self, fits: Array) -> Passes[LocalProblem | None]:
        """The problem on which a stack's λ can be chosen. None if no λ would change its fit."""

    @abstractmethod
    def finish(self, fits: Array) -> Passes[LocalProblem | None]:
        """Put a stack's exact solutions into the batch, and their scores if they have none yet.

        Returns the problem from which to estimate their variance; None if they rest on no rows.
        """

    def collinear(self, fit: int) -> Array:
        """The directions (columns) of the coefficients that no row at all determines."""
        return self.batch.optimum(fit).undetermined

    @property
    def unequal_rows(self) -> Sample | None:
        """If each quantile rests on its own part of the rows: those rows, or some of them."""
        return None
