"""Take the fingerprint of a fit's rows, and know those rows when they are given again."""

from typing import Any

import numpy as np

from fqrc._inputs.libraries import is_lazy
from fqrc._inputs.streams import collected, is_stream
from fqrc._inputs.tags import Tags, keys_of, times_of
from fqrc._model.fingerprint import Fingerprint, moments_of
from fqrc._model.fitted import Fitted
from fqrc._rows.data import Data
from fqrc._rows.source import Rows
from fqrc._types import Array

# A fit looks at the order of no more times than this. Larger data has rows to hold out.
MAX_ORDERED_TIMES = 2**17


def fingerprint_of(rows: Rows, tags: dict[str, Any]) -> Fingerprint:
    """The ``rows`` have y on the scale that is fitted. The ``tags`` are as ``fit`` got them."""
    given = {name: tag for name, tag in tags.items() if tag is not None}
    columns = {name: tag if isinstance(tag, str) else None for name, tag in given.items()}
    time = given.get("time")
    # The fit has read a stream, which may have no rows left.
    at_hand = not (time is None or isinstance(time, str) or is_lazy(time) or is_stream(time))
    in_time_order = False
    if at_hand and rows.n_rows <= MAX_ORDERED_TIMES:
        times = row_times(time, rows.n_rows)
        in_time_order = bool((np.diff(times[~np.isnan(times)]) >= 0).all())
    return Fingerprint(moments_of(rows.glimpse), columns, in_time_order)


def check_fitted_rows(fitted: Fitted[Any], rows: Rows) -> Fingerprint:
    if fitted.fingerprint is None:
        raise ValueError(
            "cv needs a model that can recognise its fitted rows, which one saved before fqrc 0.4 "
            "cannot. Fit it again, or calibrate on held-out rows without cv."
        )
    n_fitted = fitted.model.n_rows + fitted.model.n_dropped
    if rows.n_rows != n_fitted:
        fault = f"X has {rows.n_rows:,} rows and the fit had {n_fitted:,}"
    elif not fitted.fingerprint.matches(rows.glimpse):
        fault = "their values, their order or their partitions differ"
    else:
        return fitted.fingerprint
    raise ValueError(
        f"With cv, X, y and sample_weight must be those that the model was fitted to, but {fault}. "
        "Pass what fit was given, or leave cv out to calibrate on held-out rows."
    )


def vector_of(name: str, tag: Any, data: Data) -> Any:
    """In memory, from a vector or the name of a column."""
    vector = collected(name, data.vector(name, tag))
    if is_lazy(vector):
        return vector.compute()
    data.check_order(name, vector)
    return vector


def _all_of(name: str, vector: Any, n_rows: int) -> Any:
    tags = Tags(name, vector)
    if tags.size != n_rows:
        raise ValueError(
            f"{name} must have one value for each of the {n_rows} rows of X; got {tags.size}. "
            "Filter them alike."
        )
    return tags.cut(0, n_rows)


def row_times(vector: Any, n_rows: int) -> Array:
    return times_of("time", _all_of("time", vector, n_rows)).values


def group_numbers(vector: Any, counts: Array) -> Array:
    """From 0. Every row that ``counts`` must have a group."""
    keys, absent = keys_of(_all_of("groups", vector, len(counts)))
    if (absent & counts).any():
        raise ValueError(
            f"groups has no label in row {np.argmax(absent & counts)}. Give every row one."
        )
    return np.unique(keys, return_inverse=True)[1]
