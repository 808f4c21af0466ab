"""Writes and reads a sealed state one monitor at a time, so that no copy of the whole is held."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgpack

from edgeisvd._files import NewerFormat, unseal
from edgeisvd.engine.state.snapshots import OnDemand

PIECE = 1 << 18  # bytes that are read at once
LONG_NUMBER, LONG_BYTES = b"\xce", b"\xc6"  # in MessagePack; four bytes follow each
LARGE_PARTS = {"engine": {"models": None, "monitors": None}}  # None: each entry is read on demand

Parts = Mapping[str, "Parts | None"]


def _envelope(version: int, crc32: int, size: int) -> bytes:
    """All of `seal` that comes before the body. Its length does not depend on the body."""
    fields = ("format", "edgeisvd state", "version", version, "crc32")
    start = b"\x84" + b"".join(map(msgpack.packb, fields)) + LONG_NUMBER + crc32.to_bytes(4)
    return bytes(start + msgpack.packb("body") + LONG_BYTES + size.to_bytes(4))


def _pieces(content: Mapping[str, Any], large: Parts | None) -> Iterator[bytes]:
    yield msgpack.Packer().pack_map_header(len(content))
    for key, value in content.items():
        yield msgpack.packb(key)
        yield from _pieces(value, large[key]) if large and key in large else [msgpack.packb(value)]


def write_state(file: BinaryIO, version: int, content: Mapping[str, Any]) -> int:
    """Return the size of the body."""
    file.write(_envelope(version, crc32 := 0, size := 0))
    for piece in _pieces(content, LARGE_PARTS):
        file.write(piece)
        crc32, size = zlib.crc32(piece, crc32), size + len(piece)
    file.seek(0)
    file.write(_envelope(version, crc32, size))
    return size


def read_state(path: Path, newest: int, on_damage: Callable[[Path], None]) -> dict[str, Any]:
    """`on_damage` is told if only the version in the envelope is wrong."""
    with open(path, "rb") as file, suppress(ValueError, TypeError, msgpack.UnpackException):
        if start := _start_of_sound_body(file, newest):
            file.seek(start)
            return _read_map(_unpacker(file), LARGE_PARTS, path, start)
    sealed = path.read_bytes()  # it is very small, damaged or newer, and `unseal` says which
    try:
        return unseal("state", newest, sealed, str(path))
    except NewerFormat:
        stored = unseal("state", 2**64, sealed, str(path))
        if stored.get("version", 0) > newest:
            raise
        on_damage(path)
        return stored


def _unpacker(file: BinaryIO) -> msgpack.Unpacker:
    return msgpack.Unpacker(file, read_size=PIECE, max_buffer_size=0)


def _start_of_sound_body(file: BinaryIO, newest: int) -> int | None:
    head = file.read(100)
    before, found, after = head.partition(msgpack.packb("body") + LONG_BYTES)
    envelope = msgpack.unpackb(before + msgpack.packb("body") + msgpack.packb(None))
    if not found or dict(envelope).get("format") != "edgeisvd state":
        return None
    start = file.seek(len(before + found) + 4)
    crc32 = 0
    while piece := file.read(PIECE):
        crc32 = zlib.crc32(piece, crc32)
    is_whole = (file.tell() - start, crc32) == (int.from_bytes(after[:4]), envelope.get("crc32"))
    return start if is_whole and 1 <= envelope.get("version") <= newest else None


def _read_map(unpacker: msgpack.Unpacker, large: Parts, path: Path, start: int) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for _ in range(unpacker.read_map_header()):
        if (key := unpacker.unpack()) not in large:
            found[key] = unpacker.unpack()
        elif inner := large[key]:
            found[key] = _read_map(unpacker, inner, path, start)
        else:
            found[key] = _entries_on_demand(unpacker, path, start)
    return found


def _entries_on_demand(unpacker: msgpack.Unpacker, path: Path, start: int) -> OnDemand[Any]:
    places = {}
    for _ in range(unpacker.read_map_header()):
        key, place = unpacker.unpack(), unpacker.tell()
        unpacker.skip()
        places[key] = start + place, unpacker.tell() - place

    def read(key: str) -> Any:
        place, size = places[key]
        with open(path, "rb") as file:
            file.seek(place)
            return msgpack.unpackb(file.read(size))

    return OnDemand(places, read)
