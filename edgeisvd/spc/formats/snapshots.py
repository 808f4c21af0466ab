"""A monitor's memory of its stream, in a form that can be stored."""

from msgspec import Struct, field

from edgeisvd._values import TagValue
from edgeisvd.spc.arrays import Packed
from edgeisvd.spc.rows.operation import NO_MODE, Gate


class TimeScaleSnapshot(Struct):
    """One time scale of a robust model; see `RunningTimeScale`."""

    arrays: list[Packed]
    charts: list[Packed]
    end_test: Packed | None = None


class StreamSnapshot(Struct):
    """See `Stream`. It has either `scales`, or the three fields of a single view."""

    count: int
    to_skip: int
    waiting: list[Packed]
    scales: list[TimeScaleSnapshot] = []
    spikes: list[Packed] = []
    bank: Packed = ("<f8", [0], b"")
    sides: list[Packed] = []
    recent: list[Packed] = []
    guards: tuple[list[float], list[float]] = field(default_factory=lambda: ([], []))
    wild_rows: int = 0
    faults: list[Packed] = []


class MonitorMemory(Struct):
    """See `Monitor`."""

    count: int
    streams: dict[str, StreamSnapshot]
    rows: int = 0
    mode: str = NO_MODE
    numbers: dict[str, list[int]] = {}
    gate: Gate = field(default_factory=Gate)
    tags: dict[str, TagValue] = {}
