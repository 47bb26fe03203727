"""The method that a fit uses, which for few rows may not be the one asked for, and its rows."""

from typing import NamedTuple

from fqrc._all_rows.plan import is_tall
from fqrc._design.assembly import Design
from fqrc._fitting import cautions
from fqrc._fitting.settings import ALL_ROWS, Settings
from fqrc._fitting.subsample import draw_subsample
from fqrc._rows.passes import Passes
from fqrc._rows.source import Rows
from fqrc._sampling.sample import Sample, gather
from fqrc._types import Array


class Method(NamedTuple):
    """Its name, and its number of rows or draws. Only ``tall`` rows are fitted in passes.

    If ``selected``, a subsample was asked for, and the weights leave so few rows that they are it.
    """

    name: str
    n_fitted: int
    tall: bool = False
    selected: bool = False

    @classmethod
    def of(cls, rows: Rows, size: int, settings: Settings) -> "Method":
        subsampling = settings.method not in ALL_ROWS
        if subsampling and settings.subsample_size < rows.n_weighted:
            return cls(settings.method, settings.subsample_size)
        if subsampling and settings.subsample_size < rows.n_usable:
            return cls("full", rows.n_weighted, selected=True)
        tall = is_tall(rows.n_weighted, size, len(settings.quantiles))
        one_pass = tall and settings.method == "one-pass"
        return cls("one-pass" if one_pass else "full", rows.n_weighted, tall)

    @property
    def draws(self) -> bool:
        return self.name not in ALL_ROWS

    def rows_to_fit(
        self, rows: Rows, design: Design, settings: Settings, point: int = 0
    ) -> Passes[tuple[Sample, Array]]:
        """The subsample, or all the rows; and their positions."""
        if not self.draws:
            return (yield from gather(rows, design.operator, design.levels_in))
        sample = yield from draw_subsample(rows, design, settings, point)
        assert sample.indices is not None
        return sample, sample.indices

    def warn_of_draws(self, sample: Sample, design: Design) -> None:
        if self.draws:
            cautions.warn_of_missed_levels(design, sample.design)
            cautions.warn_of_collapse(len(sample.weights), self.n_fitted)
