"""Which rows are near a fit.

Rows of one level of a factor fix that level's coefficient by themselves, on their own scale.
So rows are put into classes by which of their columns are zero, and each class has a window.
"""

import numpy as np

from fqrc._types import Array

# So many rows show which columns are mostly zero.
GLANCE = 512
# With more classes than this for each column, the zeros are not those of levels.
CLASSES_PER_COLUMN = 2


class Classes:
    """``members`` lists each class's rows, and ``of_rows`` each row's class."""

    def __init__(self, design: Array) -> None:
        n_rows, size = design.shape
        self.members: list[Array | slice] = [slice(None)]
        self.of_rows, self.sizes = np.zeros(n_rows, dtype=np.intp), np.array([n_rows])
        sparse = np.mean(design[:: n_rows // GLANCE + 1] == 0, axis=0) > 0.4
        if not sparse.any():
            return
        marks = sparse * np.random.default_rng(0).integers(2**12, size=size).astype(np.float32)
        _, codes, sizes = np.unique((design != 0) @ marks, return_inverse=True, return_counts=True)
        if 1 < len(sizes) <= CLASSES_PER_COLUMN * size:
            self.members = list(np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1]))
            self.of_rows, self.sizes = codes, sizes

    def windows(self, distances: Array, count: int, tail: float = 1.0) -> Array:
        """For each class, the distance that holds its part of ``count`` rows.

        A class's error, in rows, grows as the root of its size. No window reaches far past
        the share ``tail`` of its class.
        """
        roots = np.sqrt(self.sizes)
        ranks = np.minimum(count * roots / roots.sum(), np.maximum(tail * self.sizes, 3))
        ranks = np.minimum(np.ceil(ranks), self.sizes - 1).astype(int).tolist()
        pairs = zip(self.members, ranks, strict=True)
        return np.array([np.partition(distances[rows], rank)[rank] for rows, rank in pairs])

    def spread(self, values: Array) -> Array:
        """From one value a class to one a row."""
        return values if len(values) == 1 else values[self.of_rows]
