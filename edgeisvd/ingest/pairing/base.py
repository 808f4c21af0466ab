"""What the ways of pairing share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from struct import Struct
from typing import NamedTuple
from zlib import crc32

from edgeisvd.ingest.pairing.snapshots import PairerSnapshot
from edgeisvd.ingest.sample import Sample

# So many late samples in a row, none of them a repeat, mean that the sender's clock was set back.
CLOCK_RESET = 5

pack_time = Struct("<d").pack


@dataclass(frozen=True)
class Pairing:
    """All in seconds; see docs/config.md."""

    by: str = "time"
    tolerance: float = 0.5
    interval: float = 1.0
    max_age: float | None = None
    settle: float = 2.0
    max_wait: float = 7 * 86400.0
    max_pending: int = 10_000


class Pair(NamedTuple):
    """Rows are little-endian doubles, which are small to keep and quick to join."""

    time: float
    x: bytes
    y: bytes
    key: str | None = None


def content_mark(stamp: bytes, readings: bytes) -> bytes:
    return (int.from_bytes(stamp) ^ crc32(readings)).to_bytes(8)


class Recent:
    """Remembers at least the last 1,024 marks of eight bytes."""

    def __init__(self, marks: bytes = b"") -> None:
        self.marks = bytearray(marks)

    def __contains__(self, mark: bytes) -> bool:
        at = self.marks.rfind(mark)
        while at > 0 and at % 8:
            at = self.marks.rfind(mark, 0, at + 7)
        return at >= 0

    def add(self, mark: bytes) -> None:
        """Several marks may be joined, and leave the same as one at a time would."""
        self.marks += mark
        while len(self.marks) > 8 * 1280:
            del self.marks[: 8 * 257]


class Pairer(ABC):
    """Side 0 is x and side 1 is y. `now` is a monotonic time, and decides only what has expired."""

    def __init__(
        self, rules: Pairing, names: Sequence[Sequence[str]], counts: Counter[str]
    ) -> None:
        self.rules, self.names, self.counts = rules, names, counts
        self._positions = [{name: i for i, name in enumerate(side)} for side in names]
        self._rows = [Struct(f"<{len(side)}d") for side in names]
        self._seen = [Recent(), Recent()]
        # A time may come again because a clock was set back; only its readings tell a repeat.
        self._contents = [Recent(), Recent()]

    @abstractmethod
    def add(self, side: int, sample: Sample, now: float) -> list[Pair] | None:
        """Return the pairs that the sample completes, or None if it was of no use."""

    @abstractmethod
    def tick(self, now: float) -> list[Pair] | None:
        """Stop waiting for what is overdue. Return None if nothing changed."""

    @abstractmethod
    def finish(self) -> list[Pair]:
        """No more samples will come."""

    @property
    @abstractmethod
    def pending(self) -> int: ...

    @abstractmethod
    def snapshot(self) -> PairerSnapshot: ...

    @abstractmethod
    def restore(self, state: PairerSnapshot) -> None:
        """Take over the snapshot of a pairer of the same kind."""

    @property
    def longest_hold(self) -> float:
        """How long a side may be silent, and still give rows."""
        return 0.0

    def _marks(self) -> list[bytes]:
        return [bytes(recent.marks) for recent in (*self._seen, *self._contents)]

    def _restore_marks(self, marks: list[bytes]) -> None:
        self._seen = [*map(Recent, marks[:2])]
        self._contents = [*map(Recent, marks[2:])]

    def _is_repeat(self, side: int, mark: bytes, content: bytes) -> bool:
        """For a mark that was seen: whether it had this content, or one that is not known."""
        seen, contents = self._seen[side], self._contents[side]
        uncovered = len(seen.marks) - len(contents.marks)
        return content in contents or seen.marks.rfind(mark) < uncovered

    def _drop(self, cause: str) -> None:
        self.counts[cause] += 1

    def _readings(self, side: int, sample: Sample) -> dict[int, float] | None:
        """Return this monitor's share of the sample, by position."""
        values, positions = sample.values, self._positions[side]
        if isinstance(values, list):
            if len(values) == len(positions):
                return dict(enumerate(values))
            self._drop("wrong_length")
            return None
        if found := {positions[name]: value for name, value in values.items() if name in positions}:
            return found
        self._drop("no_known_sensor")
        return None
