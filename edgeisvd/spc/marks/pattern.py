"""What an alarm looked like, in a form that outlasts a refit."""

import math
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct, structs

from edgeisvd.spc.marks.parameters import ALIKE, MAIN_SHARE

Kind = Literal["link", "fault"]


class SensorPart(Struct, frozen=True):
    """One sensor's part in an alarm. `size` is in the sensor's own units.

    For a link, that is its weight. For a fault, it is how far the `feature` (a row number of
    spc/faults/tables.py) lay from normal, with its sign. `share` compares it with other parts.
    """

    side: str
    name: str
    size: float
    share: float
    feature: int = 0


class AlarmPattern(Struct, frozen=True):
    """An alarm of one `kind` in one `mode`.

    A link showed best in means of `span` rows, where its sensors had `variance` times their usual.
    """

    kind: Kind
    mode: str
    score: float
    parts: tuple[SensorPart, ...]
    span: int = 1
    variance: float = 1.0


@dataclass(frozen=True, slots=True)
class Mark:
    """An alarm that was called `normal`, or else real. `Monitor.unmark` takes its `number`."""

    number: int
    normal: bool
    note: str
    pattern: AlarmPattern

    @property
    def kind(self) -> str:
        """Which alarm it was: "link" or "fault"."""
        return self.pattern.kind

    @property
    def sensors(self) -> tuple[str, ...]:
        """The names of its sensors, the most involved first."""
        parts = sorted(self.pattern.parts, key=lambda part: -abs(part.share))
        return tuple(dict.fromkeys(part.name for part in parts))


def widened(old: AlarmPattern, new: AlarmPattern) -> AlarmPattern:
    """Return one alarm at its largest, from two moments of it."""
    higher = new if new.score > old.score else old
    if old.kind == "link":
        if old.span != new.span or not is_alike(old, new):
            return higher
        return structs.replace(higher, variance=max(old.variance, new.variance))
    by_size = sorted(old.parts + new.parts, key=lambda part: abs(part.size))
    largest = {(part.side, part.name, part.feature): part for part in by_size}
    return structs.replace(higher, parts=tuple(largest.values()))


def is_alike(a: AlarmPattern, b: AlarmPattern) -> bool:
    """Whether the same sensors do the same in both, whatever the size and the mode."""
    if a.kind != b.kind:
        return False
    if a.kind == "link":
        return _cosine(a, b, "x") * _cosine(a, b, "y") > ALIKE
    return _cosine(a, b, "xy") > ALIKE


def is_on_sensors_of(pattern: AlarmPattern, alarm: AlarmPattern) -> bool:
    """Whether the pattern has main sensors, and all are part of the alarm, of whichever kind."""
    least = MAIN_SHARE * max((abs(part.share) for part in pattern.parts), default=0)
    main = {(part.side, part.name) for part in pattern.parts if abs(part.share) >= least}
    return bool(main) and main <= {(part.side, part.name) for part in alarm.parts}


def _cosine(a: AlarmPattern, b: AlarmPattern, sides: str) -> float:
    left, right = (
        {(part.side, part.name, part.feature): part.share for part in parts if part.side in sides}
        for parts in (a.parts, b.parts)
    )
    lengths = math.hypot(*left.values()) * math.hypot(*right.values())
    return sum(share * right.get(key, 0) for key, share in left.items()) / (lengths or 1)
