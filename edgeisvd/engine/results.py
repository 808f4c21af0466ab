"""What goes into the engine, and what comes out."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from edgeisvd.engine.evidence.evidence import Evidence
from edgeisvd.engine.messages import Event, Reply
from edgeisvd.engine.scorer import Point


class Input(NamedTuple):
    """A message. With no topic it is the passing of time, or, with a payload, the drop counters.

    `now` is monotonic across restarts, and `wall` is Unix time. A `condensed` payload stands in the
    journal for a message with frames: see `Condensed`.
    """

    now: float
    wall: float
    topic: str = ""
    payload: bytes = b""
    packet_id: int = 0
    redelivered: bool = False
    retained: bool = False
    listening: bool = True
    condensed: bool = False


class LogLine(NamedTuple):
    """Lines of one `kind` are logged at a limited rate."""

    level: int
    text: str
    kind: str | None


@dataclass
class Results:
    """What the engine has to say, gathered until the daemon collects it."""

    points: list[tuple[str, Point]] = field(default_factory=list)  # with their monitors' names
    events: list[Event] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)  # new, or grown
    newly_raised: set[str] = field(default_factory=set)  # monitors that owe their first evidence
    replies: list[Reply] = field(default_factory=list)
    changed: set[str] = field(default_factory=set)  # monitors with a new state or advisory
    rebirths: set[str] = field(default_factory=set)  # Sparkplug command topics
    log_lines: list[LogLine] = field(default_factory=list)

    def log(self, text: str, level: int = logging.WARNING, kind: str | None = None) -> None:
        self.log_lines.append(LogLine(level, text, kind))

    def clear_all_but_events(self) -> None:
        """Events and their evidence leave only by way of storage."""
        for told in (self.points, self.replies, self.changed, self.rebirths, self.log_lines):
            told.clear()
