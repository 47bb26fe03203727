"""What ``verbose`` shows: a line for each step, and a count of any long work.

A count is a bar if tqdm is installed, and otherwise a line now and then. Unless ``verbose`` is set,
nothing is written and tqdm is not imported.
"""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

T = TypeVar("T")

# Without tqdm, a count is written at most this often, so that a log stays short.
SECONDS_BETWEEN_LINES = 1.0
# A fit's threads all advance one count.
_COUNTING = threading.Lock()


def _tqdm() -> Any:
    """The class of bar that suits a terminal or a notebook, or None if tqdm is not installed."""
    try:
        from tqdm.auto import tqdm  # type: ignore[import-untyped]
    except ImportError:
        return None
    return tqdm


class Progress:
    """Reports on standard error, when asked for."""

    def __init__(self, verbose: bool = False) -> None:
        self.verbose = verbose
        self.bar_class = _tqdm() if verbose else None
        self._began = time.monotonic()

    def say(self, message: str) -> None:
        if not self.verbose:
            return
        line = f"[fqrc {time.monotonic() - self._began:6.2f} s] {message}"
        if self.bar_class is None:
            print(line, file=sys.stderr)
        else:
            # This puts the line above any open bars.
            self.bar_class.write(line, file=sys.stderr)

    def each(self, items: Iterable[T], total: int, noun: str, stays: bool = True) -> Iterable[T]:
        """The items. Each is counted once the caller has finished with it."""
        if not self.verbose:
            return items
        return _counted(items, ProgressCount(self, total, noun, stays))

    def each_block(self, results: Iterable[T], total: int) -> Iterable[T]:
        """A fit may make hundreds of passes, so their counts do not stay on the screen."""
        if total <= 1:
            return results
        return self.each(results, total, "blocks", stays=False)


class ProgressCount:
    """How much of some work is done, shown inside a ``with``. If it ``stays``, so does its end."""

    def __init__(self, progress: Progress, total: int, noun: str, stays: bool = True) -> None:
        self._progress = progress
        self._total = total
        self._noun = noun
        self._stays = stays
        self._done = 0
        self._bar: Any = None
        self._written_at = time.monotonic()

    def __enter__(self) -> Self:
        if self._progress.bar_class is not None:
            # With leave=None, a bar stays unless it lies inside another.
            leave = None if self._stays else False
            self._bar = self._progress.bar_class(total=self._total, desc=self._noun, leave=leave)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, steps: int = 1) -> None:
        if not self._progress.verbose:
            return
        with _COUNTING:
            # Work that has to be done again must not take the count past its total.
            steps = min(steps, self._total - self._done)
            self._done += steps
            if self._bar is not None:
                self._bar.update(steps)
            elif steps:
                self._write_if_due()

    def _write_if_due(self) -> None:
        now = time.monotonic()
        is_last = self._stays and self._done == self._total
        if is_last or now - self._written_at >= SECONDS_BETWEEN_LINES:
            self._written_at = now
            self._progress.say(f"  {self._done}/{self._total} {self._noun}")


def _counted(items: Iterable[T], count: ProgressCount) -> Iterator[T]:
    with count:
        for item in items:
            yield item
            count.advance()
