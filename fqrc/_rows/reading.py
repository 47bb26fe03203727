"""What a pass reads of a table, and makes of each row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fqrc._inputs.matching import Levels
from fqrc._inputs.offsets import Offsets
from fqrc._kernels.passes import DROPPING
from fqrc._types import Array


class Span(NamedTuple):
    """Adjacent columns whose gaps are filled from one another, or one column of labels.

    Or it is one column of ``times``, read as seconds: "datetime", "duration" or "any".
    Datetimes are counted on the ``clock``, or else in UTC. ``offsets`` are the fitted stamps', if
    the clock is their own and they are known.
    """

    grid: Array = np.zeros(1)
    period: float | None = None
    levels: Levels | None = None
    times: str | None = None
    clock: str | None = None
    offsets: Offsets = frozenset()


class Maker(NamedTuple):
    """One step from a row's columns to its features; see ``src_c/makers.h``."""

    kind: str
    source: int
    target: int
    size: int
    values: Any = ()


@dataclass(frozen=True)
class Reading:
    """Which columns of a table to read, what to do with their gaps, and what to make of them.

    ``missing`` is None where the caller offers no such option. A row's features are these
    columns, followed by any that the ``makers`` add. With ``n_responses``, y is a table of so
    many columns, whose gaps stay NaN.
    """

    columns: Array
    missing: str | None = None
    spans: tuple[Span, ...] = ()
    n_jobs: int | None = None
    makers: tuple[Maker, ...] = ()
    names: tuple[str, str, str] = ("X", "y", "sample_weight")
    n_responses: int | None = None

    @cached_property
    def layout(self) -> tuple[Array, Array, Array]:
        """Each column's position along its span, and each span's end and period."""
        grids = [span.grid for span in self.spans]
        ends = np.cumsum([len(grid) for grid in grids], dtype=int)
        return np.concatenate([[], *grids]), ends, np.array([s.period or 0 for s in self.spans])

    @cached_property
    def levels(self) -> dict[int, Levels]:
        """For each column of labels, by its place among ``columns``."""
        ends = self.layout[1].tolist()
        return {end - 1: s.levels for end, s in zip(ends, self.spans, strict=True) if s.levels}

    @cached_property
    def times(self) -> dict[int, Span]:
        """Likewise for each column of times."""
        ends = self.layout[1].tolist()
        return {end - 1: s for end, s in zip(ends, self.spans, strict=True) if s.times}

    @cached_property
    def numeric(self) -> Array:
        others = [*self.levels, *self.times]
        return np.delete(self.columns, others) if others else self.columns

    @property
    def n_features(self) -> int:
        return max([len(self.columns), *(maker.target + maker.size for maker in self.makers)])

    @property
    def drops(self) -> bool:
        return self.missing in DROPPING
