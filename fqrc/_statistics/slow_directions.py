"""The directions of the design that change little within a lag: the intercept, trends, seasons.

J is hardest to estimate along them. Their scores are as persistent as the errors, so Bartlett's
weights leave out more of their variance. The fit has taken the slowest part of the errors, so less
is left to estimate it from. And each sees only its own stretch of time, so together they have no
more degrees of freedom than one would.
"""

from typing import NamedTuple

import numpy as np

from fqrc._statistics.cells import add_by
from fqrc._statistics.times import TimeCells
from fqrc._types import Array

# A fit that follows the errors within a lag leaves nothing of them. This bounds the corrections.
MOST_ABSORBED = 0.8


class SlowDirections(NamedTuple):
    """``slowness`` has the eigenvalue 1 for a constant column, and nearly 0 for one of noise.

    ``absorbed`` is the share of the errors' mean over a lag that the fit takes up.
    """

    slowness: Array
    absorbed: float

    @classmethod
    def of(
        cls, times: TimeCells, lag: int, rows: Array, pulled: Array, weights: Array
    ) -> "SlowDirections":
        """From the ``Leverages`` of rows that have these weights."""
        count = len(times.shares)
        constant = np.sqrt(weights / weights.sum())[:, None]
        sums = add_by(times.of_rows, constant * rows, count)
        nearby = times.smoothed(sums, lag)
        shares = add_by(times.of_rows, constant**2, count)
        within_a_lag = np.sum(shares * times.smoothed(shares, lag))
        absorbed = np.sum(add_by(times.of_rows, constant * pulled, count) * nearby)
        return cls(sums.T @ nearby / within_a_lag, min(float(absorbed), MOST_ABSORBED))

    def restoring(self, tapered_share: float) -> Array:
        """The map that gives slow scores back the variance which their estimate leaves out.

        The weights' loss falls wholly on what the fit has left. And the correction for leverage
        can only rescale what is left: with independent errors, it was measured to miss a share of
        about ``absorbed`` squared.
        """
        tapering = 1 + tapered_share / (1 - self.absorbed)
        factor = tapering / (1 - self.absorbed**2)
        slowness, axes = np.linalg.eigh(self.slowness)
        return (axes * np.sqrt(1 + slowness.clip(0, 1) * (factor - 1))) @ axes.T

    def share_of(self, contrasts: Array) -> float:
        """How slow these maps (rows) of the scores are together, from 0 to 1."""
        total = np.square(contrasts).sum()
        if not total:
            return 0.0
        return float(np.clip(np.sum(contrasts @ self.slowness * contrasts) / total, 0, 1))
