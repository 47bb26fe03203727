"""A design for a response curve, as each of its points sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fqrc._design.assembly import Design
from fqrc._kernels.operators import Operator
from fqrc._rows.projection import OnRawFeatures, Projection


def at_point(whole: Design, point: int) -> Design:
    """With the table's features, as any design has."""
    return replace(whole, terms=tuple(term.at_point(point) for term in whole.terms))


def projection_of(whole: Design, n_points: int) -> Projection:
    columns = []
    for term, span in zip(whole.terms, whole.slices, strict=True):
        if term.varies_by_point:
            columns.append(span.start + np.arange(n_points)[:, None])
        else:
            columns.append(np.tile(np.arange(span.start, span.stop), (n_points, 1)))
    return Projection(whole.operator, np.hstack(columns))


@dataclass(frozen=True)
class PointDesign(Design):
    """Its features are the columns that the projection gives its point."""

    @classmethod
    def of(cls, whole: Design) -> "PointDesign":
        terms = at_point(whole, 0).terms
        return cls(terms, whole.fit_intercept, whole.constraints)

    @cached_property
    def operator(self) -> Operator:
        return self._with_intercept(np.eye(self.slices[-1].stop, self.size))

    def rarity(self, n_draws: int) -> Operator | None:
        found = super().rarity(n_draws)
        return found and OnRawFeatures(found.matrix, found.bias)
