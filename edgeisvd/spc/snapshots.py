"""A monitor's memory of its stream, in a form that can be stored."""

from msgspec import Struct

Packed = tuple[str, list[int], bytes]  # an array's type, shape and content; see `arrays.pack`


class ScaleSnapshot(Struct):
    """One time scale of a robust model; see `RunningScale`."""

    arrays: list[Packed]
    charts: list[Packed]


class StreamSnapshot(Struct):
    """See `Monitor`. It has either `scales`, or the three fields of a single view."""

    count: int
    to_skip: int
    waiting: list[Packed]
    scales: list[ScaleSnapshot] = []
    bank: Packed = ("<f8", [0], b"")
    sides: list[Packed] = []
    recent: list[Packed] = []
