from numpy.typing import ArrayLike

from fqrc._design.basis import SplineBasis

class Projector:
    n_points: int
    n_basis: int
    def __init__(self, basis: SplineBasis, grid: ArrayLike) -> None: ...
