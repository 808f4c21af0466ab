"""The rows that a monitor keeps for the evidence of its next alarm."""

from array import array
from collections import deque
from collections.abc import Sequence
from itertools import islice

import numpy as np

from edgeisvd.engine.evidence.evidence import READINGS, SCORE
from edgeisvd.spc.arrays import Floats

# Each side's rows by their content, so that equal rows become one object again after a restart.
SharedRows = dict[bytes, bytes]


def rows_as_bytes(rows: Floats) -> list[bytes]:
    packed = np.ascontiguousarray(rows, "<f8").view(f"V{8 * rows.shape[1]}")
    return list(packed.ravel().tolist())


class RecentRows:
    """The newest rows of `Evidence.table`. `count` is all that were ever added.

    The readings are held by reference, so the monitors of a subsystem share one copy of them.
    """

    def __init__(self, widths: Sequence[int], tags: int, most: int) -> None:
        self.count, self._widths = 0, [*widths]
        self.shape = most, *widths, tags
        self._own_width = READINGS + tags
        self._most_own = most * self._own_width
        self._own = array("d")  # the other columns: times, scores, modes and tags
        self._x, self._y = deque[bytes](maxlen=most), deque[bytes](maxlen=most)

    def __len__(self) -> int:
        return len(self._x)

    def add(self, own: list[float], x: Sequence[bytes], y: Sequence[bytes]) -> None:
        self.count += len(x)
        self._x += x
        self._y += y
        self._own.fromlist(own)
        if len(self._own) > self._most_own + self._most_own // 8:  # so that they seldom move
            del self._own[: -self._most_own]

    def _own_columns(self, rows: int) -> Floats:
        newest = self._own[len(self._own) - rows * self._own_width :]
        return np.frombuffer(newest).reshape(-1, self._own_width)

    @property
    def scores(self) -> Floats:
        return self._own_columns(len(self))[:, SCORE]

    def table(self, most: int | None = None) -> Floats:
        rows = len(self) if most is None else min(len(self), most)
        x, y = (
            np.frombuffer(b"".join(islice(side, len(self) - rows, None)), "<f8").reshape(-1, width)
            for side, width in zip((self._x, self._y), self._widths, strict=True)
        )
        own = self._own_columns(rows)
        return np.hstack([own[:, :READINGS], x, y, own[:, READINGS:]], dtype="<f8")

    def may_stand_for(self, other: "RecentRows") -> bool:
        """Whether these are the rows that the other has counted, but lacks."""
        return not len(other) and (self.count, self.shape) == (other.count, other.shape)

    def restore(self, table: bytes, count: int, shared: SharedRows) -> None:
        edges = np.cumsum([READINGS, *self._widths])
        rows = np.frombuffer(table, "<f8").reshape(-1, self._own_width + sum(self._widths))
        first, *sides, tags = np.hsplit(rows[-(self._x.maxlen or 0) :], edges)
        x, y = ([*map(shared.setdefault, side, side)] for side in map(rows_as_bytes, sides))
        self.add(np.hstack([first, tags]).ravel().tolist(), x, y)
        self.count = count
