"""A bar on standard error that counts the fits."""

import sys
import time
from typing import Self

WIDTH = 30


class ProgressBar:
    def __init__(self, total: int, shown: bool) -> None:
        self._total = total
        self._shown = shown
        self._done = 0
        self._began = time.monotonic()

    def __enter__(self) -> Self:
        self._draw()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._shown:
            print(file=sys.stderr)

    def advance(self) -> None:
        self._done += 1
        self._draw()

    def _draw(self) -> None:
        if not self._shown:
            return
        bar = ("#" * (WIDTH * self._done // self._total)).ljust(WIDTH, "-")
        line = f"\r[{bar}] {self._done}/{self._total} fits"
        if self._done:
            each = (time.monotonic() - self._began) / self._done
            line += f", {each * (self._total - self._done):4.0f} s left"
        print(line, end="", file=sys.stderr, flush=True)
