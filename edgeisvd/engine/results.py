"""What the pipeline has to say, gathered until the daemon collects it."""

import logging
from dataclasses import dataclass, field

from edgeisvd.engine.alarm import Payload
from edgeisvd.engine.scorer import Point


@dataclass
class Output:
    points: list[tuple[str, Point]] = field(default_factory=list)
    events: list[Payload] = field(default_factory=list)
    replies: list[Payload] = field(default_factory=list)
    changed: set[str] = field(default_factory=set)  # monitors with a new alarm or advisory payload
    rebirths: set[str] = field(default_factory=set)  # Sparkplug command topics
    notes: list[tuple[int, str, str | None]] = field(default_factory=list)

    def note(self, text: str, level: int = logging.WARNING, kind: str | None = None) -> None:
        """Notes of one `kind` are logged at a limited rate."""
        self.notes.append((level, text, kind))
