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
# So many rows show whether a column is zero in more than this share of all, as a dummy is.
GLANCE, MOSTLY_ZERO = 512, 0.4


def dummies(design: Array) -> Iterable[Array]:
    """The levels of columns about which nothing else is known."""
    sparse = np.mean(design[:: len(design) // GLANCE + 1] == 0, axis=0) > MOSTLY_ZERO
    return (design[:, column] != 0 for column in np.flatnonzero(sparse))


class Classes(NamedTuple):
    """Each row's class; and the rows listed class by class, with where each class ``ends``."""

    of_rows: Array
    members: Array
    ends: Array

    @classmethod
    def of(cls, design: Array, levels: Levels) -> "Classes":
        n_rows, first = len(design), 0
        labels, sizes = np.zeros(n_rows, dtype=np.int64), np.full(n_rows, n_rows + 1)
        for codes in levels(design):
            counts = np.bincount(codes := codes.astype(np.int64))
            labels = np.where(counts[codes] < sizes, first + codes, labels)
            sizes, first = np.minimum(sizes, counts[codes]), first + len(counts)
        return cls._by(labels) if first else cls(labels, np.arange(n_rows), np.array([n_rows]))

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
