"""A source seen with other responses or weights, which are worked out from each block's own."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import partial
from typing import Any, TypeVar

from fqrc._rows.block import Block, Targets
from fqrc._rows.reading import Reading
from fqrc._rows.source import Rows
from fqrc._types import Array

T = TypeVar("T")
Adjust = Callable[[Block], Targets]


def _adjusted(adjust: Adjust, known: dict[int, Targets] | None, block: Block) -> Block:
    """A copy, since other tasks may be given the same block."""
    targets = None if known is None else known.get(block.offset)
    if targets is None:
        targets = adjust(block)
    if known is not None:
        known[block.offset] = targets
    seen = copy(block)
    seen.retarget(targets)
    return seen


def _as_seen(see: Callable[[Block], Block], task: Callable[[Block], T], block: Block) -> T:
    return task(see(block))


class View(Rows):
    """Each of its blocks is what ``see`` makes of the source's.

    If some rows lose their weight, whoever has counted the rest may set ``n_weighted``.
    """

    def __init__(self, source: Rows, see: Callable[[Block], Block]) -> None:
        super().__init__(source.reading, source.stored, dict.fromkeys(source.tag_names))
        self.source = source
        self.progress = source.progress
        self._see = see

    @classmethod
    def adjusting(cls, source: Rows, adjust: Adjust) -> "View":
        """Data in memory is adjusted once, and stored data in every pass."""
        known: dict[int, Targets] | None = None if source.stored else {}
        return cls(source, partial(_adjusted, adjust, known))

    def wrap(self, task: Callable[[Block], T]) -> Callable[[Block], T]:
        """A task for this view's blocks, as one for the source's."""
        return partial(_as_seen, self._see, task)

    def reread(self, reading: Reading) -> None:
        self.source.reread(reading)
        self.source.known_glimpse = None
        self.reading = self.source.reading

    def _measure(self) -> Array:
        return self.source.sizes

    def _count_usable(self) -> int:
        return self.source.n_usable

    def _count_weighted(self) -> int:
        return self.source.n_weighted

    def response_range(self) -> tuple[float, float]:
        return self.source.response_range()

    def _run(self, tasks: Mapping[int, Callable[[Block], T]]) -> Iterator[T]:
        return self.source._run({number: self.wrap(task) for number, task in tasks.items()})

    def _fold(self, task: Callable[[Block], T], combine: Callable[[list[T]], T]) -> T:
        return self.source._fold(self.wrap(task), combine)

    def transform(self, task: Callable[[Block], Array], shape: tuple[int, ...]) -> Any:
        return self.source.transform(self.wrap(task), shape)

    def conclude(self) -> None:
        self.source.conclude()
