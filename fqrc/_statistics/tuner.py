"""The choice of λ for a quantile that has rows of its own, as each has in a fit of all rows."""

from fqrc._design.assembly import Design
from fqrc._sampling.draws import Sample
from fqrc._solvers.family import Family
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Problem
from fqrc._statistics.dependence import Scores
from fqrc._statistics.setting import Setting
from fqrc._statistics.sharing import Consensus, objectors
from fqrc._statistics.smoothing import Choice, Last, begin, choose, smoother_at, solve_choices
from fqrc._types import Array


class Tuner:
    """If it has a ``leader``, it takes that one's λ unless its own data objects.

    A leader ``leads`` until it has chosen, and then holds the ``consensus``.
    """

    def __init__(
        self, design: Design, rule: str, choice: Choice, leader: "Tuner | None" = None
    ) -> None:
        self.design, self.rule, self.choice, self.leader = design, rule, choice, leader
        self.leads = False
        self.consensus: Consensus | None = None
        self._setting: Setting | None = None
        if leader:
            leader.leads = True

    @classmethod
    def for_all(
        cls, design: Design, rule: str, choices: list[Choice], leader: int
    ) -> "list[Tuner]":
        """GACV is each quantile's own, so it has no leader."""
        first = cls(design, rule, choices[leader])
        shared = first if rule == "auto" else None
        return [
            first if k == leader else cls(design, rule, choice, shared)
            for k, choice in enumerate(choices)
        ]

    @property
    def penalty(self) -> Penalty:
        return self.design.penalty(self.choice.values)

    @property
    def waiting(self) -> bool:
        """Whether its leader has yet to choose."""
        return bool(self.leader and self.leader.leads)

    def setting_for(self, sample: Sample) -> Setting:
        if self._setting and self._setting.sample.gram is sample.gram:
            return self._setting.of_weighted(sample)
        # An H from other rows is in their white coordinates, and means nothing in these.
        self.choice.hessian = None
        self._setting = Setting(sample, self.design, self.choice.values > 0)
        return self._setting

    def release(self) -> None:
        """Let go of the rows."""
        self._setting, self.leads = None, False

    def begin(self, sample: Sample) -> None:
        """Set a provisional penalty. The leader must have done so first."""
        if self.leader:
            self.choice.values[self.choice.open] = self.leader.choice.values[self.choice.open]
        elif self.choice.open:
            begin(self.setting_for(sample), [self.choice])

    def follow(self) -> None:
        """Take the leader's λ, if it has chosen."""
        if consensus := self.leader and self.leader.consensus:
            consensus.hand_to([self.choice])

    def choose(
        self,
        problem: Problem,
        sample: Sample,
        n_rows: int,
        start: Array | None = None,
        scores: Scores | None = None,
    ) -> Last:
        """Settle λ for ``n_rows`` rows, whose loss is ``problem``'s plus a constant."""
        setting, family = self.setting_for(sample), Family(problem, self.design.penalty)
        self.choice.coef, self.choice.scores, alone = start, scores, [self.choice]
        self.follow()
        if not self.choice.open:
            optima = solve_choices(family, alone)
            last = Last(optima, smoother_at(setting, alone, optima))
            if not objectors(last.smoother, alone, n_rows):
                return last
        last = choose(setting, family, alone, self.rule, n_rows)
        if self.leads:
            self.consensus, self.leads = Consensus.of(self.choice, last), False
        return last
