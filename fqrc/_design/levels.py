"""Which levels a column has, among the rows that count in a fit."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from fqrc._inputs.labels import in_order
from fqrc._limits import MAX_LEVELS, check_limit
from fqrc._rows.block import Block
from fqrc._types import Array


class Tally(NamedTuple):
    """The levels in order, with each one's share of the rows and of the weight."""

    levels: tuple[Any, ...]
    rows: Array
    weight: Array


class Counts(NamedTuple):
    """One block's rows and weight by label, and its column's categories if it has any."""

    rows: Counter[Any]
    weight: Counter[Any]
    categories: list[Any]


def _check_count(name: str, count: int) -> None:
    remedy = "Merge rare levels; or, if the column is a measurement, use Scalars or Smooth."
    check_limit(f"The number of levels of {name!r}", count, MAX_LEVELS, remedy)


def count_levels(name: str, offset: int, block: Block, first: int) -> Counts:
    labels, weights = block.labels(first + offset), block.counted
    places, size = labels.codes.astype(np.intp) + 1, len(labels.values) + 1
    plain = block.weights is None and not block.drops
    rows = np.bincount(places, None if plain else weights > 0, size)[1:]
    weight = rows if plain else np.bincount(places, weights, size)[1:]
    _check_count(name, int(np.count_nonzero(rows)) - 1)
    values = labels.plain()
    counts = Counts(Counter(), Counter(), values if labels.ordered else [])
    for k in np.flatnonzero(rows).tolist():
        if values[k] is not None:
            counts.rows[values[k]] += rows[k]
            counts.weight[values[k]] += weight[k]
    return counts


def tally(name: str, answers: list[Counts]) -> Tally:
    """In the order of the categories, if some block has them all, and otherwise sorted."""
    rows, weight = Counter[Any](), Counter[Any]()
    for counts in answers:
        rows.update(counts.rows)
        weight.update(counts.weight)
    _check_count(name, len(rows))
    if not rows:
        raise ValueError(f"{name!r} has no label in any row that is fitted. Leave the term out.")
    whole = (own.categories for own in answers if rows.keys() <= set(own.categories))
    levels = tuple(dict.fromkeys(own for own in next(whole, in_order(rows)) if own in rows))
    shares = (np.array([own[level] for level in levels]) / own.total() for own in (rows, weight))
    return Tally(levels, *shares)


def check_levels(saved: Any) -> tuple[Any, ...]:
    """A file's levels."""
    levels = tuple(saved)
    if not 0 < len(set(levels)) == len(levels) <= MAX_LEVELS:
        raise ValueError("a term's levels are repeated or too many")
    return levels
