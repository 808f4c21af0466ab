"""A text's lines, one at a time or in blocks that are never cut into lines."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from edgeisvd.errors import InputError
from edgeisvd.tables._cells import first_lines

STRAY = "\ufeff\x1a\0"  # joined files carry their marks along, and DOS ends a file with Ctrl-Z
LINE = re.compile(r".*\n|.+")  # `splitlines` knows more line ends than a file has


class LineBlock(NamedTuple):
    """Whole lines as one text, and their numbers."""

    text: str
    places: range


class Lines:
    """Each of the `chunks` holds whole lines. `taken` counts those that have been given out."""

    ERRORS = InputError, OSError, UnicodeError  # that reading a chunk can raise

    def __init__(self, chunks: Iterator[str], taken: int = 0) -> None:
        self._chunks, self.taken = chunks, taken
        self._single, self._returned = deque[str](), deque[str]()  # in this order
        self._error: Exception | None = None

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        if not self._single:
            if not (chunk := self._next_chunk()):
                raise StopIteration
            self._single += LINE.findall(chunk)
        self.taken += 1
        return self._single.popleft().strip(STRAY)

    def _next_chunk(self) -> str:
        if self._returned:
            return self._returned.popleft()
        if self._error:
            raise self._error
        return next(self._chunks, "")

    def take(self, count: int) -> LineBlock:
        """An error takes nothing, and comes again after the lines before it."""
        if self._single:
            self._returned.appendleft("".join(self._single))
            self._single.clear()
        parts, left = list[str](), count
        try:
            while left and (chunk := self._next_chunk()):
                found, end = first_lines(chunk, left)
                parts.append(chunk[:end])
                left -= found
                if end < len(chunk):
                    self._returned.appendleft(chunk[end:])
        except self.ERRORS as error:
            self._error = error
            self._returned.extendleft(reversed(parts))
            raise
        places = range(self.taken + 1, self.taken + 1 + count - left)
        self.taken += len(places)
        return LineBlock("".join(parts), places)

    def put_back(self, block: LineBlock) -> None:
        """Undo the last `take` that still stands."""
        if block.places:
            self._returned.appendleft(block.text)
            self.taken -= len(block.places)
