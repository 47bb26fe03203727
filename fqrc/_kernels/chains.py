"""Work on many quantiles side by side.

Each quantile starts from the one below it, so they are cut into chains. The chains depend on the
number of quantiles alone, and so the number of threads cannot change a result.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from fqrc._kernels.threads import fit_threads

# A chain's first quantile costs about twice what the others do.
LENGTH, MIN_LENGTH = 13, 2
T = TypeVar("T")


def chains_of(quantiles: Sequence[float]) -> list[list[int]]:
    """The quantiles' numbers, in the order of the quantiles."""
    count = 1 if len(quantiles) < 2 * MIN_LENGTH else 2 * -(-len(quantiles) // (2 * LENGTH))
    return [own.tolist() for own in np.array_split(np.argsort(quantiles), count)]


def along(chains: list[list[int]], work: Callable[[int, T | None], T]) -> dict[int, T]:
    """``work(number, the result before it in its chain)`` for every number, in order."""
    stop = threading.Event()

    def follow(chain: list[int]) -> dict[int, T]:
        results, last = {}, None
        for number in chain:
            if not stop.is_set():
                results[number] = last = work(number, last)
        return results

    chains = [chain for chain in chains if chain]
    if min(fit_threads(), len(chains)) <= 1:
        parts = list(map(follow, chains))
    else:
        with ThreadPoolExecutor(fit_threads(), thread_name_prefix="fqrc") as pool:
            try:
                parts = list(pool.map(follow, chains))
            finally:
                stop.set()
    return {number: result for part in parts for number, result in part.items()}
