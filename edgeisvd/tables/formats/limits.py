"""The limits that keep a small or damaged file from taking all the time, memory or disk."""

import os
import tempfile
from typing import IO, Any

from edgeisvd.tables.table import Blame

MB = 1_000_000
LONGEST_LINE = 16 * MB
MOST_COLUMNS = 250_000  # two maps of the largest size, with a column for each value
MOST_EXPANSION = 200  # tables pack 3 to 50 times, and one repeated byte 1,000 times
ALWAYS_UNPACKED = 10 * MB
CHUNK = 1 << 16


def size_of(content: IO[bytes]) -> int:
    content.flush()
    return os.fstat(content.fileno()).st_size


class Unpacking:
    """Counts all that comes out of one packed file, the files packed within it included."""

    def __init__(self, packed: IO[bytes], blame: Blame) -> None:
        self._blame, self._left = blame, max(ALWAYS_UNPACKED, MOST_EXPANSION * size_of(packed))

    def count(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise self._blame(
                None,
                f"it unpacks to more than {ALWAYS_UNPACKED // MB} MB and to more "
                f"than {MOST_EXPANSION} times its size, which is the limit; if it is a sound "
                "table, unpack it or save it as CSV first",
            )

    def copy(self, stream: Any) -> IO[bytes]:
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            while chunk := stream.read(CHUNK):
                self.count(len(chunk))
                copy.write(chunk)
        except BaseException:
            copy.close()
            raise
        return copy


def has_endless_line(content: IO[bytes], line_ends: bytes = b"\n\r") -> bool:
    """Hop from a line's start to the last line end within reach, so that little is read."""
    size, start = size_of(content), 0
    while size - start > LONGEST_LINE:
        for end in range(start + LONGEST_LINE, start, -CHUNK):
            at = content.seek(max(end - CHUNK, start))
            if (last := max(map(content.read(end - at).rfind, line_ends))) >= 0:
                start = at + last + 1
                break
        else:
            return True
    return False
