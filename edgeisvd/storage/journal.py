"""The file format of the inputs since a checkpoint. Each record has its length and a checksum."""

from collections.abc import Callable, Iterator
from pathlib import Path
from struct import Struct
from zlib import crc32

from edgeisvd.engine.results import Input

HEADER = b"edgeisvd journal 2\n"
OLDER_HEADER = b"edgeisvd journal 1\n"  # the same, but with no drop counters or condensed messages
_FRAME = Struct("<II")  # length and checksum of the rest
_FIELDS = Struct("<ddH??BH")  # now, wall, packet id, two flags, kind, topic length
LISTENING, CONDENSED = 1, 2  # the bits of the kind


def encode(taken: Input) -> bytes:
    now, wall, topic, payload, packet_id, redelivered, retained, listening, condensed = taken
    name, kind = topic.encode(), LISTENING * listening | CONDENSED * condensed
    body = (
        _FIELDS.pack(now, wall, packet_id, redelivered, retained, kind, len(name)) + name + payload
    )
    return _FRAME.pack(len(body), crc32(body)) + body


def read(path: Path, on_damage: Callable[[Path], None]) -> Iterator[Input]:
    """Yield the sound inputs. A damaged one is skipped, as if its message had never come."""
    size = path.stat().st_size
    with open(path, "rb") as file:
        if file.read(len(HEADER)) not in (HEADER, OLDER_HEADER):
            on_damage(path)
        while frame := file.read(_FRAME.size):
            length, checksum = _FRAME.unpack(frame) if len(frame) == _FRAME.size else (0, 0)
            body = file.read(min(length, size))
            if not _FIELDS.size <= length == len(body):  # the next record cannot be found
                on_damage(path)
                return
            if crc32(body) != checksum:
                on_damage(path)
                continue
            now, wall, packet_id, redelivered, retained, kind, cut = _FIELDS.unpack_from(body)
            topic, payload = body[_FIELDS.size :][:cut], body[_FIELDS.size + cut :]
            flags = redelivered, retained, bool(kind & LISTENING), bool(kind & CONDENSED)
            yield Input(now, wall, topic.decode(), payload, packet_id, *flags)
