from numpy.typing import ArrayLike

from fqrc._types import Array

class Operator:
    matrix: Array
    bias: Array
    def __init__(self, matrix: ArrayLike, bias: ArrayLike | None = None) -> None: ...
    def then(self, matrix: Array, bias: ArrayLike = 0.0) -> Operator: ...
