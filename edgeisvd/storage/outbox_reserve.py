"""Room that is taken in good times, so that events can still be stored on a full disk.

The file is overwritten in place, which needs no free space. Its two halves take turns, so a torn
write spoils only the newer one.
"""

import os
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from edgeisvd._files import write_atomically
from edgeisvd.storage.outbox_copy import OutboxCopy

HALF = 128 << 10  # bytes
MOST_EVENTS = 500  # more would make each write too slow


class OutboxReserve:
    """Each half is blank, or holds an `OutboxCopy` as JSON in a zlib stream, with its checksum."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_blank, self._turn = False, 0
        self._written: OutboxCopy | None = None

    def read(self) -> list[OutboxCopy]:
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            content = b""
        self._is_blank, copies = content == bytes(2 * HALF), {}
        for turn in (0, 1):
            with suppress(zlib.error, ValueError):
                text = zlib.decompress(content[turn * HALF :][:HALF])
                copies[turn] = msgspec.json.decode(text, type=OutboxCopy)
        self._turn = min((0, 1), key=lambda turn: copies[turn].newest if turn in copies else -1)
        return list(copies.values())

    def write(self, copy: OutboxCopy) -> None:
        """The oldest events are left out if they do not fit."""
        if copy == self._written:
            return
        events = copy.events[-MOST_EVENTS:]
        while (
            len(content := zlib.compress(msgspec.json.encode(replace(copy, events=events)))) > HALF
        ):
            events = events[len(events) // 4 + 1 :]
        self._is_blank = False
        descriptor = os.open(self.path, os.O_WRONLY)
        try:
            if os.pwrite(descriptor, content, self._turn * HALF) == len(content):
                os.fsync(descriptor)
                self._turn, self._written = 1 - self._turn, copy
        finally:
            os.close(descriptor)

    def make_blank(self) -> None:
        """Call it when the database has all that the reserve had."""
        if not self._is_blank:
            write_atomically(self.path, bytes(2 * HALF))
            self._is_blank, self._written = True, None
