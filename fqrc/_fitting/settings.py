"""What a fit is asked to do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fqrc._statistics.anchors import nearest_anchors
from fqrc._types import Array

ALL_ROWS = ("one-pass", "full")
METHODS = ("flopt", "faopt", "uniform", "two-step", *ALL_ROWS)


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit. ``rule`` chooses every λ that the design leaves open.

    A fit that is only to predict needs no ``intervals``. If it ``borrows``, most of many quantiles
    take their λ from an anchor, and their errors too if that ``lends_errors``.

    ``earlier`` are the coefficients, by point and quantile, of a fit to nearly the same rows.
    """

    quantiles: tuple[float, ...]
    method: str
    subsample_size: int
    sampling: str
    rule: str
    solver: str
    rng: np.random.Generator
    max_lag: int | None
    n_jobs: int | None
    intervals: bool = True
    borrows: bool = False
    lends_errors: bool = True
    earlier: Array | None = None

    @cached_property
    def anchor_of(self) -> Array:
        """For each quantile, the number of its anchor."""
        if self.borrows:
            return nearest_anchors(np.array(self.quantiles), self.leader)
        return np.arange(len(self.quantiles))

    @property
    def central(self) -> int:
        """The number of the middle quantile."""
        return self.quantiles.index(sorted(self.quantiles)[len(self.quantiles) // 2])

    @property
    def leader(self) -> int:
        """The number of the quantile nearest the median, whose λ the others share."""
        distances = [(round(abs(quantile - 0.5), 9), quantile) for quantile in self.quantiles]
        return distances.index(min(distances))
