from collections.abc import Sequence
from typing import Any

import numpy as np

from fqrc._kernels.operators import Operator
from fqrc._types import Array

MAX_LEVERAGE: int
MISSING: tuple[str, ...]
FILLING: tuple[str, ...]
DROPPING: tuple[str, ...]
FITS: tuple[str, ...]
PROBE: np.dtype[np.void]
RECORD: np.dtype[np.void]

class BadCell(Exception): ...

def aligned(size: int) -> Array: ...
def readable(dtype: np.dtype[Any]) -> bool: ...

class Matrix:
    sparse: Array | None
    def __init__(
        self,
        pieces: Sequence[Array],
        n_rows: int,
        missing: str = "raise",
        grid: Array | None = None,
        span_ends: Array | None = None,
        periods: Array | None = None,
        makers: Sequence[tuple[str, int, int, int, Any]] = (),
    ) -> None: ...
    def scan(
        self,
        *,
        project: Operator | None = None,
        metric: Operator | None = None,
        linear: Operator | None = None,
        design: bool = False,
        norms: bool = False,
        index: Array | None = None,
        threads: int = 1,
    ) -> tuple[Any, Any, Any, Any, Any]: ...
    def sweep(
        self,
        response: Array,
        weights: Array | None,
        probes: Array,
        linear: Operator,
        project: Operator | None,
        metric: Operator | None,
        offset: int,
        seed: int,
        threads: int = 1,
        numbers: Array | None = None,
        index: Array | None = None,
    ) -> tuple[Array, Array]: ...
    def sum_scores(
        self,
        response: Array,
        weights: Array | None,
        project: Operator,
        linear: Operator,
        quantiles: Array,
        resolutions: Array,
        cells: Array,
        n_cells: int,
        threads: int = 1,
    ) -> Array: ...
