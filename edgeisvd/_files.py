"""Versioned, checksummed MessagePack files, written atomically."""

import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgpack

from edgeisvd.errors import InputError

StrPath = str | os.PathLike[str]
ACCESS_LIST = "system.posix_acl_access"


class NewerFormat(InputError):
    """The file is sound, but a later release wrote it."""


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_atomically(path: StrPath, content: bytes) -> None:
    """After a crash or a full disk, the path holds either its old content or all of the new."""
    if os.path.exists(path) and not os.path.isfile(path):  # such as /dev/stdout
        Path(path).write_bytes(content)
        return
    with replacing(path) as file:
        file.write(content)


@contextmanager
def replacing(path: StrPath) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the path's place once it is whole and durable."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(4)}.draft")
    try:
        with open(draft, "xb", buffering=1 << 18) as file:
            if target.exists():
                _copy_access(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    sync_folder(target.parent)


def _copy_access(old: Path, new: Path) -> None:
    """Whoever could read the old file, such as a service's user, must be able to read the new."""
    was, present = old.stat(), new.stat()
    # Only root may give a file away, but any user may hand it to one of their own groups.
    if was.st_gid != present.st_gid:
        with suppress(OSError):
            os.chown(new, -1, was.st_gid)
    if was.st_uid != present.st_uid:
        with suppress(OSError):
            os.chown(new, was.st_uid, -1)
    os.chmod(new, was.st_mode)
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.setxattr(new, ACCESS_LIST, os.getxattr(old, ACCESS_LIST))


def read_through(path: Path) -> None:
    """Raise `OSError` unless the disk gives all of this file, or this folder's names."""
    if path.is_dir():
        os.listdir(path)
        return
    with open(path, "rb") as file:
        while file.read(1 << 20):
            pass


def seal(kind: str, version: int, content: dict[str, Any]) -> bytes:
    body = msgpack.packb(content)
    fields = {"format": f"edgeisvd {kind}", "version": version, "crc32": zlib.crc32(body)}
    return bytes(msgpack.packb(fields | {"body": body}))


def unseal(kind: str, newest: int, sealed: bytes, name: str) -> dict[str, Any]:
    damaged = InputError(f"{name} is damaged, or is not an edgeisvd {kind} file")
    try:
        envelope = msgpack.unpackb(sealed)
        is_ours = envelope["format"] == f"edgeisvd {kind}" and envelope["version"] >= 1
    except (ValueError, TypeError, KeyError, IndexError, msgpack.UnpackException):
        raise damaged from None
    if not is_ours:
        raise damaged
    if envelope["version"] > newest:
        raise NewerFormat(
            f"{name} has {kind} format version {envelope['version']}, which is newer than this "
            f"release reads (up to {newest}); upgrade edgeisvd"
        )
    try:
        if zlib.crc32(envelope["body"]) == envelope["crc32"]:
            return dict(msgpack.unpackb(envelope["body"]))
    except (ValueError, TypeError, KeyError, msgpack.UnpackException):
        pass
    raise damaged
