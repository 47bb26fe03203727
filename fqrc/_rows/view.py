"""A source seen with other responses or weights, which are worked out from each block's own."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

from fqrc._rows.block import Block, Targets
from fqrc._rows.source import Rows
from fqrc._types import Array

T = TypeVar("T")
Adjust = Callable[[Block], Targets]


def _adjusted(
    adjust: Adjust, known: dict[int, Targets] | None, task: Callable[[Block], T], block: Block
) -> T:
    targets = None if known is None else known.get(block.offset)
    block.retarget(targets := adjust(block) if targets is None else targets)
    if known is not None:
        known[block.offset] = targets
    return task(block)


class View(Rows):
    """Data in memory is adjusted once, and stored data in every pass.

    If some rows lose their weight, whoever has counted the rest may set ``n_weighted``.
    """

    def __init__(self, source: Rows, adjust: Adjust) -> None:
        super().__init__(source.reading, source.stored, dict.fromkeys(source.tag_names))
        self._source, self.progress = source, source.progress
        self._wrap: Any = partial(partial, _adjusted, adjust, None if source.stored else {})

    def _measure(self) -> Array:
        return self._source.sizes

    def _count_usable(self) -> int:
        return self._source.n_usable

    def _count_weighted(self) -> int:
        return self._source.n_weighted

    def response_range(self) -> tuple[float, float]:
        return self._source.response_range()

    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        return self._source._run({number: self._wrap(task) for number, task in tasks.items()})

    def _fold(self, task: Callable[[Block], T], combine: Callable[[list[T]], T]) -> T:
        return self._source._fold(self._wrap(task), combine)

    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Any:
        return self._source.transform(self._wrap(task), shape)

    def conclude(self) -> None:
        self._source.conclude()
