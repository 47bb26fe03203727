"""The file around a saved document: a zip of JSON and .npy arrays, written atomically."""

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

from fqrc._checks import show
from fqrc._design.terms import Curve, Scalars
from fqrc._limits import MAX_FILE_BYTES, check_limit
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


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a str or a Path; got {show(path)}. Pass the file's name.")
    return Path(path).expanduser()


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    arrays: list[Array] = []
    document = {"format": FORMAT, "version": VERSION} | document
    text = json.dumps(_encode(document, arrays), indent=1, allow_nan=False)
    size = len(text) + sum(array.nbytes + 128 for array in arrays)
    check_limit("The model's size in bytes", size, MAX_FILE_BYTES, "Use a smaller subsample.")
    target = _as_path(path).resolve()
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
    head = None
    if DOCUMENT in archive.namelist() and archive.getinfo(DOCUMENT).file_size <= MAX_DOCUMENT_BYTES:
        text = archive.read(DOCUMENT)
        head = json.loads(text)
    if not isinstance(head, dict) or head.get("format") != FORMAT:
        raise _Refused("is a zip file, but not an fqrc model. Pass a file written by save().")
    check_version(head["version"])
    if text.count(b'"$array":') > len(archive.namelist()):
        raise ValueError("it names more arrays than it holds")
    return json.loads(text, object_hook=lambda item: _decode(archive, item))


def read(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], T]) -> T:
    """Return ``build(document)``. A document that ``build`` cannot use counts as damaged."""
    damage = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
    nonsense = (ValueError, TypeError, LookupError, AttributeError)
    with open(_as_path(path), "rb") as file:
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
