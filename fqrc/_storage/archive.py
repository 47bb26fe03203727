"""The file around a saved document: a zip of JSON and .npy arrays."""

import datetime
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from fqrc._checks import show
from fqrc._design.terms import DESCRIPTIONS
from fqrc._inputs.arrays import as_array
from fqrc._inputs.labels import is_time
from fqrc._inputs.times import as_times
from fqrc._limits import MAX_COEFFICIENTS, MAX_FILE_BYTES, check_limit
from fqrc._storage.files import as_path, replacing
from fqrc._types import Array

FORMAT, VERSION = "fqrc-model", 4
DOCUMENT = "model.json"
MAX_DOCUMENT_BYTES = 2**28
_BUILDERS: dict[str, Any] = {
    "$float": float,
    "$tuple": tuple,
    "$dict": dict,
    "$time": datetime.time.fromisoformat,
    "$datetime": datetime.datetime.fromisoformat,
}
T = TypeVar("T")


def _encode(value: Any, arrays: list[Array]) -> Any:
    """JSON for a value. What JSON lacks becomes an object with one key, ``$kind``."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None
    if isinstance(value, datetime.time):
        return {"$time": value.isoformat()}
    if type(value) is datetime.datetime:
        return {"$datetime": value.isoformat()}
    if is_time(value):
        moment = as_times("A time", value)
        return {"$times": [moment.dtype.str, int(moment.view(np.int64))]}
    if isinstance(value, Mapping):
        if len(value) == 1 and next(iter(value)).startswith("$"):
            return {"$dict": _encode(list(value.items()), arrays)}
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"$tuple": _encode(list(value), arrays)}
    if isinstance(value, slice | range):
        return {f"${type(value).__name__}": _encode([value.start, value.stop, value.step], arrays)}
    for name, kind in DESCRIPTIONS.items():
        if isinstance(value, kind):
            return {f"${name}": _encode(value._options(), arrays)}
    if not np.iterable(value):
        raise ValueError(f"The parameter value {show(value)} cannot be saved. Use a plain number.")
    array = np.asarray(as_array("A parameter", value))
    if array.dtype.kind in "mM":
        return {"$times": [array.dtype.str, _encode(array.astype(np.int64), arrays)]}
    if array.dtype.kind not in "biuf":
        return _encode(array.tolist() if array.dtype.kind == "O" else list(value), arrays)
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
    if kind[1:] in DESCRIPTIONS:
        return DESCRIPTIONS[kind[1:]](**value)
    if kind == "$times":
        if np.dtype(value[0]).kind not in "mM":
            raise ValueError(f"times have type {value[0]}")
        return np.asarray(value[1], dtype=np.int64).astype(value[0])[()]
    return _BUILDERS[kind](value)


def _read_array(content: bytes) -> Array:
    """Only numbers, and only as many as the bytes hold, whatever the header claims."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"an array has type {dtype}")
    if max(shape, default=0) > len(content) + MAX_COEFFICIENTS:
        raise ValueError(f"an array has shape {shape}")
    flat = np.frombuffer(content, dtype, offset=stream.tell()).astype(dtype.newbyteorder("="))
    return flat.reshape(shape, order="F" if fortran else "C")


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    arrays: list[Array] = []
    document = {"format": FORMAT, "version": VERSION} | document
    text = json.dumps(_encode(document, arrays), indent=1, allow_nan=False)
    size = len(text) + sum(array.nbytes + 128 for array in arrays)
    check_limit("The model's size in bytes", size, MAX_FILE_BYTES, "Use a smaller subsample.")
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(DOCUMENT, text)
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)


class _Refused(ValueError):
    """The file is whole, but is not one that this version opens."""


def check_version(version: int, subject: str = "") -> None:
    if version > VERSION:
        raise _Refused(
            f"{subject} has format version {version}, and this fqrc reads up to {VERSION}. "
            "Upgrade fqrc.".lstrip()
        )


def _open(archive: zipfile.ZipFile) -> dict[str, Any]:
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_FILE_BYTES:
        raise _Refused(f"unpacks to {size:,} bytes, over the limit of {MAX_FILE_BYTES:,}.")
    methods = {member.compress_type for member in archive.infolist()}
    if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is compressed in a way that save() never uses")
    head = None
    if DOCUMENT in archive.namelist() and archive.getinfo(DOCUMENT).file_size <= MAX_DOCUMENT_BYTES:
        text = archive.read(DOCUMENT)
        head = json.loads(text)
    if not isinstance(head, dict) or head.get("format") != FORMAT:
        raise _Refused("is a zip file, but not an fqrc model. Pass a file written by save().")
    check_version(head["version"])
    if text.count(b'"$array":') > len(archive.namelist()):
        raise ValueError("it names more arrays than it holds")
    # A range costs nothing to store, however long. Only an argument, which is not read, may be one.
    if '"$range":' in json.dumps(head | {"params": None}):
        raise ValueError("it has a range among its results")
    return json.loads(text, object_hook=lambda item: _decode(archive, item))


def read(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], T]) -> T:
    """Return ``build(document)``. A document that ``build`` cannot use counts as damaged."""
    damage = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
    nonsense = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)
    with open(as_path(path), "rb") as file:
        try:
            if file.read(2) != b"PK":
                raise _Refused("is not an fqrc model. Pass a file written by save().")
            with zipfile.ZipFile(file) as archive:
                saved = _open(archive)
            return build(saved)
        except _Refused as error:
            raise ValueError(f"{os.fspath(path)!r} {error}") from None
        except damage + nonsense as error:
            raise ValueError(
                f"{os.fspath(path)!r} is truncated or damaged ({error}). Copy or save it again."
            ) from error
