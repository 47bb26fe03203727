"""Saved models: a zip of one JSON document and .npy arrays. See docs/file-format.md.

The stored names are written out here, not taken from the classes, so that renaming a
field cannot change the format.
"""

import io
import json
import math
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fqrc._checks import check_choice, show
from fqrc._design.basis import SplineBasis, check_size
from fqrc._design.design import Design, Term
from fqrc._design.terms import Curve, Scalars
from fqrc._estimator.fitted import Fitted
from fqrc._fitting.inference import Inference, Rougher
from fqrc._fitting.model import Model, QuantileFit
from fqrc._fitting.smoothing import Trace
from fqrc._kernels.passes import MISSING
from fqrc._limits import MAX_FILE_BYTES, MAX_MODEL_CELLS, check_limit
from fqrc._types import Array

FORMAT, VERSION = "fqrc-model", 1
DOCUMENT = "model.json"
MAX_DOCUMENT_BYTES = 2**28
_TERMS: dict[str, Any] = {"Curve": Curve, "Scalars": Scalars}
T = TypeVar("T")


def _encode(value: Any, arrays: list[Array]) -> Any:
    """JSON for a value. What JSON lacks becomes an object with one key, ``$kind``."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None
    if isinstance(value, dict):
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"$tuple": _encode(list(value), arrays)}
    if isinstance(value, slice | range):
        return {f"${type(value).__name__}": _encode([value.start, value.stop, value.step], arrays)}
    if isinstance(value, Curve | Scalars):
        return {"$Curve" if isinstance(value, Curve) else "$Scalars": _encode(vars(value), arrays)}
    if not np.iterable(value):
        raise ValueError(f"The parameter value {show(value)} cannot be saved. Use a plain number.")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        return _encode(list(value), arrays)
    arrays.append(array)
    return {"$array": f"arrays/{len(arrays) - 1}.npy"}


def _decode(archive: zipfile.ZipFile, item: dict[str, Any]) -> Any:
    if len(item) != 1 or not next(iter(item)).startswith("$"):
        return item
    ((kind, value),) = item.items()
    if kind == "$array":
        return _read_array(archive.read(value))
    if kind in ("$slice", "$range"):
        return (slice if kind == "$slice" else range)(*value)
    if kind[1:] in _TERMS:
        return _TERMS[kind[1:]](**value)
    return {"$float": float, "$tuple": tuple}[kind](value)


def _read_array(content: bytes) -> Array:
    """Only numbers, and only as many as the bytes hold, whatever the header claims."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"an array has type {dtype}")
    flat = np.frombuffer(content, dtype, offset=stream.tell()).astype(dtype.newbyteorder("="))
    return flat.reshape(shape, order="F" if fortran else "C")


def _document(params: dict[str, Any], fitted: Fitted) -> dict[str, Any]:
    model, names = fitted.model, fitted.feature_names
    terms = [
        {
            "name": term.name,
            "columns": term.columns,
            "grid": term.grid,
            "n_interior_knots": term.basis and term.basis.n_interior_knots,
            "degree": term.basis and term.basis.degree,
            "penalty_order": term.penalty_order,
            "n_fourier": term.n_fourier,
            "smoothing": term.smoothing,
        }
        for term in model.design.terms
    ]
    fits = [
        {
            "quantile": fit.quantile,
            "coef": fit.coef,
            "smoothing": fit.smoothing,
            "objective": fit.objective,
            "duality_gap": fit.duality_gap,
            "n_iter": fit.n_iter,
            "undetermined": fit.undetermined,
            "covariance_root": fit.inference.root,
            "df": fit.inference.df,
            "p_values": fit.inference.p_values,
            "n_rows": fit.inference.n_rows,
            "n_zero": fit.inference.n_zero,
            "rank": fit.inference.rank,
            "rougher": [[term, *parts] for term, parts in fit.inference.rougher.items()],
            "traces": [[term, *trace] for term, trace in fit.traces.items()],
        }
        for fit in model.fits
    ]
    return {
        "format": FORMAT,
        "version": VERSION,
        "params": params,
        "terms": terms,
        "fit_intercept": model.design.fit_intercept,
        "operator": model.design.operator.matrix,
        "fits": fits,
        "method": model.method,
        "rule": model.rule,
        "n_rows": model.n_rows,
        "n_dropped": model.n_dropped,
        "subsample_indices": model.indices,
        "subsample_weights": model.weights,
        "several": fitted.several,
        "named": fitted.named,
        "missing": fitted.missing,
        "n_features": fitted.n_features,
        "feature_names": None if names is None else names.tolist(),
        "own_grid": fitted.own_grid,
    }


