from collections.abc import Sequence

from fqrc._types import Array

def hash_rows(pieces: Sequence[Array], n_rows: int) -> Array: ...
