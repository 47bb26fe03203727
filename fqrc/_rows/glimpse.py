"""A few rows from all over the data, which show its units, its precision and its order."""

from typing import NamedTuple

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._rows.block import Block
from fqrc._types import Array


class Pairs(NamedTuple):
    """Some rows' features and responses, and for each pair the places of a row and of the next."""

    features: Array
    response: Array
    places: Array


class Glimpse(NamedTuple):
    """The rows' features, responses and weights, none of which is 0; and pairs of neighbours."""

    values: Array
    responses: Array
    weights: Array
    pairs: list[Pairs]

    def through(self, operator: Operator) -> Array:
        return self.values @ operator.matrix + operator.bias

    def at_point(self, point: int) -> "Glimpse":
        """With one point of a response curve, and no pair that has a gap there."""
        found = []
        for features, responses, places in self.pairs:
            y = responses[:, point]
            gaps = np.isnan(y)
            found.append(Pairs(features, np.where(gaps, 0, y), places[~gaps[places].any(axis=1)]))
        return self._replace(responses=self.responses[:, point], pairs=found)

    @classmethod
    def of(cls, index: Array, block: Block) -> "Glimpse":
        """These rows of one block, in order."""
        count = len(index)
        first = np.arange(count)
        if index[-1] + 1 == block.n_rows:
            # The block's last row has no neighbour after it.
            first = first[:-1]
        whole = count == block.n_rows
        if whole:
            wanted = None
            second = first + 1
        else:
            wanted = np.append(index, index[first] + 1)
            second = first + count
        features, response, weights = block.gather(None, wanted)
        places = np.array([first, second]).T
        kept = weights > 0
        if kept.all():
            pairs = Pairs(features, response, places)
            return cls(features[:count], response[:count], weights[:count], [pairs])
        pairs = Pairs(features, response, places[kept[places].all(axis=1)])
        own = np.flatnonzero(kept[:count])
        return cls(features[own], response[own], weights[own], [pairs])

    @classmethod
    def join(cls, parts: list["Glimpse"]) -> "Glimpse":
        if len(parts) == 1:
            return parts[0]
        values = np.concatenate([part.values for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        responses = np.concatenate([part.responses for part in parts])
        return cls(values, responses, weights, [pairs for part in parts for pairs in part.pairs])
