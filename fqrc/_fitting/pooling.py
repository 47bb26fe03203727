"""Averages of dependent rows, which a likelihood may take as independent.

Four scans of one sample are not four samples, and a likelihood that counts them so finds detail
in the errors. The design effect says how many rows are worth one: it is the variance of the
clusters' summed scores, over that of the rows' own. Runs of about so many rows are averaged.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fqrc._inputs.tags import keys_of, scramble, times_of
from fqrc._rows.block import Block
from fqrc._rows.source import Rows
from fqrc._types import Array

# The design effect is a mean over directions, and the slope's main ones have the most of it. So a
# run has one row, and this many more for each unit by which the design effect exceeds 1.
ROWS_PER_EXCESS = 2

Tagged = dict[str, list[tuple[Array, Array]]]


class Clustering(NamedTuple):
    """Each row's cluster, and the rank of its tag."""

    clusters: Array
    ranks: Array

    def of_rows(self, rows: Array) -> "Clustering":
        return Clustering(self.clusters[rows], self.ranks[rows])


def _tags_at(positions: Array, block: Block) -> Tagged:
    """For the groups and the time: the positions that are in this block, and their tags."""
    inside = positions[(positions >= block.offset) & (positions < block.offset + block.n_rows)]
    values = {}
    if "groups" in block.tags:
        values["groups"] = [keys_of(labels)[0] for labels in block.tags["groups"]]
        if "strata" in block.tags:
            # Groups may be numbered within their strata.
            strata = np.concatenate([keys_of(labels)[0] for labels in block.tags["strata"]])
            values["groups"] = [scramble(np.concatenate(values["groups"])) ^ strata]
    if "time" in block.tags:
        values["time"] = [times_of("time", labels).values for labels in block.tags["time"]]
    return {
        name: [(inside, np.concatenate(parts)[inside - block.offset])]
        for name, parts in values.items()
    }


def _joined(parts: list[Tagged]) -> Tagged:
    return {name: [pair for part in parts for pair in part[name]] for name in parts[0]}


def clusterings(rows: Rows, positions: Array | None) -> list[Clustering]:
    """Of the rows at these rising positions: by group, and by √m stretches of the m times."""
    if positions is None or not {"groups", "time"} & set(rows.tag_names):
        return []
    found = []
    tagged = rows.fold("reading the groups and times", partial(_tags_at, positions), _joined)
    for name, pairs in tagged.items():
        places, tags = map(np.concatenate, zip(*pairs, strict=True))
        distinct, ranks = np.unique(tags[np.argsort(places)], return_inverse=True)
        length = math.isqrt(len(distinct)) if name == "time" else 1
        found.append(Clustering(ranks // length, ranks))
    return found


def _summing(cells: Array, weights: Array) -> csr_array:
    """The matrix that adds up the weighted rows of each cell."""
    _, numbers = np.unique(cells, return_inverse=True)
    return csr_array((weights, (numbers, np.arange(len(cells)))))


def run_length(scores: Array, clusters: Array) -> int:
    """How many rows of a cluster to average."""
    own = np.square(scores).sum()
    if own == 0:
        return 1
    design_effect = np.square(_summing(clusters, np.ones(len(clusters))) @ scores).sum() / own
    return max(1, round(1 + ROWS_PER_EXCESS * (design_effect - 1)))


def pooled(clustering: Clustering, length: int, weights: Array) -> tuple[csr_array, Array]:
    """The matrix that averages each run, and the runs' weights.

    Each cluster, in the order of its tags, is cut into equal runs of about this ``length``.
    """
    clusters, ranks = clustering
    order = np.lexsort((ranks, clusters))
    _, firsts, sizes = np.unique(clusters[order], return_index=True, return_counts=True)
    n_runs = np.maximum(np.round(sizes / length), 1).astype(int)
    within = np.arange(len(order)) - np.repeat(firsts, sizes)
    runs = np.empty(len(order), dtype=int)
    runs[order] = within * np.repeat(n_runs, sizes) // np.repeat(sizes, sizes)
    runs[order] += np.repeat(np.cumsum(n_runs) - n_runs, sizes)
    totals = np.bincount(runs, weights)
    return _summing(runs, weights / totals[runs]), totals
