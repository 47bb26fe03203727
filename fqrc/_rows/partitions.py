"""Dask collections as lists of delayed runs of whole rows."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from fqrc._inputs.libraries import is_lazy
from fqrc._types import Array


def is_frame(data: Any) -> bool:
    """Asked of the class, as a frame answers for any attribute that names a column."""
    return is_lazy(data) and not hasattr(type(data), "chunks")


class Partitions:
    """An unknown size is NaN. If ``joint``, the parts are computed in one task with X's."""

    def __init__(self, parts: list[Any], sizes: Array | None = None, joint: bool = False) -> None:
        self.parts = parts
        self.joint = joint
        self.sizes = np.full(len(parts), np.nan) if sizes is None else sizes

    @classmethod
    def of(cls, data: Any) -> "Partitions":
        if is_frame(data):
            return cls(data.to_delayed())
        whole = data.rechunk(dict.fromkeys(range(1, data.ndim), -1)) if data.ndim > 1 else data
        # Not optimised, so that X and y cut from one array share its reads.
        parts = whole.to_delayed(optimize_graph=False).ravel().tolist()
        return cls(parts, np.array(whole.chunks[0], dtype=np.float64))

    def cut(self, start: int, stop: int) -> list[tuple[Any, int, int]]:
        """The parts that hold these rows, each with its own range of them."""
        ends = np.cumsum(self.sizes).astype(np.int64)
        begins = ends - self.sizes.astype(np.int64)
        return [
            (self.parts[k], int(max(start - begins[k], 0)), int(stop - begins[k]))
            for k in np.flatnonzero((ends > np.maximum(start, begins)) & (begins < stop))
        ]


def _side_by_side(*parts: Any) -> tuple[Any, ...]:
    return parts


def _from_one_frame(X: Any, other: Any) -> bool:
    if not (is_frame(X) and is_frame(other) and X.npartitions == other.npartitions):
        return False
    expressions = importlib.import_module("dask.dataframe.dask_expr._expr")
    return bool(expressions.are_co_aligned(X.expr, other.expr))


def partition(X: Any, others: Sequence[Any]) -> list[Partitions]:
    """The partitions of X, and then of each of the others.

    Dask optimises a frame when it is split, and the result shares no task with any other.
    A join behind X and y would run once for each, and order their rows differently. So all
    that comes from one frame is first made into one collection.
    """
    joint = [_from_one_frame(X, other) for other in others]
    if not any(joint):
        return [Partitions.of(data) for data in (X, *others)]
    together = [X, *(other for other, is_joint in zip(others, joint, strict=True) if is_joint)]
    bundles = X.map_partitions(
        _side_by_side, *together[1:], meta=X._meta, enforce_metadata=False, clear_divisions=True
    ).to_delayed()
    shares = (
        Partitions([bundle[k] for bundle in bundles], joint=True) for k in range(len(together))
    )
    return [
        next(shares) if is_joint else Partitions.of(data)
        for data, is_joint in zip((X, *others), (True, *joint), strict=True)
    ]
