"""Rows in memory that stand for all the rows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fqrc._checks import check_weight_scale
from fqrc._kernels.operators import Operator
from fqrc._rows.block import Block
from fqrc._rows.passes import Pass, Passes
from fqrc._rows.source import Rows
from fqrc._solvers.classes import Levels, dummies
from fqrc._solvers.gram import Gram
from fqrc._solvers.penalty import Penalty
from fqrc._solvers.problem import Problem
from fqrc._types import Array


@dataclass(frozen=True, kw_only=True)
class WeightedRows:
    """Distinct rows of the design, with their weights, in a ``gram``.

    The weights make sums over these rows unbiased, and ``own_weights`` are the user's.
    The variance of  Σ weightsᵢ ψᵢ zᵢ  is estimated by  Σ variancesᵢ ψᵢ² zᵢzᵢ'.
    Rows that were drawn have their ``indices``, and are ``informative`` if that was done with an
    eye on the responses. If identical rows were merged, ``copies`` counts them.
    """

    gram: Gram
    own_weights: Array
    variances: Array
    indices: Array | None = None
    informative: bool = False
    copies: Array | None = None

    @property
    def design(self) -> Array:
        return self.gram.design

    @property
    def weights(self) -> Array:
        return self.gram.weights

    @property
    def drawn_variances(self) -> Array:
        """The part of ``variances`` that all rows would not have."""
        return np.maximum(self.variances - self.weights * self.own_weights, 0)


@dataclass(frozen=True, kw_only=True)
class Sample(WeightedRows):
    """With their ``response``: a vector, or a column for each point of a curve."""

    response: Array

    @classmethod
    def whole(
        cls, design: Array, response: Array, weights: Array, levels: Levels = dummies
    ) -> "Sample":
        gram = Gram(design, weights, levels=levels)
        return cls(gram=gram, response=response, own_weights=weights, variances=weights**2)

    def without_response(self) -> WeightedRows:
        return WeightedRows(**{name: x for name, x in vars(self).items() if name != "response"})

    def response_at(self, point: int) -> Array:
        if self.response.ndim == 1:
            return self.response
        return np.ascontiguousarray(self.response[:, point])

    def at(self, point: int) -> "Sample":
        return replace(self, response=self.response_at(point))

    def take(self, rows: Array) -> "Sample":
        weights = self.weights[rows]
        return replace(
            self,
            gram=Gram(self.design[rows], weights, self.gram),
            response=self.response[rows],
            own_weights=weights if self.own_weights is self.weights else self.own_weights[rows],
            variances=self.variances[rows],
            indices=None if self.indices is None else self.indices[rows],
            copies=None if self.copies is None else self.copies[rows],
        )

    def problem(self, quantile: float, penalty: Penalty) -> Problem:
        return Problem(self.design, self.response, self.weights, quantile, penalty, gram=self.gram)


def _rows_that_count(operator: Operator, block: Block) -> tuple[Array, Array, Array, Array]:
    design, response, weights = block.gather(operator)
    positions = block.offset + np.flatnonzero(weights)
    if weights.all():
        return design, response, weights, positions
    counted = weights > 0
    return design[counted], response[counted], weights[counted], positions


def _joined(parts: tuple[Array, ...]) -> Array:
    if len(parts) == 1:
        return np.require(parts[0], requirements="A")
    return np.concatenate(parts)


def gather(
    rows: Rows, operator: Operator, levels: Levels = dummies
) -> Passes[tuple[Sample, Array]]:
    """All the rows that count, and their positions."""
    parts = yield Pass.over(rows, "reading all rows", partial(_rows_that_count, operator))
    design, response, weights, positions = map(_joined, zip(*parts, strict=True))
    check_weight_scale(rows.reading.names[2], weights)
    return Sample.whole(design, response, weights, levels), positions


def fingerprint(size: int) -> Array:
    """Coefficients that give different rows of a design different fits."""
    return np.sqrt(np.arange(2, size + 2))


def has_repeats(values: Array) -> bool:
    return not np.diff(np.sort(values)).all()


def row_keys(design: Array) -> Array:
    """One number a row, which is the same for identical rows wherever they lie."""
    return (design * fingerprint(design.shape[1])).sum(axis=1)


def merge_copies(sample: Sample) -> Sample:
    """Add up identical rows, so that repeating a row is the same as weighting it."""
    if not has_repeats(sample.response):
        return sample
    order = np.lexsort((row_keys(sample.design), sample.response))
    design = sample.design[order]
    response = sample.response[order]
    differs = (response[1:] != response[:-1]) | (design[1:] != design[:-1]).any(axis=1)
    if differs.all():
        return sample
    firsts = np.flatnonzero(np.append(True, differs))
    weights = np.add.reduceat(sample.weights[order], firsts)
    merged = Sample.whole(design[firsts], response[firsts], weights, sample.gram.levels)
    return replace(merged, copies=np.diff(firsts, append=len(order)))
