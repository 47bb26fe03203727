from fqrc._types import Array

PAD: int

def weighted_gram(design: Array, weights: Array) -> Array: ...
def iterate(
    design: Array,
    residuals: Array,
    weights: Array,
    curvature: Array,
    start: Array,
    quantile: float,
    mu: float,
    cap: float,
    tolerance: float,
    floor: float,
    undecided: float,
    patience: int,
    max_steps: int,
) -> tuple[Array, Array, int, float]: ...
