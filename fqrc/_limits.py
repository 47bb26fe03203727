"""Sizes past which the library refuses, before it allocates."""

MAX_DEGREE = 10
MAX_COEFFICIENTS = 2_000
MAX_GRID_POINTS = 1_000_000
# Smoothing along a response curve takes the cube of its points.
MAX_RESPONSE_POINTS = 2_000
MAX_LEVELS = 1_000
MAX_QUANTILES = 1_000
# Grid points times coefficients, and quantiles times the size of one quantile's results.
MAX_MODEL_CELLS = 100_000_000
MAX_FILE_BYTES = 4 * 2**30
MAX_LONG_CELLS = 2**31
MAX_NEARLY_EMPTY_CELLS = 100_000_000


def check_limit(what: str, value: float, limit: int, remedy: str) -> None:
    if value > limit:
        raise ValueError(f"{what} is {value:,}, over the limit of {limit:,}. {remedy}")
