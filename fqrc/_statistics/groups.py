"""The scores summed by group, and the design that says how they vary."""

import numpy as np

from fqrc._statistics.cells import KEY_BITS, UNLABELLED, CellSums, Groups, add_by, effective_number
from fqrc._types import Array

# Groups without strata are never pooled to fewer bits of their keys than this.
LASTING_BITS = 10


class GroupCells:
    """The groups of the design, with each one's stratum as a number from 0.

    A group without weight stays in its stratum with a score of 0: how many of a stratum's groups
    a subpopulation reaches is a matter of chance, and so part of the variance. A stratum without
    weight adds nothing, and without strata neither does such a group.
    """

    def __init__(self, table: CellSums) -> None:
        groups: Groups = table.cells
        weighted = table.sums[:, -1] > 0
        if np.count_nonzero(weighted) < 2:
            raise ValueError(
                "groups has only one label in the fitted rows, so their variance cannot be "
                "estimated. Pass finer groups, or time."
            )
        in_design = weighted
        if groups.names:
            in_design = np.isin(groups.strata, groups.strata[weighted])
        used = np.flatnonzero(in_design & (groups.strata != UNLABELLED))
        used = used[np.argsort(groups.keys[used])]
        self.sums = table.sums[used]
        self.shares = table.sums[used, -1] / table.sums[:, -1].sum()
        keys, self.strata, self.sizes = np.unique(
            groups.strata[used], return_inverse=True, return_counts=True
        )
        self.exact = groups.bits == KEY_BITS
        # The same for a group in any table, however far that was pooled.
        first_bits = groups.keys[used] >> np.uint64(KEY_BITS - LASTING_BITS)
        self.labels = first_bits ^ groups.strata[used]
        if self.exact and self.sizes.min() == 1:
            lonely = [name for key in keys[self.sizes == 1].tolist() for name in groups.names[key]]
            raise ValueError(
                f"strata has only one group in {lonely[:10]}, so the variance there cannot be "
                "estimated. If rows were removed to fit a subpopulation, keep them and give them "
                "a sample_weight of 0. Otherwise merge each such stratum with a similar one."
            )
        self.of_rows: Array | None = None
        if self.exact:
            self.of_rows = np.searchsorted(groups.keys[used], table.of_rows)
            self.count = len(used)
        else:
            # An estimate, and so given to two digits.
            self.count = int(float(f"{groups.count:.2g}"))
        self.n_strata = len(keys) if groups.names else None
        # A stratum's mean costs a degree of freedom, which a group without weight can pay.
        free = np.minimum(np.bincount(self.strata, weighted[used]), self.sizes - 1).sum()
        self.df = float(min(free, effective_number(self.shares)))

    def centred(self, scores: Array) -> Array:
        """Rows whose Gram matrix is J."""
        means = add_by(self.strata, scores, len(self.sizes)) / self.sizes[:, None]
        # Pooling may leave a stratum one cell, which cannot be centred.
        means = means * (self.sizes > 1)[:, None]
        factors = np.sqrt(self.sizes / np.maximum(self.sizes - 1, 1))
        return (scores - means[self.strata]) * factors[self.strata, None]
