"""``cached_property`` as it is from Python 3.12, with no lock.

In 3.11 all instances share one. A point that waited for a shared pass while holding it would stop
the others from ever asking for theirs.
"""

import functools
from contextlib import nullcontext
from typing import TypeVar

T = TypeVar("T")


class cached_property(functools.cached_property[T]):
    def __set_name__(self, owner: type, name: str) -> None:
        super().__set_name__(owner, name)
        self.lock = nullcontext()
