"""What each way of pairing remembers, in a form that can be stored. Lists go by side."""

from typing import NamedTuple

from msgspec import Struct

from edgeisvd.ingest.grid import Reading

# A row that lacks some sensors: its key or time, its time, when it was touched, and its readings.
OpenRows = list[list[tuple[str | float, float, float, list[tuple[int, float]]]]]


class Waiting(NamedTuple):
    """A row that waits for a partner near its time."""

    time: float
    spacing: float  # of its side when it came; 0 if unknown
    came: float
    row: bytes


class TimeSnapshot(Struct, tag_field="by", tag="time"):
    """See `TimePairer`."""

    seen: list[bytes]
    open: OpenRows
    waiting: list[list[Waiting]]
    sides: tuple[list[float], list[float], list[float], list[int]]
    pairs: tuple[float, float]


class KeySnapshot(Struct, tag_field="by", tag="key"):
    """See `KeyPairer`."""

    seen: list[bytes]
    open: OpenRows
    waiting: list[list[tuple[str, tuple[float, float, bytes]]]]


class GridSnapshot(Struct, tag_field="by", tag="grid"):
    """See `GridPairer`."""

    seen: list[bytes]
    clocks: list[tuple[float, float, float | None]]
    cells: list[tuple[int, list[tuple[tuple[int, int], Reading]]]]
    held: list[list[Reading]]
    next: int | None
    steps: list[list[list[float]]]
    late_runs: list[int]


PairerSnapshot = TimeSnapshot | KeySnapshot | GridSnapshot