def _design(saved: dict[str, Any]) -> Design:
    terms = []
    for term in saved["terms"]:
        grid, knots = term["grid"], term["n_interior_knots"]
        basis = None if knots is None else SplineBasis(knots, term["degree"], (grid[0], grid[-1]))
        options = (term["penalty_order"], term["n_fourier"], term["smoothing"])
        terms.append(Term(term["name"], term["columns"], grid, basis, *options))
    design = Design(tuple(terms), saved["fit_intercept"])
    n_columns = sum(len(term.columns) for term in terms)
    check_size(n_columns, design.size)
    if saved["operator"].shape != (n_columns, design.size):
        raise ValueError("the operator does not match the terms")
    # The stored W, not one computed again, so that predictions keep every bit.
    return design.with_operator(saved["operator"])


def _fitted(saved: dict[str, Any]) -> Fitted:
    fits = tuple(
        QuantileFit(
            fit["quantile"],
            fit["coef"],
            fit["smoothing"],
            fit["objective"],
            fit["duality_gap"],
            fit["n_iter"],
            fit["undetermined"],
            Inference(
                fit["covariance_root"],
                fit["df"],
                fit["p_values"],
                fit["n_rows"],
                fit["n_zero"],
                fit["rank"],
                {term: Rougher(*parts) for term, *parts in fit["rougher"]},
            ),
            {term: Trace(*trace) for term, *trace in fit["traces"]},
        )
        for fit in saved["fits"]
    )
    design, names = _design(saved), saved["feature_names"]
    cells = len(fits) * (saved["n_features"] + design.size**2)
    check_limit("the size of its results", cells, MAX_MODEL_CELLS, "")
    model = Model(
        design,
        fits,
        saved["method"],
        saved["rule"],
        saved["n_rows"],
        saved["n_dropped"],
        saved["subsample_indices"],
        saved["subsample_weights"],
    )
    return Fitted(
        model,
        saved["several"],
        saved["named"],
        check_choice("missing", saved["missing"], MISSING),
        saved["n_features"],
        None if names is None else np.array(names, dtype=object),
        saved["own_grid"],
    )


def write(path: str | os.PathLike[str], params: dict[str, Any], fitted: Fitted) -> None:
    arrays: list[Array] = []
    text = json.dumps(_encode(_document(params, fitted), arrays), indent=1, allow_nan=False)
    size = len(text) + sum(array.nbytes + 128 for array in arrays)
    check_limit("The model's size in bytes", size, MAX_FILE_BYTES, "Use a smaller subsample.")
    target = Path(path).expanduser().resolve()
    if target.is_dir() or not target.parent.is_dir():
        raise (IsADirectoryError if target.is_dir() else FileNotFoundError)(
            f"path must name a file in a folder that exists; got {os.fspath(path)!r}."
        )
    draft = target.with_name(f".fqrc-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(DOCUMENT, text)
                for number, array in enumerate(arrays):
                    with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


class _Refused(ValueError):
    """The file is whole, but is not one that this version opens."""


def _open(archive: zipfile.ZipFile) -> dict[str, Any]:
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_FILE_BYTES:
        raise _Refused(f"unpacks to {size:,} bytes, over the limit of {MAX_FILE_BYTES:,}.")
    head = None
    if DOCUMENT in archive.namelist() and archive.getinfo(DOCUMENT).file_size <= MAX_DOCUMENT_BYTES:
        text = archive.read(DOCUMENT)
        head = json.loads(text)
    if not isinstance(head, dict) or head.get("format") != FORMAT:
        raise _Refused("is a zip file, but not an fqrc model. Pass a file written by save().")
    if head["version"] > VERSION:
        raise _Refused(
            f"has format version {head['version']}, and this fqrc reads up to {VERSION}. "
            "Upgrade fqrc."
        )
    if text.count(b'"$array":') > len(archive.namelist()):
        raise ValueError("it names more arrays than it holds")
    return json.loads(text, object_hook=lambda item: _decode(archive, item))


def read(path: str | os.PathLike[str], build: Callable[[dict[str, Any], Fitted], T]) -> T:
    """Return ``build(params, fitted)`` for the model in a file."""
    damage = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
    nonsense = (ValueError, TypeError, LookupError, AttributeError)
    with open(Path(path).expanduser(), "rb") as file:
        try:
            if file.read(2) != b"PK":
                raise _Refused("is not an fqrc model. Pass a file written by save().")
            with zipfile.ZipFile(file) as archive:
                saved = _open(archive)
            return build(saved["params"], _fitted(saved))
        except _Refused as error:
            raise ValueError(f"{os.fspath(path)!r} {error}") from None
        except damage + nonsense as error:
            raise ValueError(
                f"{os.fspath(path)!r} is truncated or damaged ({error}). Copy or save it again."
            ) from error
