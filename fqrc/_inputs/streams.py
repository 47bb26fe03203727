"""Objects that offer their rows only as an Arrow stream, such as a query's result.

A stream may give its rows only once. So a method that looks at an argument more than once must
first replace it by ``collected``.
"""

import importlib
from typing import Any


def is_stream(value: Any) -> bool:
    """Frames and arrays may offer a stream too, but they are read where they lie."""
    kind = type(value)
    if not hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "__array__"):
        return False
    # A Polars query is for its owner to run.
    return not kind.__module__.startswith("polars.")


def collected(name: str, value: Any) -> Any:
    """A stream's rows, as an Arrow table or column. Any other value is returned as it is."""
    if not is_stream(value):
        return value
    try:
        arrow = importlib.import_module("pyarrow")
    except ImportError as error:
        raise ImportError(
            f"{name} is a {type(value).__name__}, whose Arrow stream needs pyarrow to be read. "
            "Run: pip install pyarrow"
        ) from error
    remedy = (
        "A stream may give its rows only once. To use them again, pass a new stream, or keep them "
        f"by {name} = pyarrow.table({name}), or pyarrow.chunked_array({name}) for a vector."
    )
    try:
        chunks = arrow.chunked_array(value)
    except (OSError, RuntimeError, ValueError) as error:
        raise ValueError(f"{name}'s Arrow stream cannot be read ({error}). {remedy}") from error
    if not len(chunks):
        raise ValueError(f"{name} is an Arrow stream with no rows left. {remedy}")
    if not arrow.types.is_struct(chunks.type):
        return chunks
    return arrow.table(chunks.flatten(), names=[field.name for field in chunks.type])
