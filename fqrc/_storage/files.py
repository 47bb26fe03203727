"""Replace a file whole or not at all, and never open it to more readers than it had."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from fqrc._checks import show

_ACL = "system.posix_acl_access"


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a str or a Path; got {show(path)}. Pass the file's name.")
    return Path(path).expanduser()


def _check_target(path: Any) -> Path:
    given, text = as_path(path), os.fspath(path)
    # Path drops a last slash or dot, by which the user named a folder.
    folder = given.is_dir() or os.path.basename(text) in ("", ".", "..")
    if folder or not given.resolve().parent.is_dir():
        raise (IsADirectoryError if folder else FileNotFoundError)(
            f"path must name a file in a folder that exists; got {text!r}."
        )
    if given.exists() and not given.is_file():
        raise ValueError(
            f"path must name a regular file, but {text!r} is a pipe, a socket or a device. "
            "Save to a file, and copy from that."
        )
    return given.resolve()


def _inherit(draft: Path, target: Path) -> None:
    """Give the draft the target's owner, where that is allowed, and then its permissions."""
    old = target.stat()
    for owner in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(draft, *owner)
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "setxattr"):
        # The draft may have an access list from its folder, and the target one of its own.
        with suppress(OSError):
            os.removexattr(draft, _ACL)
        with suppress(OSError):
            os.setxattr(draft, _ACL, os.getxattr(target, _ACL))
    # What one group was allowed must not pass to another.
    draft.chmod(mode if draft.stat().st_gid == old.st_gid else mode & ~stat.S_IRWXG)


@contextmanager
def replacing(path: Any) -> Iterator[BinaryIO]:
    """A draft beside ``path``, which takes its place once it is written."""
    target = _check_target(path)
    draft = target.with_name(f".fqrc-{secrets.token_hex(8)}.tmp")
    mode = 0o600 if target.exists() else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            _inherit(draft, target)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
