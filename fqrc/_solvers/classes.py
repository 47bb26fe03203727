"""Classes of rows, in each of which the solvers look for those near the fit.

Rows of one level of a factor fix that level's coefficient by themselves, on their own scale. So
each row is put into the class of its rarest level, and each class has a window of its own.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fqrc._types import Array

# Gives, for each of a design's terms that has levels, every row's level as a small number.
Levels = Callable[[Array], Iterable[Array]]
# A column is taken for a dummy if it is zero in more than this share of the rows.
MOSTLY_ZERO = 0.4
# So many rows show that share, to about 2%.
GLANCE = 512


def dummies(design: Array) -> Iterable[Array]:
    """The levels of columns about which nothing else is known."""
    every = len(design) // GLANCE + 1
    sparse = np.mean(design[::every] == 0, axis=0) > MOSTLY_ZERO
    return (design[:, column] != 0 for column in np.flatnonzero(sparse))


class Classes(NamedTuple):
    """Each row's class; and the rows listed class by class, with where each class ``ends``."""

    of_rows: Array
    members: Array
    ends: Array

    @classmethod
    def of(cls, design: Array, levels: Levels) -> "Classes":
        n_rows = len(design)
        # Each row's rarest level so far, and the number of rows at that level.
        labels = np.zeros(n_rows, dtype=np.int64)
        sizes = np.full(n_rows, n_rows + 1)
        n_labels = 0
        for of_term in levels(design):
            codes = of_term.astype(np.int64)
            counts = np.bincount(codes)
            own_sizes = counts[codes]
            labels = np.where(own_sizes < sizes, n_labels + codes, labels)
            sizes = np.minimum(sizes, own_sizes)
            n_labels += len(counts)
        if n_labels:
            return cls._by(labels)
        return cls(labels, np.arange(n_rows), np.array([n_rows]))

    @classmethod
    def _by(cls, labels: Array) -> "Classes":
        counts = np.bincount(labels)
        of_rows = (np.cumsum(counts > 0) - 1)[labels]
        members = np.argsort(of_rows.astype(np.int16), kind="stable")
        return cls(of_rows, members, np.cumsum(counts[counts > 0]))

    @property
    def sizes(self) -> Array:
        return np.diff(self.ends, prepend=0)

    def with_row(self) -> "Classes":
        """One more row, in the largest class."""
        return self._by(np.append(self.of_rows, np.argmax(self.sizes)))
