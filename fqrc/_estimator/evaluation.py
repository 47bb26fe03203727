"""What ``evaluate`` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fqrc._estimator.summary import aligned

# A printed table has at most so many rows.
PRINTED = 21
KEYS = ("quantile", "check_loss", "d2", "share_below")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """Numbers for one quantile, and arrays for a sequence. ``crps`` needs several, or is NaN."""

    quantile: Any
    check_loss: Any
    d2: Any
    share_below: Any
    crps: float

    @property
    def table(self) -> list[dict[str, float]]:
        columns = (np.atleast_1d(getattr(self, key)).tolist() for key in KEYS)
        return [dict(zip(KEYS, row, strict=True)) for row in zip(*columns, strict=True)]

    def __repr__(self) -> str:
        table = sorted(self.table, key=lambda row: row["quantile"])
        shown = np.linspace(0, len(table) - 1, min(len(table), PRINTED)).round().astype(int)
        forms = dict(zip(KEYS, ("g", ".5g", ".3f", ".3f"), strict=True))
        cells = [[format(table[k][key], form) for key, form in forms.items()] for k in shown]
        lines = aligned([["quantile", "check loss", "D²", "share below"], *cells], 0)
        if len(shown) < len(table):
            lines.append(f"  ({len(shown)} of {len(table)} quantiles; .table has them all)")
        return "\n".join(lines + [f"  CRPS {self.crps:.5g}"] * (len(table) > 1))
