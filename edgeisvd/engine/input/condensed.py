"""What the journal keeps in place of a message with waveforms or maps, to spare the disk."""

from typing import Any

import msgspec
from msgspec import Struct

from edgeisvd.ingest.sample import Sample

SHORTEST_CONDENSED = 500  # bytes of payload; less is kept as it came


class Outcome(Struct, array_like=True):
    """What one subsystem made of the message."""

    subsystem: str
    samples: list[Sample]
    counts: dict[str, int]
    change: Any  # of its decoder


class Condensed(Struct, array_like=True):
    """`checksum` is the message's own, by which a second delivery is known."""

    checksum: int
    outcomes: list[Outcome]


encode = msgspec.msgpack.Encoder().encode
decode = msgspec.msgpack.Decoder(Condensed).decode
