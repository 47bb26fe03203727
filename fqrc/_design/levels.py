"""Which levels a column has, among the rows that count in a fit."""

from collections import ChainMap, Counter
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fqrc._inputs.labels import Labels, as_label, in_order
from fqrc._limits import MAX_LEVELS, check_limit
from fqrc._rows.block import Block
from fqrc._types import Array


class Tally(NamedTuple):
    """The levels in order, with each one's share of the rows and of the weight.

    ``names`` says how each level is written in the name of a term.
    """

    levels: tuple[Any, ...]
    rows: Array
    weight: Array
    names: tuple[str, ...] = ()


class Counts(NamedTuple):
    """One block's rows and weight by label, and its column's categories with their names."""

    rows: Counter[Any]
    weight: Counter[Any]
    categories: dict[Any, str]


def _check_count(name: str, count: int) -> None:
    remedy = "Merge rare levels; or, if the column is a measurement, use Scalars or Smooth."
    check_limit(f"The number of levels of {name!r}", count, MAX_LEVELS, remedy)


def _categories(labels: Labels, meanings: list[Any]) -> dict[Any, str]:
    """A category is named as its library prints it, but a number in the one way."""
    return {
        label: str(label if isinstance(value, Real) else value)
        for label, value in zip(meanings, labels.values, strict=True)
    }


def count_levels(name: str, offset: int, block: Block, first: int) -> Counts:
    labels = block.labels(first + offset)
    weights = block.counted
    places = labels.codes.astype(np.intp) + 1
    size = len(labels.values) + 1
    unweighted = block.weights is None and not block.drops
    rows = np.bincount(places, None if unweighted else weights > 0, size)[1:]
    weight = rows if unweighted else np.bincount(places, weights, size)[1:]
    _check_count(name, int(np.count_nonzero(rows)) - 1)
    values = labels.meanings()
    counts = Counts(Counter(), Counter(), _categories(labels, values) if labels.ordered else {})
    for k in np.flatnonzero(rows).tolist():
        if values[k] is not None:
            counts.rows[values[k]] += rows[k]
            counts.weight[values[k]] += weight[k]
    return counts


def tally(name: str, answers: list[Counts]) -> Tally:
    """In the order of the categories, if some block has them all, and otherwise sorted."""
    rows = Counter[Any]()
    weight = Counter[Any]()
    for counts in answers:
        rows.update(counts.rows)
        weight.update(counts.weight)
    _check_count(name, len(rows))
    if not rows:
        raise ValueError(f"{name!r} has no label in any row that is fitted. Leave the term out.")
    whole = (counts.categories for counts in answers if rows.keys() <= counts.categories.keys())
    levels = tuple(label for label in next(whole, None) or in_order(rows) if label in rows)
    names = ChainMap(*(counts.categories for counts in answers))
    shares = [np.array([by[level] for level in levels]) / by.total() for by in (rows, weight)]
    return Tally(levels, shares[0], shares[1], tuple(names.get(k, str(k)) for k in levels))


def check_levels(saved: Any) -> tuple[Any, ...]:
    """A file's levels."""
    levels = tuple(map(as_label, saved))
    if None in levels or not 0 < len(set(levels)) == len(levels) <= MAX_LEVELS:
        raise ValueError("a term's levels are repeated or too many")
    return levels
