"""A block projected once, and then seen by each point of a response curve as a block of its own."""

from typing import Any, NamedTuple

import numpy as np

from fqrc._inputs.table import runs_of
from fqrc._kernels.operators import Operator
from fqrc._kernels.passes import Matrix
from fqrc._rows.block import Block, Scan, Targets
from fqrc._types import Array

# Responses are turned from rows into columns so many rows at a time, within the cache.
TURNED_ROWS = 2048


class Projection(NamedTuple):
    """``operator`` gives the features of all the points, and ``columns`` has each point's."""

    operator: Operator
    columns: Array


class OnRawFeatures(Operator):
    """An operator that a point's block applies to the table's features, and not to its own."""

    def __reduce__(self) -> tuple[Any, ...]:
        return OnRawFeatures, (self.matrix, self.bias)


def targets_at(block: Block, points: list[int]) -> dict[int, Targets]:
    """A gap becomes 0 with weight 0. With no responses, there are no targets."""
    if block.response.ndim < 2:
        return dict.fromkeys(points, Targets.none())
    columns = np.empty((len(points), block.n_rows))
    for first in range(0, block.n_rows, TURNED_ROWS):
        rows = slice(first, first + TURNED_ROWS)
        columns[:, rows] = block.response[rows, points].T
    weights = block.counted * 1.0 if block.drops else block.weights
    found = {}
    for point, response in zip(points, columns, strict=True):
        found[point] = Targets(response, weights)
        gaps = np.isnan(response)
        if gaps.any():
            response[gaps] = 0
            found[point] = Targets(response, ~gaps * (1.0 if weights is None else weights), ~gaps)
    return found


class Projected:
    """All the rows are projected when a point first needs them all; until then, those asked for."""

    def __init__(self, block: Block, projection: Projection) -> None:
        self.block = block
        self._projection = projection
        self._all: Scan | None = None
        self._some: tuple[Array, Scan] | None = None

    def rows(self, index: Array | None) -> tuple[Scan, Array | None]:
        """Projected rows, and where these are among them."""
        operator = self._projection.operator
        if index is None and self._all is None:
            self._all = self.block.scan(project=operator, design=True)
        if self._all is not None:
            return self._all, index
        assert index is not None
        if self._some is None or not np.array_equal(self._some[0], index):
            self._some = index, self.block.scan(project=operator, design=True, index=index)
        return self._some[1], None

    def at(self, point: int, targets: Targets | None = None) -> Block:
        matrix = _PointMatrix(self, self._projection.columns[point])
        return self.block.standing_for(matrix, targets or targets_at(self.block, [point])[point])


class _PointMatrix:
    """Stands in for a ``Matrix`` of one point's features."""

    def __init__(self, projected: Projected, columns: Array) -> None:
        self._projected = projected
        self._runs = list(runs_of(columns))

    def _matrix(self, scan: Scan) -> Matrix:
        return Matrix([scan.design[:, run] for run in self._runs], len(scan.design))

    def scan(self, *, threads: int, index: Array | None = None, **outputs: Any) -> Scan:
        if isinstance(outputs.get("linear"), OnRawFeatures):
            return self._projected.block.scan(index=index, **outputs)
        rows, index = self._projected.rows(index)
        found = Scan(*self._matrix(rows).scan(index=index, threads=threads, **outputs))
        if rows.complete is None:
            return found
        return found._replace(complete=rows.complete if index is None else rows.complete[index])

    def sweep(self, *job: Any, index: Array | None, **options: Any) -> tuple[Array, Array]:
        rows, options["index"] = self._projected.rows(index)
        return self._matrix(rows).sweep(*job, **options)

    def sum_scores(self, *job: Any, **options: Any) -> Array:
        return self._matrix(self._projected.rows(None)[0]).sum_scores(*job, **options)
