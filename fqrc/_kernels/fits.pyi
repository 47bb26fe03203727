from typing import Any

from fqrc._types import Array

COLD: int
WARM: int
CLOSE: int
CAUTIOUS: int
FAR: float
ROUNDING: float

def pad(matrix: Array) -> Array: ...
def middle(values: Array) -> float: ...
def typical(values: Array, above: float = ..., centre: float = ...) -> float: ...
def descend(
    form: Any,
    stack: Any,
    starts: Array,
    how: int,
    rough: bool,
    walk: bool,
    tolerance: float,
    max_steps: int,
) -> tuple[Array, Array, Array]: ...
def losses(
    residuals: Array, weights: Array, duals: Array, quantiles: Array, least_far: float
) -> tuple[Array, Array]: ...
def grams(padded: Array, size: int, weights: Array) -> Array: ...
def cholesky(matrices: Array) -> tuple[Array, Array]: ...
def invert(lower: Array) -> Array: ...
def densities(
    shared: Any,
    noise: float,
    fitted: Array,
    residuals: Array,
    resolutions: Array,
    quantiles: Array,
    window_shares: Array,
) -> tuple[Array, Array, Array]: ...
def posterior(
    halfway: Array,
    scores: Array,
    dispersions: Array,
    unseen: float,
    decades: tuple[float, float],
    per_decade: float,
    prior_cap: float,
) -> tuple[Array, Array, Array, Array, Array]: ...
