"""What a model keeps in order to know its fitted rows again, without keeping any of them."""

from typing import NamedTuple

import numpy as np

from fqrc._rows.glimpse import Glimpse
from fqrc._types import Array

# Moments are the same if they differ by under this share of their column's mean size. That lets
# pass a copy in single floats, and sums made in another order.
SAME_MOMENT = 1e-6


class Fingerprint(NamedTuple):
    """The ``moments`` of a glimpse of the rows, and how their dependence was declared.

    ``tags`` has each of groups, strata and time that the fit was given: the name of its column, or
    None if it was a vector. ``in_time_order`` is whether the rows are known to have been so.
    """

    moments: Array
    tags: dict[str, str | None]
    in_time_order: bool

    def matches(self, glimpse: Glimpse) -> bool:
        moments = moments_of(glimpse)
        if moments.shape != self.moments.shape:
            return False
        return bool((np.abs(moments - self.moments) <= SAME_MOMENT * self.moments[0]).all())


def moments_of(glimpse: Glimpse) -> Array:
    """The mean size, mean, and mean product with y of each feature, response, weight and place.

    The products show whether the responses still belong to their rows, and keep their order. The
    order matters since the rows' places may stand in for their times.
    """
    count = len(glimpse.weights)
    responses = glimpse.responses
    if responses.ndim == 1:
        responses = responses[:, None]
    responses = np.where(np.isnan(responses), 0, responses)
    places = np.arange(count)
    columns = np.column_stack([glimpse.values, responses, glimpse.weights, places])
    if not count:
        return np.zeros((3, columns.shape[1]))
    shares = np.full(count, 1 / count)
    # Within [-1, 1], so that no product overflows.
    deviations = (responses - shares @ responses).mean(axis=1)
    deviations /= np.abs(deviations).max() or 1
    return np.array([shares @ np.abs(columns), shares @ columns, (shares * deviations) @ columns])
